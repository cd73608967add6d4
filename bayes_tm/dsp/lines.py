"""The one detector of narrow lines in a spectrum."""

import numpy as np
import scipy.fft

from bayes_tm.arrays import TINY, Complexes, Flags, Floats
from bayes_tm.dsp.fourier import FIRST_BIN, leakage, transform
from bayes_tm.dsp.linalg import Factor
from bayes_tm.dsp.stretches import stretches

BESIDE = 16
"""The bins on each side whose median is the level that a line must stand above."""

LOBE = 3
"""A line's own peak reaches this many bins either way."""

HIGH = 60
"""Gaussian noise never lifts a bin this far above the median of its neighbours."""

_DEEPEST = 1e-40
"""Bins under this share of a peak hold nothing at all."""

_MOST = 32
"""Only the most prominent lines are kept."""

WIDEST = 200
"""Beyond so many bins, the taper leaks under 1e-8 of a line's power."""


def line_peaks(power: Floats, stretches: int = 1, height: float = HIGH) -> list[int]:
    """Return the bins at which lines peak, the most prominent first.

    ``power`` may pool the bins of several ``stretches``, in order of frequency. A peak has this
    ``height`` over the median of its neighbours.
    """
    lobe, beside, found = LOBE * stretches, BESIDE * stretches, {}
    size = min(beside, len(power))
    starts = np.minimum(np.arange(0, len(power), size), len(power) - size)
    blocks = np.lib.stride_tricks.sliding_window_view(power, size)[starts]
    ordered = np.sort(blocks)
    ratios = ordered[:, -1] / (ordered[:, size // 2] + _DEEPEST * ordered[:, -1] + TINY)
    high = np.flatnonzero(ratios > min(height, HIGH / 6))
    high = high[np.argsort(-ratios[high])][: 4 * _MOST]
    for peak in (starts[high] + blocks[high].argmax(axis=1)).tolist():
        if (
            lobe <= peak < len(power) - lobe
            and power[peak] == power[peak - lobe : peak + lobe + 1].max()
        ):
            # Both sides must fall away, or it is the end of a steep slope.
            below, above = power[: peak - lobe + 1][-beside - 1 :], power[peak + lobe :][:beside]
            level = max(np.sort(side)[len(side) // 2] for side in (below, above))
            found[peak] = power[peak] / (level + _DEEPEST * power[peak] + TINY)
    return sorted((peak for peak in found if found[peak] > height), key=lambda peak: -found[peak])


def find_lines(values: Complexes, allowed: Flags) -> Floats:
    """Return the places of lines, in bins and fractions of a bin, from the lowest up."""
    peaks = np.add(line_peaks(np.abs(values[FIRST_BIN:]) ** 2), FIRST_BIN).astype(int)
    peaks = np.sort(peaks[allowed[peaks]][:_MOST])
    # Under a Hann window, three bins give a tone's place exactly.
    near = peaks + np.arange(-1, 2)[:, None]
    low, middle, high = np.abs(2 * values[near] - values[near - 1] - values[near + 1])
    return peaks + 2 * (high - low) / (low + 2 * middle + high)


def without_lines(series: Floats, known: Flags) -> Floats:
    """Return a series less the steady tones in its longest run of ``known`` samples."""
    run = max(stretches(known), key=lambda run: run.stop - run.start, default=slice(0, 0))
    count = scipy.fft.prev_fast_len(max(run.stop - run.start, 1), real=True)
    if count < 8 * BESIDE:
        return series
    bins, time = transform(series[run][:count], 1.0), np.linspace(-1, 1, len(series))
    for place in find_lines(bins, np.ones(len(bins), bool)):
        wave = np.exp(2j * np.pi * place / count * np.arange(len(series))) * known
        # The second pair of columns makes up for what its frequency is off by.
        columns = np.array([wave.real, wave.imag, time * wave.real, time * wave.imag])
        series = series - Factor(columns @ columns.T).solve(columns @ series) @ columns
    return series


def line_width(power: Floats, peak: int) -> int:
    """Return the bins on each side beyond which a line and its skirts are under the noise."""
    floor = np.median(power[max(peak - 4 * WIDEST, FIRST_BIN) : peak + 4 * WIDEST])
    away = np.arange(LOBE, WIDEST + 1)
    skirts = power[peak] * leakage(away)
    # A line that wanders is wider than the taper makes it.
    sides = np.maximum(*(power[np.clip(peak + sign * away, 0, len(power) - 1)] for sign in (-1, 1)))
    quiet = np.convolve(sides < 10 * floor, np.ones(4), "same") > 3
    clear = (skirts < floor) & quiet
    return int(away[clear.argmax()]) if clear.any() else WIDEST
