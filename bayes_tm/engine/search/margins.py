"""The length of a filter's edge transients.

A filter remembers what came before a stretch, and a fitted one also looks a little ahead. The
error that this leaves is measured by cutting a stretch short, and filtering both versions.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter

from bayes_tm.arrays import Floats
from bayes_tm.dsp import long_fft
from bayes_tm.dsp.fir import half_width
from bayes_tm.dsp.fourier import FIRST_BIN, detrend, transform
from bayes_tm.dsp.sliding import sliding_mean
from bayes_tm.dsp.whitening import GOOD, whitening_taps
from bayes_tm.engine.spectra.transformer import Transformer

_EDGE_NOISE = 0.1
"""Samples count as known once what lies outside adds under this share to the noise power."""

LONGEST_MARGIN = 0.15
"""The most of a typical stretch that is given up at either end."""

_HARMLESS = 0.05
"""The share of a band's noise that the ends may add, under the taper."""

_TRIED = ((0, 0), (0.1, 0), (0.25, 0), (0.5, 0), (1, 0), (0.5, 0.25))
"""Margins as shares of the longest. A filter mostly looks back, so the start goes first."""

_NEIGHBOURS = 5


def typical_duration(transformer: Transformer) -> float:
    """Return the length of the stretch in which a typical sample lies, in seconds."""
    lengths = [(r.stop - r.start) / e.fs for e in transformer.experiments for r in e.stretches]
    return float(np.average(lengths, weights=lengths))


class CutTrial:
    """Filters the middle of the longest stretch alone, and sets the error against the noise."""

    def __init__(self, transformer: Transformer, amplitudes: Floats, nonlinear: Floats) -> None:
        index = int(np.argmax([e.longest / e.fs for e in transformer.experiments]))
        experiment, spectra = transformer.experiments[index], transformer.spectra
        span = max(experiment.stretches, key=lambda run: run.stop - run.start)
        self.fs, self.duration = experiment.fs, typical_duration(transformer)
        # The fit's own filter would notch out the very ringing that is sought.
        middle, half = (span.start + span.stop) // 2, min((span.stop - span.start) // 6, GOOD // 2)
        noise = experiment.residual_over(slice(middle - half, middle + half), amplitudes, nonlinear)
        self.taps, noise = whitening_taps(noise), detrend(noise)
        self.level = float(np.convolve(noise, self.taps, "valid").var())
        own, residual = spectra.owners == index, spectra.residual(amplitudes, nonlinear)
        noise = (spectra.unwhitened(residual) + spectra.rounding) / spectra.counts
        self.limits = spectra.limits[:, own]
        self.bands, self.noise = own, noise[own]
        self.floor = np.minimum(self.noise, median_filter(self.noise, _NEIGHBOURS, mode="nearest"))
        """The noise in each band, less any hump that the ends may have put there."""
        self._experiment, self._span = experiment, span

    def error(self, signal: int, in_time: Callable[[Floats, float, float], Floats]) -> Floats:
        """Return what a filter gets wrong for lack of the samples around that middle."""
        series = self._experiment.series[signal + 1][self._span]
        cut, passband = len(series) // 5, self._experiment.passband
        whole, part = (in_time(piece, self.fs, passband) for piece in (series, series[cut:-cut]))
        error = whole[cut:-cut] - part
        return error[np.isfinite(error)]

    def needed(self, error: Floats) -> Floats:
        """Return the least margins, in seconds, that keep the series and its spectrum clean."""
        most = LONGEST_MARGIN * self.duration
        least = np.minimum(np.divide(_loud_ends(error, self.taps, self.level), self.fs), most)
        for shares in _TRIED:
            margins = np.maximum(least, np.multiply(shares, most))
            if self.excess(error, margins).max() < _HARMLESS:
                return margins
        return least

    def excess(self, error: Floats, margins: Floats) -> Floats:
        """Return the power that the ends add to each band with these margins, over the floor."""
        head, tail = np.ceil(margins * self.fs).astype(int)
        error = error[head : len(error) - tail]
        if len(error) < len(self.taps) + 4 * half_width():
            return np.zeros(len(self.floor))
        white = np.convolve(error, self.taps, "valid")
        size = scipy.fft.prev_fast_len(len(white), real=True)
        power = np.abs(transform(white[:size], self.fs) / long_fft.rfft(self.taps, size)) ** 2
        bins = np.rint(self.limits * size / self.fs).astype(int)
        first, last = bins.clip(FIRST_BIN, len(power) - 1)
        means = np.array([power[a : b + 1].mean() for a, b in zip(first, last, strict=True)])
        # The lowest band has no neighbour below it, and is mostly beyond so short a piece.
        means[0] = 0.0
        return means * size / self.fs / self.duration / self.floor


def _loud_ends(error: Floats, taps: Floats, level: float) -> list[int]:
    """Return for how many samples, from each end, the whitened error is loud."""
    if len(error) < len(taps) + 2 * half_width():
        return [0, 0]
    white = np.convolve(error, taps, "valid")
    power = sliding_mean((white - np.median(white)) ** 2, 2 * half_width())
    quiet = power < _EDGE_NOISE * level
    return [int(side.argmax()) if side.any() else len(side) for side in (quiet, quiet[::-1])]
