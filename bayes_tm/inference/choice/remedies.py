"""Which remedy answers which warning, and which warnings rule a changed model out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_tm.errors import FitWarning
from bayes_tm.inference.results.response import across_band
from bayes_tm.inference.results.result import Result
from bayes_tm.model.coupling import DRIFTS
from bayes_tm.model.couplings import PolesZeros
from bayes_tm.model.plan import Plan
from bayes_tm.phrases import around
from bayes_tm.significance import DETECTED

_MAX_MISFIT = 2.0
"""A shape is worth a fit if it follows the curve's magnitude to this many errors, as an rms."""

_FEWEST_POINTS = 8


@dataclass(frozen=True)
class Step:
    """Another ``plan``, the ``action`` that leads to it in words, and the ``settings`` that differ.

    A step that ``competes`` must explain the same samples better. Any other changes what is fitted,
    and so rests on its warning alone. ``simpler`` looks at a fit that has taken the step, and may
    propose a plainer one in its place. ``helped`` judges it by the results before and after, and
    ``otherwise`` is tried if it fails.
    """

    plan: Plan
    action: str
    settings: dict[str, Any] = field(default_factory=dict)
    competes: bool = True
    simpler: Callable[[Result, Plan], "Step | None"] | None = None
    helped: Callable[[Result, Result], bool] | None = None
    otherwise: "Step | None" = None


Proposer = Callable[[FitWarning, Plan], Step | None]


def step(
    plan: Plan, signal: str | None, action: str, competes: bool = True, **settings: Any
) -> Step | None:
    """Return the step to these settings, if the plan allows them."""
    changed = plan.changed(signal, **settings)
    settings = {key: value for key, value in settings.items() if value is not None}
    return Step(changed, action, settings, competes) if changed else None


def mend_samples(warning: FitWarning, plan: Plan) -> Step | None:
    """The remedy of every warning whose details say that a robust fit mends it."""
    if not warning.details.get("robust"):
        return None
    found = step(plan, None, "Made the fit robust", competes=False, robust=True)
    return found and replace(found, helped=_mended)


def _mended(before: Result, after: Result) -> bool:
    """Say whether a robust fit changed something, and lost no signal whose samples are sound.

    A single blow, fitted by too plain a model, looks like a burst of noise and is weighted away.
    """
    changes = after.robust.changes if after.robust else []
    if not any(change.action == "weighted" for change in changes):
        return bool(changes)
    mended = {change.channel for change in changes if change.action != "weighted"}
    seen = {name for name, one in before.relevance.items() if one.log_bayes_factor > DETECTED**2}
    lost = seen & {name for name, one in after.relevance.items() if one.log_bayes_factor < 0}
    return all(mended & {name, *(part.split(":d")[0] for part in name.split("*"))} for name in lost)


def let_drift(warning: FitWarning, plan: Plan) -> Step | None:
    name, keys = warning.signal, DRIFTS[warning.details["drift"]]
    if not (free := [key for key in keys if not plan.fixes(key, name)]):
        return None
    action = f"Let the {' and the '.join(free)} of {name!r} drift"
    return step(plan, name, action, drift="both" if len(free) > 1 else free[0])


def free_coupling(warning: FitWarning, plan: Plan) -> Step | None:
    """A curve has a phase of its own, so it would override a delay that the user has fixed."""
    if plan.fixes("delay", name := warning.signal):
        return None
    found = step(plan, name, f"Let {name!r} couple through any filter", coupling="smooth")
    return found and replace(found, simpler=partial(simpler_coupling, plan.signal(name).name))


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


def try_resonance(warning: FitWarning, plan: Plan) -> Step | None:
    return step(plan, warning.signal, f"Gave {warning.signal!r} a resonance", coupling="resonance")


def part_from_line(warning: FitWarning, plan: Plan) -> Step | None:
    """Leave out a line that decides a fit. Where it is all that couples, a curve can follow it."""
    if "notch" not in warning.details:
        return free_coupling(warning, plan)
    low, high = warning.details["notch"]
    if (low, high) in plan.notches:
        return None
    action = f"Left out the line from {low:.9g} to {high:.9g} Hz, which may be pickup"
    return step(plan, None, action, competes=False, notches=(*plan.notches, (low, high)))


_PROPOSERS: dict[str, Proposer] = {
    "coupling-drifts": let_drift,
    "delay-at-bound": move_range,
    "long-memory": try_resonance,
    "residual-coherent": free_coupling,
    "shared-line": part_from_line,
}

FORBIDDEN = ("noise-subtracted", "degenerate-signals", "shape-unconstrained", "not-converged")
"""A change that brings one of these warnings is not made, however little noise it leaves."""


def remedy(warning: FitWarning, plan: Plan, beside: Sequence[FitWarning]) -> Step | None:
    """Return the step that answers a warning, if the plan and the fit's other warnings allow one.

    In a control loop the signals hold the noise, so a model that leaves less is no better.
    """
    found = _PROPOSERS.get(warning.code, mend_samples)(warning, plan)
    in_loop = any(other.details.get("loop") for other in beside)
    return None if found and found.competes and in_loop else found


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
