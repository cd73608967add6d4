"""What a target may hold beside its signals and its noise: glitches, a trend and tones."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.errors import InputError

_HIGHEST_ORDER = 8
"""A polynomial of a higher order reaches the lowest bins, and would take their noise along."""


@dataclass(frozen=True)
class Extras:
    """Each field is the argument of `Model` of that name. Making one checks them."""

    glitches: bool = False
    trend: int = 0
    tones: Sequence[float] = ()
    at_rest: bool = False

    def __post_init__(self) -> None:
        for key in ("glitches", "at_rest"):
            if not isinstance(value := getattr(self, key), bool | np.bool_):
                raise InputError(f"{key} is {value!r}: give True or False.")
        order = 0 if self.trend is None else self.trend
        whole = isinstance(order, Integral) and not isinstance(order, bool)
        if not (whole and 0 <= order <= _HIGHEST_ORDER):
            raise InputError(
                f"trend is {order!r}: give the polynomial's order, from 1 (a steady drift) to "
                f"{_HIGHEST_ORDER}."
            )
        vars(self).update(trend=int(order), tones=_frequencies(self.tones))


def _frequencies(given: Any) -> tuple[float, ...]:
    try:
        values = np.asarray(() if given is None else given, dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.all((values > 0) & (values < np.inf)) or len(set(values)) < len(values):
        raise InputError(f"tones is {given!r}: give positive frequencies in Hz, each once.")
    return tuple(values.tolist())


def tone_columns(frequencies: Sequence[float], length: int, fs: float) -> Floats:
    """Return ``cos`` and ``-sin`` of each tone, whose sizes are the parts of its phasor."""
    phases = 2 * np.pi / fs * np.outer(frequencies, np.arange(length))
    return np.stack([np.cos(phases), -np.sin(phases)], axis=1).reshape(-1, length)


def trend_columns(order: int, length: int) -> Floats:
    """Return the powers of a time that runs from -1 to 1, from the first up."""
    return np.vander(np.linspace(-1, 1, length), order + 1, increasing=True).T[1:]


def trend_weights(order: int, weights: Floats) -> Floats:
    """Return rows that give those coefficients from a series, by weighted least squares.

    The transform takes the straight line out of each stretch, so no fit to the bins could.
    """
    columns = trend_columns(order, len(weights))
    columns = columns - np.average(columns, axis=1, weights=weights)[:, None]
    return np.linalg.solve((columns * weights) @ columns.T, columns * weights)
