"""Names: what a header says (a name, a unit, a time axis), and finding one as it was typed."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping

from bayes_tm.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-12: "ps picosecond picoseconds",
        1e-9: "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
        1e-6: "us μs usec usecs μsec micros microsec microsecond microseconds",
        1e-3: "ms msec msecs millis millisec millisecond milliseconds",
        1.0: "s sec secs second seconds sek sekunden",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days mjd jd",
    }.items()
    for spelling in spellings.split()
}
_SPELT_OUT = {
    "meter": "m",
    "metre": "m",
    "volt": "V",
    "ampere": "A",
    "kelvin": "K",
    "newton": "N",
    "pascal": "Pa",
    "tesla": "T",
    "watt": "W",
    "hertz": "Hz",
    "radian": "rad",
    "degree": "deg",
}
_TIME_WORDS = {
    *("t", "time", "times", "timestamp", "timestamps", "datetime", "date", "elapsed", "epoch"),
    *("gps", "gpstime", "unix", "unixtime", "posix", "utc", "mjd", "jd", "seconds", "millis"),
    *("zeit", "datum", "uhrzeit", "temps", "tempo", "tiempo", "tijd"),
}
_QUALIFIERS = {"in", "of", "stamp", "relative", "rel", "absolute", "abs", "local", "sample", "iso"}
_SYMBOL = (
    r"(?:[fpnuμmcdhkMGT]?(?:m|s|g|A|K|V|N|W|T|Hz|Pa|rad|Ohm|Ω|J|C|F|bar|cyc|Gal)"
    r"|(?i:volts?|amps?|amperes?|watts?|newtons?|met(?:er|re)s?|kelvin|counts?|cycles?|strain"
    r"|deg(?:rees?)?\s?[CF]?|radians?|dBm?|ppm|rpm|psi|a\.?u\.?|arb\.?|adu|lsb|none)|°[CF]?|%|-)"
    r"(?:\^?[-−]?\d)?"
)
_UNIT = re.compile(rf"\[.*\]|\(.*\)|(?:1/)?{_SYMBOL}(?:[ */·]{_SYMBOL})*")

_DATE_PARTS = {
    "year": "year years yr yyyy yy jahr y",
    "month": "month mon mo monat mm m",
    "day": "day dy dd tag d",
    "yearday": "doy yday dayofyear jday ddd",
    "hour": "hour hours hr hh stunde h",
    "minute": "minute minutes min mi mn mm m",
    "second": "second seconds sec secs ss sekunde s",
    "fraction": "ms msec millisecond milliseconds us usec microsecond microseconds "
    "ns nsec nanosecond nanoseconds",
}

_HERTZ = {
    spelling: hertz
    for hertz, spellings in {
        1e-3: "mHz millihertz",
        1.0: "Hz hz hertz 1/s 1/second s-1 s^-1 S/s Sa/s",
        1e3: "kHz khz kilohertz kS/s kSa/s",
        1e6: "MHz megahertz MS/s MSa/s",
        1e9: "GHz gigahertz GS/s GSa/s",
    }.items()
    for spelling in spellings.split()
}


def split_header(header: str) -> tuple[str, str]:
    """Return the name and the unit in ``x12 [m]`` or ``Phase (cyc)``; the unit may be empty."""
    header = header.strip()
    if header.endswith(("）", "］")):
        header = header.translate(str.maketrans({"（": " (", "）": ")", "［": "[", "］": "]"}))
    opening = {"]": "[", ")": "("}.get(header[-1:])
    depth = 0
    for at in range(len(header) - 1, 0, -1) if opening else ():
        depth += (header[at] == header[-1]) - (header[at] == opening)
        if depth == 0:
            unit = header[at + 1 : -1].strip()
            # With no space before the bracket, sin(x) and x[0] are names.
            if header[at - 1].isspace() or (opening == "[" and not unit.isdigit()):
                return header[:at].strip(), unit
            break
    return header, ""


def join_header(name: str, unit: str) -> str:
    """Return a header that `split_header` takes apart into ``name`` and ``unit``."""
    for header in (name, f"{name} [{unit}]", f"{name} ({unit})"):
        if split_header(header) == (name, unit):
            return header
    return f"{name} [{unit}]"


def from_text(cell: str) -> str:
    """Take off the apostrophe that keeps a spreadsheet from running a header as a formula."""
    return cell[1:] if cell[:1] == "'" and cell.lstrip("'").startswith(FORMULA_STARTS) else cell


def split_epoch(unit: str) -> tuple[str, str]:
    """Part a unit such as ``s since 2020-01-01`` into ``s`` and what it counts from."""
    measure, *origin = re.split(r"(?i)\s+(?:since|from|after)\s+", unit.strip(), maxsplit=1)
    return measure, "".join(origin)


def seconds_per(unit: str) -> float | None:
    """Return the length of ``ms``, ``GPS s`` or ``days since 2016``, or None for other text."""
    words = re.findall(r"[^\W_]+", fold(split_epoch(unit)[0]))
    words = [word for word in words if word not in ("gps", "unix", "utc", "epoch")]
    return _SECONDS.get(words[0]) if len(words) == 1 else None


def same_unit(one: str, other: str) -> bool:
    """Whether two spellings, such as ``s`` and ``seconds``, are of one unit."""
    if seconds_per(one) is not None and one != "S" != other:
        return seconds_per(one) == seconds_per(other)
    return len({_SPELT_OUT.get(fold(unit).removesuffix("s"), unit) for unit in (one, other)}) == 1


def is_unit(text: str) -> bool:
    """Whether a cell under a name reads as a unit."""
    text = unicodedata.normalize("NFKC", text)
    return len(text) < 60 and (bool(_UNIT.fullmatch(text)) or seconds_per(text) is not None)


def words_of(name: str) -> list[str]:
    """Cut a name into its words and numbers, in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def is_time_name(header: str) -> bool:
    """Whether a header is one of the usual ones for a time axis, such as ``GPS time`` or t_ms."""
    words = words_of(split_header(header)[0])
    known = all(word in _TIME_WORDS or word in _QUALIFIERS or word in _SECONDS for word in words)
    return known and any(word in _TIME_WORDS for word in words)


