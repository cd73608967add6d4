"""Names for the types in annotations, a few sizes, and helpers for arrays and what holds them."""

import copy
import sys
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

# One alias per meaning, all with a loose dtype: NumPy's stubs infer different result types
# from one release to the next, and the package is checked against several.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Indices = NDArray[Any]
Flags = NDArray[Any]

TINY = sys.float_info.min
"""Keeps a ratio of two powers finite where both are zero."""

CACHED, LARGEST_ARRAY = 2**16, 2**25
"""So many numbers stay in the cache; and no array that can be avoided holds more."""

Span = tuple[float, float]
"""``(low, high)`` in Hz."""

Spectrum = Callable[[Floats], Floats]
"""A one-sided PSD, as a function of frequency in Hz."""

T = TypeVar("T")


def runs(flags: Flags) -> Indices:
    """Return a row ``(start, stop)`` for each run over which the ``flags`` are true."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def pieces(rows: int | slice, length: int = 1, least: int = 1) -> list[slice]:
    """Cut a number or a span of rows, each of this ``length``, into pieces that fit the cache.

    Where each piece has a cost of its own, all but the last have at ``least`` so many rows.
    """
    first, stop = (rows.start, rows.stop) if isinstance(rows, slice) else (0, rows)
    step = max(1 + CACHED // length, least)
    return [slice(start, min(start + step, stop)) for start in range(first, stop, step)]


def joined(parts: list[Floats]) -> Floats:
    """Concatenate some arrays. A lone one is returned as it is, with no copy."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def altered(original: T, **attributes: Any) -> T:
    """Return a shallow copy with other attributes, as `dataclasses.replace` does of a dataclass."""
    other = copy.copy(original)
    vars(other).update(attributes)
    return other


class Tabulated:
    """Has arrays of one length, which tables and JSON know by the names in ``COLUMNS``."""

    COLUMNS: ClassVar[tuple[str, ...]]

    def columns(self) -> dict[str, Floats]:
        """Return the arrays by name, as a table for `pandas.DataFrame`."""
        return {name: getattr(self, name) for name in self.COLUMNS}

    def to_dict(self) -> dict[str, list[float | None]]:
        """Return the `columns` as JSON values, with None for what is not measured."""
        columns = self.columns().items()
        return {name: [None if v != v else v for v in values.tolist()] for name, values in columns}
