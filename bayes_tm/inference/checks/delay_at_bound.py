"""delay-at-bound: a delay lies beyond its range, or presses on an end of it."""

from dataclasses import replace

import numpy as np

from bayes_tm.arrays import Indices
from bayes_tm.dsp.correlation import lag_step
from bayes_tm.engine.settled_fit import SettledFit, pressed_bound
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.lags import best_lag, only_leakage
from bayes_tm.inference.checks.residual_coherent import free_coupling
from bayes_tm.inference.choice.step import Step, step
from bayes_tm.inference.results.result import Result
from bayes_tm.model.plan import Plan
from bayes_tm.model.priors import Prior
from bayes_tm.phrases import around, assignment


def beyond_bound(fit: SettledFit, leader: int, members: Indices) -> FitWarning | None:
    """Look for the signal in the residual at lags beyond those allowed."""
    if not fit.kinds[leader].scaled and fit.detected(members):
        return None
    low, high = (float(edge[leader]) for edge in fit.parameters.delay_range())
    lag = None if fit.noiseless else best_lag(fit, members, high - low)
    slack = 0.1 * lag_step(fit.spectra.frequencies) if low < high else 0.02 / fit.rates[leader]
    if lag is None or low - slack <= lag <= high + slack or only_leakage(fit, members):
        return None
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


def move_range(warning: FitWarning, plan: Plan) -> Step | None:
    if not plan.free("max_delay"):
        return None
    low, high = warning.details["suggested_delay"]
    action = f"Sought the delay of {warning.signal!r} from {low:g} to {high:g} s"
    found = step(plan, warning.signal, action, delay=(low, high))
    if found is None or low + high > 0:
        return found
    # A signal that lags the target may hold its noise. A late clock leaves nothing unexplained.
    curve = free_coupling(warning, plan)
    return replace(
        found,
        action=f"{action}, which is right only if a clock is off and it is no echo of the target",
        helped=_nothing_coherent,
        otherwise=curve and replace(curve, helped=_nothing_coherent),
    )


def _nothing_coherent(_: Result, after: Result) -> bool:
    return not any(warning.code == "residual-coherent" for warning in after.warnings)
