"""Fitting a grid to time stamps: the rate, the start, and the rows that are missing."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.data.clock import NEGLIGIBLE, Clock
from bayes_tm.data.options import option
from bayes_tm.data.times.grid import (
    ALWAYS_FITS,
    EMPTIEST,
    IGNORE_THEM,
    JITTER,
    RATE_TOLERANCE,
    Grid,
    Locate,
    check_small,
    grid_of_runs,
    vagueness,
)
from bayes_tm.data.times.rounding import behind_repeats, precision_of, quantum_of, simple_rates
from bayes_tm.data.times.steps import common_slope, find_steps
from bayes_tm.errors import InputError

_SINGLE = (0.45, 1.55)
"""The range of one step, in usual steps: rounding can halve it, but a lost row doubles it."""

_SHORT_SHARE = 0.1
"""The share of steps that must be the shortest for that to be the rate, and not a stray stamp."""


_LONG_GAP = 10
"""Steps in a gap whose length the mean step may miscount."""

_PATTERN = 5
"""Evenly spread double steps that are too many to be rows lost by chance."""

_ROUNDING = 0.6
"""How far rounding moves a stamp off the line, in last digits: a half, and the fit's error."""

_RATE_ERRORS, _START_ERRORS = 3.5, 4
"""Standard errors within which a plainer rate, or the first stamp, is preferred to the fit."""


REPEATING = "the stamps are rounded so far that they repeat; their rate is plain"


class UnsortedError(InputError):
    """Times that go backwards."""


Written = Callable[[float], str]
"""Writes a stamp for a message, as a date if its file has dates."""


def number_text(stamp: float) -> str:
    return f"{stamp:.15g}"


def find_grid(
    stamps: Floats, unit: float, fs: float | None, locate: Locate, written: Written = number_text
) -> Grid:
    """Fit a grid to finite ``stamps``, which count ``unit`` seconds; ``fs`` is a stated rate."""
    if len(stamps) < 2:
        if fs is None:
            raise InputError(f"one row gives no sampling rate: give {option('fs')}.")
        return Grid(fs, float(stamps[0]) * unit, np.zeros(1, dtype=np.int64))
    check_order(stamps, locate, written)
    if (repeats := stamps[1:] == stamps[:-1]).any():
        return _from_repeats(stamps, unit, fs, int(repeats.argmax()) + 1, locate, written)
    quantum = quantum_of(stamps)
    rows = _count_samples(stamps, quantum, unit, fs, locate, written)
    step, residuals = line(rows, stamps)
    if (breaks := find_steps(stamps, rows, step, residuals, quantum)).size:
        slope, error, _ = common_slope(rows, residuals, breaks)
        rate, notes = rate_of(stamps, rows, unit, step + slope, error, fs)
        runs = zip(np.split(stamps, breaks), np.split(rows, breaks), strict=True)
        fits = [start_of(*run, rate * unit, quantum) for run in runs]
        starts = unit * np.array([fit[0] for fit in fits])
        left = np.concatenate([fit[1] for fit in fits])
        if np.abs(left).max() <= max(JITTER * step, _ROUNDING * quantum):
            if grid := grid_of_runs(rate, rows, np.r_[0, breaks], starts, NEGLIGIBLE / rate):
                clock = vagueness(left, step, quantum, unit)
                return dataclasses.replace(grid, clock=clock, notes=notes)
            check_small(np.diff(starts) * rate, breaks, locate)
    if fault := irregularity(stamps, rows, step, residuals, quantum, unit):
        raise irregular(written(stamps[fault[0]]), locate(fault[0]), fault[1])
    error = float(residuals.std()) * math.sqrt(12 / len(rows)) / rows[-1]
    rate, notes = rate_of(stamps, rows, unit, step, error, fs)
    start, left = start_of(stamps, rows, rate * unit, quantum)
    return Grid(rate, start * unit, rows, (), vagueness(left, step, quantum, unit), notes)


def irregular(time: str, place: str, how: str) -> InputError:
    return InputError(
        f"the sampling is irregular: the time {time} at {place} {how}. "
        f"Split the record there, or resample it. {IGNORE_THEM}"
    )


def allowance(step: float, quantum: float) -> float:
    """Return how far a stamp may lie from its grid."""
    return max(JITTER * step, _ROUNDING * quantum if quantum < 0.999 * step else 0.0)


def rate_of(
    stamps: Floats, rows: Indices, unit: float, step: float, error: float, fs: float | None
) -> tuple[float, tuple[str, ...]]:
    """Return the rate of a fitted ``step`` that has this standard ``error``, and a note on it."""
    doubt = (_RATE_ERRORS * error + precision_of(stamps) / rows[-1]) / step
    rate = _simplest_rate(stamps, rows, unit, 1 / (step * unit), doubt)
    if fs is None or abs(fs / rate - 1) <= max(doubt, NEGLIGIBLE / rows[-1]):
        return fs or rate, ()
    if abs(fs / rate - 1) > RATE_TOLERANCE:
        raise InputError(
            f"fs is {fs:.10g} Hz, but the times give {rate:.10g} Hz. Leave fs out, state the "
            f"times' unit with {option('time_unit')}, or ignore them with {option('no_time')}."
        )
    drift = abs(fs / rate - 1) * rows[-1]
    return rate, (f"the stamps' rate is kept: at {fs:.10g} Hz they drift {drift:.2g} samples",)


