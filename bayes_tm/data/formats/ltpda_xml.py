"""LTPDA's analysis objects as XML, parsed as a stream so that only their samples are kept.

Since release 2.3 an element is named for its class or its field: ``ao/data/tsdata/fs``. Before
that, each is an ``object`` with a ``type``, or a ``property`` with a ``prop_name``.
"""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO
from xml.parsers import expat

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import limits
from bayes_tm.data.formats import ltpda
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.errors import InputError

_BLOCK = 1 << 20
"""Bytes that are parsed at a time."""

_LONGEST_TEXT, _LONGEST_TAG = 1 << 12, 1 << 24
"""Characters in a name or a number, and bytes in a tag. LTPDA writes far fewer."""

_DEEPEST, _MOST_ELEMENTS = 10_000, 100 * limits.MAX_CHANNELS
"""Elements within one another, and those kept. An old history nests four for each of its steps."""

_HOLDERS = ("ltpda_object", "matrix", "collection", "objs", "cell")
_UNITS = ("units", "xunits", "yunits")
_KEPT: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_HOLDERS, (*_HOLDERS, "ao")),
    **dict.fromkeys(("xaxis", "yaxis", "ltpda_vector"), ("data", "units", "ltpda_vector")),
    **dict.fromkeys(_UNITS, ("unit",)),
    "ao": ("name", "data"),
    "data": ("tsdata",),
    "tsdata": ("x", "y", "xaxis", "yaxis", "xunits", "yunits", "fs", "t0", "toffset"),
    "t0": ("time",),
    "time": ("utc_epoch_milli",),
    "unit": ("strs", "exps", "vals"),
    "strs": ("cell",),
}
"""The children that matter, of each element. Histories and parameters may hold objects too."""

_NUMBERS = ("x", "y", "fs", "toffset", "utc_epoch_milli", "exps", "vals")
_IMAGINARY = ("imagData", "imag_data")


@dataclass
class _Element:
    """An element that is kept. One of ``numbers`` takes in those of all the chunks within it."""

    role: str
    attributes: dict[str, str]
    numbers: "array[float] | None" = None
    text: str = ""
    is_complex: bool = False
    children: list["_Element"] = field(default_factory=list)

    def within(self, *roles: str) -> Iterator["_Element"]:
        for child in self.children:
            yield from [child] if child.role in roles else child.within(*roles)

    def child(self, *roles: str) -> "_Element":
        """Return the first of these elements within it, or an empty one."""
        return next(self.within(*roles), _Element("", {}))

    def number(self, otherwise: float) -> float:
        return self.numbers[0] if self.numbers else otherwise