def mentions_time(header: str) -> bool:
    """Whether a header may be that of one channel's own time axis, such as ``time_x`` or t2."""
    return any(word in _TIME_WORDS for word in words_of(split_header(header)[0]))


def besides_time(header: str) -> list[str]:
    """Return the words of a header other than those that mean time."""
    return [word for word in words_of(split_header(header)[0]) if word not in _TIME_WORDS]


def time_unit_of(header: str) -> str:
    """Return the unit that a time column's header states, in brackets or as in ``time_ms``."""
    name, unit = split_header(header)
    if unit and fold(unit) not in ("gps", "unix", "utc", "epoch", "-"):
        return unit
    return next((word for word in reversed(words_of(name)) if word in _SECONDS), "")


class UnknownNameError(InputError):
    """A name that selects nothing."""


def fold(text: str) -> str:
    """Return text without the differences that a reader does not see, or of case."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def find_name(wanted: str, spellings: Mapping[str, str], kind: str = "channel") -> str:
    """Return the name that ``wanted`` selects, given each accepted spelling and its name."""
    if wanted in spellings:
        return spellings[wanted]
    folded = fold(str(wanted))
    names = list(dict.fromkeys(spellings.values()))
    found = sorted({name for spelling, name in spellings.items() if fold(spelling) == folded})
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{wanted!r} could be any of {listed(found)}: match the case of one.")
    by_fold = {fold(name): name for name in names}
    close = difflib.get_close_matches(folded, by_fold, n=1)
    close = close or [key for key in by_fold if folded and key.startswith(folded)]
    hint = f" Did you mean {by_fold[close[0]]!r}?" if close else ""
    raise UnknownNameError(f"there is no {kind} {wanted!r}.{hint} The {kind}s are {listed(names)}.")


def listed(names: list[str], most: int = 40) -> str:
    """Quote names for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name[:80]) for name in names[:most]) + more


def pick(wanted: str, labels: list[str], kind: str = "channel") -> int:
    """Return the place of the header that a name, or a whole header, selects."""
    names = [split_header(label)[0] for label in labels]
    spellings = {n: h for n, h in zip(names, labels, strict=True) if names.count(n) == 1}
    label = find_name(wanted, spellings | {label: label for label in labels}, kind)
    if labels.count(label) > 1:
        raise InputError(f"several columns are named {label!r}: rename all but one.")
    return labels.index(label)


def components(header: str, count: int) -> list[str]:
    """Return the headers of a vector's components: ``B_1 [nT]``, ``B_2 [nT]``, and so on."""
    name, unit = split_header(header)
    return [join_header(f"{name}_{k + 1}", unit) for k in range(count)]


def _vector_of(header: str) -> str:
    """Return the name of the vector whose component a header may be, or nothing."""
    found = re.fullmatch(r"(.+)_\d+", split_header(header)[0])
    return found[1] if found else ""


def with_components(wanted: Iterable[str], labels: list[str]) -> tuple[str, ...]:
    """Put its components in place of each name that is a vector's, and no channel's."""
    names: list[str] = []
    for name in wanted:
        if name and not any(is_called(label, name) for label in labels):
            names += [label for label in labels if is_called(name, _vector_of(label))] or [name]
        else:
            names.append(name)
    return tuple(dict.fromkeys(names))


def is_called(label: str, name: object) -> bool:
    return isinstance(name, str) and fold(name) in (fold(label), fold(split_header(label)[0]))


def names_part(header: str, role: str) -> bool:
    """Whether a header may name this part of a date: its ``year``, its ``hour``, and so on."""
    return "".join(words_of(split_header(header)[0])) in _DATE_PARTS[role].split()


def seconds_in(header: str) -> float | None:
    """Return the length of the unit of time that ends a header such as ``stamp.nsec``, if any."""
    name, unit = split_header(header)
    return seconds_per(unit or "".join(words_of(name)[-1:]))


def may_hold_time(header: str) -> bool:
    """Whether a column may be a time, or a part of one, by its header."""
    parted = any(names_part(header, role) for role in _DATE_PARTS)
    return parted or mentions_time(header) or seconds_in(header) is not None


def hertz_per(unit: str) -> float | None:
    """Return the size of a unit of rate, such as ``kSa/s``, or None for other text."""
    unit = unit.replace(" ", "")
    spelt_out = re.fullmatch(r"(?i)hertz|samples(?:/|per)s(?:ec|econd)?", unit)
    return 1.0 if spelt_out else _HERTZ.get(unit)
