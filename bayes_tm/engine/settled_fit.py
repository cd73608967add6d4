"""The one object through which results and checks reach a fit."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_tm.arrays import Complexes, Flags, Floats, Indices
from bayes_tm.dsp.bands import band_sums
from bayes_tm.engine.lines import Line, shared_lines
from bayes_tm.engine.mending.examined import Examined
from bayes_tm.engine.search.maximiser import Maximiser

FALSE_ALARM = 1e-3
"""The share of clean fits on which a statistical check may speak."""

DETECTED = 5.0
"""The `SettledFit.strength` above which a signal counts as seen."""

FILLED = 0.5
"""Draws whose 90 % interval is over this share of the prior's are set by that prior."""

_NOISELESS = 1e6
"""A residual within this factor of the floor is under 1e-7 of the target: it is rounding."""


class SettledFit:
    """The draws, and the spectra and the residual at the best fit.

    That fit leaves the noise free, whatever the statistic. A wrong PSD given to L or F then
    shows as that alone, and not in every other check as well. What the statistic itself sees is
    in ``known_noise``, ``statistic_levels``, ``statistic_parameters`` and ``statistic_power``.
    Any ``curves`` are held at their best fit here, and integrated out there.
    """

    def __init__(self, like: Any, amplitude_draws: Floats, delay_draws: Floats) -> None:
        model, settled = like.model, like.model.settled
        self._draws, count = (amplitude_draws, delay_draws), len(model.signals)
        self.amplitude_draws, self.delay_draws = amplitude_draws[:, :count], delay_draws[:, :count]
        self.log_draws = delay_draws[:, amplitude_draws.shape[1] :]
        """The draws of the shapes' parameters, as logarithms."""
        self.kinds, self.curves = [signal.kind for signal in model.signals], settled.curves
        self.target, self.robust, self._model = model.target, model.robust, model
        self.references = model.references
        self.drifting = settled.drifts.drifts.curves if settled.drifts else []
        """The signals and quantities that are fitted as drifting."""
        self.parameters, self.names = model.parameters, model.parameters.signals
        self.experiments, self.notches = model.experiments, model.notches
        self.unit, self.data_warnings = model.units[model.target], model.warnings
        self.transformer, self.spectra = settled.transformer, model.spectra
        self.moments, self.point, self.levels = settled.moments, settled.point, model.levels
        self.known_noise, self.statistic_levels = like.known, like.levels
        self.statistic_power, self.statistic_parameters = like.power, like.parameters
        self.amplitudes, self.nonlinear = self.parameters.expand(self.point)
        self.maximiser = Maximiser(self.moments, self.levels, self.parameters)
        self.power = self.maximiser.power(self.point)
        self.weights = self.levels.weights(self.power)
        self.rates = self.maximiser.rates(self.power)
        self.noiseless = bool(np.median(self.power / self.spectra.rounding) < _NOISELESS)
        """Whether what is left is rounding, which no test can judge."""

    @classmethod
    def of_draws(cls, like: Any, draws: Floats) -> Self:
        """Build one from rows of the model's free parameters."""
        return cls(like, *like.parameters.expand(draws))

    @cached_property
    def residual(self) -> Complexes:
        return self.spectra.residual(self.amplitudes, self.nonlinear)

    @cached_property
    def examined(self) -> list[Examined]:
        """Each recording with its residual in time, and any mending of it."""
        return self._model.examined

    @cached_property
    def lines(self) -> list[Line]:
        return shared_lines(self.spectra, self.weights, self.experiments, self.examined)

    def unwhitened_power(self, count: int) -> Floats:
        """Return each band's residual power in the user's units, for so many of the draws."""
        return self.statistic_power.reweighted(self.spectra.colour)(*self._thinned(count))

    def unwhitened_bins(self, count: int, bands: Flags) -> Floats:
        """Return the same for each bin of some ``bands``."""
        return self.statistic_power.by_bin(*self._thinned(count), bands)

    def _thinned(self, count: int) -> tuple[Floats, Floats]:
        chosen = np.linspace(0, len(self.amplitude_draws) - 1, count, dtype=int)
        return self._draws[0][chosen], self._draws[1][chosen]

    def faint_signals(self) -> list[str]:
        """Return the signals whose size is free, and that the statistic does not detect."""
        moments, count = self.statistic_power.moments, len(self.names)
        amplitudes, nonlinear = self.statistic_parameters.expand(self.statistic_power.peak)
        weights = self.statistic_levels.weights(moments.power(amplitudes, nonlinear))
        faint = (2 * amplitudes**2 * moments.signal_power(weights) < DETECTED**2)[:count]
        faint &= self.parameters.spread[:, :count].any(axis=0)
        for signal, strength in self._curve_strengths.items():
            faint[signal] = strength < DETECTED
        return [name for name, unseen in zip(self.names, faint, strict=True) if unseen]

    @cached_property
    def _curve_strengths(self) -> dict[int, float]:
        if self.curves is None:
            return {}
        return dict(zip(self.curves.curves.signals, self.curves.strengths.tolist(), strict=True))

    def term(self, signal: int) -> Complexes:
        """Return what one signal adds to the target at the best fit, in the bins of the spectra."""
        if self.curves and signal in self.curves.curves.signals:
            return self.curves.terms[self.curves.curves.signals.index(signal)]
        return self.amplitudes[signal] * self.spectra.delayed(signal, self.nonlinear)

    def curve_gains(self) -> Complexes:
        """Return the mean of each signal's curve in each band, less its lag; else zero."""
        gains = np.zeros((len(self.spectra.counts), len(self.names)), complex)
        if self.curves:
            signals = self.curves.curves.signals
            rows = self.spectra.values[np.add(signals, 1)]
            power = np.maximum(self.spectra.power(rows), np.finfo(float).tiny)
            gains[:, signals] = (
                band_sums(self.curves.terms * rows.conj(), self.spectra.edges) / power
            ).T
        return gains

    def detected(self, signals: Indices) -> bool:
        """Say whether signals that share a delay are seen, taken together."""
        return bool(np.hypot.reduce([0.0, *map(self.strength, signals)]) > DETECTED)

    def strength(self, signal: int) -> float:
        """Return the signal-to-noise ratio of one subtracted term."""
        if signal in self._curve_strengths:
            return self._curve_strengths[signal]
        power = 2 * self.moments.signal_power(self.weights)[signal]
        return float(np.sqrt(power * np.median(self.amplitude_draws[:, signal] ** 2)))


def pressed_bound(draws: Floats, low: float, high: float) -> float | None:
    """Return the bound that is nearer to the median than half the 90 % interval, if one is."""
    first, middle, last = np.quantile(draws, [0.05, 0.5, 0.95])
    bound = low if middle - low < high - middle else high
    return float(bound) if abs(middle - bound) < 0.5 * (last - first) else None
