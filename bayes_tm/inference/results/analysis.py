"""Everything that follows from the draws and the data, worked out on first use."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.data.recording import frozen
from bayes_tm.engine.lines import Line
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.octaves import Octaves, fit_octaves
from bayes_tm.inference.results.changes import Changes, changes_of
from bayes_tm.inference.results.description import Description
from bayes_tm.inference.results.estimate import Arrays, estimates, evenly
from bayes_tm.inference.results.plateau import Plateau, plateaus
from bayes_tm.inference.results.relevance import Relevance, relevance
from bayes_tm.inference.results.subtraction import cleaned
from bayes_tm.inference.sampling.run import Run
from bayes_tm.likelihoods import Likelihood
from bayes_tm.model.channels import channel_series
from bayes_tm.noise.bands import NoiseCells, NoiseSpectrum, noise_cells
from bayes_tm.noise.budget import Budget, budget
from bayes_tm.noise.own_noise import own_noise
from bayes_tm.progress import stage

_NOISE_DRAWS = 64
_CURVE_DRAWS = 1000
"""Independent draws, so many of which place the ends of a 90 % band to 0.07 of an error."""


@dataclass(frozen=True)
class Findings:
    """The attributes of `Analysis`, read back from a file. Its lists of arrays go by recording."""

    warnings: list[FitWarning]
    relevance: dict[str, Relevance]
    octaves: Octaves
    noise: list[NoiseSpectrum]
    series: list[Recording]
    budgets: list[Budget]
    arrays: Arrays
    plateaus: dict[str, Plateau | None]
    lines: list[Line]
    changes: Changes | None
    cells: list[NoiseCells] = field(default_factory=list)
    own_noise: list[NoiseSpectrum] = field(default_factory=list)


class Analysis:
    """``check`` gives the warnings. It is handed in, because the checks build on this room."""

    def __init__(
        self,
        like: Likelihood,
        about: Description,
        run: Run,
        check: Callable[[SettledFit, Run], list[FitWarning]],
        rng: np.random.Generator,
    ) -> None:
        self._like, self._run, self._check = like, run, check
        self.arrays: Arrays = {}
        if posterior := like.power.curves:
            draws = np.concatenate(run.draws)
            draws = draws[evenly(len(draws), min(len(draws), _CURVE_DRAWS))]
            best = posterior.coefficients(like.power.peak[None])
            rows = np.concatenate([best, posterior.coefficients(draws, rng)])
            self.arrays = {
                about.signals[signal]: {"coefficients": rows[:, curve].copy()}
                for curve, signal in enumerate(posterior.fit.curves.signals)
            }
        if drift := like.model.settled.drifts:
            rows = drift.coefficients(_CURVE_DRAWS, rng)
            tracks = {about.signals[k]: drift.drifts.values(k, rows) for k in drift.drifts.signals}
            self.arrays = {**self.arrays, **tracks}
        self._best = estimates(about, np.empty((0, len(about.best))), self.arrays)

    @cached_property
    def fit(self) -> SettledFit:
        return SettledFit.of_draws(self._like, np.concatenate(self._run.draws))

    @cached_property
    @stage("checking the fit")
    def warnings(self) -> list[FitWarning]:
        return self._check(self.fit, self._run)

    @cached_property
    @stage("weighing the signals")
    def relevance(self) -> dict[str, Relevance]:
        return relevance(self.fit)

    @cached_property
    @stage("fitting each octave")
    def octaves(self) -> Octaves:
        return fit_octaves(self.fit)

    @cached_property
    def plateaus(self) -> dict[str, Plateau | None]:
        return plateaus(self.fit)

    @cached_property
    def _power(self) -> Floats:
        return self.fit.unwhitened_power(_NOISE_DRAWS)

    @cached_property
    @stage("measuring the noise")
    def noise(self) -> list[NoiseSpectrum]:
        return [bands.spectrum(self.fit.unit) for bands in noise_cells(self.fit, self._power)]

    @cached_property
    @stage("measuring the noise")
    def cells(self) -> list[NoiseCells]:
        return noise_cells(self.fit, self._power, partial(self.fit.unwhitened_bins, _NOISE_DRAWS))

    @property
    def lines(self) -> list[Line]:
        return self.fit.lines

    @cached_property
    def changes(self) -> Changes | None:
        return changes_of(self.fit.examined) if self.fit.robust else None

    @cached_property
    @stage("measuring the noise")
    def own_noise(self) -> list[NoiseSpectrum]:
        return own_noise(self.fit, self.noise)

    @cached_property
    def series(self) -> list[Recording]:
        """The channels ``target`` and ``residual`` of each recording, at the best fit."""
        found = []
        for index, (e, residual) in enumerate(
            zip(self.fit.experiments, self._cleaned, strict=True)
        ):
            target = e.series[0]
            if self.fit.robust:
                one = self.fit.examined[index]
                target = channel_series(one.original, e.names[0], e.passband)
                residual = one.measured(residual)
            channels = {"target": target, "residual": residual}
            units = dict.fromkeys(channels, e.units[0])
            found.append(Recording(channels, e.fs, e.start, units, clock=e.clock))
        return found

    @cached_property
    @stage("measuring each term")
    def budgets(self) -> list[Budget]:
        pairs = zip(self.fit.experiments, self._cleaned, strict=True)
        return [budget(experiment, self._best, residual) for experiment, residual in pairs]

    @cached_property
    @stage("cleaning")
    def _cleaned(self) -> list[Floats]:
        """Each residual, with any filled samples in it."""
        faint = self.fit.faint_signals()
        return [frozen(cleaned(e, self._best, faint)) for e in self.fit.experiments]
