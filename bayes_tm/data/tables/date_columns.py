"""The dates in a table: in one column, or in parts such as a year or a fraction of a second."""

import dataclasses
import math
import re
from itertools import pairwise

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data.clock import Clock
from bayes_tm.data.names import (
    fold,
    is_time_name,
    names_part,
    seconds_in,
    seconds_per,
    split_header,
    words_of,
)
from bayes_tm.data.options import Options
from bayes_tm.data.tables.columns import Column
from bayes_tm.data.times.dates import (
    FIRST_OF_1900S,
    Stamps,
    is_stamp,
    parse_iso,
    parse_stamps,
    with_leap_seconds,
)
from bayes_tm.data.times.grid import JITTER, Locate
from bayes_tm.errors import InputError

_RANGES = {"year": (1800, 2200), "month": (1, 13), "day": (1, 32), "yearday": (1, 367)}
_RANGES |= {"hour": (0, 25), "minute": (0, 60), "second": (0, 61), "fraction": (0, 10**9)}
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


_SAMPLE = 5000
"""Rows that show whether a further column makes the steps more even."""

_BACKWARDS = 0.1
"""The share of its steps by which a clock may go back, and then be refused by its line."""

Parts = dict[str, Column]


def repeats_the_date(column: Column) -> bool:
    """Whether a column beside a full date only restates some of it, as a day of the year does."""
    roles = ("year", "month", "day", "yearday")
    named = [role for role in roles if names_part(column.header, role) and len(column.name) > 2]
    return any(_fits(column, role) for role in named)


def find_parts(columns: list[Column]) -> Parts:
    """Return the columns that give one time between them, by what each holds, or none."""
    parts = _calendar_parts(columns)
    if not parts:
        return _packed_parts(columns) or _two_parts(columns)
    others = [c for c in columns if c not in parts.values()]
    clocks = [
        c for c in others if c.values.dtype.kind in "TU" and re.match(r"\d+:", str(c.values[0]))
    ]
    if clocks and "hour" not in parts and "date" not in parts:
        parts["clock"] = clocks[0]
    return parts if len(parts) > 1 else {}


def _calendar_parts(columns: list[Column]) -> Parts:
    parts: Parts = {}

    def take(role: str) -> bool:
        """Add the column named for a role, or else an unnamed or tersely named next one."""
        free = [c for c in columns if c not in parts.values() and _fits(c, role)]
        after = max((c.position for c in parts.values()), default=None)
        for column in free:
            named = names_part(column.header, role)
            sure = (
                named
                and len(column.name) > 1
                and fold(column.name) not in ("mm", "min", "ms", "us", "ns")
            )
            beside = column.position <= 1 if after is None else column.position == after + 1
            if sure or (beside and (named or not column.header) and _helps(parts, role, column)):
                parts[role] = column
                return True
        return False

    dates = [c for c in columns if c.values.dtype.kind in "TU" and ":" not in str(c.values[0])]
    if not (
        take("year")
        and ((take("month") and take("day")) or ("month" not in parts and take("yearday")))
    ):
        parts.clear()
        parts.update({"date": dates[0]} if dates else {})
    for role in ("hour", "minute", "second", "fraction") if parts else ():
        if not take(role):
            break
    if "year" not in parts or all(column.header for column in parts.values()):
        return parts
    # Unnamed numbers in the right ranges may be anything, unless they run as a clock does.
    steps = np.diff(_seconds(parts, _SAMPLE)[1])
    ticks = "minute" in parts or _evenness(parts) > 0.5 or any(c.is_dated for c in columns)
    return parts if ticks and np.count_nonzero(steps < 0) <= _BACKWARDS * len(steps) else {}


