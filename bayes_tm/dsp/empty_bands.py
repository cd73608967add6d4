"""The frequencies at which a series is empty, since it was filtered sharply or upsampled."""

import numpy as np
import scipy.fft
from scipy.ndimage import grey_opening, median_filter

from bayes_tm.arrays import TINY, Floats, Span
from bayes_tm.dsp.stretches import stretches

_KAISER_BETA, _MAIN_LOBE = 26.0, 9
"""This window leaks under 1e-20 of the power beyond so many bins either way."""

_NARROW = 5 * _MAIN_LOBE
"""What spans fewer bins is a line, or the slow wander at zero frequency. Neither is a band."""

_STEEPEST, _CLIFF = 6, 1e-6
"""No noise of its own falls faster than this power of the frequency. Where a spectrum lies so far
under what that slope allows, a filter has taken it."""

_ROUNDING = 1e-11
"""Such a part is empty if somewhere it comes down to this share of the highest PSD."""


def _leak_free_psd(series: Floats) -> Floats:
    """Return a PSD from zero to half the rate, without its lines. White noise has its variance."""
    length = len(series) // 3 * 2
    window, starts = np.kaiser(length, _KAISER_BETA), np.linspace(0, len(series) - length, 4)
    pieces = np.array([series[start : start + length] for start in starts.astype(int)])
    power = np.mean(np.abs(scipy.fft.rfft(pieces * window)) ** 2, axis=0) / (window @ window)
    power = median_filter(power, 2 * _MAIN_LOBE + 1, mode="mirror")
    return grey_opening(power, 2 * _NARROW + 1, mode="mirror")


def empty_bands(series: Floats) -> tuple[list[Span], float]:
    """Return them in cycles per sample, and the lowest PSD elsewhere.

    Each is widened by what the window hides of its edges.
    """
    logs = np.log(_leak_free_psd(series) + TINY)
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
