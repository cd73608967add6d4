"""Welch spectra, for plots. Fits use one transform per stretch, which scatters less.

SciPy has the same sum, and the tests compare the two. Importing it would double the cost of a fit.
"""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from bayes_tm.arrays import Floats
from bayes_tm.dsp.fourier import FIRST_BIN
from bayes_tm.dsp.stretches import stretches

_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)


def welch(series: Floats, fs: float, segments: int = 4) -> tuple[Floats, Floats]:
    """Return frequencies and the one-sided PSD of a series that may have gaps.

    The settings are those of Congedo (2015): the longest stretch is cut into ``segments``
    halves-overlapping pieces, each is detrended and put under a Blackman-Harris window, and
    the first four bins are dropped. Shorter stretches add as many pieces as they hold.
    """
    runs = [series[run] for run in stretches(np.isfinite(series))]
    length = 2 * (max(map(len, runs)) // (segments + 1))
    windows = [sliding_window_view(run, length) for run in runs if len(run) >= length]
    pieces = np.concatenate([each[:: length // 2] for each in windows])
    ramp, turn = np.arange(length) - (length - 1) / 2, 2 * np.pi / length * np.arange(length)
    pieces -= pieces.mean(axis=1, keepdims=True)
    pieces -= np.outer(pieces @ ramp / (ramp @ ramp), ramp)
    window = np.polynomial.chebyshev.chebval(np.cos(turn), _BLACKMAN_HARRIS)
    psd = (np.abs(scipy.fft.rfft(pieces * window)) ** 2).mean(axis=0) * 2 / (fs * window @ window)
    return np.fft.rfftfreq(length, 1 / fs)[FIRST_BIN:-1], psd[FIRST_BIN:-1]
