"""The frequencies at which a series is empty, since it was filtered sharply or upsampled."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter

from bayes_tm.arrays import TINY, Floats, Span
from bayes_tm.dsp.stretches import stretches

_KAISER_BETA, _MAIN_LOBE = 26.0, 9
"""This window leaks under 1e-20 of the power beyond so many bins either way."""

_LONGEST = 8192

_STEEPEST, _CLIFF = 6, 1e-6
"""No noise of its own falls faster than this power of the frequency. Where a spectrum lies so far
under what that slope allows, a filter has taken it."""

_ROUNDING = 1e-11
"""Such a part is empty if somewhere it comes down to this share of the highest PSD."""


def _leak_free_psd(pieces: Sequence[Floats]) -> Floats:
    """Return a PSD from zero to half the rate, without its lines. White noise has its variance."""
    length = min(max(map(len, pieces)), _LONGEST) // 2 * 2
    window = np.kaiser(length, _KAISER_BETA)
    starts = ((p, s) for p in pieces for s in range(0, len(p) - length + 1, length // 4))
    power = np.mean(
        [np.abs(scipy.fft.rfft(p[s : s + length] * window)) ** 2 for p, s in starts], axis=0
    )
    power[:_MAIN_LOBE] = power[_MAIN_LOBE : _MAIN_LOBE + 1]  # These have the offset and the drift.
    return median_filter(power, 4 * _MAIN_LOBE + 1, mode="nearest") / (window @ window)


def empty_bands(pieces: Sequence[Floats]) -> tuple[list[Span], float]:
    """Return them in cycles per sample, and the lowest PSD elsewhere.

    Each is widened by what the window hides of its edges.
    """
    logs = np.log(_leak_free_psd(pieces) + TINY)
    last, slope = len(logs) - 1, _STEEPEST * np.log(np.arange(len(logs)) + 1.0)
    falling = np.maximum.accumulate(logs + slope) - slope
    rising = np.maximum.accumulate((logs - slope)[::-1])[::-1] + slope
    runs = stretches(logs < np.maximum(falling, rising) + np.log(_CLIFF))
    kept, spans = np.ones(len(logs), bool), []
    for run in (run for run in runs if logs[run].min() < logs.max() + np.log(_ROUNDING)):
        # The slope comes down to the rounding in the end, but the band stays as empty.
        level = np.flatnonzero(logs > max(logs[run][0], logs[run][-1]))
        start = level[level < run.start].max(initial=-1) + 1
        stop = level[level >= run.stop].min(initial=last + 1)
        if kept[start:stop].all():
            kept[start:stop] = False
            spans.append(
                (max(start - _MAIN_LOBE, 0) / last / 2, min(stop + _MAIN_LOBE, last) / last / 2)
            )
    return spans, float(np.exp(logs[kept].min()))
