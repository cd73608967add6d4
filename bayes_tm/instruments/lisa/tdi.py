"""The Michelson combinations of time-delay interferometry, with the signs of pytdi.

With ``D_ij x(t) = x(t - d_ij)`` and the round trips ``p_12 = a_12 + D_12 a_21`` and ``p_13``::

    r_2 = p_12 + D_121 p_13            X1 = r_3 - r_2
    r_3 = p_13 + D_131 p_12            X2 = (1 - D_12131) r_3 - (1 - D_13121) r_2

X1 cancels laser noise between unequal arms, and X2 also between arms that change at a steady
rate. Y and Z follow by turning the labels 1 → 2 → 3 → 1.
"""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.errors import InputError
from bayes_tm.instruments.lisa.arms import LINKS, Arms

Delay = Callable[[str, Floats], Floats]
"""Applies ``D_path`` to whatever stands for a series."""

_SPACECRAFT = {"X": ("1", "2", "3"), "Y": ("2", "3", "1"), "Z": ("3", "1", "2")}


def links_of(channel: str) -> tuple[str, str, str, str]:
    """Return the four links that a combination uses: 12, 21, 13 and 31 for X."""
    if channel not in _SPACECRAFT:
        raise InputError(f"the TDI channel is {channel!r}: choose 'X', 'Y' or 'Z'.")
    i, j, k = _SPACECRAFT[channel]
    return i + j, j + i, i + k, k + i


def evaluate(links: Mapping[str, Floats], delay: Delay, channel: str, generation: int) -> Floats:
    """Return the combination, for any meaning of a series and of its delay."""
    if generation not in (1, 2):
        raise InputError(
            f"the TDI generation is {generation!r}: choose 1 for fixed arms or 2 for changing ones."
        )
    ij, ji, ik, ki = links_of(channel)
    iji, iki = ij + ij[0], ik + ik[0]
    trip_j = links[ij] + delay(ij, links[ji])
    trip_k = links[ik] + delay(ik, links[ki])
    beam_j = trip_j + delay(iji, trip_k)
    beam_k = trip_k + delay(iki, trip_j)
    if generation == 1:
        return beam_k - beam_j
    return beam_k - beam_j + delay(iki + ji, beam_j) - delay(iji + ki, beam_k)


def michelson(
    links: Mapping[str, ArrayLike],
    arms: Arms,
    channel: str = "X",
    generation: int = 2,
    quantity: str = "acceleration",
) -> Floats:
    """Return X, Y or Z in the unit of the ``links``, NaN near the ends and around gaps.

    Parameters
    ----------
    links : mapping of str to array_like, shape (samples,)
        By link, such as ``"12"``. A channel needs the four links of its two arms.
    arms : Arms
        The light times.
    channel : {"X", "Y", "Z"}, default "X"
        The Michelson combination.
    generation : {1, 2}, default 2
        The generation of TDI.
    quantity : {"displacement", "velocity", "acceleration"}, default "acceleration"
        What the links hold, which sets the Doppler factor of each delay. A phase counts as a
        displacement, and a frequency as a velocity.

    Returns
    -------
    ndarray, shape (samples,)
    """
    needed = links_of(channel)
    if missing := [link for link in needed if link not in links]:
        raise InputError(f"{channel} needs links {', '.join(needed)}: add {', '.join(missing)}.")
    series = {link: np.asarray(links[link], dtype=float) for link in needed}
    shapes = {values.shape for values in series.values()}
    if len(shapes) > 1 or series[needed[0]].ndim != 1:
        raise InputError(f"the links have shapes {sorted(shapes)}: give series of one length.")
    return evaluate(series, partial(arms.delay, quantity=quantity), channel, generation)


def transfer(
    frequencies: Floats, light_times: Mapping[str, float], channel: str = "X", generation: int = 2
) -> dict[str, Complexes]:
    """Return the complex gain from each link to the combination, for fixed light times (s)."""

    def delay(path: str, spectrum: Complexes) -> Complexes:
        seconds = sum(light_times[i + j] for i, j in pairwise(path))
        return spectrum * np.exp(-2j * np.pi * np.asarray(frequencies) * seconds)

    return {
        link: evaluate({k: np.array(float(k == link)) for k in LINKS}, delay, channel, generation)
        for link in LINKS
    }


def readout_gain(
    frequencies: Floats, light_times: Mapping[str, float], channel: str = "X", generation: int = 2
) -> Floats:
    """Return the combination's PSD over that of a noise which is independent in every link.

    For equal arms it is ``16 sin²(2 pi f d)`` in X1, and ``4 sin²(4 pi f d)`` times that in X2.
    """
    gains = transfer(frequencies, light_times, channel, generation)
    return np.sum(np.abs(list(gains.values())) ** 2, axis=0)


def free_fall_gain(
    frequencies: Floats, light_times: Mapping[str, float], channel: str = "X", generation: int = 2
) -> Floats:
    """Return the combination's PSD over that of a link's differential test-mass acceleration.

    The test masses are alike and independent, so a link has twice the PSD of one. For equal
    arms this is `readout_gain` times ``(3 + cos(4 pi f d)) / 2``.
    """
    gains = transfer(frequencies, light_times, channel, generation)
    phase = -2j * np.pi * np.asarray(frequencies)
    masses = [gains[k] + gains[k[::-1]] * np.exp(phase * light_times[k[::-1]]) for k in LINKS]
    return np.sum(np.abs(masses) ** 2, axis=0) / 2
