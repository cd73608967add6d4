"""Everything that follows from the draws and the data, worked out on first use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_tm.data import Recording
from bayes_tm.errors import FitWarning
from bayes_tm.inference.budget import Budget, budget
from bayes_tm.inference.checks import check
from bayes_tm.inference.checks.fitted import DETECTED
from bayes_tm.inference.noise import NoiseSpectrum, line_corrections, noise_spectra
from bayes_tm.inference.octaves import Octaves, fit_octaves
from bayes_tm.inference.relevance import Relevance, relevance
from bayes_tm.inference.run import Run
from bayes_tm.inference.subtraction import cleaned
from bayes_tm.likelihoods import Likelihood
from bayes_tm.model.power import ResidualPower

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
    def __init__(self, like: Likelihood, run: Run) -> None:
        self.like, self.run, self.model = like, run, like.model
        self._best = like.parameters.expand(like.power.peak)

    @cached_property
    def warnings(self) -> list[FitWarning]:
        return check(self.like, self.run)

    @cached_property
    def relevance(self) -> dict[str, Relevance]:
        return relevance(self.like)

    @cached_property
    def octaves(self) -> Octaves:
        prepared = self.model.prepared
        return fit_octaves(prepared.moments, *prepared.parameters.expand(prepared.point))

    @cached_property
    def noise(self) -> list[NoiseSpectrum]:
        model, flat = self.model, np.concatenate(self.run.draws)
        chosen = flat[np.linspace(0, len(flat) - 1, _NOISE_DRAWS, dtype=int)]
        power = ResidualPower(model.prepared, model.levels, model.spectra.colour, self.like.power)
        levels = power(*model.parameters.expand(chosen)) * line_corrections(model)
        unit = model.units[model.target]
        return noise_spectra(model.spectra, levels, unit)

    @cached_property
    def series(self) -> list[Recording]:
        """The channels ``target`` and ``residual`` of each recording, at the best fit."""
        like, (amplitudes, delays) = self.like, self._best
        weights = like.levels.weights(like.power.moments.power(amplitudes, delays))
        faint = 2 * amplitudes**2 * like.power.moments.signal_power(weights) < DETECTED**2
        faint &= like.parameters.spread[:, : len(faint)].any(axis=0)
        return [
            Recording(
                {"target": e.series[0], "residual": cleaned(e, amplitudes, delays, faint)},
                e.fs,
                e.start,
                dict.fromkeys(("target", "residual"), e.units[0]),
            )
            for e in self.model.experiments
        ]

    @cached_property
    def budgets(self) -> list[Budget]:
        return [
            budget(experiment, *self._best, series["residual"])
            for experiment, series in zip(self.model.experiments, self.series, strict=True)
        ]
