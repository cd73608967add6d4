"""Remarks on a delay: delay-at-bound, multimodal and delay-unconstrained."""

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.lags import only_leakage
from bayes_tm.inference.checks.misfit import Finding
from bayes_tm.model.priors import Prior, Uniform
from bayes_tm.phrases import around, assignment
from bayes_tm.significance import FILLED, pressed_bound


def beyond_bound(fit: SettledFit, findings: list[Finding]) -> list[FitWarning]:
    return [_beyond(fit, finding.signal, finding.figures["lag"]) for finding in findings]


def _beyond(fit: SettledFit, leader: int, lag: float) -> FitWarning:
    low, high = (float(edge[leader]) for edge in fit.parameters.delay_range())
    name, bounds = fit.names[leader], around(lag, _reach(fit, leader))
    allowed = f"allowed range, {low:.4g} to {high:.4g} s" if low < high else f"fixed {low:.4g} s"
    message = (
        f"{name!r} matches the target best at a delay of {lag:.4g} s, outside the {allowed}. Its "
        "amplitude and the noise are wrong as fitted. Give it bounds around that delay: "
        f"{assignment('--delay', name, bounds)}"
    )
    return FitWarning("delay-at-bound", message, name, {"lag": lag, "suggested_delay": bounds})


def _reach(fit: SettledFit, signal: int) -> float:
    """Return how far either side of a lag to advise: two of the signal's cycles, if data allow."""
    return float(min(4 * np.pi / fit.rates[signal], fit.transformer.duration / 20))


def at_bound(fit: SettledFit, leader: int, prior: Prior) -> FitWarning | None:
    bound = pressed_bound(fit.delay_draws[:, leader], prior.low, prior.high)
    if bound is None:
        return None
    name, bounds = fit.names[leader], around(bound, _reach(fit, leader))
    message = (
        f"The delay of {name!r} presses on its bound at {bound:.4g} s, so the bound shapes the "
        "result. Unless it is physical, give bounds around it: "
        + assignment("--delay", name, bounds)
    )
    return FitWarning("delay-at-bound", message, name, {"bound": bound, "suggested_delay": bounds})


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
    return [p for p in parts if p[1] > _NEGLIGIBLE] if parts[0][1] < _DOMINANT else parts[:1]


def delay_unconstrained(
    fit: SettledFit, leader: int, members: Indices, prior: Prior
) -> FitWarning | None:
    name, detected = fit.names[leader], fit.detected(members)
    if not detected and only_leakage(fit, members):
        message = (
            f"{name!r} has no power in this band, beyond what leaks in from other frequencies, so "
            "neither its amplitude nor its delay is measured. Widen the band, or leave it out."
        )
        return FitWarning("delay-unconstrained", message, name, {"in_band": False})
    ends = np.array([0.05, 0.95])
    drawn, allowed = np.quantile(fit.delay_draws[:, leader], ends), prior.quantile(ends)
    # A user's own distribution may be meant to set the delay.
    if detected and not (np.ptp(drawn) > FILLED * np.ptp(allowed) and isinstance(prior, Uniform)):
        return None
    cause = "changes too slowly to be timed within its range" if detected else "couples weakly"
    message = (
        f"The delay of {name!r} is not measured, because the signal {cause}"
        f"{'' if detected else ' or not at all'}. The other results allow for that. Do not "
        f"quote this delay. If you know it, fix it, as in {assignment('--delay', name, '0')}"
    )
    return FitWarning("delay-unconstrained", message, name)
