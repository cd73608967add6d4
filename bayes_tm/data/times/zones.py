"""The time zone that a header names, for dates that state none themselves."""

import dataclasses
import re

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data.clock import Clock
from bayes_tm.data.times.dates import Stamps
from bayes_tm.errors import InputError

_HOURS = {
    name: hours
    for hours, names in {
        -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "MDT", -5: "EST CDT", -4: "EDT",
        0: "UTC UT GMT WET", 1: "CET MEZ WEST", 2: "CEST MESZ EET SAST", 3: "EEST MSK",
        8: "AWST HKT SGT", 9: "JST KST", 10: "AEST", 11: "AEDT", 12: "NZST", 13: "NZDT",
    }.items()
    for name in names.split()
}  # fmt: skip
_AMBIGUOUS = ("CST", "IST", "BST", "AST")
"""Each of these names zones on several continents."""

ZONE = re.compile(
    r"(?<![A-Za-z])(?:(?:(?i:UTC|GMT)\s*|(?<![\w:-]))(?P<sign>[-+−])\s*"
    r"(?P<hours>(?<=[-+−\s])\d\d?(?:\.\d+)?)(?::?(?P<minutes>\d\d))?(?!\d)"
    r"|(?P<place>(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)"
    r"(?:/[A-Za-z_-]+)+)"
    rf"|(?P<name>(?i:{'|'.join([*_HOURS, *_AMBIGUOUS])}))(?![A-Za-z]))"
)

UNZONED = "the dates are UTC"
"""What is assumed of dates that state no zone."""


def zone_in(header: str) -> str:
    """Return the zone in a header such as ``time [UTC+2]``, or nothing. An offset comes first."""
    found = [m for m in ZONE.finditer(header) if not m["sign"] or m["minutes"] or m[0][0].isalpha()]
    # In lower case, est and west are words.
    found = [
        m
        for m in found
        if not m["name"] or m[0].isupper() or m[0].lower() not in ("est", "west", "wet")
    ]
    return max(found, key=lambda match: bool(match["sign"]))[0] if found else ""


def from_zone(stamps: Stamps, zone: str) -> Stamps:
    """Return dates that were read as UTC, moved from the ``zone`` that they were written in."""
    match = ZONE.fullmatch(zone)
    assert match is not None
    if zone.upper() in _AMBIGUOUS:
        cause = f"its zone, {zone}, has several meanings; write it as in UTC+2"
        vague = Clock(True, (f"the dates are UTC, since {zone} has several meanings",), 3600, cause)
        return dataclasses.replace(stamps, clock=Clock.of_all([stamps.clock, vague]))
    seconds = stamps.seconds
    if match["place"]:
        ahead = _ahead_of_utc(stamps, zone)
        seconds, offset = seconds - (ahead - ahead[0]), float(ahead[0])
    elif match["name"]:
        offset = 3600.0 * _HOURS[zone.upper()]
    else:
        offset = 3600 * float(match["hours"]) + 60 * int(match["minutes"] or 0)
        offset *= 1 if match["sign"] == "+" else -1
    notes = (*stamps.notes, f"dates in the zone {zone}, shown in UTC") if offset else stamps.notes
    return dataclasses.replace(stamps, origin=stamps.origin - offset, seconds=seconds, notes=notes)


def _ahead_of_utc(stamps: Stamps, place: str) -> Floats:
    """Return the seconds by which a place's clocks were ahead at each stamp, summer or winter."""
    import pandas as pd

    timed = np.isfinite(stamps.seconds)
    whole = np.floor(stamps.origin + stamps.seconds[timed]).astype(np.int64)
    local = pd.DatetimeIndex(whole.astype("datetime64[s]"))
    # An hour that comes twice is summer time until the stamps fall back.
    fallen = np.maximum.accumulate(whole) > whole
    latest = np.maximum.accumulate(np.where(fallen, whole, 0))
    try:
        utc = local.tz_localize(place, ambiguous=whole - latest > 3600).tz_convert(None)
    except Exception as error:  # Its type differs between releases of pandas.
        raise InputError(
            f"the dates cannot be placed in the zone {place!r} ({str(error)[:100]}). "
            "Write the zone as in UTC+2."
        ) from error
    ahead = (local - utc).total_seconds().to_numpy()
    return np.interp(np.arange(len(timed)), np.flatnonzero(timed), ahead)
