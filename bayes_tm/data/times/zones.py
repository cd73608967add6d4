"""Moving dates that state no zone to UTC, from the zone that their file names."""

import dataclasses
import datetime
import zoneinfo

import numpy as np

from bayes_tm.arrays import Floats, runs
from bayes_tm.data.clock import Clock, date_text
from bayes_tm.data.times.dates import Stamps
from bayes_tm.data.times.grid import Locate
from bayes_tm.data.times.zone_names import Zone
from bayes_tm.errors import InputError

UNZONED = "the dates are UTC"
"""What is assumed of dates that state no zone."""

_HOUR = 3600.0

_TIE = 1e-3
"""Two readings whose steps are equally even to within so many seconds cannot be told apart."""


def from_zone(stamps: Stamps, zone: Zone, locate: Locate) -> Stamps:
    """Return dates that were read as UTC, moved from the ``zone`` that they were written in."""
    timed = np.flatnonzero(np.isfinite(stamps.seconds))
    if not timed.size:
        return stamps
    local = stamps.origin + stamps.seconds[timed]
    if zone.place:
        ahead, clock = _at_place(local, zone, lambda row: locate(int(timed[row])))
    else:
        taken = "UTC" if zone.offset is None else _offset_text(zone.offset)
        ahead, clock = np.full(len(timed), zone.offset or 0.0), _doubted(zone, taken)
    seconds = stamps.seconds.copy()
    seconds[timed] -= ahead - ahead[0]
    notes = (f"dates in the zone {zone.name}, shown in UTC",) if ahead.any() else ()
    return dataclasses.replace(
        stamps,
        origin=stamps.origin - float(ahead[0]),
        seconds=seconds,
        clock=Clock.of_all([stamps.clock, clock]),
        notes=(*stamps.notes, *notes),
    )


def _offset_text(seconds: float) -> str:
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def _doubted(zone: Zone, taken: str) -> Clock:
    """Return the clock of dates that were ``taken`` in one way, if their zone allows another."""
    if not zone.doubt:
        return Clock()
    cause = f"its zone, {zone.name}, {zone.doubt}; write it as in UTC+2 or Europe/Berlin"
    return Clock(True, (f"the dates are {taken}, since {zone.name} {zone.doubt}",), _HOUR, cause)


def _at_place(local: Floats, zone: Zone, locate: Locate) -> tuple[Floats, Clock]:
    """Return the seconds by which a place's clocks were ahead of UTC at each ``local`` time."""
    before, after = _offsets(local, zone.place)
    skipped = np.isnan(before)
    ahead, is_sure = (before, True) if skipped.any() else _in_order(local, before, after)
    if zone.offset is not None:
        fixed = np.full(len(local), zone.offset)
        if not _is_used(zone.offset, zone.place, float(local[0])):
            other = dataclasses.replace(zone, doubt=f"is not that of {zone.place}")
            return fixed, _doubted(other, _offset_text(zone.offset))
        if skipped.any() or _runs_through(local, ahead):
            return fixed, Clock()
    if skipped.any():
        row = int(skipped.argmax())
        raise InputError(
            f"the time {date_text(float(local[row])).removesuffix('Z')} at {locate(row)} does not "
            f"exist in {zone.name}, whose clocks skip it. If this clock keeps no summer time, "
            "write its zone as in UTC+1."
        )
    if not is_sure:
        cause = f"{zone.name} repeats an hour, and the stamps do not show when; save them in UTC"
        return ahead, Clock(True, ("the repeated hour begins in summer time",), _HOUR, cause)
    all_summer = zone.offset is not None and (ahead != zone.offset).all()
    return ahead, _doubted(zone, "in summer time") if all_summer else Clock()


def _offsets(local: Floats, place: str) -> tuple[Floats, Floats]:
    """Return the offset of each time if it comes before a change of the clocks, and if after.

    The two differ in an hour that comes twice, and are NaN in one that is skipped.
    """
    import pandas as pd

    try:
        zone = zoneinfo.ZoneInfo(place)
        dates = pd.DatetimeIndex(np.floor(local).astype(np.int64).astype("datetime64[s]"))
        readings = [
            dates.tz_localize(zone, np.full(len(dates), summer), "NaT").tz_convert(None)
            for summer in (True, False)
        ]
    except (KeyError, ValueError, OverflowError, OSError) as error:
        raise InputError(
            f"the dates cannot be placed in the zone {place!r} ({str(error)[:100]}). "
            "Write the zone as in UTC+2."
        ) from error
    one, other = ((dates - utc).total_seconds().to_numpy() for utc in readings)
    return np.maximum(one, other), np.minimum(one, other)


def _is_used(offset: float, place: str, when: float) -> bool:
    """Whether a place has this offset in the winter or the summer of some time."""
    year = int(date_text(when)[:4])
    days = (datetime.datetime(year, month, 1, tzinfo=zoneinfo.ZoneInfo(place)) for month in (1, 7))
    return any(day.utcoffset() == datetime.timedelta(seconds=offset) for day in days)


def _usual_step(steps: Floats) -> float:
    forward = steps[steps > 0]
    return float(np.quantile(forward, 0.5, method="lower")) if forward.size else _HOUR


def _runs_through(local: Floats, ahead: Floats) -> bool:
    """Whether the stamps step as usual where the place changes its clocks, and so ignore that."""
    steps = np.diff(local)
    changes = np.diff(ahead) != 0
    return bool(changes.any() and (np.abs(steps[changes] - _usual_step(steps)) < _TIE).all())


def _in_order(local: Floats, before: Floats, after: Floats) -> tuple[Floats, bool]:
    """Choose the offsets in each repeated hour, and say whether the stamps left no choice.

    The clocks fall back at one step into, within or out of that hour: the one which this brings
    nearest to the usual step. That may also be before the record starts, or after it ends.
    """
    steps, ahead, is_sure = np.diff(local), before.copy(), True
    usual = _usual_step(steps)
    for first, stop in runs(before != after):
        fall = before[first] - after[first]
        costs = np.r_[0, np.abs(steps + fall - usual) - np.abs(steps - usual), 0][first : stop + 1]
        best = first + np.flatnonzero(costs <= costs.min() + _TIE)
        # Of equal steps the longest, which is a gap already; and of the two ends, the later.
        lengths = np.r_[0, steps, 0][best]
        change = best[lengths == lengths.max()][-1]
        ahead[change:stop] = after[change:stop]
        is_sure = is_sure and len(best) == 1
    return ahead, is_sure
