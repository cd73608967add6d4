"""A slow channel in a faster table: held, joined by straight lines, or left sparse."""

import numpy as np
from scipy.linalg import solveh_banded

from bayes_tm.arrays import Floats, Indices
from bayes_tm.data.faults.dropouts import BENT, STRAIGHT
from bayes_tm.data.faults.fault import Fault
from bayes_tm.data.faults.samples import Samples, ranked

_FEWEST = 32
"""Fewer updates are the steps of a command, or too few to fit."""

_IDLE = 0.3
"""The least share of a table's rows in which a slower channel has no news."""

_SEEN = 0.5
"""The share of its ticks at which the slow channel must show a change."""

_JITTER = 0.25
"""Updates may stray from their clock by this share of a period, or by one row."""

_ALIKE = 0.1
"""Changes whose sizes vary less are those of a square or a triangle wave."""

_FEWEST_LEVELS = 9
"""A channel that steps among fewer levels is a switch."""


def slower(samples: Samples) -> list[Fault]:
    """Find the clock of a slow channel: its samples lie at the rows ``first + k * period``."""
    values, known = samples.values, np.isfinite(samples.values)
    if np.count_nonzero(known) < (1 - _IDLE) * len(values) and (
        clock := _clock(np.flatnonzero(known))
    ):
        return [_fault("sparse", len(values), *clock[:2])]
    if not samples.seen_bends.size:
        return []
    if ranked(samples.seen_steps, _IDLE) == 0:
        places = np.flatnonzero(samples.steps > 0) + 1
        clock = _clock(places) if _varied(samples.steps[places - 1]) else None
        if clock and len(np.unique(values[places])) >= _FEWEST_LEVELS:
            # A sample shows in the first row that is not before it.
            return [_fault("held", len(values), clock[0] + clock[2], clock[1])]
    usual = np.mean(np.minimum(samples.seen_bends, ranked(samples.seen_bends, 0.999)))
    tolerance = max(STRAIGHT * usual, BENT * samples.quantum)
    if ranked(samples.seen_bends, _IDLE) <= tolerance:
        places, sizes = _corners(samples.bends, tolerance)
        if _varied(sizes) and (clock := _clock(places)):
            return [_fault("interpolated", len(values), *clock[:2])]
    return []


def own_samples(values: Floats, fault: Fault) -> Floats:
    """Return the slow channel's samples, one for each tick of its clock, NaN where it has none."""
    first, period = fault.figures["first"], fault.figures["period"]
    count = int((len(values) - 1 - first) / period + 1e-9) + 1
    if fault.kind == "interpolated":
        return _knots(values, first, period, count)
    if fault.kind == "held":
        middles = first + period * (np.arange(count) + 0.5)
        return values[np.minimum(middles.astype(int), len(values) - 1)]
    places = np.flatnonzero(np.isfinite(values))
    ticks = np.rint((places - first) / period).astype(int)
    samples, inside = np.full(count, np.nan), (ticks >= 0) & (ticks < count)
    samples[ticks[inside]] = values[places[inside]]
    return samples


def _fault(kind: str, length: int, first: float, period: float) -> Fault:
    figures = {"first": round(first, 6) % period, "period": period}
    return Fault("slower-channel", kind, np.array([[0, length]]), figures)


def _varied(sizes: Floats) -> bool:
    return len(sizes) >= _FEWEST and bool(sizes.std() > _ALIKE * sizes.mean())


def _corners(bends: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Return the places and sizes of corners. One between two rows bends both."""
    rows = np.flatnonzero(bends > tolerance)
    if not rows.size:
        return rows, rows
    starts = np.flatnonzero(np.diff(rows, prepend=-2) > 1)
    totals = np.add.reduceat(bends[rows], starts)
    between = np.add.reduceat(bends[rows] * (rows + 1), starts) / totals
    return np.round(between, 6), totals


def _clock(places: Indices) -> tuple[float, float, float] | None:
    """Fit ``first + k * period`` to some ticks. Also return how early the earliest of them is."""
    if len(places) < _FEWEST:
        return None
    gaps = np.diff(places)
    shortest = np.quantile(gaps, 0.25)
    period = gaps[np.abs(gaps - shortest) <= max(1, _JITTER * shortest)].mean()
    if period < 1 / (1 - _IDLE):
        return None
    for _ in range(2):
        ticks = np.r_[0, np.cumsum(np.rint(gaps / period))]
        period = np.polyfit(ticks, places, 1)[0]
    if abs(period - round(period)) * ticks[-1] < 0.5:
        period = round(period)
    offsets = places - period * ticks
    # A spike or the edge of a gap adds a change off the clock.
    early, middle, late = np.quantile(offsets, [0.02, 0.5, 0.98])
    if late - early > max(1, _JITTER * period) or len(places) < _SEEN * ticks[-1]:
        return None
    first = middle if early == late else offsets[(offsets >= early) & (offsets <= late)].mean()
    return float(first), float(period), float(early - first)


def _knots(values: Floats, first: float, period: float, count: int) -> Floats:
    """Return the corners of the broken line through the values, by least squares."""
    rows = np.flatnonzero(np.isfinite(values))
    level = values[rows[0]]
    ticks, right = np.divmod((rows - first) / period + 1, 1)
    before, left, known = ticks.astype(int), 1 - right, values[rows] - level

    def summed(on_left: Floats, on_right: Floats) -> Floats:
        return np.bincount(before, on_left, count + 2) + np.bincount(
            before + 1, on_right, count + 2
        )

    diagonal = summed(left**2, right**2)
    band = [diagonal + 1e-12, np.bincount(before, left * right, count + 2)]
    knots = solveh_banded(band, summed(left * known, right * known), lower=True) + level
    return np.where(diagonal > 0.5, knots, np.nan)[1:-1]
