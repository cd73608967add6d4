"""Cubic B-splines on the spans between ``edges``. There are three more splines than spans."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_tm.arrays import Complexes, Floats

_PAIRS = [(first, second) for first in range(3) for second in range(first, 3)]


def _knots(edges: Floats) -> Floats:
    return np.r_[[edges[0]] * 3, edges, [edges[-1]] * 3]


def curve(edges: Floats, coefficients: Complexes) -> Any:
    """Return the `scipy.interpolate.BSpline` whose coefficients run along the first axis."""
    from scipy.interpolate import BSpline

    return BSpline(_knots(edges), coefficients, 3)


def basis(edges: Floats) -> Any:
    """Return a function with four values: spline ``j``, where it is alive, is in ``j % 4``."""
    return curve(edges, np.eye(4)[np.arange(len(edges) + 2) % 4])


def centres(edges: Floats) -> Floats:
    """Return where each spline stands: a straight line has its values there as coefficients."""
    knots = _knots(edges)
    return np.clip((knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3, edges[0], edges[-1])


def through(edges: Floats, function: Callable[[Floats], Complexes]) -> Complexes:
    """Return the coefficients that match a function, exactly so if it is a coarser spline."""
    from scipy.interpolate import make_interp_spline

    places = centres(edges)
    return make_interp_spline(places, function(places), 3, _knots(edges)).c


def bends(edges: Floats) -> Floats:
    """Return rows such as ``[1, -2, 1]`` for three neighbouring coefficients, zero on any line."""
    steps = np.diff(centres(edges))
    before = 2 * steps[1:] / (steps[1:] + steps[:-1])
    return np.column_stack([before, np.full(len(before), -2.0), 2 - before])


def bend_precision(rows: Floats, stiffness: Floats) -> Floats:
    """Return the banded matrix of ``sum stiffness |bend|^2``, with a column for each curve.

    Its coefficients go knot by knot.
    """
    count = stiffness.shape[1]
    band = np.zeros((4 * count, (len(rows) + 2) * count))
    for first, second in _PAIRS:
        part = (stiffness * rows[:, [first]] * rows[:, [second]]).ravel()
        band[(second - first) * count, first * count :][: len(part)] += part
    return band


def bend_variance(rows: Floats, inverse: Complexes, count: int = 1) -> Floats:
    """Return each bend's variance, from the band of the covariance of so many curves."""
    variance = np.zeros((len(rows), count))
    for first, second in _PAIRS:
        part = inverse[(second - first) * count].real.reshape(-1, count)
        factor = (1 if first == second else 2) * rows[:, [first]] * rows[:, [second]]
        variance += factor * part[first : first + len(rows)]
    return variance


def mean_weights(edges: Floats) -> Floats:
    """Return the weights on the coefficients that give a curve's mean between its ends."""
    knots = _knots(edges)
    return (knots[4:] - knots[:-4]) / (4 * (edges[-1] - edges[0]))
