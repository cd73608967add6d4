"""A gain or a named shape that may do the work of a smooth curve."""

from typing import Any

import numpy as np

from bayes_tm.inference.choice.step import Step, step
from bayes_tm.inference.results.response import across_band
from bayes_tm.inference.results.result import Result
from bayes_tm.model.couplings import PolesZeros
from bayes_tm.model.plan import Plan
from bayes_tm.phrases import around
from bayes_tm.significance import DETECTED

_MAX_MISFIT = 2.0
"""A shape is worth a fit if it follows the curve's magnitude to this many errors, as an rms."""

_FEWEST_POINTS = 8


def simpler_coupling(name: str, result: Result, plan: Plan) -> Step | None:
    """Return the step to the simplest form that has the magnitude of a signal's curve."""
    if plan.signal(name).kind.scaled:
        return None
    low, high = result.description.band
    curve = across_band(result.couplings[name], [low, high], dense=False)
    clear = curve.magnitude > DETECTED * curve.error
    if clear.sum() < _FEWEST_POINTS:
        return None
    f, gains = curve.frequency[clear], curve.magnitude[clear]
    weights = 2 * (gains / curve.error[clear]) ** 2
    for form in ("gain", *PolesZeros.names()):
        off = np.log(gains)
        if shape := PolesZeros.named(form):
            logs = shape.matched(f, gains, weights, (low, high))
            if not f[0] < np.exp(logs[0]) < f[-1]:
                continue  # A corner that the band does not show is no finding, and slow to sample.
            off -= np.log(np.abs(shape.shape(logs, f)))
        if np.mean(weights * (off - np.average(off, weights=weights)) ** 2) < _MAX_MISFIT**2:
            settings = {"coupling": form} | _far_delay(result, plan, name)
            return step(plan, name, f"Gave {name!r} a {form}", True, **settings)
    return None


def _far_delay(result: Result, plan: Plan, name: str) -> dict[str, Any]:
    """A curve finds its lag anywhere, but a gain must be told of one beyond the usual range."""
    found, reach = result.couplings[name], result.origin.settings["max_delay"]
    lag = found.coupling.lag(found.best)
    if plan.signal(name).delay is not None or not plan.free("max_delay") or abs(lag) < reach / 2:
        return {}
    return {"delay": tuple(around(lag, max(reach, min(abs(lag), 2 * reach))))}
