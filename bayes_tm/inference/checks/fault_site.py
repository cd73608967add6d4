"""What the warnings on faulty samples share: where a fault is, and the form of the warning."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tm.arrays import Indices
from bayes_tm.data import Recording
from bayes_tm.data.faults import Fault
from bayes_tm.data.faults.when import seconds, spelt
from bayes_tm.errors import FitWarning

ROBUST = "--robust (robust=True)"

_MOST_SPANS = 100


@dataclass(frozen=True)
class Site:
    """One channel's ``faults`` of one code, in the recording of this ``index``.

    ``role`` is ``"target"``, ``"signal"`` or ``"reference"``; None with no fit. ``where`` names the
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
        if self.role == "reference":
            return "That weakens the reference, and can bring back the bias that it is to remove."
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
