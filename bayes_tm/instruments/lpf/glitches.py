"""Force glitches on a test mass, at about the rate and the spread that were seen in flight."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from bayes_tm.arrays import Floats
from bayes_tm.errors import InputError

RATE = 4.3
"""So many a day were seen (Baghi et al. 2022). The figures below round off that catalogue."""

DECAYS = ((0.55, 0.3, 0.8), (0.39, 18.0, 0.8), (0.06, 1200.0, 1.0))
"""For the fast, the usual and the slow ones: the share, the median in s, and the spread in log."""

IMPULSE, SPREAD, GROWTH = 1.3e-13, 1.0, 0.33
"""The median size in m/s at a decay of 1 s, its spread in log, and its power of the decay."""

_MOST = 10_000
_PASSBAND = 0.4


class Glitch(NamedTuple):
    """An acceleration ``impulse (t - time) exp(-(t - time) / decay) / decay^2``, from ``time`` on.

    Parameters
    ----------
    time, decay : float
        The onset and the decay time, in seconds.
    impulse : float
        The change of velocity, in m/s.
    """

    time: float
    decay: float
    impulse: float


def random_glitches(rng: np.random.Generator, duration: float, rate: float = RATE) -> list[Glitch]:
    """Draw glitches at Poisson times, with random decay times and impulses.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of randomness.
    duration : float
        The length of the run, in seconds.
    rate : float, default 4.3
        The mean number in a day.

    Returns
    -------
    list of Glitch
        In order of time.
    """
    if not 0 <= rate * duration / 86400 <= _MOST:
        raise InputError(f"glitches is {rate!r}: give a rate per day, for at most {_MOST} in all.")
    times = np.sort(rng.uniform(0, duration, rng.poisson(rate * duration / 86400)))
    shares, medians, spreads = np.transpose(DECAYS)
    kinds = rng.choice(len(shares), len(times), p=shares)
    decays = medians[kinds] * np.exp(spreads[kinds] * rng.standard_normal(len(times)))
    sizes = IMPULSE * decays**GROWTH * np.exp(SPREAD * rng.standard_normal(len(times)))
    signs = rng.choice([-1, 1], len(times))
    return list(map(Glitch, times.tolist(), decays.tolist(), (signs * sizes).tolist()))


def glitches_of(given: Any, rng: np.random.Generator, duration: float) -> list[Glitch]:
    """Return those of a rate per day, of True for the flight's rate, or of a list."""
    try:
        if np.ndim(given) == 0:
            return random_glitches(rng, duration, RATE if given is True else float(given))
        listed = [Glitch(*map(float, one)) for one in given]
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        listed = [Glitch(np.nan, 0, 0)]
    if not all(
        np.isfinite(one).all() and one.decay > 0 and 0 <= one.time <= duration for one in listed
    ):
        raise InputError(
            f"glitches is {given!r}: give a rate per day, or (time, decay, impulse) of each, "
            "within the run."
        )
    return listed


def acceleration(glitches: Sequence[Glitch], times: Floats, fs: float) -> Floats:
    """Return their sum at these times, behind an anti-aliasing filter."""
    reach = 30 * max((glitch.decay for glitch in glitches), default=0) * fs
    size = scipy.fft.next_fast_len(len(times) + int(min(reach, 4 * len(times))), real=True)
    f, total = np.fft.rfftfreq(size, 1 / fs), np.zeros(size // 2 + 1, complex)
    for time, decay, impulse in glitches:
        total += (
            impulse
            * np.exp(-2j * np.pi * f * (time - times[0]))
            / (1 + 2j * np.pi * f * decay) ** 2
        )
    fade = np.cos(np.pi / 2 * np.clip((f / fs - _PASSBAND) / (0.5 - _PASSBAND), 0, 1)) ** 2
    return fs * scipy.fft.irfft(total * fade, size)[: len(times)]
