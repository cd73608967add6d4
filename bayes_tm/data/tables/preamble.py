"""What the lines above a table state of it: names, units, step, start, zone and missing value.

Instruments write these as ``key: value``, ``key,value`` or ``[KEY] value``, as lists under a
``[KEY]``, or in spare cells of the header.
"""

import dataclasses
import math
import re
from dataclasses import dataclass, field

from bayes_tm.data.names import hertz_per, seconds_per, split_header
from bayes_tm.data.tables.header import Layout, filled, is_comment, is_value, with_stated_unit
from bayes_tm.data.tables.numbers import parse_number
from bayes_tm.data.times.grid import RATE_TOLERANCE
from bayes_tm.data.times.stated_rate import rate_of_step
from bayes_tm.data.times.zone_names import zone_in
from bayes_tm.errors import InputError

_KEYS = {
    "rate": r"fs|(?:sampl(?:e|ing)|acquisition) ?(?:rate|freq(?:uency)?)|sampled at",
    "step": r"dt|delta ?t|t ?inc|tau ?0|(?:x ?)?increment|time ?step|sampled every"
    r"|(?:sampl(?:e|ing)|data) ?interval|sampl(?:e|ing) ?period",
    "start": r"t0|start",
    "missing": r"undetval|(?:missing|fill|no ?data)(?: ?data)? ?(?:value|code|marker)|nodata",
    "zone": r"time ?zone|tz",
    "names": r"channels|columns|fields",
    "units": r"units",
    "format": r"(?:time)?format",
}
_ANY_KEY = "|".join(f"(?P<{key}>{rule})" for key, rule in _KEYS.items()).replace(" ", "[ _]")
_LINE = re.compile(
    rf"""(?ix) [\s#%/"\[]* (?:{_ANY_KEY})
    \s* (?:[(\[](?P<unit>[^)\]]*)[)\]])? "? (?P<mark>\]|[ ]*[:=,;\t]|[ ]{{2}}
    | (?P<prose>(?<![ ])[ ](?:is[ ]|of[ ])?)) (?P<value>.*)"""
)
_QUANTITY = re.compile(r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*(\S*)")
_DATA = "[DATA]"

_IAGA_MISSING = ("99999", "99999.9", "99999.99", "88888", "88888.8", "88888.88")
_IAGA_UNITS = dict.fromkeys("HXYZFEGV", "nT") | dict.fromkeys("DI", "arcmin")
_DATE_COLUMNS = ["year", "month", "day", "hour", "minute", "second", "millisecond"]

_DATA_BEGUN = 20
"""Lines in a row that begin with a number, after which no more statements are looked for."""


@dataclass
class Preamble:
    """What a file states. The rate and the start serve only where no column gives the time."""

    rates: set[float] = field(default_factory=set)
    starts: set[float] = field(default_factory=set)
    missing: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    zone: str = ""
    format: str = ""

    @property
    def fs(self) -> float | None:
        return (
            next(iter(self.rates))
            if self.rates and max(self.rates) <= min(self.rates) * (1 + RATE_TOLERANCE)
            else None
        )

    @property
    def start(self) -> float:
        return next(iter(self.starts)) if len(self.starts) == 1 else 0.0

    def applied(self, layout: Layout) -> Layout:
        """Return a layout with the names and units that its own header does not give."""
        headers, spare = layout.headers, layout.width - len(self.names)
        if self.names and not headers:
            dated = self.format.startswith("DATETIME")
            if dated and spare != 6 + (self.format == "DATETIMEFRAC"):
                raise InputError(
                    f"it lists {len(self.names)} channel(s) after the date, but its rows have "
                    f"{layout.width} cells. Correct the list."
                )
            # A channel is listed as site:instrument:quantity.
            short = [name.rsplit(":", 1)[-1].strip() for name in self.names]
            names = [
                s if short.count(s) == 1 else n for s, n in zip(short, self.names, strict=True)
            ]
            headers = _DATE_COLUMNS[:spare] + names if dated or not spare else []
        units = self.units
        if self.format == "IAGA-2002":  # A name is three letters for the place, then the element.
            units = [
                _IAGA_UNITS.get(name[3:], "") if k > 2 else "" for k, name in enumerate(headers)
            ]
        if len(units) in (len(headers), len(self.names)) and len(units) <= len(headers):
            pairs = zip(headers, [""] * (len(headers) - len(units)) + units, strict=True)
            headers = [h if split_header(h)[1] else with_stated_unit(h, unit) for h, unit in pairs]
        return dataclasses.replace(layout, headers=headers, above=[*layout.above, [_DATA]])

    def take(self, line: str) -> bool:
        """Note what a line or a cell states. Return whether it can be no part of the header."""
        if not (match := _LINE.fullmatch(line.strip())):
            return False
        key = next(key for key in _KEYS if match[key])
        text, in_cells = match["value"].strip(' \t,;"'), match["mark"].strip(" ") in tuple(",;\t")
        if match["prose"]:  # With no mark, only a rate or a step with its unit is a statement.
            text = text.removesuffix(".")
            if key not in ("rate", "step") or not (match["unit"] or text[-1:].isalpha()):
                return False
        if key in ("names", "units"):
            if in_cells or not is_comment([line]):
                return False
            cut = re.split(r"\s*[,;\t]\s*" if re.search("[,;\t]", text) else r"\s+(?![\[(])", text)
            setattr(self, key, cut)
            return key == "units"
        if key == "zone":
            # With no such mark the line may be a header, whose first column is each row's zone.
            is_meant = match["mark"].strip() in (":", "=", "]") or re.match(r"[-+]\d", text)
            self.zone = text if is_meant or zone_in(text) else self.zone
            return bool(text) and self.zone == text
        if key == "format":
            self.format = text.upper()
            if self.format == "IAGA-2002":
                self.missing, self.zone = [*self.missing, *_IAGA_MISSING], "UTC"
            return False
        # Beside a key in the first cell, each channel may repeat the value.
        cells = dict.fromkeys(re.split(match["mark"].strip(" "), text) if in_cells else [text])
        found = _QUANTITY.fullmatch(" ".join(cell.strip(' "') for cell in cells).strip())
        number = found and parse_number(
            found[1], "," if re.fullmatch(r"-?0,\d+|[^.]*,(?!\d{3}$)[^.]*", found[1]) else ""
        )
        if not found or number is None or not math.isfinite(number):
            return False
        return self._take_number(key, number, found[2] or match["unit"] or "")

    def _take_number(self, key: str, number: float, unit: str) -> bool:
        size = hertz_per(unit or "Hz") if key == "rate" else seconds_per(unit or "s")
        if key == "missing" and not unit:
            self.missing.append(repr(number))
        elif key == "start" and size:
            self.starts.add(number * size)
        elif key in ("rate", "step") and size and 0 < number * size < math.inf:
            self.rates.add(number * size if key == "rate" else rate_of_step(number * size))
        else:
            return False
        return True


def read_preamble(lines: list[str]) -> tuple[Preamble, list[str]]:
    """Return what a table's opening lines state, and the lines with those statements blanked."""
    stated, lines = Preamble(), list(lines)
    if not any("|" in line for line in lines[-2:]):
        lines = [
            line.rstrip().removesuffix("|") if line.rstrip().endswith(" |") else line
            for line in lines
        ]
    marker = next((k for k, line in enumerate(lines) if line.strip(" \t,;") == _DATA), None)
    if marker is not None and _read_sections(stated, lines[:marker]):
        return stated, [""] * (marker + 1) + lines[marker + 1 :]
    numeric = 0
    for k, line in enumerate(lines):
        if re.match(r"""[\s"]*[-+]?\.?\d""", line):
            if (numeric := numeric + 1) > _DATA_BEGUN:
                break
            continue
        numeric = 0
        if stated.take(line):
            lines[k] = ""
        elif mark := next((mark for mark in "\t;," if mark in line), None):
            lines[k : k + 2] = _spare_cells(stated, lines[k : k + 2], mark)
    return stated, lines


def _read_sections(stated: Preamble, lines: list[str]) -> bool:
    """Read ``[KEY] value`` lines and lists under a ``[KEY]``. Return whether they gave names."""
    section: list[str] = []
    for line in (line.strip(" \t,;") for line in lines):
        if re.match(r"\[[A-Z][\w-]{2,}\]", line):
            section = {"[CHANNELS]": stated.names, "[UNITS]": stated.units}.get(line, [])
            stated.take(line)
        elif line:
            section.append(line)
    return bool(stated.names)


def _spare_cells(stated: Preamble, lines: list[str], mark: str) -> list[str]:
    """Take statements off the end of a header: ``t0 = 0``, or ``Start`` over its value."""
    top, under = [*(line.split(mark) for line in lines), []][:2]
    top, under = ([cell if cell != '""' else "" for cell in row] for row in (top, under))
    end = whole = filled(top)
    while end > 1 and "=" in top[end - 1] and stated.take(top[end - 1]):
        end -= 1
    # Under a header stand units, or else samples, which state nothing.
    if end == filled(under) > 0 and not is_value(under[0].strip(' "')):
        while end > 1 and stated.take(f"{top[end - 1]}={under[end - 1]}".replace('"', "")):
            end -= 1
            lines = [lines[0], mark.join(under[:end])]
    return lines if end == whole else [mark.join(top[:end]), *lines[1:]]
