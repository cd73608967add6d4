"""An autoregression of a series that has gaps, offsets and drifts."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from bayes_tm.arrays import TINY, Flags, Floats, pieces, runs
from bayes_tm.dsp import long_fft
from bayes_tm.dsp.fir import filter_aligned
from bayes_tm.dsp.sliding import sliding_mean
from bayes_tm.dsp.stretches import stretches

_WANDER = 513
"""A running mean over this many samples takes 0.2 % of the power of white noise."""

_NARROW = 1 / 8
"""A lower edge under this share of the upper would take out little, and ring for long."""


class Whitened(NamedTuple):
    """The ``taps`` of a whitening filter, and its ``output``: zero where that is not ``known``."""

    taps: Floats
    output: Floats
    known: Flags


def levelled(series: Floats, weights: Floats | None = None, out: Floats | None = None) -> Floats:
    """Return a series without gaps, less its straight line by weighted least squares."""
    out, parts = np.empty(len(series)) if out is None else out, pieces(len(series))

    def total(values: Floats, part: slice) -> float:
        return float(values.sum() if weights is None else weights[part] ** 2 @ values)

    def time(part: slice, origin: float = 0.0) -> Floats:
        return np.arange(part.start, part.stop) - origin

    count = len(series) if weights is None else float(weights @ weights)
    middle = sum(total(time(part), part) for part in parts) / count
    level = sum(total(series[part], part) for part in parts) / count
    spread = overlap = 0.0
    for part in parts:
        spread += total((times := time(part, middle)) ** 2, part)
        overlap += total(times * (series[part] - level), part)
    for part in parts:
        out[part] = series[part] - level - overlap / max(spread, TINY) * time(part, middle)
    return out


def whitened(series: Floats, taps: Floats, weights: Floats | None = None) -> Whitened:
    """Filter a series, and take the straight line out of each stretch of the result."""
    known = np.isfinite(series)
    # An offset would cost digits in the sum.
    output = filter_aligned(series - series[known.argmax()], taps, 0)
    known = np.isfinite(output)
    for run in stretches(known):
        levelled(output[run], None if weights is None else weights[run], out=output[run])
    output[~known] = 0.0
    return Whitened(taps, output, known)


def steadied(white: Whitened, weights: Floats | None = None) -> Whitened:
    """Take out the slow wander that so short a filter leaves of a steep spectrum."""
    squares = white.known * (1.0 if weights is None else weights**2)
    count = sliding_mean(squares, _WANDER)
    total = sliding_mean(np.multiply(white.output, squares, out=squares), _WANDER)
    total[~(used := white.known & (count > 0))] = 0.0
    mean = np.divide(total, count, out=total, where=used)
    return white._replace(output=np.subtract(white.output, mean, out=mean))


def joined_up(series: Floats, wanted: Flags) -> Floats:
    """Return the series with the ``wanted`` samples on straight lines between the others."""
    known = np.flatnonzero(np.isfinite(series) & ~wanted)
    if not known.size or not wanted.any():
        return series
    result = series.copy()
    result[wanted] = np.interp(np.flatnonzero(wanted), known, series[known])
    return result


def short_gaps(missing: Flags, longest: int) -> Flags:
    """Mark the gaps of at most this length that have samples on both sides."""
    edges = runs(missing)
    inner = (edges[:, 0] > 0) & (edges[:, 1] < len(missing))
    marks = np.zeros(len(missing) + 1, np.int8)
    marks[edges[inner & (np.diff(edges)[:, 0] <= longest)]] = 1, -1
    return np.cumsum(marks[:-1], dtype=np.int8) > 0


def in_band(series: Floats, low: float, high: float, both: bool = False) -> Floats:
    """Return a white series without what lies outside a band, in cycles per sample.

    The edges are soft, so that a large event does not ring for long. A very low one is applied
    only if ``both`` are asked for.
    """
    size = scipy.fft.next_fast_len(series.shape[-1] + min(round(8 / high), series.shape[-1]), True)
    frequencies = np.fft.rfftfreq(size)
    gains = np.exp(-(np.minimum(frequencies / high, 2.0) ** 8))
    if both or low > _NARROW * high:
        gains *= -np.expm1(-(np.minimum(frequencies / low, 2.0) ** 8))
    return long_fft.irfft(long_fft.rfft(series, size) * gains, size)[..., : series.shape[-1]]
