"""SciPy's sliding windows on one series, a piece at a time.

Given all of a long series, they copy it twice into fresh memory, which takes most of their time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from bayes_tm.arrays import CACHED, Floats


def sliding_mean(series: Floats, size: int) -> Floats:
    return _in_pieces(ndimage.uniform_filter1d, series, size)


def sliding_max(series: Floats, size: int) -> Floats:
    return _in_pieces(ndimage.maximum_filter1d, series, size)


def sliding_min(series: Floats, size: int, mode: str = "reflect") -> Floats:
    return _in_pieces(ndimage.minimum_filter1d, series, size, mode=mode)


def _in_pieces(window: Callable[..., Floats], series: Floats, size: int, **ends: Any) -> Floats:
    result, step = np.empty_like(series), CACHED + 8 * size
    for start in range(0, len(series), step):
        first = max(start - size, 0)
        piece = window(series[first : start + step + size], size, **ends)
        result[start : start + step] = piece[start - first :][:step]
    return result
