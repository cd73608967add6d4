"""Amplitudes and delays that change with time, as they stand in one round of the search.

They are the same penalised splines as a smooth coupling, along time and with real coefficients.
Each has mean zero, so the signal's own amplitude and delay are its means over the run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp import splines
from bayes_tm.dsp.banded import multiply
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.linear.knots import finer_edges
from bayes_tm.engine.linear.solver import Border, Design, Solution, Splines
from bayes_tm.engine.search.clock_rate import clock_rate
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.engine.spectra.noise_levels import FreeLevels
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.model.coupling import DRIFTS, Coupling, Values
from bayes_tm.model.couplings.drifting import Drifting
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.signals import Signal

_FIRST_SPANS = 16
_FEWEST_SAMPLES = 24
"""A span holds this many independent samples for each curve, so that it stays slow beside the
band."""

_SEEN = 5
"""A term under this many errors does not hold its delay, which would wander without bound."""

_WIDEST_TURN = 1.5
"""In radians. Beyond a quarter of a cycle, the derivative says nothing of a delay."""

_MOST_PASSES = 8
_AT_REST = 1.0
"""The rounds end once the curves gain less log-likelihood than this, and than their scatter."""


@dataclass(frozen=True)
class Drifts:
    """``curves`` names the signal and the quantity of each column of the ``splines``."""

    curves: list[tuple[int, str]]
    splines: Splines

    @property
    def signals(self) -> list[int]:
        return sorted({signal for signal, _ in self.curves})

    def coupling(self, inner: Coupling) -> Drifting:
        return Drifting(inner, tuple(self.splines.edges.tolist()))

    def values(self, signal: int, coefficients: Floats | None = None) -> Values:
        """Return a signal's curves by their names, out of these or other ``coefficients``."""
        coefficients = self.splines.coefficients if coefficients is None else coefficients
        named = enumerate(self.curves)
        return {
            f"{key}_drift": coefficients[..., k].copy()
            for k, (owner, key) in named
            if owner == signal
        }

    def at(self, signal: int, key: str, times: Floats) -> Floats | None:
        """Return how far one quantity is from its mean, if it drifts."""
        if (signal, key) not in self.curves:
            return None
        edges, column = self.splines.edges, self.curves.index((signal, key))
        return splines.curve(edges, self.splines.coefficients[:, column])(
            np.clip(times, edges[0], edges[-1])
        )


