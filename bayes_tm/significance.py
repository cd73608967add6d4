"""What draws say, when a signal counts as seen, and how often a check may speak on a clean fit."""

import numpy as np

from bayes_tm.arrays import Floats

DETECTED = 5.0
"""The signal-to-noise ratio above which something is seen. No search of noise reaches it."""

CLEAR = 8.0
"""One that leaves no doubt, and at which a term is nearly linear in its delay."""

NOISIER = 1.1
"""An octave is clearly noisier with this many times the ASD, if that is also beyond chance."""

CHANCE_GAIN = DETECTED**2 / 2
"""`DETECTED` as a log-likelihood: more than the highest of some thousand noise peaks gains."""

EARNED = 7.0
"""The log-likelihood by which a richer model must win: odds of a thousand to one."""

FILLED = 0.5
"""Draws whose 90 % interval is over this share of the prior's are set by that prior."""

FALSE_ALARM = 2.5e-3
"""The share of clean fits on which any statistical check at all may speak."""

_SHARES = {"time": 10, "band": 3, "level": 3, "lag": 1, "recording": 1, "psd": 1, "bound": 1}
"""Most goes to the test in time, since a clock that runs off is common and hard to see."""


def pressed_bound(draws: Floats, low: float, high: float) -> float | None:
    """Return the bound that is nearer to the median than half the 90 % interval, if one is."""
    first, middle, last = np.quantile(draws, [0.05, 0.5, 0.95])
    bound = low if middle - low < high - middle else high
    return float(bound) if abs(middle - bound) < 0.5 * (last - first) else None


def statistics(draws: Floats) -> dict[str, float]:
    """Return what the JSON says of one value."""
    median, q05, q95 = np.quantile(draws, [0.5, 0.05, 0.95]).tolist()
    # About the median, a fixed value comes back exactly, with no spread.
    offsets = draws - median
    mean, sd = median + float(offsets.mean()), float(offsets.std(ddof=1))
    return {"mean": mean, "sd": sd, "median": median, "q05": q05, "q95": q95}


def false_alarm(check: str) -> float:
    """Return one check's part of the `FALSE_ALARM`."""
    return FALSE_ALARM * _SHARES[check] / sum(_SHARES.values())
