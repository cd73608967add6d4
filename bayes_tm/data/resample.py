"""Band-limited resampling that adds no delay."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev

from bayes_tm.arrays import Floats
from bayes_tm.kernel import windowed_sinc

HALF_WIDTH = 64
"""The kernel's reach to each side, in samples of the output."""

_BETA = 19.5
_DEGREE = 12


def reach(step: float) -> int:
    """Return the input samples that an output needs on each side."""
    return math.ceil(HALF_WIDTH * max(step, 1.0))


def resample(values: Floats, first: float, step: float, count: int) -> Floats:
    """Return the series at the positions ``first + k step``, counted in its own samples.

    The kernel is a Kaiser-windowed sinc centred on each position, so its phase is zero. It is
    flat to 1e-8 up to 0.45 of the new rate, and passes under 1e-8 from 0.55, the lowest frequency
    that folds into that band. An output whose kernel touches a gap or an end is NaN.
    """
    half, result = reach(step), np.full(count, np.nan)
    finite = values[np.isfinite(values)]
    if len(values) < 2 * half or not finite.size:
        return result
    # Taking off a typical value keeps a large offset clear of the kernel's rounding.
    level = float(finite[len(finite) // 2])
    windows = sliding_window_view(values - level, 2 * half)

    # Each tap is a smooth function of the position between two samples: a short Chebyshev series.
    fixed = float(step).is_integer()
    nodes = np.array([2 * (first % 1) - 1]) if fixed else chebyshev.chebpts1(_DEGREE + 1)
    offsets = np.arange(1 - half, half + 1) - (nodes[:, None] + 1) / 2
    taps = windowed_sinc(offsets / max(step, 1.0), HALF_WIDTH, _BETA)
    series = taps if fixed else chebyshev.chebfit(nodes, taps, _DEGREE)

    chunk = max(1, (1 << 18) // half)
    for begin in range(0, count, chunk):
        outputs = np.arange(begin, min(begin + chunk, count))
        whole, fraction = np.divmod(outputs * step + (0.0 if fixed else first % 1), 1)
        starts = whole.astype(np.int64) + math.floor(first) + 1 - half
        inside = (starts >= 0) & (starts < len(windows))
        with np.errstate(invalid="ignore"):
            terms = series @ windows[starts[inside]].T
            between = 2 * fraction[inside] - 1
            result[outputs[inside]] = chebyshev.chebval(between, terms, tensor=False) + level
    return result
