"""Delaying a series by any fraction of a sample."""

import math

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp.fir import PASSBAND, filter_aligned, half_width
from bayes_tm.kernel import windowed_sinc

_KAISER_BETA = 20.0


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
