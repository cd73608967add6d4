"""The Allan variance as a weighted integral of the spectrum."""

from typing import Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.errors import InputError

KINDS = ("phase", "frequency")

STEEPEST = {"phase": -4.0, "frequency": -2.0}
"""Below the lowest bin, the PSD is taken to rise no faster than a random walk of the frequency."""

_SMALL_ANGLE = 0.05
"""Under this, the closed form of the kernel's mean loses its digits, and its middle value
serves."""

_PARTS = 10
"""The longest averaging time that is listed is this part of the record."""


def checked_kind(kind: Any) -> str:
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(
            f"the Allan deviation is asked of {kind!r}: say what the target is, 'phase' (a time "
            "error) or 'frequency'."
        )
    return kind


def usual_taus(fs: float, duration: float) -> Floats:
    """Return 1, 2 and 4 times each power of ten samples, in seconds."""
    taus = np.outer(10.0 ** np.arange(12), [1, 2, 4]).ravel() / fs
    return taus[taus <= duration / _PARTS]


def kernel(low: Floats, high: Floats, taus: Floats, kind: str, fs: float) -> Floats:
    """Return the mean weight of the PSD from ``low`` to ``high`` Hz, of shape (spans, taus).

    For samples of the phase it is ``8 sin^4(pi f tau) / tau^2``. Samples of the frequency add up to
    a phase, whose PSD is theirs over ``(2 fs sin(pi f / fs))^2``.
    """
    middle = (low + high) / 2
    angle, width = np.pi * np.outer(middle, taus), np.outer(high - low, taus)
    mean = (3 - 4 * np.cos(2 * angle) * np.sinc(width) + np.cos(4 * angle) * np.sinc(2 * width)) / 8
    weights = 8 * np.where(angle < _SMALL_ANGLE, np.sin(angle) ** 4, mean.clip(0)) / taus**2
    if kind == "frequency":
        weights /= (2 * fs * np.sin(np.pi * middle / fs))[:, None] ** 2
    return weights
