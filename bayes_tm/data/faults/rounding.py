"""Steps between a channel's levels that are coarse beside its changes."""

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data.faults.fault import Fault
from bayes_tm.data.faults.samples import Samples

_ON_GRID = 0.02
"""Printing a level may move it by this share of a step."""

_FEWEST_LEVELS = 4
"""A channel with fewer is a switch, not a measurement that was rounded."""

_APART = 10
"""Levels so many steps from their neighbours were put there by a spike or a jump."""

_THINNING = 3
"""Set points and dice are about as often at their extremes as anywhere."""

_COUNTS = (0.7, 1.4)
"""Counts of events have a variance of about their mean."""


def rounding(samples: Samples) -> list[Fault]:
    """Find a coarse ``step``. It adds the power ``step^2 / 12``, as a ``share`` of the whole."""
    step, seen, changes = samples.quantum, samples.seen, samples.seen_steps
    # With a share b of the power of N changes, it moves a gain by at most sqrt(b N) errors.
    if not changes.any() or step**2 / 12 * len(samples) <= np.mean(changes**2) / 2:
        return []
    seen = _main_cluster(seen, step)
    levels, counts = np.unique(seen, return_counts=True)
    if len(levels) < _FEWEST_LEVELS:
        return []
    numbers = np.r_[0, np.cumsum(np.rint(np.diff(levels) / step))]
    step = float(np.ptp(levels) / numbers[-1])
    if np.ptp((levels - levels[0]) / step - numbers) > _ON_GRID:
        return []
    # A rounded measurement visits the levels in between, and thins out towards its extremes.
    if 2 * len(levels) < numbers[-1] or counts.max() < _THINNING * counts[[0, -1]].max():
        return []
    variance = float(seen.var())
    if levels[0] >= 0 and _COUNTS[0] * variance < step * seen.mean() < _COUNTS[1] * variance:
        return []
    figures = {"step": step, "share": step**2 / 12 / variance}
    return [Fault("quantised", "coarse", np.array([[0, len(samples)]]), figures, doubtful=True)]


def _main_cluster(values: Floats, step: float) -> Floats:
    ordered = np.sort(values)
    return max(np.split(ordered, np.flatnonzero(np.diff(ordered) > _APART * step) + 1), key=len)