def _packed_parts(columns: list[Column]) -> Parts:
    """Find a date and a time of day that are written as numbers, as in 20240131 and 235959."""
    for date, clock in pairwise(columns):
        named = is_time_name(date.header) and is_time_name(clock.header)
        if named and _fits(date, "count") and not (clock.is_dated or clock.unusable):
            year, month, day = _unpacked(date.values[np.isfinite(date.values)])
            hour, minute, second = _unpacked(clock.values[np.isfinite(clock.values)])
            dated = (
                (year >= _RANGES["year"][0])
                & (year < _RANGES["year"][1])
                & (month <= 12)
                & (day <= 31)
            )
            timed = (hour >= 0) & (hour <= 24) & (minute < 60) & (second < 61)
            # Up to 2400 they could be hours and minutes.
            if dated.all() and timed.all() and (100 * hour + minute > 24).any():
                return {"yyyymmdd": date, "hhmmss": clock}
    return {}


def _unpacked(values: Floats) -> tuple[Floats, Floats, Floats]:
    return values // 10_000, values // 100 % 100, values % 100


def _two_parts(columns: list[Column]) -> Parts:
    """Find whole seconds beside their fraction, as in ``sec`` and ``nanosec``."""
    for first, second in [*pairwise(columns), *pairwise(reversed(columns))]:
        whole, part = seconds_in(first.header), seconds_in(second.header)
        whole = 1.0 if whole is None and is_time_name(first.header) else whole
        if whole == 1 and part is not None and part < 1 and _fits(second, "fraction"):
            alike = _stem(second.header) in ([], _stem(first.header))
            parts = {"count": first}
            if alike and _fits(first, "count") and _helps(parts, "fraction", second):
                parts["fraction"] = second
                if np.nanmedian(np.diff(_seconds(parts, _SAMPLE)[1])) > 0:
                    return parts
    return {}


def _stem(header: str) -> list[str]:
    return [word for word in words_of(split_header(header)[0]) if seconds_per(word) is None]


def _fits(column: Column, role: str) -> bool:
    if column.is_dated or column.unusable:
        return False
    values = column.values[:_SAMPLE]
    values = values[np.isfinite(values)]
    low, high = _RANGES.get(role, (0, math.inf))
    if role == "fraction":
        high = round(1 / (seconds_in(column.header) or 1e-3))
    if role == "year" and len(column.name) > 1 and column.header and (values < 100).all():
        low = 0
    whole = role == "second" or (values == np.rint(values)).all()
    return bool(values.size and whole and low <= values.min() and values.max() < high)


def _helps(parts: Parts, role: str, column: Column) -> bool:
    """Whether a column that is not plainly named leaves the steps at least as even."""
    if role in ("year", "month", "day", "yearday"):
        return True
    if role == "hour" and "date" in parts and len(set(parts["date"].values[:9])) == 9:
        return False  # With a row a day, h is a height.
    before, after = _evenness(parts), _evenness(parts | {role: column})
    if role == "fraction" and not column.header:
        return after > 0.5 > before
    return after >= before


def _evenness(parts: Parts) -> float:
    """Return the share of the steps that are the usual one, or zero if most times repeat."""
    numeric = {role: column for role, column in parts.items() if role != "date"}
    steps = np.diff(_seconds(numeric, _SAMPLE)[1]) if numeric else np.zeros(0)
    steps = steps[np.isfinite(steps)] % (86400 if "date" in parts else math.inf)
    usual = np.quantile(steps, 0.5, method="lower") if steps.size else 0
    return float(np.mean(np.abs(steps - usual) <= JITTER * usual)) if 0 < usual < math.inf else 0.0


