"""Random series that are known between their samples, so that a simulation needs no filter."""

import math

import numpy as np
import scipy.fft

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp.fir import PASSBAND
from bayes_tm.errors import InputError
from bayes_tm.instruments.limits import check_simulation

_FEWEST_SAMPLES = 16
_ARRAYS_PER_CHANNEL = 8
"""Series of the run's length held at once, for each channel made: by the simulator, or by TDI."""
_MOST_DRIFT = 2.0
"""Samples by which a delay may stray from its mean, before its Taylor series loses digits."""
_ROUNDING = 1e-16
"""That series ends where its terms fall under the rounding of a double."""


class Synthesiser:
    """Sums of sinusoids up to 0.4 ``fs``, with a period longer than the ``duration`` (s)."""

    def __init__(
        self, rng: np.random.Generator, duration: float, fs: float, channels: int = 1
    ) -> None:
        if not (duration > 0 and 0 < fs < math.inf and duration * fs >= _FEWEST_SAMPLES):
            raise InputError(
                f"cannot simulate {duration:g} s at {fs:g} Hz: give a positive duration and rate "
                f"that make at least {_FEWEST_SAMPLES} samples."
            )
        check_simulation(duration * fs, channels, _ARRAYS_PER_CHANNEL * channels, fs)
        self.rng, self.fs, self.samples = rng, fs, round(duration * fs)
        self._length = scipy.fft.next_fast_len(math.ceil(1.25 * self.samples), real=True)
        self.frequencies = np.arange(1, int(PASSBAND * self._length)) * (fs / self._length)
        self.s = 2j * np.pi * self.frequencies

    def draw(self, asd: float | Floats) -> Complexes:
        """Return the spectrum of Gaussian noise with this one-sided ASD."""
        white = self.rng.standard_normal(2 * len(self.frequencies)).view(complex)
        return white * asd * math.sqrt(self.fs * self._length / 4)

    def series(self, spectrum: Complexes, delay: float | Floats = 0.0) -> Floats:
        """Return ``x(t - delay(t))``: an exact phase for the mean, a Taylor series for the rest."""
        mean = np.mean(delay)
        rest = delay - mean
        reach = float(np.max(np.abs(rest))) * self.fs
        if reach > _MOST_DRIFT:
            raise InputError(
                f"a light time strays {reach:.3g} samples from its mean, and the simulator follows "
                f"{_MOST_DRIFT:g}: shorten the run, or lower the sampling rate or the arm rates."
            )
        spectrum = spectrum * np.exp(-self.s * mean)
        total, order, bound = np.zeros(self.samples), 0, 1.0
        while bound > _ROUNDING:
            total += rest**order * scipy.fft.irfft(np.r_[0, spectrum], self._length)[: self.samples]
            order += 1
            spectrum = spectrum * -self.s / order
            bound *= 2 * np.pi * PASSBAND * reach / order
        return total
