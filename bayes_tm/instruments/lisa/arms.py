"""The six light times, and the delay operators that they define.

Link ``"ij"`` is received on spacecraft i and was emitted by spacecraft j. The same label names
the test mass and optical bench on spacecraft i that face spacecraft j.
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.arrays import Floats
from bayes_tm.data.options import sampling_rate
from bayes_tm.dsp import interpolation
from bayes_tm.errors import InputError

SPEED_OF_LIGHT = 299_792_458.0
LINKS = ("12", "23", "31", "13", "32", "21")
QUANTITIES = ("displacement", "velocity", "acceleration")

_LONGEST_LIGHT_TIME = 1e4
_FASTEST_CHANGE = 1e-3
_KNOT_SPACING = 20_000.0
"""Seconds: long enough to average the ranging noise away, and short against an orbit."""


def derivative_order(quantity: str) -> int:
    """Return how many time derivatives lie between a displacement and ``quantity``."""
    if quantity not in QUANTITIES:
        raise InputError(f"the quantity is {quantity!r}: choose one of {', '.join(QUANTITIES)}.")
    return QUANTITIES.index(quantity)


class Arms:
    """The light time ``d_ij`` of each link in seconds, at the time of reception.

    Parameters
    ----------
    light_times : mapping of str to float or array_like, shape (samples,)
        For each of the six `LINKS`, a number, or a smooth series with one value for each sample.
    fs : float
        The sampling rate, in Hz.
    """

    def __init__(self, light_times: Mapping[str, ArrayLike], fs: float) -> None:
        self.fs = fs = sampling_rate(fs)
        if set(light_times) != set(LINKS):
            raise InputError(
                f"light times are given for {list(light_times)}: give one for each of {LINKS}."
            )
        self.light_times = {link: _checked(link, light_times[link], fs) for link in LINKS}
        lengths = {len(values) for values in self.light_times.values() if values.ndim}
        if len(lengths) > 1:
            raise InputError(
                f"the light times have {sorted(lengths)} samples: cut them to one span."
            )
        self.samples = lengths.pop() if lengths else None
        self._paths: dict[str, tuple[Floats, Floats]] = {}

    def at(self, progress: float) -> dict[str, float]:
        """Return each link's light time, in seconds, at one point of the recording.

        Parameters
        ----------
        progress : float
            From 0 at the first sample to 1 at the last.

        Returns
        -------
        dict of str to float
        """
        return {
            link: float(values.flat[round(progress * (values.size - 1))])
            for link, values in self.light_times.items()
        }

    def delay(self, path: str, series: Floats, quantity: str = "acceleration") -> Floats:
        """Return ``D_path x = (1 - d')^k x(t - d(t))``, NaN where that is not known.

        An acceleration's further term, ``d''`` times the velocity, is left out: along LISA's orbits
        it is about 2e-12 of the first at 1 mHz.

        Parameters
        ----------
        path : str
            The spacecraft from the receiver back: ``"121"`` is ``D_12 D_21``.
        series : ndarray, shape (samples,)
            The series ``x``.
        quantity : {"displacement", "velocity", "acceleration"}, default "acceleration"
            What it holds, which makes ``k`` 0, 1 or 2.

        Returns
        -------
        ndarray, shape (samples,)
        """
        if self.samples not in (None, len(series)):
            raise InputError(
                f"the light times have {self.samples} samples and the series has {len(series)}: "
                "give one light time for each sample, or a single number."
            )
        order = derivative_order(quantity)
        if not series.any():
            return series
        seconds, doppler = self._along(path)
        return doppler**order * interpolation.delay(series, seconds * self.fs)

    def _along(self, path: str) -> tuple[Floats, Floats]:
        """Return the light time along a path, and one minus its rate of change."""
        if path not in self._paths:
            seconds, doppler = np.zeros(()), np.ones(())
            for receiver, emitter in pairwise(path):
                leg = self.light_times[receiver + emitter]
                if leg.ndim:
                    times = np.arange(len(leg)) / self.fs
                    rate = np.gradient(leg, 1 / self.fs)
                    doppler = doppler * (1 - np.interp(times - seconds, times, rate))
                    leg = np.interp(times - seconds, times, leg)
                seconds = seconds + leg
            self._paths[path] = seconds, doppler
        return self._paths[path]


def _checked(link: str, given: ArrayLike, fs: float) -> Floats:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim > 1 or values.size <= values.ndim or not np.isfinite(values).all():
        raise InputError(
            f"the light time of link {link} is not a finite number or a series of them: give "
            "seconds, and bridge any gap in the ranging with a smooth curve."
        )
    if values.min() <= 0 or values.max() > _LONGEST_LIGHT_TIME:
        raise InputError(
            f"the light time of link {link} runs from {values.min():g} to {values.max():g}: give "
            "positive seconds, not metres."
        )
    if values.ndim and (rate := np.abs(np.diff(values)).max() * fs) > _FASTEST_CHANGE:
        raise InputError(
            f"the light time of link {link} changes by up to {rate:.2g} s per second, which no "
            "orbit does: remove the jumps and the noise from the ranging."
        )
    return values


def smooth_ranging(ranges: Floats, fs: float) -> Floats:
    """Return the least-squares cubic spline through noisy light times, across any gaps.

    Parameters
    ----------
    ranges : ndarray, shape (samples,)
        In seconds, with NaN in gaps.
    fs : float
        The sampling rate, in Hz.

    Returns
    -------
    ndarray, shape (samples,)
    """
    from scipy.interpolate import make_lsq_spline

    times = np.arange(len(ranges)) / fs
    known = np.isfinite(ranges)
    if known.sum() < 4:
        raise InputError(f"the ranging has {known.sum()} finite samples: at least 4 are needed.")
    pieces = int(np.ceil(known.sum() / fs / _KNOT_SPACING))
    knots = np.quantile(times[known], np.linspace(0, 1, pieces + 1))
    middle = np.median(ranges[known])
    spline = make_lsq_spline(times[known], ranges[known] - middle, np.pad(knots, 3, "edge"))
    return middle + spline(times)
