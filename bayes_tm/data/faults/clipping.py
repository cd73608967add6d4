"""A pile of samples at an extreme, which the neighbouring levels do not explain."""

from dataclasses import replace

import numpy as np

from bayes_tm.arrays import Floats, runs
from bayes_tm.data.faults.fault import HABIT, Fault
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

_MOST, _RETURNS = 0.8, 0.1
"""A channel that is at its extremes for more of the time is a square wave with slow edges, unless
over the second share of its trips from a rail end at the same one."""

_COARSE, _SEEN = 40, 3
"""With so few levels a rail needs no pile. The tail that it lacks must be this many errors."""


def clipping(samples: Samples) -> list[Fault]:
    """Find each rail. ``overshoot`` is a rough figure for how far its samples lay beyond it.

    Where the steps are coarse, they may also have lain up to a ``margin`` short of it.
    """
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
        if len(levels) < _LEVELS:
            continue
        if count < _PILED * counts[:_LEVELS].max():
            if _cut_short(count, depths):
                figures = {"rail": rail, "overshoot": levels[0] / 2, "margin": levels[0] / 2}
                faults.append(Fault("clipped", kind, runs(there), figures, True))
            continue
        depth = float(near[min(count, len(near) // 2)])
        spans = runs(there)
        if levels[0] <= _REACHED * (max(depth, levels[_LEVELS - 1]) - levels[0]):
            doubtful = bool(rail == 0 or count > HABIT * len(values))
            faults.append(
                Fault("clipped", kind, spans, {"rail": rail, "overshoot": depth}, doubtful)
            )
    known = np.count_nonzero(np.isfinite(values)) if faults else 0
    railed = sum(fault.count for fault in faults)
    if len(faults) == 2 and railed > HABIT * known and _wanders(samples):
        return [replace(fault, doubtful=False) for fault in faults]
    return faults if railed <= _MOST * known else []


def _wanders(samples: Samples) -> bool:
    """Say whether a channel often leaves a rail only to come back to it. A square wave does not."""
    values = samples.values
    (places,) = np.nonzero((values == samples.low) | (values == samples.high))
    left = np.diff(places) > 1
    returns = np.count_nonzero(left & (np.diff(values[places]) == 0))
    return bool(returns > max(_FEWEST, _RETURNS * np.count_nonzero(left)))


def _cut_short(count: int, depths: Floats) -> bool:
    """Say whether the last of some coarse levels also holds the tail of a bell curve beyond it.

    ``depths`` are those of the other samples. Their logarithmic counts lie on a parabola.
    """
    levels, counts = (part[:-1] for part in np.unique(depths, return_counts=True))
    if (
        not _LEVELS <= len(levels) <= _COARSE
        or np.ptp(np.diff(levels, prepend=0)) > 0.05 * levels[0]
    ):
        return False
    parabola = np.polyfit(np.arange(1, len(levels) + 1), np.log(counts), 2, w=np.sqrt(counts))
    if parabola[0] >= 0 or parabola[1] <= 0:
        return False
    own, *beyond = np.exp(np.polyval(parabola, -np.arange(_LEVELS)))
    tail = sum(beyond)
    return bool(tail > _SEEN * np.sqrt(own) and 0.5 * tail < count - own < 2 * tail)
