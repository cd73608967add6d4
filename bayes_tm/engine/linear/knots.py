"""Where a fitted curve needs more knots."""

import numpy as np
from scipy.special import betaincc, gammaincc

from bayes_tm.arrays import Flags, Floats
from bayes_tm.dsp import splines
from bayes_tm.engine.linear.solver import Solution

_MISFIT = 3e-5
"""A span is halved if chance leaves its misfit less often. A needless knot does little harm."""

_KINK_ERROR = 1 / 400
"""A spline misses by about this share of the jump in its third derivative, in units of a span.
On a well-resolved curve it is a third of that."""

_TOLERATED = 0.3
"""The log-likelihood that such an error may cost a span."""

_MOST_PARTS = 256
_MOST_SPANS = 1500
"""Bounds on the work: the finest scale that is tested in a span, and the number of spans."""


def finer_edges(solution: Solution, fewest: int) -> Floats:
    """Halve each span that the curves do not follow, if both halves keep ``fewest`` samples."""
    edges, design = solution.splines.edges, solution.design
    limits = design.limits(edges)
    halved = (np.diff(limits) >= 2 * fewest) & missed(solution)
    if len(edges) + halved.sum() > _MOST_SPANS:
        return edges
    return np.unique(np.r_[edges, design.places[(limits[:-1] + np.diff(limits) // 2)[halved]]])


def missed(solution: Solution) -> Flags:
    """Mark the spans that the curves do not follow."""
    return _coherent(solution) | _kinked(solution)


def _sums(values: Floats, cuts: Floats) -> Floats:
    return np.add.reduceat(values, cuts.clip(max=values.shape[-1] - 1), axis=-1)


def _coherent(solution: Solution) -> Flags:
    """Mark the spans whose residual follows a row, on any scale.

    Each is cut into parts with a gain of their own. What those explain is set against the noise
    level, and against what they leave, since a gross misfit raises that level.
    """
    limits, rows, share = (
        solution.design.limits(solution.splines.edges),
        solution.design.rows,
        solution.share,
    )
    lengths, weights = np.diff(limits), solution.weights
    overlap, power = rows.conj() * weights * solution.residual, np.abs(rows) ** 2 * weights
    total = _sums(weights * np.abs(solution.residual) ** 2, limits[:-1]) + np.finfo(float).tiny
    misfit, parts = np.zeros(len(lengths), bool), 2
    while 2 * parts <= lengths.max() and parts <= _MOST_PARTS:
        cuts = (limits[:-1, None] + lengths[:, None] * np.arange(parts) // parts).ravel()
        sums = _sums(overlap if share == 1 else overlap.real, cuts)
        terms = np.abs(sums) ** 2 / (_sums(power, cuts) + np.finfo(float).tiny)
        terms = terms.reshape(len(rows), -1, parts)
        explained, left = terms.sum(axis=2), np.maximum(lengths - share * parts, 1)
        chances = [
            gammaincc(share * parts, explained),
            parts * gammaincc(share, terms.max(axis=2)),
            betaincc(share * parts, left, np.minimum(explained / total, 1.0)),
        ]
        misfit |= (np.min(chances, axis=(0, 1)) * len(rows) < _MISFIT) & (lengths >= 2 * parts)
        parts *= 2
    return misfit


def _kinked(solution: Solution) -> Flags:
    """Mark the spans on which the curves' own shape shows that a cubic is not enough."""
    edges, design = solution.splines.edges, solution.design
    third = splines.curve(edges, solution.splines.coefficients)((edges[1:] + edges[:-1]) / 2, 3)
    widths = np.diff(edges)[:, None]
    jumps = np.abs(np.diff(third, axis=0)) * np.minimum(widths[1:], widths[:-1]) ** 3
    errors = _KINK_ERROR * np.maximum(*(np.pad(jumps, (side, (0, 0))) for side in ((1, 0), (0, 1))))
    information = _sums(np.abs(design.rows) ** 2 * solution.weights, design.limits(edges)[:-1])
    return np.asarray((errors**2 * information.T > _TOLERATED).any(axis=1))
