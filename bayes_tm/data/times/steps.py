"""Stamps that step off their grid, as when a logger is restarted or its clock is set.

A run is the rows between two such steps. All runs share one rate, and each has its own offset.
"""

import math
from collections.abc import Callable

import numpy as np

from bayes_tm.arrays import Flags, Floats, Indices
from bayes_tm.data.clock import NEGLIGIBLE
from bayes_tm.data.times.rounding import precision_of, quantum_of
from bayes_tm.errors import FitWarning

_USUAL_SHARE, _ODD = 0.9, 5
"""A step is odd if it is off by so many times what this share of the steps stays within."""

_SURE = 6
"""Standard errors by which two runs must differ. Chance does this once in 500 million."""

_WINDOW = 256
"""Rows on each side that are compared: enough to average jitter, too few for a slow drift."""

_BLIP = 8
"""Odd steps within so many rows of each other are late stamps, not a new run."""

_BLOCKS = 16
"""Parts of a record whose mean offsets show a drift that the fitted line does not follow."""


def odd_steps(stamps: Floats, quantum: float) -> Flags:
    """Flag the steps that differ from the usual one by more than jitter and rounding explain."""
    steps = np.diff(stamps)
    some = steps[:: len(steps) // 10_000 + 1]
    usual = float(np.quantile(some, 0.5, method="lower"))
    # Lost rows are odd however many there are, so they do not set the scale.
    near = np.abs(some - usual)
    near = near[near <= abs(usual) / 2]
    jitter = _ODD * float(np.quantile(near, _USUAL_SHARE, method="lower"))
    rounding = quantum if usual == 0 or quantum < 0.999 * usual else 0.0
    allowed = max(jitter, rounding, NEGLIGIBLE * usual) + 2 * precision_of(stamps)
    steps -= usual
    return np.abs(steps, out=steps) > allowed


def find_steps(
    stamps: Floats, rows: Indices, step: float, residuals: Floats, quantum: float
) -> Indices:
    """Return the first row of each run after the first. ``residuals`` are from one fitted line."""
    if np.ptp(residuals) < NEGLIGIBLE * step / 2:
        return rows[:0]
    gaps = np.diff(rows) > 1
    jumps = np.flatnonzero(odd_steps(stamps, quantum) & ~gaps) + 1
    apart = np.diff(np.r_[0, jumps, len(stamps)]) >= _BLIP
    breaks = np.union1d(np.flatnonzero(gaps) + 1, jumps[apart[:-1] & apart[1:]])
    precision = 2 * precision_of(stamps)
    while 0 < len(breaks) < len(stamps) - 2:
        slope, slope_error, scatter = common_slope(rows, residuals, breaks)
        edges = np.r_[0, breaks, len(stamps)]
        first, last = (
            np.maximum(edges[:-2], breaks - _WINDOW),
            np.minimum(edges[2:], breaks + _WINDOW),
        )
        change, distance = (
            _across(v, first, breaks, last) for v in (residuals - slope * rows, rows)
        )
        sampling = scatter * np.sqrt(1 / (breaks - first) + 1 / (last - breaks))
        error = np.hypot(sampling, slope_error * distance)
        # Rounding that drifts slowly does not average out, and can hide up to its own size.
        rounded = scatter > precision and quantum < 0.999 * step
        floor = max(NEGLIGIBLE * step, precision, quantum / 2 if rounded else 0.0)
        real = np.abs(change) > _SURE * error + floor
        if real.all():
            return breaks
        breaks = breaks[real]
    return breaks[:0]


def _across(values: Floats, first: Indices, middle: Indices, last: Indices) -> Floats:
    """Return the mean from each ``middle`` to its ``last``, less that from its ``first`` on."""
    sums = np.r_[0.0, np.cumsum(values, dtype=float)]
    after = (sums[last] - sums[middle]) / (last - middle)
    return after - (sums[middle] - sums[first]) / (middle - first)


def common_slope(rows: Indices, values: Floats, breaks: Indices) -> tuple[float, float, float]:
    """Fit parallel lines to the runs. Return the slope, its error, and the scatter about them."""
    firsts, sizes = np.r_[0, breaks], np.diff(np.r_[0, breaks, len(rows)])
    place, left = (v - np.repeat(np.add.reduceat(v, firsts) / sizes, sizes) for v in (rows, values))
    slope = float(place @ left / (place @ place))
    left -= slope * place
    scatter = math.sqrt(left @ left / max(len(rows) - len(firsts) - 1, 1))
    return slope, scatter / math.sqrt(place @ place), scatter


def wander(offsets: Floats) -> float:
    """Return how far stamps stay from their grid for long, as opposed to jitter about it."""
    blocks = np.array_split(offsets, min(_BLOCKS, len(offsets)))
    return max(abs(float(block.mean())) for block in blocks)


def closed_steps(stamps: Floats, locate: Callable[[int], str]) -> list[FitWarning]:
    """Return the warning for the gaps and steps in stamps that the caller chose to ignore."""
    timed = np.flatnonzero(np.isfinite(stamps))
    stamps = np.asarray(stamps[timed], dtype=float)
    if len(stamps) < 3 or not 0 < np.abs(stamps).max() < 1e100:
        return []
    odd = np.flatnonzero(odd_steps(stamps, quantum_of(stamps[stamps != 0])))
    return steps_closed(len(odd), locate(int(timed[odd[0] + 1]))) if odd.size else []


def steps_closed(count: int, first: str) -> list[FitWarning]:
    message = (
        f"the file's times were ignored, which closed {count:,} gap(s) or step(s) in them, the "
        f"first before {first}. The rows on either side now count as neighbours."
    )
    return [FitWarning("clock-steps", message, details={"steps": count, "closed": True})]
