"""A signal's amplitude and delay against time."""

from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Floats, Tabulated
from bayes_tm.data import Recording
from bayes_tm.inference.results.estimate import MOST_DRAWS, Estimate

_POINTS = 200
_POINTS_PER_KNOT = 4


@dataclass(frozen=True)
class Track(Tabulated):
    """A signal's amplitude and delay against time.

    For a coupling with no one amplitude and delay, both are relative to its ``H``: their means are
    one and zero.

    Attributes
    ----------
    time : ndarray, shape (n,)
        In the seconds of the recording's ``times``.
    amplitude, amplitude_error, amplitude_q05, amplitude_q95 : ndarray, shape (n,)
        The posterior mean, standard deviation and 90 % interval, in target units per signal unit.
    delay, delay_error, delay_q05, delay_q95 : ndarray, shape (n,)
        The same for the delay, in seconds.
    clock_rate : ndarray, shape (draws,)
        The slope of the line that best fits the delay, in seconds per second. It is positive if the
        target lags more and more.
    """

    time: Floats
    amplitude: Floats
    amplitude_error: Floats
    amplitude_q05: Floats
    amplitude_q95: Floats
    delay: Floats
    delay_error: Floats
    delay_q05: Floats
    delay_q95: Floats
    clock_rate: Floats
    COLUMNS = ("time", "amplitude", "amplitude_error", "delay", "delay_error")


def track(estimate: Estimate, recording: Recording) -> Track:
    """Return the track from the first to the last sample of one recording that was fitted."""
    knots = max(np.size(v) for v in estimate.best.values())
    points = max(_POINTS, _POINTS_PER_KNOT * knots)
    times = np.linspace(0, (len(recording) - 1) / recording.fs, points)
    count = min(*map(len, estimate.draws.values()), MOST_DRAWS)
    values, arrays = estimate.thinned(count), []
    for key in ("amplitude", "delay"):
        draws = estimate.coupling.track(values, key, times) + np.zeros((count, 1))
        # About one draw, a fixed value comes back exactly, with no spread.
        offsets = draws - draws[0]
        arrays += [draws[0] + offsets.mean(axis=0), offsets.std(axis=0, ddof=1)]
        arrays += [*np.quantile(draws, [0.05, 0.95], axis=0)]
    centred = times - times.mean()
    rate = (draws - draws[:, :1]) @ centred / (centred @ centred)
    return Track(recording.start + times, *arrays, rate)  # type: ignore[call-arg]
