"""Where a family of splines has its first knots, and where a fitted one needs more."""

import numpy as np
from scipy.special import betaincc

from bayes_tm.arrays import TINY, Complexes, Flags, Floats
from bayes_tm.dsp import splines
from bayes_tm.dsp.bands import RELATIVE_WIDTH
from bayes_tm.engine.linear.designs import Design
from bayes_tm.engine.linear.score import Cells, score
from bayes_tm.engine.linear.solver import Solution

_FIRST_BINS, _FEWEST_BINS = 8, 3
"""For each curve, a span in frequency starts with at least so many bins, and keeps so many. Most
bins then still measure noise."""

_FEWEST_OVERSAMPLED = 2
"""A blow's resonance is a bin or two wide, and there the curve must pass through every bin."""

_FIRST_SPANS, _FEWEST_SAMPLES = 16, 24
"""A span in time holds this many independent samples for each curve, so that it stays slow beside
the band."""

_MISFIT = 3e-5
"""A span is halved if chance leaves its misfit less often. A needless knot does little harm."""

_KINK_ERROR = 1 / 400
"""A spline misses by about this share of the jump in its third derivative, in units of a span.
On a well-resolved curve it is a third of that."""

_TOLERATED = 0.3
"""The log-likelihood that such an error may cost a span."""

_MOST_PARTS, _MOST_SPANS = 256, 1500
"""Bounds on the work: the finest scale that is tested in a span, and the number of spans. In time,
where the matrix is dense, that is the number of coefficients. The last go to the worst spans."""


def frequency_edges(frequencies: Floats, curves: int) -> Floats:
    """Return spans 10 % wide over sorted frequencies."""
    marks, fewest = [0], _FIRST_BINS * curves
    while True:
        top = frequencies[marks[-1]] * (1 + RELATIVE_WIDTH)
        mark = max(int(np.searchsorted(frequencies, top)), marks[-1] + fewest)
        if mark > len(frequencies) - max(fewest, (mark - marks[-1]) // 2):
            return np.unique(frequencies[[*marks, -1]])
        marks.append(mark)


def time_edges(duration: float, samples: int, curves: int) -> Floats:
    spans = np.clip(samples // (_FEWEST_SAMPLES * curves), 1, _FIRST_SPANS)
    return np.linspace(0, duration, spans + 1)


def finer_edges(solution: Solution, family: int) -> Floats:
    """Halve each span that a family's curves do not follow, if both halves keep enough samples."""
    design = solution.designs[family]
    edges, limits, curves, real = design.edges, design.limits, len(design.rows), design.family.real
    bins = _FEWEST_BINS if design.axis.oversampling == 1 else _FEWEST_OVERSAMPLED
    fewest = curves * (_FEWEST_SAMPLES if real else bins)
    halved = (np.diff(limits) >= 2 * fewest) & missed(solution, family)
    if halved.sum() > (room := max(_MOST_SPANS // (curves if real else 1) - len(edges), 0)):
        power = np.abs(design.axis.along(solution.residual * np.sqrt(solution.weights))) ** 2
        means = np.diff(np.r_[0, np.cumsum(power)][limits]) / np.diff(limits).clip(1)
        halved[np.argsort(-means * halved)[room:]] = False
    middles = design.axis.places[(limits[:-1] + np.diff(limits) // 2).clip(max=limits[-1] - 1)]
    # Stretches of like lengths have bins at all but the same frequency.
    inside = np.abs((middles - edges[:-1]) / np.diff(edges) - 0.5) < 0.49
    return np.sort(np.r_[edges, middles[halved & inside]])


def missed(solution: Solution, family: int) -> Flags:
    """Mark the spans that a family's curves do not follow."""
    design = solution.designs[family]
    residual = design.axis.along(solution.residual * np.sqrt(solution.weights))
    coefficients = solution.blocks.families[family].splines.coefficients
    return _coherent(design, residual) | _kinked(design, coefficients)


def _coherent(design: Design, residual: Complexes) -> Flags:
    """Mark the spans whose residual follows a row, on any scale.

    Each is cut into parts with a gain of their own. What those explain is set against the noise
    level, and against what they leave, since a gross misfit raises that level.
    """
    starts, lengths, last = design.limits[:-1], np.diff(design.limits), len(residual) - 1
    overlap, power = design.rows.conj() * residual, np.abs(design.rows) ** 2
    overlap, share = (overlap.real, 0.5) if design.family.real else (overlap, 1.0)
    total = np.add.reduceat(np.abs(residual) ** 2, starts.clip(max=last)) + TINY
    misfit, parts, independent = np.zeros(len(lengths), bool), 2, lengths / design.axis.oversampling
    while 2 * parts <= lengths.max() and parts <= _MOST_PARTS:
        cuts = starts[:, None] + lengths[:, None] * np.arange(parts) // parts
        cuts = cuts.ravel().clip(max=last)
        sums = [np.add.reduceat(v, cuts, 1).reshape(len(v), -1, parts) for v in (overlap, power)]
        found = score(Cells(sums[0], sums[1], sums[1]))
        left = np.maximum(independent - share * parts, 1)
        gross = betaincc(share * parts, left, np.minimum(found.explained / total, 1.0))
        gross = np.where(independent >= 2 * parts, gross, 1.0)
        chance = np.min([found.p_value, found.peak_p_value, gross], axis=(0, 1))
        misfit |= (chance * len(power) < _MISFIT) & (lengths >= 2 * parts)
        parts *= 2
    return misfit


def _kinked(design: Design, coefficients: Complexes) -> Flags:
    """Mark the spans on which the curves' own shape shows that a cubic is not enough."""
    edges, widths = design.edges, np.diff(design.edges)[:, None]
    third = splines.curve(edges, coefficients)((edges[1:] + edges[:-1]) / 2, 3)
    jumps = np.abs(np.diff(third, axis=0)) * np.minimum(widths[1:], widths[:-1]) ** 3
    errors = _KINK_ERROR * np.maximum(*(np.pad(jumps, (side, (0, 0))) for side in ((1, 0), (0, 1))))
    sums = np.pad(np.cumsum(np.abs(design.rows) ** 2, axis=1), ((0, 0), (1, 0)))
    return np.asarray((errors**2 * np.diff(sums[:, design.limits]).T > _TOLERATED).any(axis=1))
