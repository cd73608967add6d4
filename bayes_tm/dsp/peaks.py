"""Local maxima of a sampled curve. SciPy's finder leaves out the ends, and does not refine."""

import numpy as np

from bayes_tm.arrays import Floats


def local_maxima(grid: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the places and heights of the maxima on a regular grid, highest first.

    Inner maxima are refined by a parabola. An end counts if the curve rises towards it.
    """
    padded = np.r_[-np.inf, values, -np.inf]
    index = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    places, heights = grid[index], values[index]
    inner = (index > 0) & (index < len(grid) - 1)
    if inner.any():
        left, middle, right = (values[index[inner] + offset] for offset in (-1, 0, 1))
        shift = (right - left) / (2 * ((middle - left) + (middle - right)))
        places[inner] += shift * (grid[1] - grid[0])
        heights[inner] += shift * (right - left) / 4
    order = np.argsort(-heights, kind="stable")
    return places[order], heights[order]
