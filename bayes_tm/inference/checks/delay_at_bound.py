"""delay-at-bound: a delay lies beyond its range, or presses on an end of it."""

import numpy as np

from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.misfit import Finding
from bayes_tm.model.priors import Prior
from bayes_tm.phrases import around, assignment
from bayes_tm.significance import pressed_bound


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
