"""Everything that follows from the draws and the data, worked out on first use."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_tm.data import Recording
from bayes_tm.errors import FitWarning
from bayes_tm.inference.results.budget import Budget, budget
from bayes_tm.inference.results.estimate import best_estimates
from bayes_tm.inference.results.noise import NoiseSpectrum, noise_spectra
from bayes_tm.inference.results.octaves import Octaves, fit_octaves
from bayes_tm.inference.results.relevance import Relevance, relevance
from bayes_tm.inference.results.settled_fit import SettledFit
from bayes_tm.inference.results.subtraction import cleaned
from bayes_tm.inference.sampling.run import Run
from bayes_tm.likelihoods import Likelihood

_NOISE_DRAWS = 64


@dataclass(frozen=True)
class Findings:
    """The attributes of `Analysis`, read back from a file. The last three go by recording."""

    warnings: list[FitWarning]
    relevance: dict[str, Relevance]
    octaves: Octaves
    noise: list[NoiseSpectrum]
    series: list[Recording]
    budgets: list[Budget]


class Analysis:
    """``check`` gives the warnings. It is handed in, because the checks build on this room."""

    def __init__(
        self, like: Likelihood, run: Run, check: Callable[[SettledFit, Run], list[FitWarning]]
    ) -> None:
        self._like, self._run, self._check = like, run, check
        self._best = best_estimates(like.model, like.power.peak)

    @cached_property
    def fit(self) -> SettledFit:
        return SettledFit.of_draws(self._like, np.concatenate(self._run.draws))

    @cached_property
    def warnings(self) -> list[FitWarning]:
        return self._check(self.fit, self._run)

    @cached_property
    def relevance(self) -> dict[str, Relevance]:
        return relevance(self.fit)

    @cached_property
    def octaves(self) -> Octaves:
        return fit_octaves(self.fit.moments, self.fit.amplitudes, self.fit.delays)

    @cached_property
    def noise(self) -> list[NoiseSpectrum]:
        fit = self.fit
        chosen = np.linspace(0, len(fit.amplitude_draws) - 1, _NOISE_DRAWS, dtype=int)
        power = fit.unwhitened_power(fit.amplitude_draws[chosen], fit.delay_draws[chosen])
        return noise_spectra(fit, power)

    @cached_property
    def series(self) -> list[Recording]:
        """The channels ``target`` and ``residual`` of each recording, at the best fit."""
        faint = self.fit.faint_signals()
        return [
            Recording(
                {"target": e.series[0], "residual": cleaned(e, self._best, faint)},
                e.fs,
                e.start,
                dict.fromkeys(("target", "residual"), e.units[0]),
                clock=e.clock,
            )
            for e in self.fit.experiments
        ]

    @cached_property
    def budgets(self) -> list[Budget]:
        return [
            budget(experiment, self._best, series["residual"])
            for experiment, series in zip(self.fit.experiments, self.series, strict=True)
        ]
