"""Weights for noise that is loud in some octaves alone, as an earthquake's surface waves are."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import minimum_filter1d

from bayes_tm.arrays import TINY, Flags, Floats, Span, pieces
from bayes_tm.dsp import long_fft

_BLOCKS, _SHORTEST = 64, 128
"""A block is this part of the series, and at least so many samples. They overlap by half."""

_FEWEST_BINS = 8
"""In a block of the lowest octave that is weighted."""

_EVENT, _LOUD = 10, 2
"""An octave has an event if a cell has this many times the power that is usual for the octave and
the time: once in 1e20 by chance. Its cells are then brought down to the second figure."""


@dataclass(frozen=True, eq=False)
class OctaveWeights:
    """Rows of ``weights``, one every ``step`` samples, for the octaves around ``centres``.

    Those are in cycles per sample. Each octave fades into its neighbours. Without the
    weights, the ASD of the worst would be ``excess`` times as high.
    """

    centres: Floats
    weights: Floats
    step: int
    excess: float

    def applied(self, white: Floats, start: int = 0) -> Floats:
        """Return a white series, which begins at the sample ``start``, with the weights on it."""
        size = scipy.fft.next_fast_len(len(white) + 2 * self.step, real=True)
        spectrum, result = long_fft.rfft(white, size), white.copy()
        places = (start + np.arange(len(white))) / self.step
        for centre, row in zip(self.centres, self.weights, strict=True):
            part = long_fft.irfft(spectrum * _share(np.fft.rfftfreq(size), centre), size)
            result += part[: len(white)] * (np.interp(places, np.arange(len(row)), row) - 1)
        return result

    def loud(self, length: int) -> Flags:
        """Mark the samples at which some octave has under half its weight."""
        least = self.weights.min(axis=0)
        return np.interp(np.arange(length) / self.step, np.arange(len(least)), least) < 0.5


def _share(frequencies: Floats, centre: float) -> Floats:
    away = np.log2(np.maximum(frequencies, TINY) / centre)
    return np.cos(np.pi / 2 * np.clip(away, -1, 1)) ** 2


def octave_weights(white: Floats, known: Flags, band: Span) -> OctaveWeights | None:
    """Return None unless an octave has an event beyond what all the octaves share at that time."""
    step = scipy.fft.next_fast_len(max(len(white) // _BLOCKS, _SHORTEST) // 2, real=True)
    centres = band[1] * 0.5 ** np.arange(np.log2(band[1] * 2 * step / _FEWEST_BINS).clip(0))
    centres = centres[centres > band[0]]
    window = np.sin(np.pi * (np.arange(2 * step) + 0.5) / (2 * step)) ** 2

    def blocks(series: Floats) -> Iterator[Floats]:
        each = sliding_window_view(np.pad(series, (step, 2 * step)), 2 * step)[::step]
        return (each[part] * window for part in pieces(*each.shape))

    filled = np.concatenate([some @ window for some in blocks(known)]) / (window @ window)
    if len(centres) < 3 or np.count_nonzero(whole := filled > 0.5) < _FEWEST_BINS:
        return None
    f = np.fft.rfftfreq(2 * step)
    shares = np.array([_share(f, centre) * (f >= band[0]) * (f <= band[1]) for centre in centres])
    powers = [shares @ np.abs(scipy.fft.rfft(some)).T ** 2 for some in blocks(white * known)]
    power = np.hstack(powers) / np.maximum(filled, 0.5)
    power /= np.median(power[:, whole], axis=1, keepdims=True) + TINY
    power /= np.maximum(np.quantile(power, 0.3, axis=0), 1.0)
    if not (struck := power.max(axis=1) > _EVENT).any():
        return None
    # An octave's edges are weighted by its neighbours.
    struck = np.convolve(struck, np.ones(3), "same") > 0
    weights = minimum_filter1d(np.maximum(power[struck] / _LOUD, 1.0) ** -0.5, 3, axis=1)
    excess = power[struck].sum(axis=1) / (power[struck] * weights**2).sum(axis=1)
    return OctaveWeights(centres[struck], weights, step, float(excess.max() ** 0.5))
