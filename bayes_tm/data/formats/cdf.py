"""NASA's Common Data Format, with the attributes of the ISTP guidelines."""

import dataclasses
import math
import struct
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import limits
from bayes_tm.data.clock import Clock
from bayes_tm.data.formats import cut_short, require
from bayes_tm.data.formats.absent import absent
from bayes_tm.data.formats.attributes import text_of, with_unit
from bayes_tm.data.formats.named_arrays import arrays_left_out, from_arrays
from bayes_tm.data.names import (
    components,
    fold,
    is_called,
    is_time_name,
    pick,
    seconds_per,
    with_components,
)
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.own_clocks import Place
from bayes_tm.data.times.dates import leaped
from bayes_tm.data.times.zones import UNZONED
from bayes_tm.errors import InputError

_EPOCH, _EPOCH16, _TT2000 = 31, 32, 33
_TEXT = (51, 52)
_YEAR_ZERO = 62_167_219_200
"""The seconds from the start of year 0, from which the two older kinds of epoch count, to 1970."""


class _Variable(NamedTuple):
    """What cdflib calls a variable, and says of it."""

    key: str | int
    facts: Any
    attributes: Mapping[str, Any]

    @property
    def shape(self) -> list[int]:
        sizes = zip(self.facts.Dim_Sizes, self.facts.Dim_Vary, strict=False)
        return [size for size, varies in sizes if varies]

    @property
    def is_epoch(self) -> bool:
        return self.facts.Data_Type in (_EPOCH, _EPOCH16, _TT2000)


def read(stream: IO[bytes], options: Options) -> Recording:
    cdflib = require("cdflib", "CDF")
    # Taken once, since cdflib unpacks a file of any version under the signature of version 3.
    offset = ">q" if stream.read(2) == b"\xcd\xf3" else ">i"
    _check_length(stream, offset)
    file = cdflib.CDF(Path(stream.name), validate=True, string_encoding="latin-1")
    with closing(_Bounded(file._f)) as bounded:
        file._f = bounded
        _check_length(bounded, offset)  # Now unpacked, if it was compressed as a whole.
        return _read_variables(file, bounded, options)


def _variables(file: Any, bounded: "_Bounded") -> dict[str, _Variable]:
    """Return the variables that have records."""
    listing = file.cdf_info()
    names = [*listing.zVariables, *listing.rVariables]
    limits.check_size(0, len(names))
    # cdflib ignores case in a name, so a variable goes by its number where that is allowed.
    keys = names if listing.zVariables and listing.rVariables else range(len(names))
    variables = {}
    for name, key in zip(names, keys, strict=True):
        bounded.renew()
        facts = file.varinq(key)
        if facts.Rec_Vary and facts.Last_Rec >= 0:
            variables[name] = _Variable(key, facts, file.varattsget(key))
    return variables


def _axes(variables: Mapping[str, _Variable]) -> dict[str, str]:
    """Return what each variable's ``DEPEND_0`` names, in whatever case. An axis is its own."""
    spellings = {fold(name): name for name in variables} | {name: name for name in variables}
    axes = {}
    for name, variable in variables.items():
        stated = text_of(variable.attributes.get("DEPEND_0", ""))
        axes[name] = spellings.get(stated) or spellings.get(fold(stated), stated)
    return axes | {axis: axis for axis in axes.values() if axis in variables}


def _chosen(
    variables: Mapping[str, _Variable], axes: Mapping[str, str], options: Options
) -> list[str]:
    """Return the variables to load: the channels, and only those clocks that may be theirs."""
    series = {
        n: v for n, v in variables.items() if v.facts.Data_Type not in _TEXT and len(v.shape) < 2
    }
    named = [name for name in series if is_called(name, options.time)]
    clocks = [n for n, v in series.items() if v.is_epoch or axes[n] == n or _names_time(n, v)]
    channels = [name for name in series if name not in clocks + named]
    if options.channels is not None:
        narrow = {n: v for n, v in series.items() if math.prod(v.shape) <= limits.MAX_CHANNELS}
        owners = {part: name for name, v in narrow.items() for part in _headers(name, v)}
        labels = list(owners)
        wanted = with_components(options.channels, labels)
        channels = [owners[labels[pick(name, labels)]] for name in wanted]
    elif any(v.attributes.get("VAR_TYPE") == "data" for v in variables.values()):
        channels = [name for name in channels if series[name].attributes.get("VAR_TYPE") == "data"]
    if channels and all(axes[name] in series for name in channels):
        clocks = [axes[name] for name in channels]
    return [name for name in series if name in {*channels, *clocks, *named}]


def _names_time(name: str, variable: _Variable) -> bool:
    """Whether a variable is named as a time is, and is not a temperature."""
    unit = text_of(variable.attributes.get("UNITS", ""))
    return is_time_name(name) and (
        fold(name) != "t" or bool(seconds_per(unit)) or name + unit == "t"
    )


def _headers(name: str, variable: _Variable) -> list[str]:
    if variable.is_epoch:
        return [name]
    header = with_unit(name, text_of(variable.attributes.get("UNITS", "")))
    return components(header, variable.shape[0]) if variable.shape else [header]


