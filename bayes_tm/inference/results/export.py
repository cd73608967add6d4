"""A fitted coupling in the forms that `scipy.signal` takes."""

import math
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data.options import sampling_rate
from bayes_tm.dsp.filtering import sampled
from bayes_tm.dsp.fir import PASSBAND, half_width
from bayes_tm.errors import InputError
from bayes_tm.inference.results.estimate import Estimate

_DROPPED = 1e-4
"""The taps that are cut change the response by under this share of its largest value."""

_MOST_TAPS = 2**20


def to_zpk(name: str, estimate: Estimate) -> Any:
    from scipy.signal import ZerosPolesGain

    if (roots := estimate.coupling.roots(estimate.best)) is None:
        raise InputError(
            f"{name!r} has a {estimate.coupling.name} coupling, which has no poles and zeros. Use "
            "to_fir, or fit a shape."
        )
    return ZerosPolesGain(*roots)


def to_fir(estimate: Estimate, fs: float, lowest: float) -> tuple[Floats, int]:
    """Return taps, and the lag of the first in samples, that hold down to ``lowest`` Hz."""
    fs, coupling = sampling_rate(fs), estimate.coupling
    whole = round(coupling.lag(estimate.best) * fs)
    size = 2 * int(np.clip(8 * fs / lowest, 4 * half_width(), _MOST_TAPS // 2))

    def response(frequencies: Floats) -> Floats:
        ramp = np.exp(2j * np.pi * whole / fs * frequencies)
        return coupling.response(estimate.best, frequencies) * ramp

    frequencies = np.maximum(np.fft.rfftfreq(size, 1 / fs), 1e-9 * fs / size)
    gains = sampled(response, frequencies, fs, PASSBAND)
    taps = np.roll(np.fft.irfft(gains, size), size // 2)
    allowed = _DROPPED / 2 * np.abs(gains[1:]).max()
    first, last = (int(np.abs(end).cumsum().searchsorted(allowed)) for end in (taps, taps[::-1]))
    first = min(first, size // 2)
    return taps[first : max(size - last, first + 1)], math.floor(whole + first - size // 2)
