"""Cross-correlation over a wide range of lags, from bins that need not share a grid."""

import numpy as np
import scipy.fft

from bayes_tm.arrays import Complexes, Floats


def lag_step(frequencies: Floats) -> float:
    """Return the spacing of the lags that `correlate` gives: eight to the shortest cycle."""
    return float(1 / (8 * frequencies.max()))


def correlate(frequencies: Floats, cross: Complexes, reach: float) -> tuple[Floats, Floats]:
    """Return lags within ``±reach`` and ``Re sum_k cross[..., k] exp(-2 pi i f_k lag)``.

    Each bin is shared between its two neighbours on a regular grid, which one FFT then sums.
    The result is good to about 1 %: enough to find peaks.
    """
    step = lag_step(frequencies)
    count = int(np.ceil(reach / step))
    size = scipy.fft.next_fast_len(12 * count + 16, real=True)
    place = frequencies * (size * step)
    below = place.astype(int)
    share = place - below
    rows = np.atleast_2d(cross)
    grid = np.zeros((len(rows), size // 2 + 1), complex)
    for gridded, row in zip(grid, rows, strict=True):
        for part, values in ((gridded.real, row.real), (gridded.imag, -row.imag)):
            upper = np.bincount(below, values * share, len(part))
            part += np.bincount(below, values, len(part)) - upper
            part[1:] += upper[:-1]
    grid[:, 0] *= 2
    index = np.arange(-count, count + 1)
    sums = scipy.fft.irfft(grid, size)[:, index] * (size / 2) / np.sinc(index / size) ** 2
    return index * step, sums.reshape(*cross.shape[:-1], -1)
