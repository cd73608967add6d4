"""NASA's Common Data Format, with the attributes of the ISTP guidelines."""

import dataclasses
import math
import struct
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import IO, Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import limits
from bayes_tm.data.clock import Clock
from bayes_tm.data.formats import cut_short, require
from bayes_tm.data.formats.attributes import text_of, with_unit
from bayes_tm.data.formats.named_arrays import arrays_left_out, from_arrays
from bayes_tm.data.names import fold, is_called, is_time_name, pick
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


def read(stream: IO[bytes], options: Options) -> Recording:
    cdflib = require("cdflib", "CDF")
    _check_length(stream)
    file = cdflib.CDF(Path(stream.name), validate=True, string_encoding="latin-1")
    with closing(_Bounded(file._f)) as bounded:
        file._f = bounded
        _check_length(bounded)  # Now unpacked, if it was compressed as a whole.
        return _read_variables(file, bounded, options)


def _read_variables(file: Any, bounded: "_Bounded", options: Options) -> Recording:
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
            variables[name] = key, facts, file.varattsget(key)
    epochs = [
        name
        for name, (_, facts, _) in variables.items()
        if facts.Data_Type in (_EPOCH, _EPOCH16, _TT2000)
    ]
    axes = {attributes.get("DEPEND_0") for _, _, attributes in variables.values()}
    marked = any(attributes.get("VAR_TYPE") == "data" for _, _, attributes in variables.values())

    arrays, places = dict[str, Any](), dict[str, Place]()
    others, leaps, held = [], 0, 0
    for name, (key, facts, attributes) in variables.items():
        shape = [
            size for size, varies in zip(facts.Dim_Sizes, facts.Dim_Vary, strict=False) if varies
        ]
        clock = (
            name in epochs or name in axes or is_time_name(name) or is_called(name, options.time)
        )
        wanted = not marked or attributes.get("VAR_TYPE") == "data"
        if options.channels is not None:
            wanted = any(
                fold(name) in (fold(c), fold(c).rpartition("_")[0]) for c in options.channels
            )
        if not (clock or wanted) or facts.Data_Type in _TEXT or len(shape) > 1:
            others.append(name)
            continue
        held += math.prod(shape)
        limits.check_size(facts.Last_Rec + 1, held)
        bounded.renew()
        values = np.asarray(file.varget(key)).reshape(facts.Last_Rec + 1, -1)
        if name in epochs:
            values, leaped_over = _dates(values[:, 0], facts.Data_Type)
            columns, leaps = {name: values}, max(leaps, leaped_over)
        else:
            unit = text_of(attributes.get("UNITS", ""))
            parts = [name] if not shape else [f"{name}_{k + 1}" for k in range(shape[0])]
            headers = [with_unit(part, unit) for part in parts]
            columns = dict(zip(headers, _valid(values, facts, attributes).T, strict=True))
        axis = name if name in axes else text_of(attributes.get("DEPEND_0", ""))
        arrays |= columns
        places |= {header: Place((header,), axis) for header in columns}
    if options.channels is not None:  # Every name is offered, if one is wrong.
        for wanted_name in options.channels:
            pick(wanted_name, [*arrays, *others])
    recording = from_arrays(arrays, options, "CDF", places=places)
    if recording.clock.dated:  # CDF's epochs are in UTC.
        assumed = tuple(text for text in recording.clock.assumed if text != UNZONED)
        recording.clock = Clock.of_all(
            [dataclasses.replace(recording.clock, assumed=assumed), leaped(leaps)]
        )
        recording.notes += ("after a leap second, the times run ahead of UTC",) * bool(leaps)
    if options.channels is None:
        recording.warnings += tuple(arrays_left_out(others, "are support data, text or images"))
    return recording


def _valid(values: Any, facts: Any, attributes: Mapping[str, Any]) -> Floats:
    """Return floats, with NaN for fill values, records never written, and values out of range."""
    absent = np.zeros(values.shape, dtype=bool)
    rules = [
        (attributes.get(key, ""), test)
        for key, test in (("FILLVAL", np.equal), ("VALIDMIN", np.less), ("VALIDMAX", np.greater))
    ]
    if facts.Sparse == "Pad_sparse":
        rules.append((facts.Pad, np.equal))
    for bound, test in rules:
        if np.asarray(bound).dtype.kind in "iuf" and np.size(bound) in (1, values.shape[1]):
            with np.errstate(over="ignore"):
                like = values.dtype if values.dtype.kind == "f" else None
                absent |= test(values, np.asarray(np.ravel(bound), like))
    return np.where(absent, np.nan, values)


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


def _check_length(stream: Any) -> None:
    """Refuse a file that is shorter than it says, or too large once unpacked."""
    size = stream.seek(0, 2)
    stream.seek(0)
    head = stream.read(min(64, size))
    offset = ">q" if head.startswith(b"\xcd\xf3") else ">i"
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
