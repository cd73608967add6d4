"""SciPy's transforms along the last axis, for series that may be far longer than the cache.

One long transform fetches all its data from memory in each pass, into fresh buffers. Laid out as a
table, it is a short transform of each column and then of each row (Bailey 1990), in half the time.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from bayes_tm.arrays import CACHED, Complexes, Floats

_LONG = 2**21
"""A shorter transform and its buffers fit in a common cache of 32 MB."""

_FEWEST_ROWS = 32
"""With fewer, each row is nearly as long as the series."""


def rfft(series: Floats, size: int | None = None) -> Complexes:
    size = size or series.shape[-1]
    if series.ndim > 1 or not (rows := _rows(size)):
        return scipy.fft.rfft(series, size)
    table = np.empty((rows // 2 + 1, size // rows), np.result_type(series, 1j))
    for columns, block in _columns(series[:size], rows, size // rows):
        table[:, columns] = scipy.fft.rfft(block, rows, axis=0)
    table = scipy.fft.fft(_turned(table, -1 / size), overwrite_x=True)
    bins, half = np.empty((table.shape[1] // 2 + 1, rows), table.dtype), len(table)
    bins[:, :half] = table[:, : len(bins)].T
    np.conjugate(table[rows - half : 0 : -1, ::-1][:, : len(bins)].T, out=bins[:, half:])
    return bins.ravel()[: size // 2 + 1]


def irfft(bins: Complexes, size: int) -> Floats:
    if bins.ndim > 1 or not (rows := _rows(size)):
        return scipy.fft.irfft(bins, size)
    bins, half = _padded(bins, size // 2 + 1), rows // 2 + 1
    lower = sliding_window_view(bins, half)[::rows]
    mirrored = sliding_window_view(bins[size - rows * len(lower) :: -1], half)[::rows]
    table = np.empty((half, size // rows), np.result_type(bins, 1j))
    table[:, : len(lower)] = lower.T
    np.conjugate(mirrored[: table.shape[1] - len(lower)].T, out=table[:, len(lower) :])
    table = _turned(scipy.fft.ifft(table, overwrite_x=True), 1 / size)
    return scipy.fft.irfft(table, rows, axis=0).ravel()


def fft(series: Complexes, size: int | None = None) -> Complexes:
    return _complex(series, size or series.shape[-1], -1)


def wave_sum(bins: Complexes, size: int | None = None) -> Complexes:
    """Return the inverse transform, not divided by its size."""
    return _complex(bins, size or bins.shape[-1], 1)


def _complex(values: Complexes, size: int, sign: int) -> Complexes:
    plain, norm = (scipy.fft.fft, "backward") if sign < 0 else (scipy.fft.ifft, "forward")
    if not (rows := _rows(size)):
        return plain(values, size, norm=norm)
    tables, own = _padded(values, size).reshape(-1, rows, size // rows), values.shape[-1] < size
    tables = plain(tables, axis=1, norm=norm, overwrite_x=own)
    tables = plain(_turned(tables, sign / size), norm=norm, overwrite_x=True)
    return tables.swapaxes(1, 2).reshape(*values.shape[:-1], size)


def _rows(size: int) -> int:
    """Return the rows of a table that is about square, or 0 if one transform is better."""
    if size < _LONG:
        return 0
    return next((k for k in range(math.isqrt(size) // 2, _FEWEST_ROWS, -1) if size % k == 0), 0)


def _columns(series: Floats, rows: int, width: int) -> Iterator[tuple[slice, Floats]]:
    """Yield a few columns at a time of a series in rows of this ``width``, filled up with zeros."""
    whole, step = len(series) // width, 1 + CACHED // rows
    body, last = series[: whole * width].reshape(whole, width), series[whole * width :]
    last = _padded(last, width)
    for columns in (slice(start, start + step) for start in range(0, width, step)):
        yield columns, np.vstack([body[:, columns], last[columns]])


def _padded(values: Any, size: int) -> Any:
    if values.shape[-1] >= size:
        return values[..., :size]
    padded = np.zeros((*values.shape[:-1], size), values.dtype)
    padded[..., : values.shape[-1]] = values
    return padded


def _turned(table: Complexes, cycles: float) -> Complexes:
    """Turn each entry, in place, by so many cycles times its row times its column."""
    phases, step = 2j * np.pi * cycles * np.arange(table.shape[-1]), 1 + CACHED // table.shape[-1]
    fine = np.exp(np.outer(np.arange(step), phases)).astype(table.dtype)
    for start in range(0, table.shape[-2], step):
        block = table[..., start : start + step, :]
        block *= fine[: block.shape[-2]]
        block *= np.exp(start * phases).astype(table.dtype)
    return table
