"""NumPy's .npy and .npz files. Arrays of Python objects are never loaded."""

import math
import zipfile
from typing import IO

import numpy as np
from numpy.lib import format as npy

from bayes_tm.arrays import Floats
from bayes_tm.data import limits
from bayes_tm.data.formats.named_arrays import from_arrays
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.errors import InputError


def read(stream: IO[bytes], options: Options) -> Recording:
    zipped = stream.read(2) == b"PK"
    size = stream.seek(0, 2)
    stream.seek(0)
    if not zipped:
        return from_arrays({"col1": _array(stream, size, "the array")}, options, "NumPy array")
    arrays = {}
    with zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
        limits.check_memory(2 * sum(member.file_size for member in members), "its arrays")
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as inner:
                arrays[name] = _array(inner, member.file_size, repr(name))
    return from_arrays(arrays, options, "NumPy archive")


def _array(stream: IO[bytes], size: int, name: str) -> Floats:
    version = npy.read_magic(stream)
    header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(stream)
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
    limits.check_memory(2 * needed, f"the values of {name}")
    stream.seek(0)
    return np.load(stream, allow_pickle=False)
