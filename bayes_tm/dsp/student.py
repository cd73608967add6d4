"""The multivariate Student-t distribution with unit scale.

SciPy's has no map from the unit cube, cannot have zero dimensions, and is slow to import.
"""

import math

import numpy as np
from scipy.special import gammaincinv, ndtri

from bayes_tm.arrays import Floats


def student_from_cube(levels: Floats, dof: float) -> Floats:
    """Map points of the unit cube to draws with one dimension fewer; the last sets the scale."""
    levels = np.clip(levels, 1e-15, 1 - 1e-15)
    return ndtri(levels[:, :-1]) / np.sqrt(gammaincinv(dof / 2, levels[:, -1:]) * 2 / dof)


def student_log_density(steps: Floats, dof: float) -> Floats:
    return student_log_height(np.einsum("...i,...i->...", steps, steps), steps.shape[-1], dof)


def student_log_height(squares: Floats, count: int, dof: float) -> Floats:
    """Return the log density in ``count`` dimensions, at these squared distances."""
    constant = math.lgamma((dof + count) / 2) - math.lgamma(dof / 2)
    constant -= count / 2 * math.log(dof * math.pi)
    return constant - (dof + count) / 2 * np.log(1 + squares / dof)
