"""A gain or a named shape that may do the work of a smooth curve."""

import numpy as np

from bayes_tm.inference.checks.step import Step, step
from bayes_tm.inference.results.response import across_band
from bayes_tm.inference.results.result import Result
from bayes_tm.inference.results.settled_fit import DETECTED
from bayes_tm.model.couplings import PolesZeros
from bayes_tm.model.plan import Plan
from bayes_tm.model.signals import Signal

_ALIKE = 2.0
"""A shape is worth a fit if it follows the curve's magnitude to this many errors, as an rms."""

_FEWEST_POINTS = 8


def simpler_coupling(result: Result, plan: Plan, before: Signal) -> Step | None:
    """Return the step to the simplest form that has the magnitude of a signal's curve.

    ``before`` is the signal as it was without the curve. It gets back any drift that it had.
    """
    if plan.signal(name := before.name).kind.scaled:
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
            off -= np.log(np.abs(shape.shape(shape.start(f, gains, weights, (low, high)), f)))
        if np.mean(weights * (off - np.average(off, weights=weights)) ** 2) < _ALIKE**2:
            return step(plan, name, f"Gave {name!r} a {form}", coupling=form, drift=before.drift)
    return None
