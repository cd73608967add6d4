"""Two ways to lay out a fit's bins: by frequency, and in time. Both keep sums of products."""

from collections.abc import Iterable

import numpy as np

from bayes_tm.arrays import Complexes, Flags, Floats, Indices
from bayes_tm.dsp import long_fft
from bayes_tm.dsp.fourier import as_slice, on_grid


class FrequencyAxis:
    """The bins of all recordings, sorted together. ``places`` are in Hz.

    Only one in ``oversampling`` of them is independent.
    """

    used = True

    def __init__(self, frequencies: Floats, oversampling: int = 1) -> None:
        self.oversampling = oversampling
        order = np.argsort(frequencies, kind="stable")
        self._order, self._back = as_slice(order), as_slice(np.argsort(order))
        self.places = frequencies[self._order]

    def along(self, rows: Complexes) -> Complexes:
        return rows[..., self._order]

    def back(self, rows: Complexes) -> Complexes:
        return rows[..., self._back]

    def power(self, power: Floats) -> Floats:
        return self.along(power)


class TimeAxis:
    """One recording's complex envelope, stretch after stretch, at ``places`` from its start, in s.

    Each of the ``stretches`` is its start, its frequencies, and their indices among ``count`` bins.
    """

    oversampling = 1

    def __init__(self, stretches: Iterable[tuple[float, Floats, Indices]], count: int) -> None:
        self._parts, times, done = [], [np.empty(0)], 0
        self.used: Flags = np.zeros(count, bool)
        for start, frequencies, bins in stretches:
            own, grid = on_grid(frequencies)
            self._parts.append((as_slice(bins), grid, slice(done, done := done + len(own))))
            times.append(start + own)
            self.used[bins] = True
        self.places = np.concatenate(times)

    def along(self, rows: Complexes) -> Complexes:
        series = np.zeros((*rows.shape[:-1], len(self.places)), rows.dtype)
        for bins, grid, own in self._parts:
            series[..., own][..., grid] = rows[..., bins]
            # One row at a time, since the FFT's result takes fresh memory.
            for row in np.atleast_2d(series):
                np.divide(long_fft.wave_sum(row[own]), len(row[own]) ** 0.5, out=row[own])
        return series

    def back(self, series: Complexes) -> Complexes:
        rows = np.zeros((*series.shape[:-1], len(self.used)), complex)
        for bins, grid, own in self._parts:
            rows[..., bins] = (
                long_fft.fft(series[..., own])[..., grid] / (own.stop - own.start) ** 0.5
            )
        return rows

    def power(self, power: Floats) -> Floats:
        """Spread the power of the recording's bins evenly over time."""
        return np.full(len(self.places), power @ self.used / len(self.places))


Axis = FrequencyAxis | TimeAxis
