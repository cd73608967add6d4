"""MATLAB files: arrays, structures, tables and objects."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from bayes_tm.data import limits
from bayes_tm.data.formats import INSTALL, ltpda, require
from bayes_tm.data.formats.dataframes import from_frame
from bayes_tm.data.formats.named_arrays import from_arrays
from bayes_tm.data.formats.signatures import is_version_4
from bayes_tm.data.names import join_header, listed, split_header
from bayes_tm.data.options import Options, option
from bayes_tm.data.recording import Recording, dropped
from bayes_tm.data.tables.own_clocks import Place
from bayes_tm.errors import InputError

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


def read(stream: IO[bytes], options: Options) -> Recording:
    leaves = dict(_leaves("", _with_legend(_variables(stream))))
    objects = {k: v for k, v in leaves.items() if getattr(v, "classname", "") == "ao"}
    tables = {key: value for key, value in leaves.items() if hasattr(value, "iloc")}
    arrays = {key: value for key, value in leaves.items() if isinstance(value, np.ndarray)}
    vectors = [key for key, value in arrays.items() if value.size > 1]
    unread = [
        f"{key} ({value.classname})"
        for key, value in leaves.items()
        if hasattr(value, "properties") and key not in objects
    ]
    if objects:
        recording, unread = ltpda.from_objects(objects, options), [*unread, *tables, *vectors]
    elif tables:
        recording, unread = _from_table(tables, options), [*unread, *vectors]
    elif unread and not vectors:
        raise InputError(
            f"it holds only objects of classes that are not read: {listed(unread, 10)}. "
            "Save their samples as vectors or as a timetable."
        )
    else:
        short = [key.rsplit(".", 1)[-1] for key in arrays]
        names = [s if short.count(s) == 1 else key for s, key in zip(short, arrays, strict=True)]
        keys = dict(zip(names, arrays, strict=True))
        places = {name: Place(tuple(key.split("."))) for name, key in keys.items()}
        named = {name: arrays[key] for name, key in keys.items()}
        recording = from_arrays(named, options, "MATLAB", places=places)
    if unread and options.channels is None:
        message = f"{len(unread)} other variable(s) were left out: {listed(unread, 10)}."
        recording.warnings += (dropped(message, "columns", len(unread), names=unread),)
    return recording


def _from_table(tables: dict[str, Any], options: Options) -> Recording:
    if len(tables) > 1 and options.sheet not in tables:
        raise InputError(f"it holds the tables {list(tables)}: name one with {option('sheet')}.")
    name = options.sheet if options.sheet in tables else next(iter(tables))
    table = tables[name]
    units = table.attrs.get("VariableUnits") or table.attrs.get("varUnits") or []
    table.attrs = {}  # pandas would copy them with every column.
    if any(units):
        if len(units) != table.shape[1]:
            raise InputError(
                f"the table {name!r} has units, and a variable of several columns, so the units "
                "cannot be matched to the columns. Apply splitvars before saving it."
            )
        table.columns = [
            join_header(header, unit) if unit and split_header(header)[1] != unit else header
            for header, unit in zip(table.columns, units, strict=True)
        ]
    return from_frame(table, options, f"MATLAB table {name!r}")


def _with_legend(variables: dict[str, Any]) -> dict[str, Any]:
    """Turn the structure that a Moku exports, a matrix and its legend, into named columns."""
    moku = variables.get("moku")
    if not (isinstance(moku, np.ndarray) and moku.size == 1):
        return variables
    if not {"data", "legend"} <= set(moku.dtype.names or ()):
        return variables
    matrix = moku["data"].item()
    headers = ["".join(np.ravel(cell)).strip() for cell in np.ravel(moku["legend"].item())]
    if matrix.shape[1:] != (len(set(headers)),):
        return variables
    columns = np.rec.fromarrays(matrix.T, dtype=[(header, matrix.dtype) for header in headers])
    return variables | {"moku": np.asarray(columns)}


def _variables(stream: IO[bytes]) -> dict[str, Any]:
    header = stream.read(128)
    if is_version_4(header):
        from scipy.io import loadmat

        limits.check_memory(2 * stream.seek(0, 2), "its variables")
        stream.seek(0)
        return loadmat(stream)
    order = "<" if header[126:] == b"IM" else ">"
    is_hdf5 = struct.unpack(order + "H", header[124:126])[0] == 0x200
    if is_hdf5:
        from bayes_tm.data.formats.hdf5 import stored_size

        size = stored_size(stream)
    else:
        size = _checked_size(stream, order)
    limits.check_unpacked(size)
    limits.check_memory(2 * size, "its variables")
    stream.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # mat-io remarks on each class that it leaves as it is.
        # Objects live in a part of the file that the header points to, and SciPy cannot read.
        if is_hdf5 or header[116:124].strip(b"\0 "):
            matio = require("matio", "MATLAB objects or version 7.3")
            variables = matio.load_from_mat(stream.name, add_table_attrs=True)
        else:
            from scipy.io import loadmat

            variables = loadmat(stream)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _leaves(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield what lies inside structures, cells and LTPDA's containers, under dotted names."""
    dot = path + "." * bool(path)
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(f"{dot}{key}", item)
    elif type(value).__name__ == "MatlabOpaque" and isinstance(value, np.ndarray):
        raise InputError(f"it holds MATLAB objects, which need an optional package: {INSTALL}")
    elif getattr(value, "classname", "") in ("matrix", "collection") and hasattr(
        value, "properties"
    ):
        yield from _leaves(path, value.properties.get("objs"))
    elif isinstance(value, np.ndarray) and value.dtype.hasobject:
        for k, item in enumerate(value.ravel(order="F")):
            name = path if value.size == 1 else f"{path}_{k + 1}"
            fields = value.dtype.names
            yield from _leaves(name, {key: item[key] for key in fields} if fields else item)
    else:
        yield path, value


