"""Narrow lines in the transform of one stretch."""

import numpy as np

from bayes_tm.arrays import Complexes, Flags, Floats
from bayes_tm.dsp.fourier import FIRST_BIN, TAPER

BESIDE = 16
"""The bins on each side whose median is the level that a line must stand above."""

_LOBE = 3
"""A line's own peak reaches this many bins either way."""

_HIGH = 60
"""Gaussian noise never lifts a bin this far above the median of its neighbours."""

_MOST = 32
"""Only the most prominent lines are kept."""

_WIDEST = 200
"""Beyond so many bins, the taper leaks under 1e-8 of a line's power."""


def stands_out(power: Floats, stretches: int = 1) -> bool:
    """Say at a glance whether there may be a line among the pooled bins of some stretches."""
    return bool(_candidates(power, 4 * BESIDE * stretches, 2 * _HIGH / 3).size)


def find_lines(values: Complexes, allowed: Flags) -> Floats:
    """Return the places of lines, in bins and fractions of a bin, from the lowest up."""
    power, found = values.real**2 + values.imag**2, {}
    for peak in _candidates(power, BESIDE, _HIGH / 6)[: 4 * _MOST].tolist():
        if not allowed[peak] or not FIRST_BIN + _LOBE <= peak < len(power) - 2 * _LOBE:
            continue
        # Both sides must fall away, or it is the end of a steep slope.
        below = power[max(peak - _LOBE - BESIDE, FIRST_BIN - 1) : peak - _LOBE + 1]
        level = max(np.median(below), np.median(power[peak + _LOBE : peak + _LOBE + BESIDE]))
        if (
            power[peak] > _HIGH * level
            and power[peak] == power[peak - _LOBE : peak + _LOBE + 1].max()
        ):
            # Under a Hann window, three bins give a tone's place exactly.
            low, middle, high = np.abs(
                np.convolve(values[peak - 2 : peak + 3], [-1, 2, -1], "valid")
            )
            found[peak + 2 * (high - low) / (low + 2 * middle + high)] = power[peak] / (
                level or 1e-300
            )
    return np.sort(sorted(found, key=lambda place: -found[place])[:_MOST])


def line_width(power: Floats, peak: int) -> int:
    """Return the bins on each side beyond which a line and its skirts are under the noise."""
    floor = np.median(power[max(peak - 4 * _WIDEST, FIRST_BIN) : peak + 4 * _WIDEST])
    away = np.arange(_LOBE, _WIDEST + 1)
    skirts = 2 * power[peak] / (np.pi * away * np.maximum((TAPER * away) ** 2 - 1, 1)) ** 2
    # A line that wanders is wider than the taper makes it.
    sides = np.maximum(*(power[np.clip(peak + sign * away, 0, len(power) - 1)] for sign in (-1, 1)))
    quiet = np.convolve(sides < 10 * floor, np.ones(4), "same") > 3
    clear = (skirts < floor) & quiet
    return int(away[clear.argmax()]) if clear.any() else _WIDEST


def _candidates(power: Floats, size: int, height: float) -> Floats:
    """Return the highest bin of each block, if it is so high above the median; highest first."""
    size = min(size, len(power))
    starts = np.minimum(np.arange(0, len(power), size), len(power) - size)
    blocks = np.lib.stride_tricks.sliding_window_view(power, size)[starts]
    ordered = np.sort(blocks)
    ratios = ordered[:, -1] / (ordered[:, size // 2] + 1e-300)
    high = np.flatnonzero(ratios > height)
    high = high[np.argsort(-ratios[high])]
    return starts[high] + blocks[high].argmax(axis=1)
