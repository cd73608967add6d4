"""Everything that follows from the draws and the data, worked out on first use."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayes_tm.arrays import Complexes, Flags, Floats
from bayes_tm.data import Recording
from bayes_tm.data.recording import frozen
from bayes_tm.engine.linear.blind import blind_draws
from bayes_tm.engine.linear.posterior import BlockPosterior
from bayes_tm.engine.lines import Line
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.all_checks import check
from bayes_tm.inference.checks.octaves import Octaves, fit_octaves
from bayes_tm.inference.results.changes import Changes, changes_of
from bayes_tm.inference.results.description import Description
from bayes_tm.inference.results.estimate import MOST_DRAWS, Arrays, estimates, evenly
from bayes_tm.inference.results.events import Events
from bayes_tm.inference.results.noise_analysis import NoiseAnalysis
from bayes_tm.inference.results.plateau import Plateau, plateaus
from bayes_tm.inference.results.relevance import Relevance, relevance
from bayes_tm.inference.sampling.run import Run
from bayes_tm.likelihoods import Likelihood
from bayes_tm.model.channels import channel_series, channel_unit
from bayes_tm.noise.bands import NoiseCells, NoiseSpectrum
from bayes_tm.noise.budget import Budget, budget
from bayes_tm.noise.coherence import Coherence
from bayes_tm.noise.own_noise import own_noise
from bayes_tm.noise.projection import Projection
from bayes_tm.noise.spectrum import Spectrum
from bayes_tm.progress import stage
from bayes_tm.significance import DETECTED

_NOISE_DRAWS = 64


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
    spectra: list[Spectrum] = field(default_factory=list)
    projections: list[Projection] = field(default_factory=list)
    coherences: list[Coherence] = field(default_factory=list)
    events: Events = field(default_factory=Events)


def _block_draws(like: Likelihood, run: Run, rng: np.random.Generator) -> tuple[Arrays, Complexes]:
    """Return the coefficients of each signal's blocks, given the draws of the hidden amplitudes.

    Also return the draws of all the blocks together.
    """
    if not ((posterior := like.power.posterior) and (fit := like.power.settled.blocks)):
        return {}, np.empty(0)
    draws, hidden, blocks = np.concatenate(run.draws), like.parameters.hidden, fit.solution.blocks
    draws = draws[evenly(len(draws), min(len(draws), MOST_DRAWS))][:, hidden]
    rows = np.vstack([posterior.draw(like.power.peak[None, hidden]), posterior.draw(draws, rng)])
    if fit.solution.banded:
        signals = np.array([*map(fit.transformer.unleaked, blocks.families[0].rows)])
        rows[1:, : fit.solution.banded] += blind_draws(fit.solution, signals, len(draws), rng)
    arrays: dict[str, dict[str, Floats]] = {}
    for signal, term in enumerate(like.power.settled.terms):
        for key in dict.fromkeys(block.key for block in term.blocks):
            steps = (rows - blocks.vector)[:, blocks.marks((signal, key).__eq__)]
            # A term that is not seen is far from linear, so its best stays where it settled.
            steps[0] *= fit.snr(signal) > DETECTED
            steps = steps if np.iscomplexobj(term.values[key]) else steps.real
            arrays.setdefault(like.model.signals[signal].name, {})[key] = term.values[key] + steps
    return arrays, rows[1:]


class Analysis(NoiseAnalysis):
    """The findings of a ``run``, whose draws include any hidden amplitudes."""

    def __init__(
        self, like: Likelihood, about: Description, run: Run, rng: np.random.Generator
    ) -> None:
        self._like, self._run = like, run
        self.arrays, self._block_draws = _block_draws(like, run, rng)
        shown = np.delete(np.concatenate(run.draws), like.parameters.hidden, axis=1)
        self.couplings, self.seed = estimates(about, shown, self.arrays), about.seed

    @cached_property
    def fit(self) -> SettledFit:  # type: ignore[override]
        return self._like.settled_fit(np.concatenate(self._run.draws))

    @cached_property
    @stage("checking the fit")
    def warnings(self) -> list[FitWarning]:
        return check(self.fit, self._run, self._like.known)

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
    def power(self) -> Floats:
        return self.fit.unwhitened_power(_NOISE_DRAWS)

    def block_draws(self, posterior: BlockPosterior) -> Complexes:
        return self._block_draws

    def by_bin(self, bands: Flags) -> Floats:
        return self.fit.unwhitened_bins(_NOISE_DRAWS, bands)

    @property
    def lines(self) -> list[Line]:
        return self.fit.lines

    @cached_property
    def changes(self) -> Changes | None:
        return changes_of(self.fit.model.examined) if self.fit.model.robust else None

    @cached_property
    @stage("measuring the noise")
    def own_noise(self) -> list[NoiseSpectrum]:
        return own_noise(self.fit, self.noise)

    @cached_property
    def series(self) -> list[Recording]:  # type: ignore[override]
        """The channels ``target`` and ``residual`` of each recording, at the best fit."""
        found = []
        for one, residual in zip(self.fit.model.examined, self._cleaned, strict=True):
            data, equation = one.original, one.equation
            target = channel_series(data, equation.names[0], equation.passband)
            channels = {"target": target, "residual": one.measured(residual)}
            units = dict.fromkeys(channels, channel_unit(data, equation.names[0]))
            found.append(Recording(channels, data.fs, data.start, units, clock=data.clock))
        return found

    @cached_property
    @stage("measuring each term")
    def budgets(self) -> list[Budget]:
        pairs, faint = zip(self._equations(), self._cleaned, strict=True), self.fit.faint_signals()
        return [
            budget(e, kept if e.cleaning is e else e.residual(faint=faint)) for e, kept in pairs
        ]

    @cached_property
    @stage("cleaning")
    def _cleaned(self) -> list[Floats]:
        """Each residual, with any filled samples in it."""
        faint = self.fit.faint_signals()
        return [frozen(equation.cleaning.residual(faint=faint)) for equation in self._equations()]

    def _equations(self) -> Iterator[Equation]:
        terms = [found.term for found in self.couplings.values()]
        pairs = zip(self.fit.experiments, self.fit.model.examined, strict=True)
        return (Equation.of(e, terms, k, one.recording) for k, (e, one) in enumerate(pairs))