def _checked_size(stream: IO[bytes], order: str) -> int:
    """Return the bytes in all of a file's variables, once unpacked. ``order`` is ``<`` or ``>``."""
    elements = _elements(stream, order, 128, stream.seek(0, 2))
    return sum(_element_size(stream, order, *element) for element in elements)


def _elements(stream: IO[bytes], order: str, at: int, end: int) -> list[tuple[int, int, int]]:
    """Return the type, the place and the length of each element in a span of the file."""
    elements = []
    while at < end:
        stream.seek(at)
        kind, size = struct.unpack(order + "II", stream.read(8))
        if kind >> 16:  # A small element keeps its length and its value inside its tag.
            kind, size = kind & 0xFFFF, 0
        if kind not in (_MATRIX, _COMPRESSED, *_PLAIN_TYPES) or at + 8 + size > end:
            raise _damaged(at)
        elements.append((kind, at + 8, size))
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
    return elements


def _element_size(stream: IO[bytes], order: str, kind: int, at: int, size: int) -> int:
    """Return an element's unpacked size, having checked the types and the count of its parts.

    The compiled readers trust both, and a wrong one can bring the interpreter down. A compressed
    element has a checksum instead.
    """
    stream.seek(at)
    if kind == _COMPRESSED:
        return _unpacked_size(stream, size)
    if kind != _MATRIX or not size:
        return size
    flags, _, *shape = struct.unpack(order + "8xI4xQ2i", stream.read(32))
    parts = _elements(stream, order, at, at + size)
    # The low byte is the class: 1 to 3 hold other elements, 4 is text, 5 sparse, to 15 numeric.
    if 4 <= flags & 0xFF <= 15:  # Flags, shape, name, then the values.
        expected = 4 + 2 * (flags & 0xFF == 5) + bool(flags & 0x800)
        if len(parts) != expected or any(part[0] not in _PLAIN_TYPES for part in parts):
            raise _damaged(at)
    elif flags & 0xFF <= 3 and not 0 <= shape[0] * shape[1] <= len(parts):
        raise _damaged(at)
    if flags & 0xFF < 16 and (parts[0][2] != 8 or parts[1][2] < 8):
        raise _damaged(at)
    return sum(_element_size(stream, order, *part) for part in parts)


def _damaged(at: int) -> InputError:
    return InputError(f"it is damaged or cut short at byte {at:,}. Copy or save it again.")


def _unpacked_size(stream: IO[bytes], packed: int) -> int:
    inflater, size, free = zlib.decompressobj(), 0, limits.free_memory()
    for done in range(0, packed, 1 << 14):
        size += len(inflater.decompress(stream.read(min(1 << 14, packed - done))))
        limits.check_unpacked(size)
        if free is not None and 2 * size > free:
            limits.check_memory(2 * size, "its first variables")
    if not inflater.eof:
        raise InputError("a compressed variable is cut short. Copy or save the file again.")
    return size
