"""The time zone that some words name: a place, an offset from UTC, or an abbreviation."""

import re
import zoneinfo
from dataclasses import dataclass
from functools import cache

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

_ALSO_WORDS = ("est", "west", "wet")
_ALL_YEAR = ("WET", "CET", "EET")
"""These name a winter time, and in zoneinfo also the zone that keeps it, summer time and all."""

_SEASONS = {
    "GMT/BST": "Europe/London", "WET/WEST": "Europe/Lisbon", "CET/CEST": "Europe/Brussels",
    "MEZ/MESZ": "Europe/Berlin", "EET/EEST": "Europe/Athens", "AST/ADT": "America/Halifax",
    "EST/EDT": "America/New_York", "CST/CDT": "America/Chicago", "MST/MDT": "America/Denver",
    "PST/PDT": "America/Los_Angeles", "AKST/AKDT": "America/Anchorage",
    "ACST/ACDT": "Australia/Adelaide", "AEST/AEDT": "Australia/Sydney",
    "NZST/NZDT": "Pacific/Auckland",
}  # fmt: skip
"""The names of a winter and a summer time, and a place that keeps both."""

_WINDOWS_LONDON = "GMT Standard Time"

_OFFSET = re.compile(
    r"(?<![A-Za-z])(?:(?P<utc>(?i:UTC|GMT))\s*|(?<![\w:-]))(?P<sign>[-+−])\s*"
    r"(?P<hours>\d\d?(?:\.\d+)?)(?::?(?P<minutes>\d\d))?(?!\d)"
)
_ABBREVIATION = re.compile(rf"(?i)(?<![a-z])(?:{'|'.join([*_HOURS, *_AMBIGUOUS])})(?![a-z])")
# As in CET/CEST, or in POSIX's CET-1CEST.
_PAIR = re.compile(r"(?i)(?<![a-z])(?=(([a-z]{3,4})(?: ?[-/] ?| or |[-+]?[\d:]+)([a-z]{3,4}))\b)")
_REGION = re.compile(
    r"(?<![A-Za-z])(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific"
    r"|US)(?:/[\w+-]+)+"
)
# Windows gives the winter's offset, and then the places: (UTC+01:00) Amsterdam, Berlin.
_WINDOWS = re.compile(r"(?:UTC|GMT)(?:[-+−]\d\d:\d\d)?\) (?!Coordinated)([A-Z][^\]]*)")


@dataclass(frozen=True)
class Zone:
    """A zone's ``name`` as written, with its ``place`` in zoneinfo, its ``offset``, or both.

    ``offset`` is in seconds east of UTC. Beside a place it is the winter's, which a clock there
    may keep all year. ``doubt`` says why the zone may be another, to follow its name.
    """

    name: str
    place: str = ""
    offset: float | None = None
    doubt: str = ""


def zone_in(text: str) -> Zone | None:
    """Return the zone in a header such as ``time [UTC+2]``, or in a preamble's statement."""
    return _place_in(text) or _windows_zone(text) or _offset_in(text) or _abbreviation_in(text)


def stated_zone(text: str) -> Zone:
    """Return the zone in words that are known to be meant as one, as a bare ``+2`` may be."""
    known = zone_in(text) or (_offset_in(f"UTC{text}") if text[:1] in "+-−" else None)
    return known or Zone(text, doubt="is not known")


def is_zone(text: str) -> bool:
    """Whether a cell holds a zone and nothing else."""
    zone = zone_in(text)
    return zone is not None and zone.name.strip("[]() ") == text.strip("[]() ")


@cache
def _places() -> dict[str, str]:
    """Return zoneinfo's names by their lower case, but for those of no place on Earth."""
    names = zoneinfo.available_timezones() - {"Factory", "localtime"}
    return {name.lower(): name for name in sorted(names)}


def _place_in(text: str) -> Zone | None:
    for words in re.findall(r"[A-Za-z][\w/+-]*", text):
        # A name may follow others, as in time_Europe/Berlin.
        tails = (words[mark.end() :] for mark in re.finditer("^|[_/]", words))
        for name in (tail for tail in tails if re.search(r"/|\d[A-Za-z]", tail)):
            if name.lower() in _places():
                return Zone(name, _places()[name.lower()])
    if misspelt := _REGION.search(text):
        return Zone(misspelt[0], misspelt[0])
    for both, one, other in _PAIR.findall(text):
        orders = (f"{one}/{other}".upper(), f"{other}/{one}".upper())
        if place := next(filter(None, map(_SEASONS.get, orders)), None):
            return Zone(both, place)
    if _WINDOWS_LONDON in text:
        return Zone(_WINDOWS_LONDON, "Europe/London", 0.0)
    # A plain word, such as Japan, is a zone only if it stands alone.
    word = re.split(r"[\[(]", text)[-1].strip(" )]")
    if word.lower() in _places() and not (_ABBREVIATION.search(word) or _OFFSET.search(word)):
        return Zone(word, _places()[word.lower()])
    return None


def _windows_zone(text: str) -> Zone | None:
    if not (label := _WINDOWS.search(text)):
        return None
    stated = _offset_in(label[0])
    offset = stated.offset if stated else 0.0
    # zoneinfo's US/Eastern is Windows' Eastern Time (US & Canada).
    towns = re.split(r", ", re.sub(r" Time\b.*| \(.*|\)", "", label[1]))
    endings = [f"/{town.strip().lower().replace(' ', '_')}" for town in towns]
    # Sorted backwards, the United States come before Canada, and Europe before America.
    found = (_places()[key] for end in endings for key in reversed(_places()) if key.endswith(end))
    place = next(found, "")
    return Zone(label[0], place, offset, "" if place else "may have a summer time")


def _offset_in(text: str) -> Zone | None:
    found = [match for match in _OFFSET.finditer(text) if match["utc"] or match["minutes"]]
    if not found:
        return None
    match = found[0]
    seconds = 3600 * float(match["hours"]) + 60 * int(match["minutes"] or 0)
    seasonal = re.match(r" ?/ ?(?:UTC|GMT)?[-+−]\d", text[match.end() :])
    doubt = "has a summer time, but no place that says when" if seasonal else ""
    return Zone(match[0], "", seconds if match["sign"] == "+" else -seconds, doubt)


def _abbreviation_in(text: str) -> Zone | None:
    for name in _ABBREVIATION.findall(text):
        key = name.upper()
        if key in _AMBIGUOUS:
            return Zone(name, doubt="has several meanings")
        if name == key or name.lower() not in _ALSO_WORDS:
            place = _places().get(name.lower(), "") if key in _ALL_YEAR else ""
            doubt = "may or may not follow summer time" if place else ""
            return Zone(name, place, 3600.0 * _HOURS[key], doubt)
    return None
