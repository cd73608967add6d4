"""Which column of a table is its time axis, and what times it holds."""

import re
from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Flags
from bayes_tm.data.names import (
    fold,
    is_time_name,
    listed,
    mentions_time,
    pick,
    seconds_per,
    split_header,
    time_unit_of,
)
from bayes_tm.data.options import Options, option
from bayes_tm.data.tables.columns import Column
from bayes_tm.data.times.dates import Stamps, epoch_of, is_stamp, parse_iso, parse_stamps
from bayes_tm.data.times.grid import Grid, Locate, UnsortedError, find_grid
from bayes_tm.errors import InputError

_INDEX = re.compile(
    r"|unnamed: \d+|index|idx|#|no\.?|nr\.?|n|i|k|id|row|record|scan"
    r"|samples?(?:[ _]?(?:number|no\.?|#))?"
)


_DAY_COUNTS = ((15_000, 80_000), (6.9e5, 8e5), (2.4e6, 2.5e6))
"""The present era as a spreadsheet or an MJD, a MATLAB datenum, and a Julian date count it."""

_LATEST_SECOND = 1e11
"""As Unix seconds this is the year 5138, and as milliseconds 1973."""

_RISING = 0.9
"""The share of a clock's steps that do not go back. A few may, and are then named."""

_EVEN, _EVEN_STEP = 0.8, 0.55
"""An unnamed clock has this share of its steps so near the usual one: rounding may halve some."""

_SAME_TICK = 0.01
"""A first column that steps within this share of the given rate's step is the time."""


@dataclass(frozen=True)
class TimeAxis:
    """The grid of the rows that have a time, and the columns that it came from."""

    grid: Grid
    timed: Flags
    columns: list[Column]
    note: str
    undated: str = ""


def is_index(column: Column) -> bool:
    """Whether a first column only numbers the rows."""
    if column.position or column.is_dated or not _INDEX.fullmatch(fold(column.header)):
        return False
    values = column.values[~np.isnan(column.values)]
    return bool(column.whole and len(values) > 1 and np.mean(np.diff(values) == 1) > 0.5)


def rises(column: Column) -> bool:
    """Whether a column of numbers climbs as a clock does."""
    values = column.values[:100_000]
    values = values[np.isfinite(values)]
    if len(values) < 2 or values[-1] <= values[0]:
        return False
    return bool(np.mean(values[1:] >= values[:-1]) >= _RISING)


def _tick(column: Column) -> float:
    """Return a column's step if it is even enough to be taken for a clock's, or else zero."""
    if column.is_dated or column.unusable or not rises(column):
        return 0.0
    values = column.values[:1000]
    halves = np.diff(values[np.isfinite(values)] / 2)  # Halved, so that no difference overflows.
    usual = float(np.quantile(halves, 0.5, method="lower")) if len(halves) > 1 else 0.0
    even = 0 < usual < 1e100 and np.mean(np.abs(halves - usual) <= _EVEN_STEP * usual) > _EVEN
    return 2 * usual if even else 0.0


def is_clock(column: Column) -> bool:
    """Whether a column is, by its name and its values, the time of some channel."""
    if column.is_dated or column.unusable:
        return column.is_dated
    if not mentions_time(column.header) or _is_temperature(column):
        return False
    if is_time_name(column.header):
        return rises(column)
    unit = split_header(column.header)[1]
    return bool(_tick(column)) and (not unit or seconds_per(unit) is not None)


def candidates(columns: list[Column], options: Options) -> list[Column]:
    """Return the columns that may be the time axis, the likeliest first."""
    if options.time:
        return [columns[pick(options.time, [c.label for c in columns], "column")]]
    named = [c for c in columns if is_time_name(c.header) and c.unusable != "is empty"]
    # T is often a temperature, and a later column named like a time may be anything.
    found = [
        c
        for c in columns
        if c.is_dated or (c in named and (rises(c) or (c is named[0] and _surely_time(c))))
    ]
    found = [c for c in found if not _is_temperature(c)]
    if found:
        return sorted(found, key=lambda c: (c not in named, bool(c.unusable)))
    leading = [c for c in columns[:2] if not is_index(c)][:1]
    for column in leading:
        timelike = not column.header or seconds_per(split_header(column.header)[1]) is not None
        if options.fs and not column.whole:
            timelike = timelike or abs(_tick(column) * options.fs - 1) < _SAME_TICK
        first = column.position == 0 or (column.position == 1 and is_index(columns[0]))
        if first and timelike and len(columns) > 1 and _tick(column):
            return [column]
    return []


def _surely_time(column: Column) -> bool:
    return column.name not in ("T", "t") or (column.name == "t" and column.position == 0)


def _is_temperature(column: Column) -> bool:
    if column.is_dated or fold(column.name) != "t":
        return False
    unit = time_unit_of(column.header)
    return seconds_per(unit) is None if unit else column.name == "T" and not _tick(column)