def _read_variables(file: Any, bounded: "_Bounded", options: Options) -> Recording:
    variables = _variables(file, bounded)
    axes = _axes(variables)
    chosen = _chosen(variables, axes, options)
    arrays, places = dict[str, Any](), dict[str, Place]()
    leaps = held = 0
    for name in chosen:
        key, facts, attributes = variable = variables[name]
        held += math.prod(variable.shape)
        limits.check_size(facts.Last_Rec + 1, held)
        bounded.renew()
        values = np.asarray(file.varget(key)).reshape(facts.Last_Rec + 1, -1)
        if variable.is_epoch:
            values, leaped_over = _dates(values[:, 0], facts.Data_Type)
            columns, leaps = {name: values}, max(leaps, leaped_over)
        else:
            valid = _valid(values, facts, attributes)
            columns = dict(zip(_headers(name, variable), valid.T, strict=True))
        arrays |= columns
        places |= {header: Place((header,), axes[name]) for header in columns}
    recording = from_arrays(arrays, options, "CDF", places=places)
    if recording.clock.dated:  # CDF's epochs are in UTC.
        assumed = tuple(text for text in recording.clock.assumed if text != UNZONED)
        recording.clock = Clock.of_all(
            [dataclasses.replace(recording.clock, assumed=assumed), leaped(leaps)]
        )
        recording.notes += ("after a leap second, the times run ahead of UTC",) * bool(leaps)
    if options.channels is None:
        others = [name for name in variables if name not in chosen]
        recording.warnings += tuple(arrays_left_out(others, "are support data, text or images"))
    return recording


def _valid(values: Any, facts: Any, attributes: Mapping[str, Any]) -> Floats:
    """Return floats, with NaN for fill values, records never written, and values out of range."""
    fills = [attributes.get("FILLVAL"), facts.Pad if facts.Sparse == "Pad_sparse" else None]
    gaps = absent(values, fills, attributes.get("VALIDMIN"), attributes.get("VALIDMAX"))
    return np.where(gaps, np.nan, values)


def _dates(values: Any, kind: int) -> tuple[Floats, int]:
    """Return epochs as dates that run on evenly, and the leap seconds that they run through."""
    if kind == _TT2000:
        known = values > np.iinfo(np.int64).min + 1  # The fill value, and the padding.
        if not known.any():
            return np.full(len(values), np.datetime64("NaT", "ns")), 0
        ends = values[known][[0, -1]]
        first, last = require("cdflib", "CDF").cdfepoch.to_datetime(ends)
        dates = first + (np.where(known, values, ends[0]) - ends[0]).astype("timedelta64[ns]")
        leaps = round((dates[known][-1] - last) / np.timedelta64(1, "s"))
    else:
        seconds, rest = (
            np.divmod(values, 1000) if kind == _EPOCH else (values.real, values.imag / 1e9)
        )
        known, leaps = np.abs(seconds - _YEAR_ZERO) < 9e9, 0  # What nanoseconds can count.
        whole = np.where(known, seconds - _YEAR_ZERO, 0).astype(np.int64) * 10**9
        dates = (whole + np.rint(np.where(known, rest, 0) * 1e6).astype(np.int64)).astype(
            "datetime64[ns]"
        )
    return np.where(known, dates, np.datetime64("NaT", "ns")), leaps


def _check_length(stream: Any, offset: str) -> None:
    """Refuse a file that is shorter than it says, or too large once unpacked.

    ``offset`` is the format, for `struct`, of a length or a place in this version.
    """
    size = stream.seek(0, 2)
    stream.seek(0)
    head = stream.read(min(64, size))
    width = struct.calcsize(offset)
    # Each record opens with its length and its type, and the first points to the second.
    length, (second,) = (
        struct.unpack_from(offset, head, 8)[0],
        struct.unpack_from(offset, head, 12 + width),
    )
    if head[4:8] == b"\0\0\xff\xff":
        stream.seek(min(max(second, 0), size) + 4 + 4 * width)
        field = stream.read(width)
        end = struct.unpack(offset, field)[0] if len(field) == width else second + 4 + 5 * width
    else:
        unpacked, end = (
            struct.unpack_from(offset, head, 12 + 2 * width)[0],
            max(8 + length, second + 16 + width),
        )
        limits.check_packing(unpacked, size)
        limits.check_memory(2 * unpacked, "its variables")
    if end > size:
        raise cut_short(size, end)


class _Bounded:
    """A file that ends the walk which a garbled count or pointer sends cdflib on."""

    def __init__(self, file: IO[bytes]) -> None:
        self.seek, self.tell, self.close, self._read = file.seek, file.tell, file.close, file.read
        self.size = file.seek(0, 2)
        self.renew()

    def renew(self) -> None:
        """Allow the reads of one variable: far fewer than the file has bytes."""
        self.reads = self.size

    def read(self, count: int) -> bytes:
        self.reads -= 1
        if self.reads < 0 or not 0 <= count <= self.size:
            raise InputError(f"it is damaged near byte {self.tell():,}. Copy or export it again.")
        return self._read(count)
