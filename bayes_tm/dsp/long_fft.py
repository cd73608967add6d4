"""SciPy's transforms along the last axis, for series that may be far longer than the cache.

One long transform fetches all its data from memory in each pass, into fresh buffers. Laid out as a
table, it is a short transform of each column, a turn of each entry, and a short transform of each
row (Bailey 1990). Those go in pieces that stay in the cache, and need no memory but the result's.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from bayes_tm.arrays import Complexes, Floats, pieces

_LONG = 2**21
"""A shorter transform and its buffers fit in a common cache of 32 MB."""

_FEWEST_ROWS = 32
"""With fewer, each row is nearly as long as the series."""


def rfft(series: Floats, size: int | None = None) -> Complexes:
    size = size or series.shape[-1]
    if series.ndim > 1 or not (rows := _rows(size)):
        return scipy.fft.rfft(series, size)
    width, half = size // rows, rows // 2 + 1
    # Each run of ``rows`` bins is one row of the finished table, and the mirror image of another.
    runs = np.arange(width // 2 + 1)
    order = np.column_stack([runs, width - 1 - runs]).ravel()
    table = np.empty((len(order), half), np.result_type(series, 1j))
    for part, turns in _turns(width, half, -1 / size, table.dtype):
        np.multiply(scipy.fft.rfft(_columns(series[:size], width, part), rows), turns, table[part])
    for part in pieces(half, width):
        table[:, part] = scipy.fft.fft(table[:width, part], axis=0)[order]
    pairs, bins = table.reshape(-1, 2, half), table.ravel()[: len(runs) * rows].reshape(-1, rows)
    for part in pieces(len(runs), rows):
        bins[part] = np.hstack([pairs[part, 0], pairs[part, 1, rows - half : 0 : -1].conj()])
    return bins.ravel()[: size // 2 + 1]


def irfft(bins: Complexes, size: int) -> Floats:
    if bins.ndim > 1 or not (rows := _rows(size)):
        return scipy.fft.irfft(bins, size)
    bins, width, half = _padded(bins, size // 2 + 1), size // rows, rows // 2 + 1
    lower = sliding_window_view(bins, half)[::rows]
    mirrored = sliding_window_view(bins[size - rows * len(lower) :: -1], half)[::rows]
    # Real and imaginary parts have rows of their own, so that the series can take their place.
    table = np.empty((2 * half, width), bins.real.dtype)
    real, imaginary = table[:half], table[half:]
    for part, turns in _turns(half, width, 1 / size, np.result_type(bins, 1j)):
        whole = np.hstack([lower[:, part].T, mirrored[: width - len(lower), part].T.conj()])
        turns *= scipy.fft.ifft(whole, overwrite_x=True)
        real[part], imaginary[part] = turns.real, turns.imag
    for part in pieces(width, rows):
        table[:rows, part] = scipy.fft.irfft(real[:, part] + 1j * imaginary[:, part], rows, axis=0)
    return table[:rows].ravel()


def fft(series: Complexes, size: int | None = None) -> Complexes:
    return _complex(series, size or series.shape[-1], -1)


def wave_sum(bins: Complexes, size: int | None = None) -> Complexes:
    """Return the inverse transform, not divided by its size."""
    return _complex(bins, size or bins.shape[-1], 1)


def _complex(values: Complexes, size: int, sign: int) -> Complexes:
    plain, norm = (scipy.fft.fft, "backward") if sign < 0 else (scipy.fft.ifft, "forward")
    if not (rows := _rows(size)):
        return plain(values, size, norm=norm)
    each, width = values.reshape(-1, values.shape[-1])[:, :size], size // rows
    tables = np.empty((len(each), width, rows), np.result_type(values, 1j))
    for part, turns in _turns(width, rows, sign / size, tables.dtype):
        for series, table in zip(each, tables, strict=True):
            np.multiply(plain(_columns(series, width, part), rows, norm=norm), turns, table[part])
    return plain(tables, axis=1, norm=norm, overwrite_x=True).reshape(*values.shape[:-1], size)


def _rows(size: int) -> int:
    """Return the rows of a table that is about square, or 0 if one transform is better."""
    if size < _LONG:
        return 0
    return next((k for k in range(math.isqrt(size) // 2, _FEWEST_ROWS, -1) if size % k == 0), 0)


def _turns(count: int, length: int, cycles: float, kind: Any) -> Iterator[tuple[slice, Complexes]]:
    """Yield a table's pieces, with turns of so many cycles times each row times each column."""
    phases, parts = 2j * np.pi * cycles * np.arange(length), pieces(count, length)
    first = np.exp(np.outer(np.arange(parts[0].stop), phases)).astype(kind)
    for part in parts:
        yield part, first[: part.stop - part.start] * np.exp(part.start * phases).astype(kind)


def _columns(series: Any, width: int, part: slice) -> Any:
    """Return some columns of a series in rows of this ``width``. Zeros fill up its last row."""
    whole = len(series) // width
    last = _padded(series[whole * width :][part], part.stop - part.start)
    return np.vstack([series[: whole * width].reshape(whole, width)[:, part], last]).T


def _padded(values: Any, size: int) -> Any:
    return values[:size] if len(values) >= size else np.pad(values, (0, size - len(values)))
