"""The other models that a fit's warnings call for, within what the user has left open."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from bayes_tm.dsp.bands import outside
from bayes_tm.errors import FitWarning, Remedy
from bayes_tm.inference.checks.drifts import SLIGHT_DRIFT
from bayes_tm.model.coupling import DRIFTS
from bayes_tm.model.plan import Plan

MISFITS = ("residual-coherent", "delay-at-bound", "long-memory")
"""The warnings which say that a coupling has the wrong form."""

_AT_REST = "Took the system to be at rest before the record"

Kind = Literal["rest", "glitches", "mend", "bins", "free", "drift", "range", "product", "reduce"]


@dataclass(frozen=True)
class Change:
    """The ``settings`` of a ``signal``, or of the plan, that answer a ``warning``.

    Once made, it has the ``ratio`` of the ASD after to that before, and any ``lead`` in the score.
    Those may be ``shared`` with other changes.
    """

    warning: FitWarning
    signal: str | None
    settings: dict[str, Any]
    action: str
    ratio: float | None = None
    lead: float | None = None
    shared: bool = False

    def remedy(self) -> Remedy:
        reason = self.warning.message.split(". ")[0].removesuffix(".")
        details = {"settings": json.loads(json.dumps(self.settings)), "reason": reason}
        details |= {"noise_ratio": self.ratio, "held_out_gain": self.lead}
        whose = "With the others of its round, that" if self.shared else "That"
        if self.ratio is None:
            outcome = "Without it there is no fit"
        elif f"{self.ratio:.2f}" == "1.00":
            outcome = f"{whose} leaves the noise ASD as it was"
        else:
            outcome = f"{whose} makes the noise ASD {self.ratio:.3g} times what it was"
        message = f"{self.action}. {outcome}. The warning was: {reason}."
        return Remedy(self.warning.code, message, self.signal or self.warning.signal, details)


@dataclass(frozen=True)
class Move:
    """Some ``changes`` of one ``kind``, and the ``plan`` that they lead to."""

    kind: Kind
    plan: Plan
    changes: list[Change]


def move(kind: Kind, plan: Plan, wanted: Sequence[Change]) -> Iterator[Move]:
    """Yield the move that makes all the changes that the plan allows, if it allows any."""
    made: list[Change] = []
    for change in wanted:
        if changed := plan.changed(change.signal, **change.settings):
            plan, made = changed, [*made, change]
    if made:
        yield Move(kind, plan, made)


def moves(plan: Plan, warnings: Sequence[FitWarning], in_loop: bool) -> Iterator[Move]:
    """Yield what is worth a fit, the first choice first. ``in_loop`` rules out a better match.

    Samples are judged best under couplings that fit, so those are freed first.
    """
    lines = [w for w in warnings if w.code == "shared-line"]
    misfits = [
        w for w in warnings if w.code in MISFITS or (w in lines and "notch" not in w.details)
    ]
    faults = [w for w in warnings if w.details.get("robust")]
    drifts = [w for w in warnings if w.code == "coupling-drifts"]
    mend = [Change(w, None, {"robust": True}, "Made the fit robust") for w in faults[:1]]
    left_out = {
        w.details["channel"]
        for w in warnings
        if w.details.get("what") == "channels" and "channel" in w.details
    }
    # A slow factor has nothing above its first bins for a curve to follow.
    slow = {signal.name.partition("*")[2] for signal in plan.signals if plan.free("signals")}
    left_out |= slow - {warning.signal for warning in misfits}
    frees = not in_loop and (plan.loop != "closed" or bool(plan.references))
    yield from move("rest", plan, _switch(warnings, "edge-excitation", "at_rest", _AT_REST))
    yield from move(
        "glitches", plan, _switch(warnings, "glitch", "glitches", "Fitted the glitches")
    )
    yield from () if misfits else move("mend", plan, mend)
    yield from move("bins", plan, _notches(plan, lines))
    yield from move("free", plan, _curves(plan, misfits, left_out)) if frees else ()
    yield from move("bins", plan, [_wider(w) for w in warnings if w.code == "signal-outside-band"])
    yield from move("mend", plan, mend)
    if not in_loop:
        yield from move("drift", plan, [c for w in drifts for c in _drift(plan, w)])
        yield from move("range", plan, [c for w in misfits for c in _range(plan, w)])
    # A misfit can pass for faulty samples, which then hide it from its own check.
    hidden = [w for w in faults if w.signal and w.code != "data-dropped"]
    yield from move("free", plan, _curves(plan, hidden, left_out)) if frees else ()


def _switch(warnings: Sequence[FitWarning], code: str, key: str, action: str) -> list[Change]:
    own = [w for w in warnings if w.code == code and w.details.get(key, True)]
    return [Change(warning, None, {key: True}, action) for warning in own[:1]]


def _curves(plan: Plan, warnings: Sequence[FitWarning], left_out: set[str]) -> list[Change]:
    """Free every signal, if one that a warning names can be freed."""
    # A curve has a phase of its own, so it would override a delay that is fixed or shared.
    # Nor may it wind its way to a lag that the user has ruled out.
    wanted = (w for w in warnings if w.code != "delay-at-bound" or plan.any_delay(w.signal))
    own = {warning.signal: warning for warning in reversed(list(wanted))}
    kept = left_out | {s.delay for s in plan.signals if isinstance(s.delay, str)}
    names = [s.name for s in plan.signals if s.name not in kept and not plan.fixes("delay", s.name)]
    if not any(plan.changed(name, coupling="smooth") for name in names if name in own):
        return []
    return [
        Change(
            own.get(name, warnings[0]),
            name,
            {"coupling": "smooth"},
            f"Let {name!r} couple through any filter",
        )
        for name in names
    ]


def _notches(plan: Plan, lines: Sequence[FitWarning]) -> list[Change]:
    changes, notches = [], plan.notches
    for warning in (w for w in lines if "notch" in w.details):
        low, high = warning.details["notch"]
        if outside(np.array((low + high) / 2), notches):
            notches = (*notches, (low, high))
            action = f"Left out the line from {low:.9g} to {high:.9g} Hz, which may be pickup"
            changes.append(Change(warning, None, {"notches": notches}, action))
    return changes


def _wider(warning: FitWarning) -> Change:
    band = tuple(warning.details["suggested_band"])
    return Change(warning, None, {"band": band}, f"Took the band up to {band[1]:g} Hz")


def _drift(plan: Plan, warning: FitWarning) -> Iterator[Change]:
    name, keys = warning.signal, DRIFTS[warning.details["drift"]]
    curved = not all(signal.kind.scaled for signal in plan.signals)
    # Beside a curve, a drift takes several times as long to fit.
    if curved and warning.details["share"] < SLIGHT_DRIFT:
        return
    if free := [key for key in keys if not plan.fixes(key, name)]:
        action = f"Let the {' and the '.join(free)} of {name!r} drift"
        yield Change(warning, name, {"drift": "both" if len(free) > 1 else free[0]}, action)


def _range(plan: Plan, warning: FitWarning) -> Iterator[Change]:
    if warning.code == "delay-at-bound" and plan.any_delay(warning.signal):
        low, high = warning.details["suggested_delay"]
        if low + high > 0 or plan.loop != "closed":
            yield Change(
                warning, warning.signal, {"delay": (low, high)}, sought(warning.signal, low, high)
            )


def sought(name: str | None, low: float, high: float) -> str:
    echo = ", which is right only if a clock is off and it is no echo of the target"
    return f"Sought the delay of {name!r} from {low:g} to {high:g} s" + echo * (low + high < 0)


def doubts_loop(warnings: Sequence[FitWarning]) -> bool:
    """In a control loop the signals hold the noise, so a model that leaves less is no better."""
    return any(warning.code in ("closed-loop", "noise-subtracted") for warning in warnings)


def with_hints(found: list[FitWarning], plan: Plan, auto: bool) -> list[FitWarning]:
    """Say of each warning that has a remedy that `auto` would try it, or that it could not."""
    hint = "  (--auto could not mend this)" if auto else "  (--auto tries this for you)"
    # The search sees one target at a time, and so nothing that only several show.
    tried = [
        "targets" not in w.details
        and any(
            m.kind != "free" or not w.details.get("robust")
            for m in moves(plan, [w], doubts_loop(found))
        )
        for w in found
    ]
    return [replace(w, message=w.message + hint * t) for w, t in zip(found, tried, strict=True)]
