"""From time stamps to a regular grid: the rate, the start, and the place of each row."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.data.options import option
from bayes_tm.errors import InputError

JITTER = 0.1
"""How far a stamp may lie from the grid, in sampling intervals, unless rounding explains more."""

RATE_TOLERANCE = 1e-3
"""How far a stated rate may differ from that of the stamps."""

_SINGLE = (0.45, 1.55)
"""The range of one step, in usual steps: rounding can halve it, but a lost row doubles it."""

_SHORT_SHARE = 0.1
"""The share of steps that must be the shortest for that to be the rate, and not a stray stamp."""

_EMPTIEST, _ALWAYS_FITS = 100, 1e6
"""A grid may have so many samples for each row, or so many in all. More means a wrong stamp."""

_LONG_GAP = 10
"""Steps in a gap whose length the mean step may miscount."""

_PATTERN = 5
"""Evenly spread double steps that are too many to be rows lost by chance."""

_ROUNDING = 0.6
"""How far rounding moves a stamp off the line, in last digits: a half, and the fit's error."""

Locate = Callable[[int], str]
"""Says where a row is, in the terms of its file: ``line 12``."""

_IGNORE = f"If the rows are evenly spaced anyway, give {option('no_time')} and {option('fs')}."


class UnsortedError(InputError):
    """Times that go backwards."""


@dataclass(frozen=True)
class Grid:
    """Row ``k`` of a table is sample ``rows[k]``, taken at ``start + rows[k] / fs`` seconds."""

    fs: float
    start: float
    rows: Indices

    @property
    def length(self) -> int:
        return int(self.rows[-1]) + 1

    def spread(self, values: Floats) -> Floats:
        """Return a column on the whole grid, with NaN where it has no row."""
        whole = np.full(self.length, np.nan, dtype=np.result_type(values, float))
        whole[self.rows] = values
        return whole


def find_grid(stamps: Floats, unit: float, fs: float | None, locate: Locate) -> Grid:
    """Fit a grid to finite ``stamps``, which count ``unit`` seconds; ``fs`` is a stated rate."""
    if len(stamps) < 2:
        if fs is None:
            raise InputError(f"one row gives no sampling rate: give {option('fs')}.")
        return Grid(fs, float(stamps[0]) * unit, np.zeros(1, dtype=np.int64))
    _check_order(stamps, locate)
    quantum = _quantum(stamps)
    rows = _count_samples(stamps, quantum, unit, fs, locate)
    step, residuals = _line(rows, stamps)
    _check_regular(stamps, rows, step, residuals, quantum, locate)

    precision = 2 * float(np.spacing(np.abs(stamps[[0, -1]]).max()))
    scatter = float(residuals.std()) / math.sqrt(len(rows))
    # Three and a half standard errors of the slope, as a fraction of it.
    doubt = (12 * scatter + precision) / (step * rows[-1])
    rate = _simplest_rate(stamps, rows, unit, 1 / (step * unit), doubt)
    if fs is not None:
        if abs(fs / rate - 1) > max(RATE_TOLERANCE, doubt):
            raise InputError(
                f"fs is {fs:.10g} Hz, but the times give {rate:.10g} Hz. Leave fs out, state the "
                f"times' unit with {option('time_unit')}, or ignore them with {option('no_time')}."
            )
        return Grid(fs, float(stamps[0]) * unit, rows)

    # The first stamp is as rounded as any other. It is the start unless the rest contradict it.
    offsets = stamps - stamps[0] - rows / (rate * unit)
    shift = float(offsets.mean())
    rounding = quantum / 2 if quantum < 0.9 * step else 0.0
    if abs(shift) <= 4 * scatter + precision or np.abs(offsets).max() <= rounding + precision:
        shift = 0.0
    return Grid(rate, (float(stamps[0]) + shift) * unit, rows)


def _check_order(stamps: Floats, locate: Locate) -> None:
    bad = np.flatnonzero(stamps[1:] <= stamps[:-1])
    if bad.size:
        row = int(bad[0]) + 1
        now, before = stamps[row], stamps[row - 1]
        if now == before:
            raise InputError(
                f"the time {now:.15g} is repeated at {locate(row)}. Remove the repeated rows, or "
                f"save the times with more digits. {_IGNORE}"
            )
        raise UnsortedError(
            f"the times are not sorted: {now:.15g} at {locate(row)} follows {before:.15g}. "
            "Sort the rows by time, or give each run as a file of its own."
        )
    if not 1e-100 < float(stamps[-1]) - float(stamps[0]) < 1e100:
        raise InputError(f"the times run from {stamps[0]:g} to {stamps[-1]:g}: check their column.")


def _quantum(stamps: Floats) -> float:
    """Return the coarsest rounding that the largest stamps show: decimal, or single precision."""
    largest = stamps[-500:] if abs(stamps[-1]) >= abs(stamps[0]) else stamps[:500]
    size = float(np.abs(largest).max())
    quantum = float(np.spacing(size))
    if size < 1e38 and (largest.astype(np.float32) == largest).all():
        quantum = float(np.spacing(np.float32(size)))
    for power in range(math.floor(math.log10(size)), math.floor(math.log10(size)) - 14, -1):
        scaled = largest / 10.0**power
        if (np.abs(scaled - np.rint(scaled)) <= 2e-15 * size / 10.0**power).all():
            return max(quantum, 10.0**power)
    return quantum


