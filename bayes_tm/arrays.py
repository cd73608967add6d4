"""Names for the types in annotations, and the number that stands in for zero."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

# One alias per meaning, all with a loose dtype: NumPy's stubs infer different result types
# from one release to the next, and the package is checked against several.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Indices = NDArray[Any]
Flags = NDArray[Any]

TINY = 1e-300
"""Keeps a ratio of two powers finite where both are zero."""

Span = tuple[float, float]
"""``(low, high)`` in Hz."""

Spectrum = Callable[[Floats], Floats]
"""A one-sided PSD, as a function of frequency in Hz."""
