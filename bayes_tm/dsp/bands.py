"""Choosing frequency bins, grouping them into bands, and reading a spectrum between those."""

from collections.abc import Iterable

import numpy as np

from bayes_tm.arrays import TINY, Flags, Floats, Indices, Span
from bayes_tm.dsp.fourier import FIRST_BIN

RELATIVE_WIDTH = 0.1
MIN_BINS = 32
"""With fewer, the error bars come out too small."""

_SETTLED = 0.05
"""A step in a slope, squared and in units of its error, that no longer matters."""

_WIDE = 0.1
"""The variance of log frequency in a band that spans a factor of three, as only the lowest do."""


def outside(frequencies: Floats, notches: Iterable[Span]) -> Flags:
    """Mark the frequencies that lie in none of the ``notches``. A notch includes its lower end."""
    kept = np.ones(frequencies.shape, bool)
    for low, high in notches:
        kept &= (frequencies < low) | (frequencies >= high)
    return kept


def usable_bins(count: int, fs: float, band: Span, notches: Iterable[Span]) -> tuple[Floats, Flags]:
    """Return the frequencies of a transform of ``count`` samples, and those that a fit uses."""
    frequencies = np.fft.rfftfreq(count, 1 / fs)
    used = (frequencies >= band[0] * (1 - 1e-12)) & (frequencies <= band[1] * (1 + 1e-12))
    used[:FIRST_BIN] = False
    return frequencies, used & outside(frequencies, notches)


def band_edges(frequencies: Floats, oversampling: int = 1) -> Indices:
    """Return the index at which each band of the sorted ``frequencies`` starts, then the end."""
    before = np.arange(len(frequencies) + 1)
    return merged_edges(frequencies, frequencies, before, MIN_BINS * oversampling)


def merged_edges(low: Floats, high: Floats, before: Indices, least: int) -> Indices:
    """Do the same for runs of bins from ``low`` to ``high``, in bands of at ``least`` so many bins.

    ``before`` counts the bins ahead of each run, and then all of them.
    """
    edges = [0]
    while True:
        # The small margin keeps a bin that sits on an edge from changing side with rounding.
        top = low[edges[-1]] * (1 + RELATIVE_WIDTH) * (1 - 1e-9)
        enough = int(np.searchsorted(before, before[edges[-1]] + least))
        edge = max(int(np.searchsorted(high, top)), enough)
        if edge >= len(low) or before[-1] - before[edge] < least:
            return np.array([*edges, len(low)])
        edges.append(edge)


def subdivided(edges: Indices, parts: Indices | int) -> Indices:
    """Return edges that cut each band into so many even ``parts``, or else into its bins."""
    counts = np.diff(edges)
    parts = np.minimum(parts, counts)
    band = np.repeat(np.arange(len(counts)), parts)
    number = np.arange(len(band)) - (np.cumsum(parts) - parts)[band]
    return np.r_[edges[band] + counts[band] * number // parts[band], edges[-1]]


def merged_counts(edges: Indices, least: int) -> Indices:
    """Return those of the edges that leave at ``least`` so many bins in each band."""
    kept = [0]
    for edge in edges[edges <= edges[-1] - least].tolist():
        kept += [edge] * (edge >= kept[-1] + least)
    return np.array([*kept, edges[-1]])


def band_sums(values: Floats, edges: Indices) -> Floats:
    """Sum the last axis over each band."""
    return np.add.reduceat(values, edges[:-1], axis=-1)


def band_power_law(frequencies: Floats, power: Floats, edges: Indices) -> Floats:
    """Return, for each bin, the power law that a periodogram follows within the bin's band.

    A whitening filter of 64 taps cannot see the lowest bands, which are also the widest, and
    a slope left inside one gives its noisiest bins too much weight. Each exponent maximises
    the Whittle likelihood, and is shrunk to zero unless it stands out by two standard errors.
    The result has geometric mean one in each band.
    """
    counts = np.diff(edges)
    place = np.log(frequencies)
    place -= np.repeat(band_sums(place, edges) / counts, counts)
    spread = np.maximum(band_sums(place**2, edges) / counts, np.finfo(float).eps)
    # A steeper law than this is a line, not a slope.
    limit = np.minimum(10.0 + 1 / np.sqrt(spread), 3 / np.sqrt(spread))
    slope = np.zeros(len(counts))
    for _ in range(20):
        flattened = power * np.exp(-np.repeat(slope, counts) * place) + TINY
        step = band_sums(flattened * place, edges) / band_sums(flattened, edges) / spread
        previous, slope = slope, np.clip(slope + step, -limit, limit)
        if np.max((slope - previous) ** 2 * spread * counts) < _SETTLED:
            break
    # Noise that seems to rise towards the lowest bins is believed: slow signals lean on them.
    believed = (slope < 0) & (spread > _WIDE)
    slope *= np.where(believed, 1.0, 1 - 4 / np.maximum(slope**2 * spread * counts, 4))
    return np.exp(np.repeat(slope, counts) * place)


def interpolate(wanted: Floats, known: Floats, values: Floats, trend: int = 0) -> Floats:
    """Interpolate positive ``values`` at the sorted frequencies ``known``, on logarithmic axes.

    Beyond the ends the value is held. But noise that rises towards the lowest frequency, over
    the first ``trend`` steps, is taken to go on rising as the same power law.
    """
    place, known, values = np.log(wanted), np.log(known), np.log(values)
    last = int(np.searchsorted(known, known[min(trend, len(known) - 1)]))
    slope = min((values[last] - values[0]) / (known[last] - known[0]), 0.0) if last else 0.0
    return np.exp(np.interp(place, known, values) + slope * np.minimum(place - known[0], 0.0))