def _line(rows: Indices, stamps: Floats) -> tuple[float, Floats]:
    """Return the least-squares step, and what the line leaves."""
    # The chord comes off first, so that the sums are of small numbers.
    chord = float(stamps[-1] - stamps[0]) / int(rows[-1])
    residuals = stamps - stamps[0] - chord * rows
    centred = rows - rows.mean()
    slope = float(centred @ residuals / (centred @ centred))
    centred *= slope
    residuals -= centred
    residuals -= residuals.mean()
    return chord + slope, residuals


def _count_samples(
    stamps: Floats, quantum: float, unit: float, fs: float | None, locate: Locate
) -> Indices:
    """Return the sample number of each row, which skips where rows are missing."""
    steps = np.diff(stamps)
    step = float(np.quantile(steps, 0.5, method="lower"))
    shortest = float(steps.min())
    if shortest < (1 - _SINGLE[0]) * step and np.abs(
        steps - np.rint(steps / shortest) * shortest
    ).max() < (1e-3 * shortest):
        # Most steps skip a row. One stray stamp halfway between two others is not that.
        step = shortest if np.mean(steps < 1.5 * shortest) > _SHORT_SHARE else step
    single = (steps > _SINGLE[0] * step) & (steps < _SINGLE[1] * step)
    step = float(steps[single].mean())
    counts = np.maximum(np.rint(steps / step), 1)
    if counts.max() == 1:
        return np.arange(len(stamps))
    if counts.sum() > max(_EMPTIEST * len(stamps), _ALWAYS_FITS):
        row = int(steps.argmax()) + 1
        raise InputError(
            f"the time jumps from {stamps[row - 1]:.15g} to {stamps[row]:.15g} at {locate(row)}, "
            "which leaves over 99 % of the record empty. Correct that time, or give each run as "
            "a file of its own."
        )
    if counts.max() == 2 and quantum > _SINGLE[0] * step:
        # Stamps of 80 Hz rounded to 0.01 s look just like 100 Hz with every fifth row missing.
        even, residuals = _line(np.arange(len(stamps)), stamps)
        if np.ptp(residuals) <= 1.1 * quantum:
            rate, finer = 1 / (even * unit), 1 / (step * unit)
            if fs is not None and abs(fs - rate) < abs(fs - finer):
                return np.arange(len(stamps))
            if fs is None and np.mean(counts == 2) > 1 / 3:
                return np.arange(len(stamps))  # Nothing records two rows and loses the third.
            if fs is None and np.count_nonzero(counts == 2) >= _PATTERN:
                raise InputError(
                    f"from {locate(int(counts.argmax()) + 1)} on, the times fit both {rate:.6g} Hz "
                    f"with rounded stamps and {finer:.6g} Hz with rows missing at even intervals. "
                    f"Say which with {option('fs')}."
                )
    if counts.max() > _LONG_GAP:
        # The length of a long gap needs a better step than the mean: fit one to all stretches.
        stretch = np.r_[0, np.cumsum(counts > 1)]
        sizes = np.bincount(stretch)
        place, time = np.arange(len(stamps), dtype=float), stamps - stamps[0]
        for series in (place, time):
            series -= (np.bincount(stretch, series) / sizes)[stretch]
        if place.any() and (better := float(place @ time / (place @ place))) > step / 2:
            counts = np.maximum(np.rint(steps / better), 1)
    return np.r_[0, np.cumsum(counts.astype(np.int64))]


def _check_regular(
    stamps: Floats, rows: Indices, step: float, residuals: Floats, quantum: float, locate: Locate
) -> None:
    allowed = max(JITTER * step, _ROUNDING * quantum if quantum < 0.999 * step else 0.0)
    if max(np.abs(residuals).max(), np.abs(np.diff(residuals)).max() / 2) <= allowed:
        return
    # The line leans toward the fault, so judge each step by the record's opening steps.
    steps = np.diff(stamps)
    usual = float(np.quantile(steps[:100], 0.5, method="lower"))
    odd = np.abs(steps - np.maximum(np.rint(steps / usual), 1) * usual) > 2 * allowed
    if quantum < 0.999 * step:
        odd &= np.abs(np.diff(residuals)) > allowed
    if odd.any():
        row = int(odd.argmax()) + 1
        fault = f"comes {steps[row - 1]:.6g} after the one before, where the step is {usual:.6g}"
    else:
        drift = np.abs(stamps - stamps[0] - rows * ((stamps[-1] - stamps[0]) / rows[-1]))
        row = int(drift.argmax())
        fault = f"has drifted {drift[row] / step:.2g} steps from an even spacing"
    raise InputError(
        f"the sampling is irregular: the time {stamps[row]:.15g} at {locate(row)} {fault}. "
        f"Split the record there, or resample it. {_IGNORE}"
    )


def _simple_rates(rate: float, digits: int) -> Iterator[float]:
    yield 2.0 ** round(math.log2(rate))
    for digit in range(digits):
        yield float(f"{rate:.{digit}e}")
        yield 1 / float(f"{1 / rate:.{digit}e}")


def _simplest_rate(stamps: Floats, rows: Indices, unit: float, rate: float, doubt: float) -> float:
    """Return the rate with the fewest digits that the stamps cannot tell from the fitted one."""
    some = np.unique(np.linspace(0, len(rows) - 1, 2000).astype(int))
    neighbours = [rate + k * math.ulp(rate) for k in (0, 1, -1, 2, -2, 3, -3)]
    for candidate in (*_simple_rates(rate, 15), *neighbours):
        if (stamps[0] + rows[some] / (candidate * unit) == stamps[some]).all():
            return candidate
    return next((c for c in _simple_rates(rate, 10) if abs(c / rate - 1) <= doubt), rate)
