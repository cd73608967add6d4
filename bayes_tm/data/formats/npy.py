"""NumPy's .npy and .npz files. Arrays of Python objects are never loaded."""

import math
import struct
import zipfile
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from bayes_tm.data import limits
from bayes_tm.data.formats.named_arrays import from_arrays
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.blocks import InPart
from bayes_tm.errors import InputError

_MEMBER = struct.Struct("<26xHH")
"""What precedes a member of a zip archive. It ends in the lengths of two fields that follow it."""


def read(stream: IO[bytes], options: Options, part: InPart | None = None) -> Recording:
    zipped = stream.read(2) == b"PK"
    size = stream.seek(0, 2)
    stream.seek(0)
    if not zipped:
        array = _array(stream, size, "the array", (stream, 0) if part else None)
        return from_arrays({"col1": array}, options, "NumPy array", part=part)
    arrays = {}
    with zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
        if not part:
            limits.check_memory(2 * sum(member.file_size for member in members), "its arrays")
        for member in members:
            name = member.filename.removesuffix(".npy")
            place = (stream, _offset(stream, member)) if part else None
            with archive.open(member) as inner:
                arrays[name] = _array(inner, member.file_size, repr(name), place)
    return from_arrays(arrays, options, "NumPy archive", part=part)


def _offset(stream: IO[bytes], member: zipfile.ZipInfo) -> int:
    stream.seek(member.header_offset)
    return member.header_offset + _MEMBER.size + sum(_MEMBER.unpack(stream.read(_MEMBER.size)))


def _array(stream: IO[bytes], size: int, name: str, place: tuple[IO[bytes], int] | None) -> Any:
    """Load an array, or leave it on the disk if its file and offset are given as its ``place``."""
    version = npy.read_magic(stream)
    header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, by_column, dtype = header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{name} holds pickled Python objects, which can run code and are never loaded. "
            "Save each channel as an array of numbers: np.savez(path, time=t, x=x)."
        )
    needed, present = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if needed != present:
        raise InputError(
            f"{name} should have {needed:,} bytes and has {present:,}: the file is damaged, cut "
            "short, or was saved to several times. Save it again."
        )
    if place and needed > dtype.itemsize:
        return _OnDisk(place[0], place[1] + stream.tell(), shape, dtype, by_column)
    limits.check_memory(2 * needed, f"the values of {name}")
    stream.seek(0)
    return np.load(stream, allow_pickle=False)


@dataclass(frozen=True)
class _OnDisk:
    """An array that is mapped anew for each use, since a map keeps what it has read in memory."""

    file: Any
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    by_column: bool

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, index: Any) -> Any:
        order: Any = "F" if self.by_column else "C"
        return np.array(
            np.memmap(self.file, self.dtype, "r", self.offset, self.shape, order)[index]
        )