def start_of(
    stamps: Floats,
    rows: Indices,
    rate: float,
    quantum: float,
    mean: tuple[float, float] | None = None,
) -> tuple[float, Floats]:
    """Return the time of sample zero, and how far each stamp lies from the grid.

    If these are only some stamps, ``mean`` is the offset of all from the first, and its error.
    """
    # The first stamp is as rounded as any other. It is the start unless the rest contradict it.
    offsets = stamps - stamps[0] - (rows - rows[0]) / rate
    shift, scatter = mean or (float(offsets.mean()), float(offsets.std()) / math.sqrt(len(rows)))
    precision = precision_of(stamps)
    rounding = quantum / 2 if quantum * rate < 0.9 else 0.0
    if (
        abs(shift) > _START_ERRORS * scatter + precision
        and np.abs(offsets).max() > rounding + precision
    ):
        return float(stamps[0] - rows[0] / rate) + shift, offsets - shift
    return float(stamps[0] - rows[0] / rate), offsets


def _from_repeats(
    stamps: Floats, unit: float, fs: float | None, row: int, locate: Locate, written: Written
) -> Grid:
    if (found := behind_repeats(stamps, unit, fs)) is None:
        raise InputError(
            f"the time {written(stamps[row])} is repeated at {locate(row)}, and rounding at "
            f"{f'{fs:.10g} Hz' if fs else 'a plain rate'} does not explain it. Remove the repeated "
            f"rows, or save the times with more digits. {IGNORE_THEM}"
        )
    rate, start, quantum = found
    clock = Clock(doubt=quantum / 2, cause="its stamps are rounded so far that they repeat")
    return Grid(rate, start, np.arange(len(stamps)), (), clock, (REPEATING,))


def check_order(stamps: Floats, locate: Locate, written: Written) -> None:
    if (back := stamps[1:] < stamps[:-1]).any():
        row = int(back.argmax()) + 1
        raise UnsortedError(
            f"the times are not sorted: {written(stamps[row])} at {locate(row)} follows "
            f"{written(stamps[row - 1])}. Sort the rows by time, or give each run as a file of its "
            "own."
        )
    span = float(stamps[-1]) - float(stamps[0])
    if span and not 1e-100 < span < 1e100:
        raise InputError(f"the times run from {stamps[0]:g} to {stamps[-1]:g}: check their column.")


def line(rows: Indices, stamps: Floats) -> tuple[float, Floats]:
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
    stamps: Floats, quantum: float, unit: float, fs: float | None, locate: Locate, written: Written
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
    check_jumps(stamps, counts, len(stamps), locate, written)
    if counts.max() == 2 and quantum > _SINGLE[0] * step:
        # Stamps of 80 Hz rounded to 0.01 s look just like 100 Hz with every fifth row missing.
        even, residuals = line(np.arange(len(stamps)), stamps)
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


def check_jumps(
    stamps: Floats, counts: Floats, rows: int, locate: Locate, written: Written
) -> None:
    """Refuse steps of ``counts`` samples that would leave a record of ``rows`` nearly empty."""
    if counts.sum() > max(EMPTIEST * rows, ALWAYS_FITS):
        row = int(counts.argmax()) + 1
        raise InputError(
            f"the time jumps from {written(stamps[row - 1])} to {written(stamps[row])} at "
            f"{locate(row)}, which leaves over 99 % of the record empty. Correct that time, or "
            "give each run as a file of its own."
        )


def irregularity(
    stamps: Floats, rows: Indices, step: float, residuals: Floats, quantum: float, unit: float
) -> tuple[int, str] | None:
    """Return the row that strays from the grid, and how, if one does."""
    allowed = allowance(step, quantum)
    if max(np.abs(residuals).max(), np.abs(np.diff(residuals)).max() / 2) <= allowed:
        return None
    # The line leans toward the fault, so judge each step by the record's opening steps.
    steps = np.diff(stamps)
    usual = float(np.quantile(steps[:100], 0.5, method="lower"))
    odd = np.abs(steps - np.maximum(np.rint(steps / usual), 1) * usual) > 2 * allowed
    if quantum < 0.999 * step:
        odd &= np.abs(np.diff(residuals)) > allowed
    if odd.any():
        row = int(odd.argmax()) + 1
        late, regular = steps[row - 1] * unit, usual * unit
        return row, f"comes {late:.6g} s after the one before, where the step is {regular:.6g} s"
    drift = np.abs(stamps - stamps[0] - rows * ((stamps[-1] - stamps[0]) / rows[-1]))
    return int(drift.argmax()), f"has drifted {drift.max() / step:.2g} steps from an even spacing"


def _simplest_rate(stamps: Floats, rows: Indices, unit: float, rate: float, doubt: float) -> float:
    """Return the rate with the fewest digits that the stamps cannot tell from the fitted one."""
    some = np.unique(np.linspace(0, len(rows) - 1, 2000).astype(int))
    neighbours = [rate + k * math.ulp(rate) for k in (0, 1, -1, 2, -2, 3, -3)]
    for candidate in (*simple_rates(rate, 15), *neighbours):
        if (stamps[0] + rows[some] / (candidate * unit) == stamps[some]).all():
            return candidate
    return next((c for c in simple_rates(rate, 10) if abs(c / rate - 1) <= doubt), rate)
