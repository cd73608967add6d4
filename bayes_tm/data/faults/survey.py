"""All the faults that one channel's samples show."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from bayes_tm.arrays import runs
from bayes_tm.data.faults.clipping import clipping
from bayes_tm.data.faults.dropouts import bridged, stuck
from bayes_tm.data.faults.fault import Fault
from bayes_tm.data.faults.fill_values import fill_values
from bayes_tm.data.faults.rounding import rounding
from bayes_tm.data.faults.samples import Samples, ranked
from bayes_tm.data.faults.slower import slower
from bayes_tm.data.faults.wrapping import wrapping

_STRAY = 0.005
"""The share of the samples at each extreme that may be outliers."""

_TAIL, _RAIL = 10, 8
"""A rail lies in the outer tenth, and is met this many times, and so much more than any other."""

_FEWEST = 32
"""A channel with fewer samples has no habits to depart from."""

_HEAVIER = 1.25
"""A tail this much longer than a bell curve's, for its median, is no chance. Rain's is 1.5."""


def survey(samples: Samples) -> list[Fault]:
    """Run each detector on the samples that those before it have not claimed."""
    if np.count_nonzero(np.isfinite(samples.values)) < _FEWEST or not samples.seen.size:
        return []
    faults = fill_values(samples)
    samples = samples.without(faults)
    if slow := slower(samples):
        return faults + slow
    if _intermittent(samples):
        return faults
    levels = samples = _within_range(samples)
    for detector in (clipping, partial(_across_gaps, stuck), partial(_across_gaps, bridged)):
        found = detector(samples)
        faults, samples = faults + found, samples.without(found)
    # A rail among coarse steps is one of those steps.
    levels = levels.without([fault for fault in faults if "margin" not in fault.figures])
    return faults + wrapping(samples) + rounding(levels) if samples.seen.size else faults


def _intermittent(samples: Samples) -> bool:
    """Say whether a channel keeps coming back to rest at zero, and crowds towards it, as rain does.

    A bell curve that was cut off there, in as many of its samples, would thin out faster.
    """
    moving = np.abs(samples.seen[samples.seen != 0])
    share, tails = len(moving) / len(samples.seen), np.array([0.5, 0.05])
    if samples.low < 0 < samples.high or len(moving) < _FEWEST or share > 1 - 1 / _TAIL:
        return False
    seen, normal = np.quantile(moving, 1 - tails), ndtri(share) - ndtri(share * tails)
    heavier = seen[1] / seen[0] > _HEAVIER * normal[1] / normal[0]
    return bool(heavier) and len(runs(samples.values == 0)) > _RAIL


def _within_range(samples: Samples) -> Samples:
    """Leave out the outliers that would hide a rail, or the ends of a period."""
    seen = samples.seen
    low, high = (ranked(seen, share) for share in (_STRAY, 1 - _STRAY))
    limits = [2 * low - high, 2 * high - low] if low < high else [-np.inf, np.inf]
    for side, tail in enumerate((seen[: len(seen) // _TAIL], seen[-(len(seen) // _TAIL) :])):
        levels, counts = np.unique(tail, return_counts=True)
        # A rail with a burst beyond it is the one level of its tail that is met again and again.
        if len(levels) > 1 and counts.max() > _RAIL * np.sort(counts)[-2]:
            rail = levels[counts.argmax()]
            if len(runs(samples.values == rail)) > _RAIL:
                limits[side] = rail
    if limits[0] <= samples.low and samples.high <= limits[1]:
        return samples
    inside = (samples.values >= limits[0]) & (samples.values <= limits[1])
    return Samples(np.where(inside, samples.values, np.nan))


def _across_gaps(detector: Callable[[Samples], list[Fault]], samples: Samples) -> list[Fault]:
    """Run a detector on the known samples alone, so that missing ones do not break a run."""
    if not np.isnan(samples.values).any():
        return detector(samples)
    rows = np.flatnonzero(np.isfinite(samples.values))
    if len(rows) < _FEWEST:
        return []
    found = detector(Samples(samples.values[rows], rows))
    return [replace(f, spans=rows[f.spans - [0, 1]] + [0, 1]) for f in found]
