"""Delaying a series by any fraction of a sample, and what a derivative's filter shares with it."""

import math

import numpy as np

from bayes_tm.arrays import Floats, pieces
from bayes_tm.kernel import windowed_sinc

PASSBAND = 0.4
"""The filters are exact up to this fraction of the sampling rate, unless asked for more."""

WIDEST_PASSBAND = 0.45

_KAISER_BETA = 20.0


def half_width(passband: float = PASSBAND) -> int:
    """Return the taps on each side that keep the error near 1e-9 up to ``passband``."""
    return math.ceil(3.2 / (0.5 - max(passband, PASSBAND)) - 1e-9)


def convolved(series: Floats, taps: Floats, out: Floats | None = None) -> Floats:
    """Return the part of a convolution for which every tap has a sample.

    NumPy would first copy all of a read-only series, such as a recording's. This copies pieces.
    """
    out = np.empty(len(series) - len(taps) + 1) if out is None else out
    for part in pieces(len(out)):
        out[part] = np.convolve(series[part.start : part.stop + len(taps) - 1], taps, "valid")
    return out


def filter_aligned(series: Floats, taps: Floats, lag: int) -> Floats:
    """Return ``y[n] = sum_m taps[m] series[n - lag - m]``, NaN where a sample is missing."""
    first = lag + len(taps) - 1
    start, stop = max(first, 0), min(len(series) + lag, len(series))
    if len(series) < len(taps) or start >= stop:
        return np.full(len(series), np.nan)
    result = np.empty(len(series))
    result[:start] = result[stop:] = np.nan
    convolved(series[start - first : stop - lag], taps, result[start:stop])
    return result


def delay_taps(samples: float, passband: float = PASSBAND) -> tuple[Floats, int]:
    """Return ``(taps, lag)`` with ``x(n - samples) = sum_m taps[m] x[n - lag - m]``.

    The taps are a sinc under a Kaiser window. A whole number of samples takes one tap.
    """
    whole = math.floor(samples)
    if samples == whole:
        return np.ones(1), whole
    half = half_width(passband)
    offsets = np.arange(1 - half, half + 1) - (samples - whole)
    return windowed_sinc(offsets, half, _KAISER_BETA), whole + 1 - half


def delay(series: Floats, samples: float, passband: float = PASSBAND) -> Floats:
    """Return ``y[n] = x(n - samples)``, NaN where the filter meets an end or a gap."""
    return filter_aligned(series, *delay_taps(samples, passband))
