"""The one object through which the noise, the checks and the results reach a fit."""

from functools import cached_property

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Flags, Floats, Indices
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.lines import Line, shared_lines
from bayes_tm.engine.model import Model
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.search.residual_power import ResidualPower
from bayes_tm.engine.spectra.recorded import Recorded, recorded
from bayes_tm.significance import DETECTED

_DRAWS = 200
"""The checks ask no more of the draws than a spread and a median."""

_NOISELESS = 1e6
"""A residual within this factor of the floor is under 1e-7 of the target: it is rounding."""


class SettledFit:
    """A ``model`` at its best fit, with draws of its amplitudes and its nonlinear values.

    That fit leaves the noise free, whatever the statistic. A wrong PSD given to L or F then
    shows as that alone, and not in every other check as well. What the statistic itself sees is
    in ``statistic``. Any ``blocks`` are held at their best fit here, and integrated out there.
    """

    def __init__(
        self, model: Model, statistic: ResidualPower, amplitudes: Floats, nonlinear: Floats
    ) -> None:
        self.model, self.statistic, peak = model, statistic, model.settled
        self._draws, count = (amplitudes, nonlinear), len(model.signals)
        self.amplitude_draws, self.delay_draws = amplitudes[:, :count], nonlinear[:, :count]
        self.log_draws = nonlinear[:, amplitudes.shape[1] :]
        """The draws of the shapes' parameters, as logarithms."""
        self.terms, self.blocks = peak.terms, peak.blocks
        self.kinds = [term.coupling for term in peak.terms]
        self.unscaled = [k for k, kind in enumerate(self.kinds) if not kind.scaled]
        """The signals whose terms are all blocks."""
        self.parameters, self.names = model.parameters, model.parameters.signals
        self.experiments, self.unit = model.experiments, model.units[model.target]
        self.transformer, self.spectra = peak.transformer, model.spectra
        self.moments, self.point, self.levels = peak.moments, peak.point, model.levels
        self.amplitudes, self.nonlinear = self.parameters.expand(self.point)
        self.maximiser = Maximiser(self.moments, self.levels, self.parameters)
        self.power = self.maximiser.power(self.point)
        self.weights = self.levels.weights(self.power)
        self.rates = self.maximiser.rates(self.power)
        self.noiseless = bool(np.median(self.power / self.spectra.rounding) < _NOISELESS)
        """Whether what is left is rounding, which no test can judge."""

    @classmethod
    def near_peak(cls, model: Model) -> "SettledFit":
        """Return the fit before any sampling, with draws from the normal curve at its peak."""
        power = model.residual_power
        parameters, draws = power.settled.parameters, np.tile(power.peak, (_DRAWS, 1))
        if draws.size:
            noise = np.random.default_rng(0).standard_normal(draws.shape)
            draws += Factor(power.covariance).colour(noise) @ power.covariance
        draws = np.clip(draws, parameters.describe("low"), parameters.describe("high"))
        return cls(model, power, *parameters.expand(draws))

    @cached_property
    def residual(self) -> Complexes:
        return self.spectra.residual(self.amplitudes, self.nonlinear)

    @cached_property
    def plain_residual(self) -> Complexes:
        """The residual with no whitening filter. Only that shows a line which it notches."""
        return self.transformer.unwhitened(self.amplitudes, self.nonlinear)

    @cached_property
    def recorded(self) -> Recorded:
        """The residual in the user's units, with any line at its true power."""
        undone = self.residual * np.sqrt(self.spectra.colour)
        return recorded(self.transformer, undone, lambda: self.plain_residual)

    @cached_property
    def psd(self) -> Floats:
        """The residual's mean PSD in each band, at the best fit."""
        return (self.spectra.power(self.recorded.bins) + TINY) / self.spectra.counts

    def psd_at(self, frequencies: Floats, recording: int = 0) -> Floats:
        own = self.spectra.owners == recording
        curve = np.log([self.spectra.limits.mean(axis=0)[own], self.psd[own]])
        return np.exp(np.interp(np.log(frequencies), *curve))

    @cached_property
    def root(self) -> Floats:
        """The factor on each bin that makes minus the log-likelihood a sum of squares."""
        return self.spectra.per_bin(np.sqrt(self.weights))

    @cached_property
    def lines(self) -> list[Line]:
        return shared_lines(self.transformer, self.weights, self.model.examined)

    def unwhitened_power(self, count: int) -> Floats:
        """Return each band's residual power in the user's units, for so many of the draws."""
        return self.statistic.reweighted(self.spectra.colour)(*self._thinned(count))

    def unwhitened_bins(self, count: int, bands: Flags) -> Floats:
        """Return the same for each bin of some ``bands``."""
        return self.statistic.by_bin(*self._thinned(count), bands)

    def _thinned(self, count: int) -> tuple[Floats, Floats]:
        chosen = np.linspace(0, len(self.amplitude_draws) - 1, count, dtype=int)
        return self._draws[0][chosen], self._draws[1][chosen]

    def faint_signals(self) -> list[str]:
        """Return the signals whose size is free, and that the statistic does not detect."""
        statistic, count = self.statistic, len(self.names)
        amplitudes, nonlinear = statistic.settled.parameters.expand(statistic.peak)
        weights = statistic.levels.weights(statistic.moments.power(amplitudes, nonlinear))
        faint = (2 * amplitudes**2 * statistic.moments.signal_power(weights) < DETECTED**2)[:count]
        faint &= self.parameters.spread[:, :count].any(axis=0)
        faint[self.unscaled] = [self.snr(signal) < DETECTED for signal in self.unscaled]
        return [name for name, unseen in zip(self.names, faint, strict=True) if unseen]

    def term(self, signal: int) -> Complexes:
        """Return what one signal adds to the target at the best fit, in the bins of the spectra."""
        term = self.amplitudes[signal] * self.spectra.delayed(signal, self.nonlinear)
        return term + self.blocks.added.get(signal, 0.0) if self.blocks else term

    @cached_property
    def band_gains(self) -> Complexes:
        """Each term's mean gain over its delayed signal, of shape (bands, signals)."""
        gains = np.tile(self.amplitudes + 0j, (len(self.spectra.counts), 1))
        for signal in self.unscaled:
            row = self.spectra.values[signal + 1]
            overlap = band_sums(self.term(signal) * row.conj(), self.spectra.edges)
            gains[:, signal] = overlap / (self.spectra.power(row) + TINY)
        return gains

    def moving(self, signal: int) -> list[str]:
        return self.kinds[signal].moving(self.terms[signal].values)

    def detected(self, signals: Indices) -> bool:
        """Say whether signals that share a delay are seen, taken together."""
        return bool(np.hypot.reduce([0.0, *map(self.snr, signals)]) > DETECTED)

    def snr(self, signal: int) -> float:
        """Return the signal-to-noise ratio of one subtracted term."""
        return float(self._snrs[signal])

    @cached_property
    def _snrs(self) -> Floats:
        power = 2 * self.moments.signal_power(self.weights)
        found = np.sqrt(power * np.median(self.amplitude_draws**2, axis=0))
        if self.blocks:
            found[self.unscaled] = [*map(self.blocks.snr, self.unscaled)]
        return found
