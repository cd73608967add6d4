"""Dates and times of day, written as text.

pandas would guess whether the day or the month comes first. Here a doubt is an error.
"""

import dataclasses
import datetime
import math
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from bayes_tm.arrays import Flags, Floats
from bayes_tm.data.clock import Clock
from bayes_tm.data.options import option
from bayes_tm.data.times.grid import Locate
from bayes_tm.errors import InputError

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/]\d\d?[-/](?:\d{4}|\d\d)|\d\d?\. ?\d\d?\. ?(?:\d{4}|\d\d)"
    rf"|\d\d?\.?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
_STAMP = re.compile(
    rf"(?:({_DATE})(?:$|,?\s+(?:T\s*)?|[T_]))?"
    r"(?:(\d{1,4}):([0-5]?\d)(?::(60|[0-5]?\d))?([.,]\d+)?\s*([AP]M)?"
    r"\s*(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)
_EPOCH = datetime.date(1970, 1, 1).toordinal()

_PAST_MIDNIGHT = -23 * 3600
"""A time of day that falls back by more than this has passed midnight; by less, it is unsorted."""

FIRST_OF_1900S = 69
"""Two-digit years from this one on are of the 1900s, as POSIX has it."""

_ZONE_STEP = 900
"""A leap second ends a day in UTC, and so a quarter of an hour in every zone."""

_RUNNING = 0.5
"""The share of a record's dates that follow day by day, if day and month are read aright."""


@dataclass(frozen=True)
class Stamps:
    """Times as ``origin`` plus ``seconds``, apart so that no digit is lost.

    ``undated`` holds a date that was left out because its day and month could be either way.
    ``zoned`` says that the dates stated their own zone.
    """

    origin: float
    seconds: Floats
    undated: str = ""
    clock: Clock = field(default_factory=Clock)
    zoned: bool = False
    notes: tuple[str, ...] = ()


def is_stamp(cell: str) -> bool:
    """Whether text is a date, a time of day, or both."""
    return bool(cell) and _STAMP.fullmatch(cell) is not None


def parse_stamps(
    cells: Iterable[str], count: int, order: str | None, unit: float | None, locate: Locate
) -> Stamps:
    """Read dates as Unix seconds (UTC unless they state a zone), and clock times from midnight."""
    dates: dict[str, int] = {}
    which, seconds = np.full(count, -1), np.full(count, np.nan)
    sixties, zoned = np.zeros(count, dtype=bool), False
    for row, cell in enumerate(cells):
        if not cell:
            continue
        match = _STAMP.fullmatch(cell)
        if match is None or (match[1] and not _is_time_of_day(match)):
            raise InputError(
                f"{cell[:60]!r} at {locate(row)} is not a date or a time. "
                "Write it as 2024-01-31 12:00:00.5, or remove the row."
            )
        if match[1]:
            which[row] = dates.setdefault(match[1], len(dates))
        elif not (match[4] or match[5] or match[6]) and unit not in (1, 60):
            raise InputError(
                f"{cell!r} at {locate(row)} could be hours and minutes, or minutes and seconds. "
                f"Give {option('time_unit')} as min for the first or s for the second."
            )
        seconds[row] = _clock(match, unit) if match[2] else 0.0
        if match[4] == "60":
            sixties[row] = True
        zoned = zoned or bool(match[7]) or cell.upper().endswith(("Z", "UTC", "GMT"))
    known = np.flatnonzero(~np.isnan(seconds))
    if not dates:
        seconds[known[1:]] += 86400 * np.cumsum(np.diff(seconds[known]) < _PAST_MIDNIGHT)
        return with_leap_seconds(Stamps(0.0, seconds), sixties, locate)
    if (which[known] < 0).any():
        row = int(known[(which[known] < 0).argmax()])
        raise InputError(f"the time at {locate(row)} has no date, unlike the others: add it.")
    days, undated = _days(list(dates), order, lambda k: locate(int((which == k).argmax())))
    seconds += 86400.0 * (days - days[0])[which]
    stamps = Stamps(86400.0 * days[0], seconds, undated, Clock(dated=not undated), zoned)
    return with_leap_seconds(stamps, sixties, locate)


def with_leap_seconds(stamps: Stamps, sixties: Flags, locate: Locate) -> Stamps:
    """Let the time run on through each leap second. ``sixties`` flags the stamps of second 60.

    A writer that rounds 59.9996 up prints a 60 too, so the step after it decides.
    """
    timed = np.flatnonzero(np.isfinite(stamps.seconds)) if sixties.any() else np.zeros(0, int)
    seconds, flagged, notes = stamps.seconds[timed], sixties[timed], []
    ends = np.flatnonzero(flagged[:-1] & ~flagged[1:])
    ends = ends[np.floor(stamps.origin + seconds[ends]) % _ZONE_STEP == 0]
    steps, result = np.diff(seconds), stamps.seconds.copy() if ends.size else stamps.seconds
    for end in ends:
        usual = np.median(steps)
        if abs(steps[end] + 1 - usual) < abs(steps[end] - usual) or steps[end] == usual == 0:
            result[timed[end] + 1 :] += 1
            notes.append(
                f"a leap second at {locate(int(timed[end]))}: later times run 1 s ahead of UTC"
            )
    if not notes:
        return stamps
    clock = Clock.of_all([stamps.clock, leaped(len(notes))])
    return dataclasses.replace(stamps, seconds=result, clock=clock, notes=(*stamps.notes, *notes))


def leaped(count: int) -> Clock:
    """Return the clock of a record that ran through so many leap seconds."""
    return Clock(doubt=float(count), cause="it counts a leap second, which Unix seconds leave out")


def _is_time_of_day(match: re.Match[str]) -> bool:
    return int(match[2] or 0) <= 24 and bool(match[4] or not match[5])


def parse_iso(cells: Floats) -> Floats | None:
    """Convert dates by NumPy's much faster parser, if all are ISO, of one length and zoneless."""
    if not re.fullmatch(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?Z?", cells[0]):
        return None
    if (np.strings.str_len(cells) != len(cells[0])).any():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # NumPy only warns of a zone.
        try:
            return np.strings.rstrip(cells, "Z").astype("datetime64[us]")
        except (ValueError, TypeError, Warning):
            return None


def _clock(match: re.Match[str], unit: float | None) -> float:
    date, hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes = match.groups()
    if seconds is None and not (date or half) and (fraction or unit == 1):
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    whole = 3600 * hour + 60 * int(minutes) + int(seconds or 0)
    if sign:
        whole -= int(sign + "1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    return whole + (float("." + fraction[1:]) if fraction else 0.0)


def _day(date: str, order: str) -> float:
    """Return days since 1970, or NaN if there is no such date."""
    parts = re.findall(r"\d+|[a-z]+", date.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[0].isalpha() or (order == "mdy" and parts[1].isdigit()):
        month, day, year = parts
    else:
        day, month, year = parts
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    century = 0 if len(year) == 4 else 1900 if int(year) >= FIRST_OF_1900S else 2000
    try:
        return datetime.date(century + int(year), number, int(day)).toordinal() - _EPOCH
    except ValueError:
        return math.nan


def short_dates(cells: Floats) -> list[str]:
    """Return the distinct dates among some text that could have their day or their month first."""
    openings = cells.astype("U10")
    openings = openings[np.r_[True, openings[1:] != openings[:-1]]]
    found = (re.match(r"\d\d?[-/]\d\d?[-/](?:\d{4}|\d\d)", text) for text in openings.tolist())
    return list(dict.fromkeys(match[0] for match in found if match))


def orders_of(dates: list[str]) -> list[str]:
    """Return the orders of day and month in which all these dates exist."""
    return [o for o in ("dmy", "mdy") if not any(math.isnan(_day(date, o)) for date in dates)]


def likely_order(dates: list[str], locate: Locate) -> str | None:
    """Return the order in which a record's distinct dates are read, or None if they are not."""
    days, undated = _days(dates, None, locate)
    same = (o for o in orders_of(dates) if [_day(date, o) for date in dates] == days.tolist())
    return None if undated else next(same)


def _days(dates: list[str], order: str | None, locate: Locate) -> tuple[Floats, str]:
    """Return the day of each distinct date, in whichever order of day and month makes sense."""
    orders = [order] if order else ["dmy"] if "." in dates[0] else ["dmy", "mdy"]
    readings = [np.array([_day(date, each) for date in dates], dtype=float) for each in orders]
    valid = [days for days in readings if not np.isnan(days).any()]
    if not valid:
        bad = max(int(np.isnan(days).argmax()) for days in readings)
        others = orders_of(dates)
        remedy = f", or give {option('date_order')} as {others[0]}" if others else ""
        raise InputError(
            f"{dates[bad]!r} at {locate(bad)} is not a date in the order of the others. "
            f"Correct it{remedy}."
        )
    if len(valid) == 1 or (valid[0] == valid[1]).all():
        return valid[0], ""
    if len(dates) == 1:
        return np.zeros(1), dates[0]
    running = [days for days in valid if np.mean(np.abs(np.diff(days)) == 1) >= _RUNNING]
    if len(running) == 1:
        return running[0], ""
    raise InputError(
        f"{dates[1]!r} at {locate(1)} could have its day or its month first. "
        f"Give {option('date_order')} as dmy or mdy."
    )