def find_axis(columns: list[Column], options: Options, locate: Locate) -> TimeAxis | None:
    """Return the first likely column that gives a regular grid, or None if none is likely."""
    found = candidates(columns, options)
    errors = []
    for sources in _with_dates(found, columns):
        try:
            return _axis(sources, options, locate)
        except InputError as error:
            errors.append(error)
            # Another clock may stand in for one that is too coarse, not for one out of order.
            if isinstance(error, UnsortedError):
                break
    if errors:
        raise errors[0]
    if options.fs is None:
        if columns[0].problem and not columns[0].unusable:
            raise InputError(columns[0].problem)
        likely = [c for c in columns if _tick(c)][:1]
        hint = f", perhaps {likely[0].name!r}," if likely else ""
        raise InputError(
            f"none of the columns {listed([c.label for c in columns], 8)} is known to be the time. "
            f"Name it{hint} with {option('time')}, or give the sampling rate with {option('fs')}."
        )
    return None


def _with_dates(found: list[Column], columns: list[Column]) -> list[list[Column]]:
    """Pair a column of dates with one of clock times."""
    firsts = {
        c: next((str(cell) for cell in c.values if cell), "")
        for c in columns
        if c.values.dtype.kind in "TU"
    }
    days = [c for c, cell in firsts.items() if ":" not in cell or cell.endswith("T00:00:00")]
    clocks = [c for c, cell in firsts.items() if re.match(r"\d+:", cell) and is_stamp(cell)]
    pair = [*days[:1], *clocks[:1]]
    if len(pair) == 2 and any(c in pair for c in found):
        return [pair, *([c] for c in found if c not in pair)]
    return [[c] for c in found]


def _axis(sources: list[Column], options: Options, locate: Locate) -> TimeAxis:
    column = sources[0]
    if column.problem:
        raise InputError(column.problem)
    named = is_time_name(column.label)
    stated = options.time_unit or (
        time_unit_of(column.label) if named else split_header(column.label)[1]
    )
    unit = seconds_per(stated) if stated else 1.0
    if column.is_dated:
        stamps, unit, kind = _calendar(sources, options, locate), 1.0, "dates or clock times"
    elif unit is None:
        raise InputError(
            f"the time column {column.label!r} has the unknown unit {stated!r}. "
            f"Give {option('time_unit')}, or {option('no_time')} and {option('fs')}."
        )
    else:
        stamps = Stamps(epoch_of(stated, options.date_order), column.values)
        kind = f"in {stated or 's, as it states no unit'}"
    timed = np.isfinite(stamps.seconds)
    if not timed.any():
        raise InputError(f"the time column {column.label!r} holds no times: name another.")
    values = stamps.seconds if timed.all() else stamps.seconds[timed]
    origin = stamps.origin
    if values.dtype.kind in "iu":  # Nanoseconds since 1970 have more digits than a float.
        origin += int(values.min()) * unit
        values = values - values.min()

    def place(row: int) -> str:
        return locate(int(np.flatnonzero(timed)[row]))

    grid = find_grid(values.astype(float, copy=False), unit, options.fs, place)
    grid = Grid(grid.fs, origin + grid.start, grid.rows)
    if not (stated or column.is_dated or options.fs):
        _check_seconds(column, grid)
    note = f"time from {listed([c.label for c in sources])}, {kind}"
    return TimeAxis(grid, timed, sources, note, stamps.undated)


def _calendar(sources: list[Column], options: Options, locate: Locate) -> Stamps:
    values = sources[0].values
    if len(sources) == 1 and values.dtype.kind == "T" and (iso := parse_iso(values)) is not None:
        values = iso
    if values.dtype.kind in "Mm":
        known = values[~np.isnat(values)]
        second = np.timedelta64(1, "s")
        if values.dtype.kind == "m" or not known.size:
            return Stamps(0.0, (values - values.dtype.type(0, "s")) / second)
        origin = known[0].astype("datetime64[s]")
        return Stamps(float(origin.astype(np.int64)), (values - origin) / second)
    cells = iter(values)
    if len(sources) == 2:
        pairs = zip(values, sources[1].values, strict=True)
        cells = (f"{d.removesuffix('T00:00:00')} {c}" if d and c else "" for d, c in pairs)
    unit = seconds_per(options.time_unit or "")
    return parse_stamps(cells, len(values), options.date_order, unit, locate)


def _check_seconds(column: Column, grid: Grid) -> None:
    """Refuse to take for seconds what looks like another count of time."""
    in_days = any(first < grid.start < last for first, last in _DAY_COUNTS)
    ratio = max(grid.fs / 86400, 86400 / grid.fs)
    # Samples a day: 24 or more, a multiple of three, and a whole multiple or part of 86,400.
    by_day = round(grid.fs) % 3 == 0 and grid.fs > 23 and abs(ratio / round(ratio) - 1) < 1e-4
    if abs(grid.start) > _LATEST_SECOND:
        guess = "milliseconds or less since 1970"
    elif (in_days and (by_day or "dat" in fold(column.name))) or fold(column.name) == "date":
        guess = "days, as a spreadsheet, MATLAB or a Julian date counts them"
    else:
        return
    raise InputError(
        f"the time column {column.label!r} states no unit, and its start, {grid.start:.15g}, looks "
        f"like {guess}. Give {option('time_unit')}."
    )
