"""What the warnings on faulty samples share: where a fault is, and the form of the warning."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_tm.arrays import Indices
from bayes_tm.data import Recording
from bayes_tm.data.faults import Fault
from bayes_tm.data.faults.when import seconds, spelt
from bayes_tm.engine.settled_fit import DETECTED
from bayes_tm.errors import FitWarning
from bayes_tm.inference.choice.step import Step, step
from bayes_tm.inference.results.result import Result
from bayes_tm.model.plan import Plan

ROBUST = "--robust (robust=True)"

_MOST_SPANS = 100


@dataclass(frozen=True)
class Site:
    """One channel's ``faults`` of one code, in the recording of this ``index``.

    ``role`` is ``"target"`` or ``"signal"``, or None if there is no fit. ``where`` names the
    recording in a message, if there are several. The couplings may be ``held`` fixed.
    """

    recording: Recording
    channel: str
    faults: list[Fault]
    role: str | None = None
    signal: str | None = None
    index: int = 0
    where: str = ""
    held: bool = False

    @property
    def name(self) -> str:
        return f"{self.channel!r}{self.where}"

    @property
    def count(self) -> int:
        return sum(fault.count for fault in self.faults)

    @property
    def share(self) -> str:
        share = self.count / np.count_nonzero(np.isfinite(self.recording[self.channel]))
        return f"{100 * share:.2g} %" if share < 0.995 else "100 %"

    def spans(self, kind: str | None = None) -> Indices:
        spans = np.concatenate([f.spans for f in self.faults if kind in (None, f.kind)])
        return np.unique(spans, axis=0)

    def times(self, kind: str | None = None) -> str:
        return spelt(seconds(self.spans(kind), self.recording), self.recording.clock)

    def value(self, number: float) -> str:
        return f"{number:.6g} {self.recording.units[self.channel]}".strip()

    def effect(self, target: str, signal: str) -> str:
        """Return the likely effect for the channel's role, or for both if that is not known."""
        if self.held:
            return "That falsifies the residual and its spectrum."
        if self.role:
            return f"That {target if self.role == 'target' else signal}."
        return f"In a target that {target}. In a signal it {signal}, unless the target follows it."

    def warning(self, message: str, robust: bool = True, **figures: Any) -> FitWarning:
        """``robust`` says whether a robust fit mends it."""
        details = {
            "channel": self.channel,
            "role": self.role,
            "recording": self.index,
            "kinds": sorted({fault.kind for fault in self.faults}),
            "samples": self.count,
            "spans": seconds(self.spans()[:_MOST_SPANS], self.recording),
            "robust": robust,
        }
        return FitWarning(self.faults[0].code, message, self.signal, details | figures)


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
    lost = (
        name
        for name, found in after.relevance.items()
        if found.log_bayes_factor < 0
        and name in before.relevance
        and before.relevance[name].log_bayes_factor > DETECTED**2
    )
    if not any(change.action == "weighted" for change in changes):
        return bool(changes)
    return all(
        any(change.channel in name for change in changes if change.action != "weighted")
        for name in lost
    )
