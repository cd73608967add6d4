"""Runs in which a channel is stuck, zeroed, or bridged by a straight line."""

import math

import numpy as np

from bayes_tm.arrays import Floats, Indices, runs
from bayes_tm.data.faults.fault import HABIT, Fault, within
from bayes_tm.data.faults.samples import Samples, ranked

_CHANCE = 1e-5
"""How often a sound channel may repeat itself for as long as the shortest dropout."""

_ALONE = 10
"""A run that is entered gently must be this many times longer than nearly all the others."""

_LIVELY = 3
"""A channel that moves by this many quanta a sample does not come to rest by rounding."""

_BESIDE = 8
"""The samples on each side of a run that show how the channel was moving."""

STRAIGHT = 1e-3
"""A bend under this share of the usual one is what printing leaves of a straight line."""

BENT = 2.1
"""Rounding bends a straight line by up to two quanta."""

_FEWEST, _PILED, _FINE = 10, 4, 40
"""Brief dropouts show as at least so many exact repeats, and this many times what chance gives.
That can be told only where the typical change is this many times the tolerance."""

_CORNER = 10
"""A bridge starts or ends in a bend this many times the tolerance; a smooth curve does not."""


def stuck(samples: Samples) -> list[Fault]:
    """Find runs of one value, in a channel that otherwise never repeats so long, or so often."""
    values, steps = samples.values, samples.steps
    zeroed, held = np.zeros((2, len(values)), bool)
    if np.any(repeated := steps == 0):
        spans = _long_runs(samples, runs(repeated))
        for flags, chosen in ((zeroed, values[spans[:, 0]] == 0), (held, values[spans[:, 0]] != 0)):
            flags[within(spans[chosen])] = True
        brief = repeated & ~(zeroed | held)[1:] & (values[1:] != 0)
        # An instrument's own steps may be far coarser than the digits that it prints.
        least = max(samples.quantum, np.min(steps, where=steps > 0, initial=np.inf))
        held[1:] |= brief & _piled(values[:-1][brief], steps, least / 2, samples.seen_steps)
    if np.any(brief := (values == 0) & ~zeroed):
        sizes = np.abs(values)
        zeroed |= brief & _piled(
            values[1:][brief[:-1]], sizes, samples.quantum / 2, samples.seen_steps
        )
    habit, faults = bool(np.count_nonzero(zeroed | held) > HABIT * len(values)), []
    if zeroed.any():
        edges = np.nan_to_num(steps[np.clip(runs(zeroed) - 1, 0, len(steps) - 1)])
        moves = samples.seen_steps[samples.seen_steps > 0]
        # A command rests at a zero that it would also pass through.
        near = samples.low < 0 < samples.high or np.median(edges) <= _LIVELY * ranked(moves, 0.5)
        faults.append(Fault("dropout", "zeroed", runs(zeroed), {}, bool(habit or near)))
    return faults + [Fault("dropout", "stuck", runs(held), {}, habit)] * bool(held.any())


def bridged(samples: Samples) -> list[Fault]:
    """Find sloping straight runs with a sharp corner, in a channel that is otherwise rough."""
    values, bends = samples.values, samples.bends
    tolerance = max(STRAIGHT * ranked(samples.seen_bends, 0.75), BENT * samples.quantum)
    straight = bends <= tolerance
    found, count = runs(straight), int(np.count_nonzero(straight))
    if not count:
        return []
    others = len(found) + int(np.count_nonzero(bends > tolerance))
    ends = np.nan_to_num(bends[np.clip(np.add(found, [-1, 0]), 0, len(bends) - 1)])
    sloping = values[found[:, 0]] != values[found[:, 1] + 1]
    kept = sloping & (ends.max(axis=1) > _CORNER * tolerance)
    # Neighbouring bends share samples, so a chance run lasts twice as long as if they did not.
    long = np.diff(found)[:, 0] >= 2 * _too_long(len(found), others)
    if not _piled(values[found[kept & ~long, 0]], bends, tolerance, samples.seen_bends):
        kept &= long
    # The two samples that the line joins are real.
    spans = found[kept] + 1
    habit = bool(np.diff(spans).sum() > HABIT * len(values))
    return [Fault("dropout", "bridged", spans, {}, habit)] if len(spans) else []


def _long_runs(samples: Samples, repeats: Indices) -> Indices:
    """Return the runs of one value that are too long for chance, and for a slow channel's turn."""
    steps, lengths = samples.steps, np.diff(repeats)[:, 0]
    levels = int(np.count_nonzero(steps > 0)) + 1
    long = lengths >= _too_long(len(repeats), levels)
    spans = np.add(repeats[long], [0, 1])
    if not long.any():
        return spans
    usual = np.quantile(np.r_[lengths, np.zeros(max(levels - len(lengths), 0))], 0.99) + 1
    beside = np.c_[spans[:, :1] - np.arange(1, _BESIDE + 1), spans[:, 1:] + np.arange(-1, _BESIDE)]
    moving = np.nan_to_num(steps[np.clip(beside, 0, len(steps) - 1)]).mean(axis=1)
    return spans[(moving >= _LIVELY * samples.quantum) | (lengths[long] > _ALONE * usual)]


def _piled(beside: Floats, sizes: Floats, width: float, usual: Floats) -> bool:
    """Say whether far more ``sizes`` lie within ``width`` of zero than just beyond it.

    ``beside`` has a sample next to each. In a periodic wave those are the same few.
    """
    count, typical = len(beside), ranked(usual, 0.5)
    if count < _FEWEST or typical <= _FINE * width:
        return False
    if np.sum(np.diff(np.sort(beside)) > STRAIGHT * typical) < min(count / 4, 2 * _FEWEST):
        return False
    reach = typical / 4
    beyond = np.count_nonzero((sizes > width) & (sizes <= reach)) + _FEWEST
    return bool(count > _FEWEST + _PILED * beyond * width / (reach - width))


def _too_long(started: int, chances: int) -> float:
    """Return a length that no run reaches by luck, if one goes on as readily as it starts."""
    if started >= chances:
        return math.inf
    return math.log(_CHANCE / chances) / math.log(max(started, 1) / chances)
