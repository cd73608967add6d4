"""The times that a table's columns hold, on a grid."""

import dataclasses
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np

from bayes_tm.arrays import Flags, Floats
from bayes_tm.data.clock import Clock, Instant, date_text, time_of_day_text
from bayes_tm.data.names import (
    is_time_name,
    listed,
    seconds_in,
    seconds_per,
    split_header,
    time_unit_of,
)
from bayes_tm.data.options import Options, option
from bayes_tm.data.recording import dropped
from bayes_tm.data.tables.columns import Column
from bayes_tm.data.tables.date_columns import (
    Parts,
    dates_in,
    find_parts,
    stamps_of,
    with_clock_times,
    with_fraction,
)
from bayes_tm.data.tables.time_column import candidates, tick
from bayes_tm.data.times.assumed_unit import check_seconds, unlikely_record
from bayes_tm.data.times.dates import Stamps
from bayes_tm.data.times.epochs import counts_from_a_date, epoch_of
from bayes_tm.data.times.fit_stamps import REPEATING, UnsortedError, Written, find_grid, number_text
from bayes_tm.data.times.grid import Grid, Locate
from bayes_tm.data.times.steps import closed_steps
from bayes_tm.data.times.zone_names import stated_zone, zone_in
from bayes_tm.data.times.zones import UNZONED, from_zone
from bayes_tm.errors import FitWarning, InputError

_SHARP, _OPENING = 2e-9, 1000
"""Seconds within which stamps to the nanosecond keep to a grid, and the rows that show it."""


@dataclass(frozen=True)
class TimeAxis:
    """The grid of the rows that have a time, and the columns that it came from."""

    grid: Grid
    timed: Flags
    columns: list[Column]
    notes: list[str]
    warnings: list[FitWarning]
    counting: "Counting"


@dataclass(frozen=True)
class Counting:
    """How the columns of a ``source`` were read: less ``least``, as ``unit`` s from ``origin``.

    ``clock`` is what their writing says of them, and ``start`` the grid's, before any rounding.
    """

    source: Parts
    origin: Instant
    least: int
    unit: float
    written: Written
    clock: Clock
    start: float


def _sources(columns: list[Column], options: Options) -> list[Parts]:
    """Return each set of columns that may give the time, the likeliest first."""
    found, parts = candidates(columns, options), find_parts(columns)
    sources = [
        dict(zip(("time", "clock"), s, strict=False)) for s in with_clock_times(found, columns)
    ]
    sources = [with_fraction(source, columns) for source in sources]
    if not parts or (options.time and found[0] not in parts.values()):
        return sources
    whole = [
        s
        for s in sources
        if s["time"] not in parts.values() and (s["time"].header or s["time"].is_dated)
    ]
    # A column that holds the whole time is as good as its parts, and was meant for the purpose.
    return [*whole, parts] if not (whole and "clock" in whole[0] and "year" in parts) else whole


def has_time(columns: list[Column], options: Options) -> bool:
    """Whether any column may give the time."""
    return bool(_sources(columns, options))


def ignored_times(
    columns: list[Column], options: Options, locate: Locate
) -> tuple[list[Column], list[FitWarning]]:
    """Return the columns of the time that the caller overrules, and the steps that this closes."""
    options = dataclasses.replace(options, time=None, fs=None)
    for source in _sources(columns, options):
        with suppress(InputError):
            seconds = stamps_in(source, options, locate)[0].seconds
            if np.isfinite(seconds).any():
                parts = [c for role, c in source.items() if role != "time" and not c.is_dated]
                return parts, closed_steps(seconds, locate)
    return [], []


def find_axis(columns: list[Column], options: Options, locate: Locate) -> TimeAxis | None:
    """Return the first likely column that gives a regular grid, or None if none is likely."""
    errors, coarse = [], []
    for source in _sources(columns, options):
        # Another clock may stand in for one that is too coarse, not for one out of order.
        try:
            axis = _axis(source, options, locate)
        except InputError as error:
            if options.fs and set(source) <= {"year", "month", "day", "yearday"}:
                continue  # The day on which the rows were taken is not their time.
            errors.append(error)
            if isinstance(error, UnsortedError):
                break
            continue
        if REPEATING not in axis.notes:
            return axis
        coarse.append(axis)
    if coarse:
        if options.fs is None:
            _check_not_interleaved(coarse[0], columns)
        return coarse[0]
    if errors:
        raise errors[0]
    if options.fs is None:
        if columns[0].problem and not columns[0].unusable:
            raise InputError(columns[0].problem)
        likely = [c for c in columns if tick(c)][:1]
        hint = f", perhaps {likely[0].name!r}," if likely else ""
        raise InputError(
            f"none of the columns {listed([c.label for c in columns], 8)} is known to be the time. "
            f"Name it{hint} with {option('time')}, or give the sampling rate with {option('fs')}."
        )
    return None