class _Parser:
    def __init__(self) -> None:
        self.root = _Element("", {})
        self.open, self.skipped, self.kept = [self.root], 0, 0
        self.expat = parser = expat.ParserCreate()
        parser.buffer_text, parser.buffer_size = True, _BLOCK
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._text, _refuse_types

    def parse(self, stream: IO[bytes]) -> _Element:
        size = 0
        try:
            while block := stream.read(_BLOCK):
                self.expat.Parse(block, False)
                limits.check_unpacked(size := size + len(block))
                if size - self.expat.CurrentByteIndex > _LONGEST_TAG:
                    raise self._fault("a tag or a comment does not end")
        except expat.ExpatError as error:
            raise self._fault(expat.ErrorString(error.code)) from None
        try:
            self.expat.Parse(b"", True)
        except expat.ExpatError as error:
            raise InputError(
                f"it is cut short: its XML stops at line {error.lineno:,}, before the end of "
                "<ltpda_object>. Copy or export it again."
            ) from None
        return self.root

    def _fault(self, what: str) -> InputError:
        line = self.expat.CurrentLineNumber
        return InputError(f"its XML is damaged by line {line:,}: {what}. Copy or export it again.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        parent = self.open[-1]
        role = attributes.get({"object": "type", "property": "prop_name"}.get(tag, ""), tag)
        if self.skipped + len(self.open) > _DEEPEST or self.kept > _MOST_ELEMENTS:
            raise self._fault("it has more elements, or nests them deeper, than LTPDA does")
        if parent.numbers is not None and not self.skipped:
            self._text(" ")
            parent.is_complex |= tag in _IMAGINARY
            self.open.append(parent)
        elif self.skipped or role not in _KEPT.get(parent.role, _HOLDERS * (parent is self.root)):
            self.skipped += 1
        else:
            counted = role in _NUMBERS or (role == "data" and parent.role != "ao")
            parent.children.append(_Element(role, attributes, array("d") if counted else None))
            self.open.append(parent.children[-1])
            self.kept += 1

    def _end(self, _: str) -> None:
        if self.skipped:
            self.skipped -= 1
            return
        if self.open[-1].numbers is not None:
            self._text(" ")
        self.open.pop()

    def _text(self, text: str) -> None:
        element = self.open[-1]
        if self.skipped or element.is_complex:
            return
        if element.numbers is None:
            element.text = (element.text + text)[:_LONGEST_TEXT]
            return
        text = element.text + text
        if "[" in text:  # Only complex numbers and matrices are in brackets.
            element.is_complex = True
            return
        words = text.split()
        element.text = words.pop() if words and not text[-1].isspace() else ""  # It may go on.
        if len(element.text) > _LONGEST_TEXT:
            raise self._fault(f"{element.text[:40]!r} is not a number")
        try:
            element.numbers.extend(map(float, words))
        except ValueError as error:
            raise self._fault(f"{str(error).partition(': ')[2][:40]} is not a number") from None
        if len(words) > 1:
            limits.check_size(len(element.numbers), 1, held=8 * len(element.numbers))


def _refuse_types(*_: object) -> None:
    raise InputError(
        "its XML has a <!DOCTYPE> declaration, which LTPDA does not write and whose entities are "
        "never expanded. Remove it, or export the file again."
    )


def read(stream: IO[bytes], options: Options) -> Recording:
    found, others = [], []
    objects = (one for one in _Parser().parse(stream).within("ao") if _count(one) != 0)
    for k, analysis in enumerate(objects, 1):
        name = analysis.attributes.get("name", analysis.child("name").text).strip()
        name = name if ltpda.is_named(name) else f"col{k}"
        data = analysis.child("tsdata")
        if not data.role or data.child("y", "yaxis").role == "":
            others.append(name)
            continue
        time = data.child("time")
        stated = time.attributes.get("utc_epoch_milli", time.attributes.get("utc"))
        t0 = time.child("utc_epoch_milli").number(0.0) if stated is None else float(stated)
        fs, toffset = data.child("fs").number(math.nan), data.child("toffset").number(0.0)
        x, y = (_axis(data, axis, name) for axis in "xy")
        if len(y.values):
            found.append(ltpda.TimeSeries(name, x, y, fs, t0, toffset))
        else:
            others.append(name)
    if not (found or others):
        raise InputError("it holds no LTPDA analysis object. Save an ao that has a time series.")
    return ltpda.from_time_series(found, others, options)


def _shape(element: _Element) -> list[int]:
    return [int(size) for size in re.findall(r"\d+", element.attributes.get("shape", ""))]


def _count(element: _Element) -> int | None:
    return math.prod(shape) if (shape := _shape(element)) else None


def _axis(data: _Element, axis: str, name: str) -> ltpda.Axis:
    """Return an axis's values and unit, which later releases keep in an element of their own."""
    own = data.child(f"{axis}axis")
    held = own.child("data") if own.role else data.child(axis)
    if held.is_complex or min(_shape(held), default=0) > 1:
        raise InputError(f"{name!r} is complex or a matrix: save a real series for each channel.")
    values: Floats = np.frombuffer(held.numbers or b"")
    if _count(held) not in (None, len(values)):
        raise InputError(
            f"{name!r} should have {_count(held):,} values of {axis}, and has {len(values):,}. "
            "Copy or export the file again."
        )
    return ltpda.Axis(values, _unit(own.child("units") if own.role else data.child(f"{axis}units")))


def _unit(holder: _Element) -> str:
    unit = holder if "strs" in holder.attributes else holder.child("unit")
    if "strs" in unit.attributes:
        symbols = re.findall(r"'([^']*)'", unit.attributes["strs"])
        powers, prefixes = (_vector(unit.attributes[key]) for key in ("exps", "vals"))
    elif unit.role:
        symbols = [cell.text for cell in unit.child("strs").children]
        powers, prefixes = (np.array(unit.child(key).numbers or ()) for key in ("exps", "vals"))
    else:
        return holder.text.strip()
    return ltpda.unit_text(symbols, powers, prefixes) if any(symbols) else ""


def _vector(text: str) -> Floats:
    """Read a vector as MATLAB would write it: ``[1 -2]``, or ``int8([0 -3])``."""
    numbers = re.sub(r"zeros\(.*?\)|[a-z]\w*\(|[][(),;]", " ", text).split()
    return np.array(numbers, dtype=float).astype(np.int8 if text.startswith("int8") else float)
