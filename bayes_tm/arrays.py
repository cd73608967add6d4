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


def pieces(count: int, length: int = 1) -> list[slice]:
    """Divide so many rows of this ``length`` into pieces that stay in the cache."""
    step = 1 + CACHED // length
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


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
