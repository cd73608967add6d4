"""Chebyshev series of oscillating functions."""

import math
from functools import cache

import numpy as np
import scipy.fft
from numpy.polynomial.chebyshev import chebpts1

from bayes_tm.arrays import Floats


def terms_for(phase: float, accuracy: float = 1e-14) -> int:
    """Return how many terms give ``exp(i phase u)`` to this accuracy on ``|u| <= 1``.

    Term ``p`` of the Jacobi-Anger expansion is ``2 J_p(phase)``, which Kapteyn's inequality
    bounds once ``p`` exceeds the phase.
    """
    count = math.floor(phase) + 1
    while phase > 0:
        root = math.sqrt(1 - (phase / count) ** 2)
        if count * (root + math.log(phase / count / (1 + root))) < math.log(accuracy):
            break
        count += 1
    return count


def polynomials(points: Floats, out: Floats) -> Floats:
    """Fill ``out[p]`` with ``T_p(points)``, doubling the number of known terms at each step.

    NumPy's ``chebvander`` takes one step per term, and this runs at every evaluation.
    """
    out[0] = 1.0
    out[1:2] = points
    known = 1
    while known + 1 < len(out):
        count = min(known, len(out) - 1 - known)
        block = out[known + 1 : known + 1 + count]
        np.multiply(out[1 : count + 1], 2 * out[known], out=block)
        block -= out[known - count : known][::-1]
        known += count
    return out


def nodes(count: int) -> Floats:
    """Return the zeros of ``T_count``, in the order that a type-2 DCT expects."""
    return chebpts1(count)[::-1]


def coefficients(values: Floats) -> Floats:
    """Return the Chebyshev coefficients of values at the `nodes`, along the first axis."""
    series = scipy.fft.dct(values, axis=0) / len(values)
    series[0] /= 2
    return series


@cache
def interpolation_matrix(count: int) -> Floats:
    """Return the matrix that `coefficients` applies."""
    return coefficients(np.eye(count))
