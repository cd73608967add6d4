"""The level of white noise against time, as few steady pieces as the samples allow."""

import numpy as np

from bayes_tm.arrays import TINY, Flags, Floats, Indices
from bayes_tm.dsp.sliding import sliding_mean, sliding_min

SHORTEST_PIECE = 16
"""Independent samples in the shortest piece. Fewer would give weights that are mostly chance."""

_PENALTY = 12.0
"""The log-likelihood that a change of level must gain. Steady noise seldom gains half of it."""

_QUIET = 1 / 3
"""The reference level is one that the noise is at, or under, for this share of the time."""

_SAME = 1.5
"""Pieces within this factor of that power are averaged, so that no one's scatter sets it."""

_LOUDEST = 1e3
"""No weight is larger: a span that is so much quieter than the rest is a dead channel."""


def local_power(white: Floats, known: Flags, cell: float) -> Floats | None:
    """Return the mean square at each sample, or None if it is steady.

    ``cell`` samples hold one independent value.
    """
    starts = np.arange(0, len(white), round(SHORTEST_PIECE * cell))
    counts, totals, squares = (np.add.reduceat(known * white**k, starts) for k in range(3))
    # Each block goes by its own mean: no filter whitens the slowest wander.
    sums = np.maximum(squares - totals**2 / np.maximum(counts, 1), 0.0) / cell
    counts = counts / cell - 1
    starts, counts, sums = starts[counts > 0], counts[counts > 0], sums[counts > 0]
    if len(starts) < 2 or not sums.any():
        return None
    sums = sums + counts * np.median(sums / counts) / _LOUDEST**2 + TINY
    firsts, counts, sums = steady_pieces(counts, sums)
    if len(firsts) == 1:
        return None
    return np.repeat(sums / counts, np.diff(np.r_[0, starts[firsts[1:]], len(white)]))


def steady_pieces(counts: Floats, sums: Floats) -> tuple[Indices, Floats, Floats]:
    """Return the first block of each piece of one level, with its count and its sum of squares.

    Neighbouring blocks, of so many independent real samples, are merged, the likest first, until
    every change of level that is left is significant.
    """
    starts = np.arange(len(counts))
    for limit in _PENALTY / np.array([16, 8, 4, 2, 1]):
        while len(starts) > 1:
            own = counts * np.log(sums / counts)
            pairs = counts[1:] + counts[:-1]
            costs = np.full(len(starts) + 1, np.inf)
            costs[1:-1] = (pairs * np.log((sums[1:] + sums[:-1]) / pairs) - own[1:] - own[:-1]) / 2
            kept = costs[:-1] >= limit
            kept[1:] |= (costs[1:-1] >= costs[:-2]) | (costs[1:-1] > costs[2:])
            if len(firsts := kept.nonzero()[0]) == len(starts):
                break
            starts = starts[firsts]
            counts, sums = np.add.reduceat(counts, firsts), np.add.reduceat(sums, firsts)
    return starts, counts, sums


def quiet_power(power: Floats, known: Flags) -> float:
    """Return the level for which a weighted spectrum stands."""
    levels = power[known]
    mark = np.quantile(levels, _QUIET, method="lower")
    return float(levels[(levels > mark / _SAME) & (levels < mark * _SAME)].mean())


def level_weights(power: Floats, known: Flags, cell: float) -> Floats:
    """Return smooth weights that bring noise of this local ``power`` to the `quiet_power`.

    They fall before a loud span begins, and over enough samples not to mix frequencies.
    """
    reference, half = quiet_power(power, known), round(SHORTEST_PIECE * cell / 2)
    weights = sliding_min(np.sqrt(reference / power), 4 * half + 1)
    floor = weights.min()
    for _ in range(2):
        np.maximum(sliding_mean(weights, half | 1), floor, out=weights)
    weights *= np.sqrt(reference / np.mean(weights**2 * power, where=known))
    return weights
