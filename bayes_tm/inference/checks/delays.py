"""delay-at-bound, multimodal and delay-unconstrained."""

from typing import Any

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.dsp.correlation import lag_step
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.fitted import Fitted, pressed_bound
from bayes_tm.inference.checks.lags import best_lag, only_leakage
from bayes_tm.model.priors import Prior, Uniform
from bayes_tm.phrases import around, assignment


def delay_warnings(fitted: Fitted) -> list[FitWarning]:
    """Give each delay at most one warning: the one that says most."""
    parameters = fitted.parameters
    priors = {
        int(parameters.owners[k]): parameters.priors[k]
        for k in range(parameters.amplitude_count, len(parameters))
    }
    warnings = []
    for leader in sorted(set(parameters.leaders)):
        members = np.flatnonzero(np.equal(parameters.leaders, leader))
        warning = _outside(fitted, leader, members)
        if warning is None and leader in priors:
            warning = _shape(fitted, leader, members, priors[leader])
        warnings += [warning] if warning else []
    return warnings


def _outside(fitted: Fitted, leader: int, members: Indices) -> FitWarning | None:
    """Look for the signal in the residual at lags beyond those allowed."""
    low, high = (float(edge[leader]) for edge in fitted.parameters.delay_range())
    lag = None if fitted.noiseless else best_lag(fitted, members, high - low)
    slack = (
        0.1 * lag_step(fitted.spectra.frequencies) if low < high else 0.02 / fitted.rates[leader]
    )
    if lag is None or low - slack <= lag <= high + slack or only_leakage(fitted, members):
        return None
    name, bounds = fitted.names[leader], around(lag, _reach(fitted, leader))
    allowed = f"allowed range, {low:.4g} to {high:.4g} s" if low < high else f"fixed {low:.4g} s"
    message = (
        f"{name!r} matches the target best at a delay of {lag:.4g} s, outside the {allowed}. Its "
        "amplitude and the noise are wrong as fitted. Give it bounds around that delay: "
        f"{assignment('--delay', name, bounds)}"
    )
    return FitWarning("delay-at-bound", message, name, {"lag": lag, "suggested_delay": bounds})


def _reach(fitted: Fitted, signal: int) -> float:
    """Return how far either side of a lag to advise: two of the signal's cycles, if data allow."""
    return float(min(4 * np.pi / fitted.rates[signal], fitted.transformer.duration / 20))


def _shape(fitted: Fitted, leader: int, members: Indices, prior: Prior) -> FitWarning | None:
    name, draws = fitted.names[leader], fitted.delay_draws[:, leader]
    first, last = np.quantile(draws, [0.05, 0.95])
    allowed = np.diff(prior.quantile(np.array([0.05, 0.95])))[0]
    detected = fitted.detected(members)
    peaks = _peaks(draws, 1 / fitted.rates[leader]) if detected else []
    if len(peaks) > 1:
        listed = ", ".join(f"{place:.4g} s ({share:.0%})" for place, share in peaks[:4])
        bounds = around(peaks[0][0], min(abs(place - peaks[0][0]) for place, _ in peaks[1:]) / 2)
        message = (
            f"The delay of {name!r} has {len(peaks)} competing peaks: {listed}"
            f"{', ...' if len(peaks) > 4 else ''}. The draws cover them all, but a mean and an "
            "error bar describe none. Widen the band, or bound the delay around the peak that you "
            f"know to be right, as in {assignment('--delay', name, bounds)}"
        )
        details: dict[str, Any] = {
            "peaks": [{"delay": place, "share": share} for place, share in peaks]
        }
        return FitWarning("multimodal", message, name, details)
    if not detected and only_leakage(fitted, members):
        message = (
            f"{name!r} has no power in this band, beyond what leaks in from other frequencies, so "
            "neither its amplitude nor its delay is measured. Widen the band, or leave it out."
        )
        return FitWarning("delay-unconstrained", message, name, {"in_band": False})
    # A user's own distribution may be meant to set the delay.
    if not detected or (last - first > 0.5 * allowed and isinstance(prior, Uniform)):
        cause = "changes too slowly to be timed within its range" if detected else "couples weakly"
        message = (
            f"The delay of {name!r} is not measured, because the signal {cause}"
            f"{'' if detected else ' or not at all'}. The other results allow for that. Do not "
            f"quote this delay. If you know it, fix it, as in {assignment('--delay', name, '0')}"
        )
        return FitWarning("delay-unconstrained", message, name)
    if (bound := pressed_bound(draws, prior.low, prior.high)) is not None:
        bounds = around(bound, _reach(fitted, leader))
        message = (
            f"The delay of {name!r} presses on its bound at {bound:.4g} s, so the bound shapes "
            "the result. Unless it is physical, give bounds around it: "
            f"{assignment('--delay', name, bounds)}"
        )
        details = {"bound": bound, "suggested_delay": bounds}
        return FitWarning("delay-at-bound", message, name, details)
    return None


def _peaks(draws: Floats, scale: float) -> list[tuple[float, float]]:
    """Split the draws at wide, nearly empty gaps. Return each part's median and share."""
    marks = np.quantile(draws, np.linspace(0, 1, 501), method="nearest")
    steps = np.diff(marks)
    cuts = np.flatnonzero(steps > max(0.5 * scale, 8 * np.median(steps))) + 1
    parts = [(float(np.median(part)), len(part) / len(marks)) for part in np.split(marks, cuts)]
    parts.sort(key=lambda part: -part[1])
    return [part for part in parts if part[1] > 0.003] if parts[0][1] < 0.98 else parts[:1]
