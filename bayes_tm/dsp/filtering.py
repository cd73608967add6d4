"""Passing a series through any transfer function, though what came before it is unknown."""

from collections.abc import Callable

import numpy as np
import scipy.fft
from scipy.special import erfc

from bayes_tm.arrays import Complexes, Floats, pieces
from bayes_tm.dsp import long_fft
from bayes_tm.dsp.fir import PASSBAND, half_width
from bayes_tm.dsp.fourier import detrend
from bayes_tm.dsp.stretches import stretches
from bayes_tm.dsp.whitening import whitening_taps

Response = Callable[[Floats], Complexes]

_CROSSOVER = 4.3
"""This many widths of an error function are within 1e-9 of its end."""

_RUNAWAY = 4
"""No sound prediction is so many times as large as any sample."""

_FLOORS = (1e-9, 1e-6, 1e-3, 1.0)
"""The noise that is tried, in turn, as a share of the largest sample."""


def sampled(response: Response, frequencies: Floats, fs: float, passband: float) -> Complexes:
    """Return the response of the digital filter that equals ``response`` in the passband.

    Above that it crosses over to its own alias, as a windowed sinc does, so that it is smooth at
    half the rate and does not ring there.
    """
    values, top = response(frequencies), frequencies > passband * fs
    share = erfc(_CROSSOVER * (0.5 - frequencies[top] / fs) / (0.5 - passband)) / 2
    values[..., top] += share * (response(fs - frequencies[top]).conj() - values[..., top])
    return values


def filtered(
    series: Floats,
    response: Response,
    fs: float,
    passband: float = PASSBAND,
    margins: tuple[int, int] = (0, 0),
) -> Floats:
    """Return the series under ``H(f)``, stretch by stretch, each continued by linear prediction.

    It is NaN near each stretch's start and end: for 32 samples, and the ``margins`` more.
    """
    result = np.full(len(series), np.nan)
    head, tail = (half_width(passband) + margin for margin in margins)
    for run in stretches(np.isfinite(series)):
        if (count := run.stop - run.start) > head + tail:
            whole = _filter_stretch(series[run], response, fs, passband)
            result[run.start + head : run.stop - tail] = whole[head : count - tail]
    return result


def _filter_stretch(series: Floats, response: Response, fs: float, passband: float) -> Floats:
    count, level = len(series), detrend(series)
    size = scipy.fft.next_fast_len(2 * count, real=True)
    before, after = continued(level, size - count - (size - count) // 2)
    frequencies = np.fft.rfftfreq(size, 1 / fs)
    frequencies[0] = slow = 1e-6 * frequencies[1]
    gains = sampled(response, frequencies, fs, passband)
    # A straight line comes out scaled and delayed, unless the filter integrates it.
    steady, integrates = gains[0], abs(gains[0].imag) > abs(gains[0].real) + abs(gains[1])
    line, gains[0] = series - level, steady.real
    rise = 0.0 if integrates else (line[-1] - line[0]) * fs / (count - 1)
    spectrum = long_fft.rfft(np.concatenate([level, after[: (size - count) // 2], before]))
    spectrum *= gains
    output = long_fft.irfft(spectrum, size)[:count]
    return output + steady.real * line + steady.imag / (2 * np.pi * slow) * rise


def continued(series: Floats, count: int, taps: Floats | None = None) -> tuple[Floats, Floats]:
    """Return so many samples before and after a series of mean zero, by linear prediction.

    The predictor of a series with no noise is unstable once its taps are rounded. It is then fitted
    as if there were some.
    """
    size, taps = np.abs(series).max(), whitening_taps(series) if taps is None else taps
    for floor in _FLOORS:
        before, after = _predicted(series[::-1], taps, count)[::-1], _predicted(series, taps, count)
        if max(np.abs(side).max(initial=0) for side in (before, after)) <= _RUNAWAY * size:
            return before, after
        noise = floor * size * np.random.default_rng(0).standard_normal(len(series))
        taps = whitening_taps(series + noise)
    return np.zeros(count), np.zeros(count)


def _predicted(series: Floats, taps: Floats, count: int) -> Floats:
    """Continue a series by an autoregression, and fade that out."""
    from scipy.signal import lfilter, lfiltic

    if len(taps) == 1:
        return np.zeros(count)
    state = lfiltic([1.0], taps, series[: -len(taps) : -1])
    # With no input at all, the decay would end in subnormal numbers, which are slow.
    drive = np.full(count, 1e-40 * np.abs(state).max())
    result = lfilter([1.0], taps, drive, zi=state)[0]
    for part in pieces(count):
        place = np.arange(part.start, part.stop) / max(count - 1, 1)
        result[part] = np.nan_to_num(result[part]) * np.cos(np.pi / 2 * place**2) ** 2
    return np.asarray(result)
