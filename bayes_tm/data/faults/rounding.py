"""Steps between a channel's levels that are coarse beside its changes."""

import numpy as np

from bayes_tm.arrays import TINY, Floats
from bayes_tm.data.faults.fault import Fault
from bayes_tm.data.faults.samples import Samples, glance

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

_MOST_DIGITS = 10
"""With more, what rounding leaves is under the filters' own error."""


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


def rounding_power(values: Floats) -> float:
    """Return the variance that storing a channel has added, in steps, digits or float32."""
    seen = glance(values)
    if not (seen := seen[np.abs(seen) > TINY**0.5]).size:
        return 0.0
    decades, single = np.floor(np.log10(np.abs(seen))), seen.astype(np.float32)
    grids = [np.full(len(seen), 10.0 ** (decades.max() - digits)) for digits in range(_MOST_DIGITS)]
    grids += [10.0 ** (decades - digits) for digits in range(_MOST_DIGITS)]
    powers = [np.mean(step**2) for step in grids if _on_grid(seen / step)]
    if np.array_equal(single, seen):
        powers.append(np.mean(np.spacing(single).astype(float) ** 2))
    if (step := Samples(seen).quantum) and _on_grid((seen - seen[0]) / step):
        powers.append(step**2)
    return float(max(powers, default=0.0) / 12)


def _on_grid(counts: Floats) -> bool:
    return bool(np.abs(counts - np.rint(counts)).max() < _ON_GRID)


def _main_cluster(values: Floats, step: float) -> Floats:
    ordered = np.sort(values)
    return max(np.split(ordered, np.flatnonzero(np.diff(ordered) > _APART * step) + 1), key=len)
