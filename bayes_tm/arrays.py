"""Names for the types in annotations, and a few sizes."""

import sys
from collections.abc import Callable
from typing import Any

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
