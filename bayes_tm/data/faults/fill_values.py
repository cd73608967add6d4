"""A number such as 99999 that stands for a missing sample."""

import numpy as np

from bayes_tm.arrays import Flags, runs
from bayes_tm.data.faults.fault import HABIT, Fault
from bayes_tm.data.faults.samples import Samples

_APART = 3
"""A level this many times the range of all others away from them is no part of the signal."""

_MOST_VALUES = 3
"""Some loggers have two or three such numbers, as 99999 and 88888."""

_FEWEST_LEVELS = 4
"""A channel with fewer is a switch, whose levels may lie anywhere."""


def fill_values(samples: Samples) -> list[Fault]:
    """Find extreme values that recur exactly, far from all the others. Zero is a dropout."""
    found: list[Fault] = []
    for sign, extreme in ((1, samples.high), (-1, samples.low)):
        rest, taken = samples.values, []
        for _ in range(_MOST_VALUES):
            there = rest == extreme
            if np.count_nonzero(there) < 2:
                break
            rest = np.where(there, np.nan, rest)
            taken.append((float(extreme), there))
            nearest = (np.fmax if sign > 0 else np.fmin).reduce(rest)
            body = rest[np.isfinite(rest)]
            if not body.size:
                break
            # The far end is taken short of its extreme, where another such number may lie.
            far = np.quantile(body[:: 1 + len(body) // 4096], 0.5 - 0.4 * sign)
            if abs(extreme - nearest) > _APART * abs(nearest - far) > 0:
                if len(np.unique(body[:4096])) >= _FEWEST_LEVELS:
                    found += [_fault(value, flags) for value, flags in taken]
                break
            extreme = nearest
    return found


def _fault(value: float, there: Flags) -> Fault:
    code, kind = ("dropout", "zeroed") if value == 0 else ("outlier", "fill")
    return Fault(code, kind, runs(there), {"value": value}, bool(there.mean() > HABIT))
