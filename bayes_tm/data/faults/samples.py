"""One channel's samples, with what every detector asks of them worked out once."""

from functools import cached_property

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.data.faults.fault import Fault

_GLANCE = 4096
"""So many samples give a typical value to a few per cent."""

_GOLDEN = np.sort(np.arange(_GLANCE) * 0.6180339887498949 % 1)

_ROUNDING = 1e-12
"""Floating point leaves differences of this relative size between equal values."""

_OFTEN = 8
"""So many samples show that a level is on a grid. More, as on a rail, say no more."""


def glance(values: Floats) -> Floats:
    """Return some thousands of the known values, from all over, and in step with no period."""
    if len(values) > _GLANCE:
        values = values[(_GOLDEN * len(values)).astype(int)]
    return values[np.isfinite(values)]


class Samples:
    """``steps`` and ``bends`` are the sizes of the first and second differences.

    They are per row, if the values lie at some ``rows`` only.
    """

    def __init__(self, values: Floats, rows: Indices | None = None) -> None:
        self.values, self.seen = values, np.sort(glance(values))
        self.low, self.high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        self.steps = np.diff(values) if rows is None else np.diff(values) / np.diff(rows)
        self.bends = np.diff(self.steps)
        np.abs(self.steps, out=self.steps)
        np.abs(self.bends, out=self.bends)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def seen_steps(self) -> Floats:
        return np.sort(glance(self.steps))

    @cached_property
    def seen_bends(self) -> Floats:
        return np.sort(glance(self.bends))

    @cached_property
    def quantum(self) -> float:
        """The least difference between levels: next to nothing, unless the values are rounded.

        If most levels are met again and again, the few between them were filled in by someone.
        """
        levels, counts = np.unique(self.seen, return_counts=True)
        common = levels[counts > 1]
        rounded = np.minimum(counts[counts > 1], _OFTEN).sum() > len(levels) - len(common)
        gaps = _gaps(common) if rounded and len(common) > _OFTEN else _gaps(levels)[:1]
        return ranked(gaps, 0.25)

    def without(self, faults: list[Fault]) -> "Samples":
        """Return the samples with a gap at each one that the faults concern."""
        if not faults:
            return self
        values = self.values.copy()
        values[np.concatenate([fault.samples for fault in faults])] = np.nan
        return Samples(values)


def _gaps(levels: Floats) -> Floats:
    gaps = np.diff(levels)
    return np.sort(gaps[gaps > _ROUNDING * np.abs(levels[1:])])


def ranked(ordered: Floats, share: float) -> float:
    """Return a quantile of sorted values, or zero if there are none."""
    return float(ordered[round(share * (len(ordered) - 1))]) if len(ordered) else 0.0
