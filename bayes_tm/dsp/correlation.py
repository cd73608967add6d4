"""Finding a lag: cross-correlation from bins that need not share a grid, and its peaks."""

from itertools import product

import numpy as np
import scipy.fft

from bayes_tm.arrays import Complexes, Floats, Span, pieces
from bayes_tm.dsp import long_fft
from bayes_tm.dsp.fourier import in_time

ZOOMS = (1, 8, 64)
"""Whatever is slow is lost among the high frequencies, so the band's top is also cut by these."""

_BURST, _MUCH = 3, 0.1
"""Envelopes are limited to so many times their median. Unlimited, a match needs this coherence."""

_FAINT = 1e-18
"""Far under an envelope of unit variance, whose single precision still holds its square."""

_FALSE_PEAK = 1e-3
"""How often chance may move the lag of a signal that does not couple."""

SAME_HEIGHT = 0.8
"""A periodic signal has many peaks of about one height. Of those this high, the nearest counts."""

FEWEST_BINS = 16
"""With fewer, one loud value is most of the mean that it is compared with."""

RAMP_REACH = 1 / 3
"""The share of a stretch beyond which a phase ramp keeps too little of a match."""


def lag_step(frequencies: Floats) -> float:
    """Return the spacing of the lags that `correlate` gives: eight to the shortest cycle."""
    return float(1 / (8 * frequencies.max()))


def correlate(frequencies: Floats, cross: Complexes, reach: float) -> tuple[Floats, Floats]:
    """Return lags within ``±reach`` and ``Re sum_k cross[..., k] exp(-2 pi i f_k lag)``.

    Each bin is shared between its two neighbours on a regular grid, which one FFT then sums.
    The result is good to about 1 %: enough to find peaks.
    """
    step = lag_step(frequencies)
    count = int(np.ceil(reach / step))
    size = scipy.fft.next_fast_len(12 * count + 16, real=True)
    rows = np.atleast_2d(cross)
    grid = np.zeros((len(rows), size // 2 + 1), complex)
    for bins in pieces(len(frequencies), least=size):
        place = frequencies[bins] * (size * step)
        below = place.astype(int)
        share = place - below
        for gridded, row in zip(grid, rows[:, bins], strict=True):
            for part, values in ((gridded.real, row.real), (gridded.imag, -row.imag)):
                upper = np.bincount(below, values * share, len(part))
                part += np.bincount(below, values, len(part)) - upper
                part[1:] += upper[:-1]
    grid[:, 0] *= 2
    index = np.arange(-count, count + 1)
    sums = long_fft.irfft(grid, size)[:, index] * (size / 2) / np.sinc(index / size) ** 2
    return index * step, sums.reshape(*cross.shape[:-1], -1)


def envelope_peak(
    frequencies: Floats, pair: Complexes, centre: float, allowed: Span = (-np.inf, np.inf)
) -> float | None:
    """Return the lag of the envelope's peak, if it is clear.

    ``pair`` has one stretch's bins of a series and of a signal, each of unit variance, with a lag
    of ``centre`` taken out.
    """
    return best_match(frequencies, pair, centre, allowed)[0]


def best_match(
    frequencies: Floats, pair: Complexes, centre: float, allowed: Span
) -> tuple[float | None, float]:
    """Return the `envelope_peak`, and the coherence there."""
    # Any two bursts match at the lag between them. That counts only if nothing else does.
    for limited, zoom in product((True, False), ZOOMS):
        if (count := (kept := frequencies <= frequencies[-1] / zoom).sum()) < FEWEST_BINS:
            continue
        times, envelopes = in_time(frequencies[kept], pair[:, kept].astype(np.complex64), 4)
        if limited:
            sizes = np.abs(envelopes) + _FAINT
            envelopes *= np.minimum(1, _BURST * np.median(sizes, axis=1, keepdims=True) / sizes)
        envelopes /= np.linalg.norm(envelopes, axis=1)[:, None] + _FAINT
        ours, theirs = long_fft.fft(envelopes)
        steps = np.arange(-(reach := int(RAMP_REACH * len(times))), reach + 1)
        coherence = (np.abs(long_fft.wave_sum(ours * theirs.conj())[steps]) / len(times)) ** 2
        lags, heights = centre + steps * times[1], count * coherence
        inside = (lags > allowed[0] - times[1]) & (lags < allowed[1] + times[1])
        places, tops = local_maxima(lags[inside], heights[inside])
        chance = np.log(inside.sum() * len(ZOOMS) / _FALSE_PEAK)
        if tops[0] > max(chance, 0.0 if limited else _MUCH * count):
            top = float(tops[0] / count)
            if heights[reach] > SAME_HEIGHT * tops[0]:
                return float(centre), top
            places = places[tops > SAME_HEIGHT * tops[0]]
            return float(np.clip(places[np.abs(places - centre).argmin()], *allowed)), top
    return None, 0.0


def local_maxima(grid: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the places and heights of the maxima on a regular grid, highest first.

    Unlike SciPy's, it refines inner ones by a parabola, and counts an end that the curve rises to.
    """
    padded = np.r_[-np.inf, values, -np.inf]
    index = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    places, heights = grid[index], values[index]
    inner = (index > 0) & (index < len(grid) - 1)
    if inner.any():
        left, middle, right = (values[index[inner] + offset] for offset in (-1, 0, 1))
        shift = (right - left) / (2 * ((middle - left) + (middle - right)))
        places[inner] += shift * (grid[1] - grid[0])
        heights[inner] += shift * (right - left) / 4
    order = np.argsort(-heights, kind="stable")
    return places[order], heights[order]
