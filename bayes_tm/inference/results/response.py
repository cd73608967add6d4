"""A coupling's transfer function: with its credible band, or in a form for `scipy.signal`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.arrays import Complexes, Floats, Tabulated
from bayes_tm.data.options import sampling_rate
from bayes_tm.dsp.filtering import sampled
from bayes_tm.dsp.fir import PASSBAND, half_width
from bayes_tm.errors import InputError
from bayes_tm.inference.results.estimate import MOST_DRAWS, Estimate

_POINTS_PER_DECADE = 40
_PHASE_STEP = 0.05
_MOST_POINTS = 20_000
"""A default grid turns by this many radians a step, so that a chord is within 3e-4 of the arc,
unless that takes more points than this."""

_INTERVALS = ("magnitude_q05", "magnitude_q95", "phase_q05", "phase_q95")
_WORK = 2**20

_DROPPED = 1e-4
"""The taps that are cut change the response by under this share of its largest value."""

_MOST_TAPS = 2**20


@dataclass(frozen=True)
class Response(Tabulated):
    """``H(f)`` in target units per signal unit, with the delay in it as ``exp(-2 pi i f tau)``.

    Attributes
    ----------
    frequency : ndarray, shape (n,)
        In Hz.
    real, imag, error : ndarray, shape (n,)
        The posterior means of the two parts, and the root of the sum of their variances.
    magnitude, magnitude_q05, magnitude_q95 : ndarray, shape (n,)
        The median of ``|H|``, and its 90 % interval.
    phase, phase_q05, phase_q95 : ndarray, shape (n,)
        The same for the phase, in radians. They lie about the phase of the mean, which is within
        ±π.
    """

    frequency: Floats
    real: Floats
    imag: Floats
    error: Floats
    magnitude: Floats
    magnitude_q05: Floats
    magnitude_q95: Floats
    phase: Floats
    phase_q05: Floats
    phase_q95: Floats
    estimate: Estimate
    COLUMNS = ("frequency", "real", "imag", "error", *_INTERVALS, "magnitude", "phase")

    @property
    def mean(self) -> Complexes:
        """The posterior mean of ``H``: complex, of shape (n,)."""
        return self.real + 1j * self.imag

    @cached_property
    def draws(self) -> Complexes:
        """Draws of ``H``: complex, of shape (draws, n)."""
        return _draws(self.estimate, self.frequency)


def response(estimate: Estimate, frequencies: ArrayLike) -> Response:
    try:
        wanted = np.atleast_1d(np.asarray(frequencies, dtype=float))
    except (TypeError, ValueError):
        wanted = np.array([np.nan])
    if wanted.ndim > 1 or not wanted.size or not np.all((wanted >= 0) & (wanted < np.inf)):
        raise InputError("the frequencies must be a list of numbers in Hz, none of them negative.")
    return _turned(estimate, wanted, _unwound(estimate, wanted))


def across_band(estimate: Estimate, band: list[float], dense: bool = True) -> Response:
    """Return the response at points that follow its detail and, if ``dense``, its winding too."""
    low, high = band
    count = int(_POINTS_PER_DECADE * np.log10(high / low)) + _POINTS_PER_DECADE
    detail = estimate.coupling.detail(estimate.best)
    detail = detail[(detail > low) & (detail < high)]
    places = np.unique(np.r_[np.geomspace(low, high, count), detail])
    rows, wanted = _unwound(estimate, places), places
    turn = 2 * np.pi * abs(estimate.coupling.lag(estimate.best)) * np.diff(places)
    if dense and turn.max() > _PHASE_STEP:
        steps = np.r_[0, np.cumsum(np.ceil(turn / max(_PHASE_STEP, turn.sum() / _MOST_POINTS)))]
        wanted = np.interp(np.arange(steps[-1] + 1), steps, places)
        rows = _resampled(rows, places, wanted)
    return _turned(estimate, wanted, rows)


def _draws(estimate: Estimate, frequencies: Floats) -> Complexes:
    count = min(*map(len, estimate.draws.values()), MOST_DRAWS)
    return estimate.coupling.response(estimate.thinned(count), frequencies)


def _ramp(estimate: Estimate, frequencies: Floats) -> Complexes:
    return np.exp(-2j * np.pi * estimate.coupling.lag(estimate.best) * frequencies)


def _unwound(estimate: Estimate, frequencies: Floats) -> Floats:
    """Return rows in the order of a `Response`, less the bulk lag, phases about the mean."""
    parts = []
    for piece in np.array_split(frequencies, -(-len(frequencies) * MOST_DRAWS // _WORK)):
        draws = _draws(estimate, piece) / _ramp(estimate, piece)
        mean, error = draws.mean(axis=0), draws.std(axis=0, ddof=1)
        ordered = np.sort([np.abs(draws).T, np.angle(draws * mean.conj()).T])
        ranks = np.rint(np.array([0.5, 0.05, 0.95]) * (len(draws) - 1)).astype(int)
        sizes, phases = np.moveaxis(ordered[..., ranks], 2, 1)
        parts.append([mean.real, mean.imag, error, *sizes, *phases])
    return np.concatenate(parts, axis=1)


def _resampled(rows: Floats, places: Floats, wanted: Floats) -> Floats:
    from scipy.interpolate import CubicSpline

    values = np.array([np.interp(wanted, places, row) for row in rows])
    mean = CubicSpline(places, rows[0] + 1j * rows[1])(wanted)
    values[3:6] += np.abs(mean) - np.interp(wanted, places, np.hypot(*rows[:2]))
    values[:2], values[3:6] = (mean.real, mean.imag), np.maximum(values[3:6], 0.0)
    return values


def _turned(estimate: Estimate, frequencies: Floats, rows: Floats) -> Response:
    mean = (rows[0] + 1j * rows[1]) * _ramp(estimate, frequencies)
    arrays = [frequencies, mean.real, mean.imag, *rows[2:6], *(rows[6:] + np.angle(mean))]
    return Response(*arrays, estimate=estimate)  # type: ignore[misc, arg-type]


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
