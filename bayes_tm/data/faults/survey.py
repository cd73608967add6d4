"""All the faults that one channel's samples show."""

import numpy as np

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

_FEWEST = 32
"""A channel with fewer samples has no habits to depart from."""


def survey(samples: Samples) -> list[Fault]:
    """Run each detector on the samples that those before it have not claimed."""
    if np.count_nonzero(np.isfinite(samples.values)) < _FEWEST or not samples.seen.size:
        return []
    faults = fill_values(samples)
    samples = samples.without(faults)
    if slow := slower(samples):
        return faults + slow
    # A spike would hide a rail, or the ends of a period.
    low, high = (ranked(samples.seen, share) for share in (_STRAY, 1 - _STRAY))
    if low < high and (samples.low < 2 * low - high or samples.high > 2 * high - low):
        inside = np.abs(samples.values - (low + high) / 2) <= 1.5 * (high - low)
        samples = Samples(np.where(inside, samples.values, np.nan))
    for detector in (clipping, stuck, bridged):
        found = detector(samples)
        faults, samples = faults + found, samples.without(found)
    return faults + wrapping(samples) + rounding(samples) if samples.seen.size else faults
