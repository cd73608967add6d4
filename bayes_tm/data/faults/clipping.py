"""A pile of samples at an extreme, which the neighbouring levels do not explain."""

import numpy as np

from bayes_tm.data.faults.fault import HABIT, Fault, runs
from bayes_tm.data.faults.samples import Samples

_FEWEST = 5
"""Fewer equal extremes may be chance, and cost next to nothing."""

_LEVELS = 6
"""The pile is compared with the fullest of this many levels inside it."""

_PILED = 4
"""A rounded sine's extreme holds up to 2.4 times the samples of the next level."""

_REACHED = 3
"""A clipped channel comes close to its rail on the way there, to within this many times the
spread of the samples next to it. A switch does not."""

_MOST = 0.8
"""A channel that is at its extremes for more of the time is a square wave with slow edges."""


def clipping(samples: Samples) -> list[Fault]:
    """Find each rail. ``overshoot`` is a rough figure for how far its samples lay beyond it."""
    faults, values = [], samples.values
    for sign, kind, rail in ((1, "above", samples.high), (-1, "below", samples.low)):
        there = values == rail
        count = int(np.count_nonzero(there))
        if count < _FEWEST:
            continue
        depths = sign * (rail - values)
        depths = depths[depths > 0]
        near = np.sort(np.partition(depths, min(3 * count, len(depths)) - 1)[: 3 * count])
        levels, counts = np.unique(near, return_counts=True)
        if len(levels) < _LEVELS:
            levels, counts = np.unique(depths, return_counts=True)
        if len(levels) < _LEVELS or count < _PILED * counts[:_LEVELS].max():
            continue
        depth = float(near[min(count, len(near) // 2)])
        spans = runs(there)
        if levels[0] <= _REACHED * (max(depth, levels[_LEVELS - 1]) - levels[0]):
            doubtful = bool(rail == 0 or count > HABIT * len(values))
            faults.append(
                Fault("clipped", kind, spans, {"rail": rail, "overshoot": depth}, doubtful)
            )
    known = np.count_nonzero(np.isfinite(values)) if faults else 0
    return faults if sum(fault.count for fault in faults) <= _MOST * known else []