def first_drifts(
    signals: Sequence[Signal], experiment: Experiment, parameters: Parameters
) -> Drifts | None:
    """Return a model's drifts before any fit: none, but for a clock that has plainly run off."""
    curves = [
        (k, key) for k, signal in enumerate(signals) for key in DRIFTS.get(signal.drift or "", ())
    ]
    if not curves:
        return None
    duration, bins = (len(experiment.series[0]) - 1) / experiment.fs, len(experiment.frequencies(0))
    spans = int(np.clip(bins // (_FEWEST_SAMPLES * len(curves)), 1, _FIRST_SPANS))
    start = Splines.flat(np.linspace(0, duration, spans + 1), len(curves), float)
    middles = np.mean(parameters.delay_range(), axis=0)
    for column, (signal, key) in enumerate(curves):
        if key == "delay":
            rate = clock_rate(experiment, signal, float(middles[signal]))
            start.coefficients[:, column] = rate * (splines.centres(start.edges) - duration / 2)
    return Drifts(curves, start)


class DriftFit:
    """The drifts fitted to the residual of one round, whitened and brought back to time.

    ``drifts`` and ``point`` are the new best fit, and ``spectra`` knows the noise that the curves
    absorb.
    """

    def __init__(
        self, drifts: Drifts, transformer: Transformer, parameters: Parameters, point: Floats
    ) -> None:
        spectra, (amplitudes, delays) = transformer.spectra, parameters.expand(point)
        residual = spectra.residual(amplitudes, delays)
        weights = np.repeat(
            FreeLevels(spectra).weights(spectra.power(residual) + spectra.floor), spectra.counts
        )
        turn = {"amplitude": 1.0, "delay": -2j * np.pi * spectra.frequencies}
        rows = np.array([turn[key] * spectra.delayed(k, delays) for k, key in drifts.curves])
        times, series = transformer.in_time(
            np.vstack([residual, spectra.values[0], rows]) * np.sqrt(weights)
        )[0]
        left, target, columns = series[0], np.abs(series[1]) ** 2, series[2:]
        for column, (signal, key) in zip(columns, drifts.curves, strict=True):
            if key == "delay":
                swing = drifts.at(signal, "amplitude", times)
                column *= amplitudes[signal] + (0.0 if swing is None else swing)
        design, start = Design(times, columns), drifts.splines
        alone, fewest = (
            Border(columns[:0], np.empty(0), np.empty(0)),
            _FEWEST_SAMPLES * len(columns),
        )
        for _ in range(_MOST_PASSES):
            self.solution = Solution(design, start, left, target, np.ones(len(times)), alone)
            edges, left = finer_edges(self.solution, fewest), self.solution.residual
            if len(edges) == len(start.edges):
                break
            start = self.solution.splines.on(edges)
        fitted, freedom = self.solution.splines, self.solution.freedom
        before = drifts.splines.on(fitted.edges).coefficients
        steps, power = fitted.coefficients - before, np.abs(rows) ** 2
        for column, (signal, key) in enumerate(drifts.curves):
            if key == "delay":
                term = spectra.values[signal + 1] * amplitudes[signal]
                steps[:, column] *= _trusted(
                    steps[:, column], spectra.frequencies, weights * np.abs(term) ** 2
                )
        fitted = replace(fitted, coefficients=before + steps)
        self.settled = bool((np.abs(series[0] - left) ** 2).sum() < _AT_REST + 0.02 * freedom.sum())
        means = splines.mean_weights(fitted.edges) @ fitted.coefficients
        self.drifts = Drifts(
            drifts.curves, replace(fitted, coefficients=fitted.coefficients - means)
        )
        moved = np.zeros(len(parameters.fixed))
        moved[[k + len(amplitudes) * (key == "delay") for k, key in drifts.curves]] = means
        self.point = np.clip(
            point + parameters.spread @ moved,
            parameters.describe("low"),
            parameters.describe("high"),
        )
        absorbed = (freedom - 1) / 2 / (power @ weights + np.finfo(float).tiny) @ power
        self.spectra = replace(
            spectra, absorbed=absorbed + (0 if spectra.absorbed is None else spectra.absorbed)
        )

    def coefficients(self, count: int, rng: np.random.Generator) -> Floats:
        """Return the best curves and so many draws, of shape (1 + count, knots, curves).

        Each draw leaves out the constant that the data would pin on a signal's own amplitude or
        delay, since the statistics draw those.
        """
        solution, best = self.solution, self.drifts.splines.coefficients
        noise = solution.factor.colour(rng.standard_normal((best.size, count)) / np.sqrt(2))
        constants = np.tile(np.eye(best.shape[1]), (len(best), 1))
        pulls = multiply(solution.precision, constants)
        noise -= constants @ Factor(pulls.T @ constants).solve(noise.T @ pulls).T
        return best + np.vstack([np.zeros(best.size), noise.T]).reshape(-1, *best.shape)


def _trusted(step: Floats, frequencies: Floats, clarity: Floats) -> float:
    """Return the share of a delay's step over which the term, of this SNR by bin, stays linear."""
    if 2 * clarity.sum() < _SEEN**2:
        return 0.0
    turn = 2 * np.pi * np.sqrt(np.average(frequencies**2, weights=clarity)) * np.abs(step).max()
    return _WIDEST_TURN / max(turn, _WIDEST_TURN)
