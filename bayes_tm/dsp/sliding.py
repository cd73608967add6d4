"""SciPy's and NumPy's sliding windows on one series, a piece at a time.

Given all of a long series, they copy it twice into fresh memory, which takes most of their time.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from bayes_tm.arrays import Floats, pieces


def sliding_mean(series: Floats, size: int) -> Floats:
    return _in_pieces(partial(ndimage.uniform_filter1d, size=size), series, size)


def sliding_max(series: Floats, size: int) -> Floats:
    return _in_pieces(partial(ndimage.maximum_filter1d, size=size), series, size)


def sliding_min(series: Floats, size: int, mode: str = "reflect") -> Floats:
    return _in_pieces(partial(ndimage.minimum_filter1d, size=size, mode=mode), series, size)


def slopes(series: Floats) -> Floats:
    """Return NumPy's ``gradient``."""
    return _in_pieces(np.gradient, series, 1)


def _in_pieces(window: Callable[[Floats], Floats], series: Floats, reach: int) -> Floats:
    result = np.empty_like(series)
    for part in pieces(len(series), least=8 * reach):
        first = max(part.start - reach, 0)
        piece = window(series[first : part.stop + reach])
        result[part] = piece[part.start - first : part.stop - first]
    return result
