"""multimodal: a delay has several peaks."""

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.phrases import around, assignment

_HALF_RADIAN = 0.5
_EMPTY = 8
"""Peaks are parted by a gap in phase this wide, and this many times as empty as is typical."""

_NEGLIGIBLE = 0.003
_DOMINANT = 0.98
"""A peak with less of the draws is not listed. One with more stands for them all."""


def multimodal(fit: SettledFit, leader: int, members: Indices) -> FitWarning | None:
    name, draws = fit.names[leader], fit.delay_draws[:, leader]
    peaks = _peaks(draws, 1 / fit.rates[leader]) if fit.detected(members) else []
    if len(peaks) < 2:
        return None
    listed = ", ".join(f"{place:.4g} s ({share:.0%})" for place, share in peaks[:4])
    bounds = around(peaks[0][0], min(abs(place - peaks[0][0]) for place, _ in peaks[1:]) / 2)
    message = (
        f"The delay of {name!r} has {len(peaks)} competing peaks: {listed}"
        f"{', ...' * bool(peaks[4:])}. The draws cover them all, but a mean and an error bar "
        "describe none. Widen the band, or bound the delay around the peak that you know to be "
        f"right, as in {assignment('--delay', name, bounds)}"
    )
    details = {"peaks": [{"delay": place, "share": share} for place, share in peaks]}
    return FitWarning("multimodal", message, name, details)


def _peaks(draws: Floats, scale: float) -> list[tuple[float, float]]:
    """Split the draws at wide, nearly empty gaps. Return each part's median and share."""
    marks = np.quantile(draws, np.linspace(0, 1, 501), method="nearest")
    steps = np.diff(marks)
    cuts = np.flatnonzero(steps > max(_HALF_RADIAN * scale, _EMPTY * np.median(steps))) + 1
    parts = [(float(np.median(part)), len(part) / len(marks)) for part in np.split(marks, cuts)]
    parts.sort(key=lambda part: -part[1])
    return (
        [part for part in parts if part[1] > _NEGLIGIBLE] if parts[0][1] < _DOMINANT else parts[:1]
    )