def _seconds(parts: Parts, count: int | None = None) -> tuple[float, Floats]:
    """Return an origin, and the seconds after it. A date that does not exist gives infinity."""
    values = {role: np.asarray(column.values[:count], float) for role, column in parts.items()}
    if "yyyymmdd" in values:
        roles = ("year", "month", "day", *_SECONDS)
        values = dict(
            zip(roles, (*_unpacked(values["yyyymmdd"]), *_unpacked(values["hhmmss"])), strict=True)
        )
    total = values.get("count", np.zeros(len(next(iter(values.values())))))
    if "year" in values:
        year, month = values["year"], values.get("month", np.ones(len(total)))
        day = values["day"] if "day" in values else values["yearday"]
        year = np.where(year < 100, year + np.where(year >= FIRST_OF_1900S, 1900, 2000), year)
        known = np.isfinite(year + month + day)
        sound = known & (year < _RANGES["year"][1]) & (month >= 1) & (month <= 12) & (day >= 1)
        months = np.where(sound, 12 * (year - 1970) + month - 1, 0).astype(np.int64)
        first, following = (
            (months + k).astype("M8[M]").astype("M8[D]").astype(float)
            for k in (0, 1 if "day" in values else 12)
        )
        sound &= day <= following - first
        total = np.where(sound, 86400 * (first + day - 1), np.where(known, np.inf, np.nan))
    origin = float(next(iter(total[np.isfinite(total)]), 0.0))
    total = total - origin + sum(size * values[r] for r, size in _SECONDS.items() if r in values)
    if "fraction" in values:
        total = total + values["fraction"] / round(
            1 / (seconds_in(parts["fraction"].header) or 1e-3)
        )
    return origin, np.where(np.isinf(total), np.nan, total) if count else total


def stamps_of(parts: Parts, order: str | None, locate: Locate) -> Stamps:
    """Put the parts of each row's time together."""
    for column in parts.values():
        if column.problem:
            raise InputError(column.problem)
    numeric = {role: column for role, column in parts.items() if not column.is_dated}
    origin, seconds = _seconds(numeric)
    if np.isinf(seconds).any():
        row = int(np.isinf(seconds).argmax())
        told = " ".join(f"{column.values[row]:g}" for column in numeric.values())
        raise InputError(f"{told!r} at {locate(row)} is not a date. Correct it, or remove the row.")
    stamps = Stamps(origin, seconds, clock=Clock(dated="count" not in parts))
    if "date" in parts:
        days = parse_stamps(iter(parts["date"].values), len(seconds), order, None, locate)
        stamps = dataclasses.replace(days, seconds=days.seconds + seconds)
    if "clock" in parts:
        dates = (
            np.datetime64(int(origin + day), "s").astype("M8[D]") if np.isfinite(day) else ""
            for day in seconds
        )
        pairs = zip(dates, parts["clock"].values, strict=True)
        cells = (f"{date} {time}" if time and str(date) else "" for date, time in pairs)
        return parse_stamps(cells, len(seconds), None, None, locate)
    sixties = parts["second"].values >= 60 if "second" in parts else np.zeros(len(seconds), bool)
    return with_leap_seconds(stamps, sixties, locate)


def with_clock_times(found: list[Column], columns: list[Column]) -> list[list[Column]]:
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


def dates_in(sources: list[Column], options: Options, locate: Locate) -> Stamps:
    """Read a column of dates or durations, or one of dates beside one of clock times."""
    values = sources[0].values
    zoned = values.dtype.kind == "T" and str(values[0]).endswith("Z")
    if len(sources) == 1 and values.dtype.kind == "T" and (iso := parse_iso(values)) is not None:
        values = iso
    if values.dtype.kind in "Mm":
        known = values[~np.isnat(values)]
        second = np.timedelta64(1, "s")
        if values.dtype.kind == "m" or not known.size:
            return Stamps(0.0, (values - values.dtype.type(0, "s")) / second)
        origin = known[0].astype("datetime64[s]")
        seconds = (values - origin) / second
        return Stamps(float(origin.astype(np.int64)), seconds, "", Clock(dated=True), zoned)
    cells = iter(values)
    if len(sources) == 2:
        pairs = zip(values, sources[1].values, strict=True)
        cells = (f"{d.removesuffix('T00:00:00')} {c}" if d and c else "" for d, c in pairs)
    unit = seconds_per(options.time_unit or "")
    return parse_stamps(cells, len(values), options.date_order, unit, locate)


def with_fraction(source: Parts, columns: list[Column]) -> Parts:
    """Add the column of milliseconds, or less, that follows dates written to the second."""
    last = list(source.values())[-1]
    if last.values.dtype.kind in "TU" and re.search(r":\d\d:\d\d$", str(last.values[0])):
        for column in columns:
            beside = column.position == last.position + 1 and names_part(column.header, "fraction")
            if beside and _fits(column, "fraction"):
                return source | {"fraction": column}
    return source
