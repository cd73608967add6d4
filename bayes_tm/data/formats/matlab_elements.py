"""Walking a version 5 MAT-file before it is loaded, to check its structure and find its size."""

import struct
import zlib
from typing import IO

from bayes_tm.data import limits
from bayes_tm.errors import InputError

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


def checked_size(stream: IO[bytes], order: str) -> int:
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
    if 4 <= flags & 0xFF <= 15:  # Text, sparse or numeric: flags, shape, name, then the values.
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
