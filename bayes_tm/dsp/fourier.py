"""The one tapered transform that each stretch gets."""

from functools import cache

import numpy as np
import scipy.fft

from bayes_tm.arrays import Complexes, Floats, Indices
from bayes_tm.dsp import long_fft

TAPER = 0.1
"""The fraction of a stretch under the two flanks of the Tukey window."""

MEAN_SQUARE = 1 - 5 * TAPER / 8

GAMMA = MEAN_SQUARE**2 / (1 - 93 * TAPER / 128)
"""``mean(w^2)^2 / mean(w^4)``: the taper correlates neighbours, so a bin counts as this much."""

FIRST_BIN = 4
"""Lower bins lose power to the detrending."""

_SINE_TO_THE_FOURTH = np.array([1, -4, 6, -4, 1]) / np.sqrt(70)
"""That window's transform. It keeps the power of steady noise."""

UNLEAKED_GAMMA = 70**2 / 12870
"""`GAMMA` for that window."""


def detrend(series: Floats) -> Floats:
    """Return the series less the line through its means under the taper's two flanks.

    A step between the two ends is what leaks furthest, and it leaks alike from every channel, so
    that slow noise mimics a slow signal. A least-squares line would leave much of that step.
    """
    weights = np.sin(2 * _flank(len(series)))
    first, last = (float(weights @ end[: len(weights)]) for end in (series, series[::-1]))
    line = _line(len(series), first, last)
    return np.subtract(series, line, out=line)


def _line(count: int, first: float, last: float) -> Floats:
    """Return the line that has these sums under the slopes of the two flanks."""
    weights = np.sin(2 * _flank(count))
    middle = weights @ np.arange(len(weights)) / weights.sum()
    line = np.arange(count, dtype=float)
    line -= middle
    line *= (last - first) / (count - 1 - 2 * middle) / weights.sum()
    line += first / weights.sum()
    return line


def transform(series: Floats, fs: float) -> Complexes:
    """Return the DFT after a detrend and a Tukey taper; ``E|X_k|^2`` is the one-sided PSD."""
    return _scaled_dft(_tapered(detrend(series)), fs)


def slip(series: Floats, fs: float) -> Complexes:
    """Return ``U`` in ``transform(s(t - d)) = exp(-2 pi i f d) (transform(s) + d U)``.

    A phase ramp delays the taper and the fitted line along with the series. ``U`` puts them
    back, to first order in ``d``: it is ``2 pi i f transform(s) - transform(s')``.
    """
    count, level = len(series), detrend(series)
    phase = _flank(count)
    # The line that detrending would take from the derivative, integrated by parts.
    change = np.cos(2 * phase) * 2 * np.pi / (TAPER * count)
    first, last = -change @ level[: len(phase)], change @ level[::-1][: len(phase)]
    moved = _tapered(_line(count, first, last))
    steepness = np.sin(2 * phase) * np.pi / (TAPER * count)
    moved[: len(phase)] += steepness * level[: len(phase)]
    moved[::-1][: len(phase)] -= steepness * level[::-1][: len(phase)]
    return fs * _scaled_dft(moved, fs)


def slip_bound(series: Floats, fs: float) -> float:
    """Return, with no FFT, a figure somewhat above the power of `slip` summed over all bins."""
    edge = len(_flank(len(series)))
    ends = np.r_[series[:edge], series[-edge:]] - series.mean()
    return float(200 * (ends @ ends) / len(ends) * fs / len(series))


def _flank(count: int) -> Floats:
    """Return the angles whose squared sines are the taper's rising flank."""
    length = TAPER * count / 2
    return np.pi / 2 * np.arange(0.5, length) / length


def _tapered(series: Floats) -> Floats:
    flank = np.sin(_flank(len(series))) ** 2
    series[: len(flank)] *= flank
    series[::-1][: len(flank)] *= flank
    return series


def taper(count: int) -> Floats:
    return _tapered(np.ones(count))


def taper_share(first: int, count: int) -> float:
    """Return the share of steady noise's power that the ``first`` of so many samples bring."""
    return float(np.sum(taper(count)[:first] ** 2) / (count * MEAN_SQUARE))


def _scaled_dft(series: Floats, fs: float) -> Complexes:
    spectrum = long_fft.rfft(series)
    spectrum *= np.sqrt(2 / (fs * len(series) * MEAN_SQUARE))
    return spectrum


@cache
def lowest_bins(count: int) -> tuple[Floats, Floats]:
    """Return frequencies in units of a bin, and each one's weight in each of the first bins.

    It is that of the taper and the detrend together, so a flat PSD gives about one.
    """
    places, time = np.arange(0.25, 4 * count, 0.5), 2 * np.pi * np.arange(512) / 512
    waves = [
        [transform(wave(place * time), 512)[:count] for place in places]
        for wave in (np.cos, np.sin)
    ]
    return places, (np.abs(waves) ** 2).sum(axis=0).T / 2


def leakage(bins: Floats) -> Floats:
    """Return the most of a line's power that the taper leaks into a bin so many away."""
    return 2 / (np.pi * bins * np.maximum((TAPER * bins) ** 2 - 1, 1)) ** 2


def unleaked(bins: Complexes) -> Complexes:
    """Return a stretch's bins under a window that leaks far less than the taper, but blurs more."""
    reach = len(_SINE_TO_THE_FOURTH) // 2
    if len(bins) <= 2 * reach:
        return bins
    # The ends of the band have no neighbours, and take after the nearest bin that has.
    return np.pad(np.convolve(bins, _SINE_TO_THE_FOURTH, "valid"), reach, "edge")


def as_slice(indices: Indices) -> Indices | slice:
    """Return a slice for indices that follow one another, which spares a copy."""
    consecutive = len(indices) and (np.diff(indices) == 1).all()
    return slice(indices[0], indices[-1] + 1) if consecutive else indices


def on_grid(frequencies: Floats, fineness: int = 1) -> tuple[Floats, Indices | slice]:
    """Return the times of a stretch's envelope, and where its bins lie in a DFT of that length."""
    bins = np.rint((frequencies - frequencies[0]) / np.diff(frequencies).min()).astype(int)
    size = scipy.fft.next_fast_len(fineness * (int(bins[-1]) + 1))
    return np.arange(size) * (bins[-1] / (size * np.ptp(frequencies))), as_slice(bins)


def in_time(frequencies: Floats, values: Complexes, fineness: int = 1) -> tuple[Floats, Complexes]:
    """Return times from a stretch's start, and the complex envelope that its bins stand for."""
    times, bins = on_grid(frequencies, fineness)
    grid = np.zeros((*values.shape[:-1], len(times)), np.result_type(values, 1j))
    grid[..., bins] = values
    return times, long_fft.wave_sum(grid)