def _check_not_interleaved(axis: TimeAxis, columns: list[Column]) -> None:
    """Refuse repeated times whose rows may be those of several sensors, or copies of one row."""
    period = round(2 * axis.grid.clock.doubt * axis.grid.fs)
    others = [c for c in columns if c not in axis.columns and not c.is_dated]
    numbers = [c.values[:1000] for c in others if not c.unusable]
    labelled = any(c.unusable.startswith("holds text") for c in others) or any(
        np.array_equal(v[period:], v[:-period]) and np.ptp(v) > 0
        for v in numbers
        if 1 < period < len(v)
    )
    copied = all(np.count_nonzero(np.diff(v)) * period <= len(v) + period for v in numbers)
    if period > 1 and (labelled or copied):
        raise InputError(
            f"each time is repeated {period} times, so the rows may be of several sensors, or "
            "copies. Give each sensor its own column, or if they are samples at "
            f"{axis.grid.fs:.10g} Hz, say so with {option('fs')}."
        )


def stamps_in(source: Parts, options: Options, locate: Locate) -> tuple[Stamps, str]:
    """Return the times that some columns hold, and the unit that a column of numbers states."""
    column = next(iter(source.values()))
    if column.problem:
        raise InputError(column.problem)
    if "time" in source and not column.is_dated:
        named = is_time_name(column.label)
        stated = time_unit_of(column.label) if named else split_header(column.label)[1]
        stated = options.time_unit or stated
        dated = Clock(dated=counts_from_a_date(stated))
        return Stamps(epoch_of(stated, options.date_order), column.values, clock=dated), stated
    if "time" in source:
        stamps = dates_in([c for c in source.values() if c.is_dated], options, locate)
        if (fraction := source.get("fraction")) is not None:
            seconds = stamps.seconds + fraction.values * (seconds_in(fraction.header) or 0)
            stamps = dataclasses.replace(stamps, seconds=seconds)
    else:
        stamps = stamps_of(source, options.date_order, locate)
    if not stamps.clock.dated or stamps.zoned or counts_from_a_date(column.label):
        return stamps, "s"
    apart = (stated_zone(c.zone) for c in source.values() if c.zone)
    if zone := next(chain(apart, filter(None, (zone_in(c.header) for c in source.values()))), None):
        return from_zone(stamps, zone, locate), "s"
    clock = Clock.of_all([stamps.clock, Clock(assumed=(UNZONED,))])
    return dataclasses.replace(stamps, clock=clock), "s"


def _is_sharp(stamps: Floats, unit: float, grid: Grid) -> bool:
    """Whether stamps lie so near their grid that they give its start better than a float does."""
    offsets = stamps[:_OPENING] * unit - grid.rows[:_OPENING] / grid.fs
    return bool(np.ptp(offsets) <= _SHARP)


def _axis(source: Parts, options: Options, locate: Locate) -> TimeAxis:
    sources = list(source.values())
    column, (stamps, stated) = sources[0], stamps_in(source, options, locate)
    if (unit := seconds_per(stated or "s")) is None:
        raise InputError(
            f"the time column {column.label!r} has the unknown unit {stated!r}. "
            f"Give {option('time_unit')}, or {option('no_time')} and {option('fs')}."
        )
    timed = np.isfinite(stamps.seconds)
    if not timed.any():
        raise InputError(f"the time column {column.label!r} holds no times: name another.")
    values = stamps.seconds if timed.all() else stamps.seconds[timed]
    origin = stamps.origin if isinstance(stamps.origin, Instant) else Instant(stamps.origin)
    least = 0
    if values.dtype.kind in "iu":  # Nanoseconds since 1970 have more digits than a float.
        least, values = int(values.min()), values - values.min()
        whole, rest = divmod(least, round(1 / unit)) if unit < 1 else (least * unit, 0)
        origin = Instant(origin.origin + whole, origin.seconds + rest * unit)
    values = values.astype(float, copy=False)

    def place(row: int) -> str:
        return locate(int(np.flatnonzero(timed)[row]))

    def written(stamp: float) -> str:
        if stamps.clock.dated:
            return date_text(origin + stamp * unit)
        if column.values.dtype.kind in "TU":
            return time_of_day_text(stamp)
        return str(least + round(stamp)) if least else number_text(stamps.origin + stamp)

    grid = find_grid(values, unit, options.fs, place, written)
    start, counted = origin.later(grid.start), grid.start
    grid = dataclasses.replace(grid, start=start if _is_sharp(values, unit, grid) else float(start))
    warnings, clocks = grid.step_warnings(place), [stamps.clock]
    if not (stated or options.fs):
        check_seconds(column.label, grid)
        warnings += unlikely_record(column.label, grid, column.in_days)
        clocks.append(Clock(assumed=(f"{column.label!r} is in seconds",)))
    if stamps.undated:
        message = (
            f"the date {stamps.undated!r} could have its day or its month first, so it was left "
            "out and times count from that day's midnight. To keep it, give "
            f"{option('date_order')}."
        )
        warnings.append(dropped(message, "date", 1))
    kind = f"in {stated or 's, as it states no unit'}"
    if column.is_dated or not {"time", "count"} & set(source):
        kind = "dates or clock times"
    notes = [f"time from {listed([c.label for c in sources])}, {kind}", *stamps.notes, *grid.notes]
    counting = Counting(source, origin, least, unit, written, Clock.of_all(clocks), counted)
    grid = dataclasses.replace(grid, clock=Clock.of_all([counting.clock, grid.clock]))
    return TimeAxis(grid, timed, sources, notes, warnings, counting)
