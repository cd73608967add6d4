"""The warning on each kind of faulty sample: where it is, what it does, and the remedy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tm.arrays import Indices
from bayes_tm.data import Recording
from bayes_tm.data.faults import Fault
from bayes_tm.data.faults.when import counted, seconds, spelt
from bayes_tm.engine.mending.whole_channel import folded
from bayes_tm.errors import FitWarning
from bayes_tm.model.channels import factors

ROBUST = "--robust (robust=True)"

_MOST_SPANS = 100

_MOSTLY_CLIPPED = 0.5
"""With more of a channel on its rails, the fills of a robust fit no longer settle."""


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
        place = {"channel": self.channel, "role": self.role, "recording": self.index}
        kinds = sorted({fault.kind for fault in self.faults})
        spans = seconds(self.spans()[:_MOST_SPANS], self.recording)
        details = place | {"kinds": kinds, "samples": self.count, "spans": spans, "robust": robust}
        return FitWarning(self.faults[0].code, message, self.signal, details | figures)


_NOUNS = {"fill": "run", "spike": "spike", "step": "step", "burst": "burst"}


def outlier(site: Site) -> FitWarning:
    seen = []
    for kind, noun in _NOUNS.items():
        faults = [fault for fault in site.faults if fault.kind == kind]
        if not faults:
            continue
        count, sizes = len(site.spans(kind)), [f.sizes for f in faults if f.sizes is not None]
        text = counted(count, noun)
        if kind == "fill":
            values = " and ".join(f"{fault.figures['value']:.10g}" for fault in faults)
            text += f" of the fill value {values}"
        elif sizes:
            largest = f"{np.abs(np.concatenate(sizes)).max():.3g}"
            text += f" of {'up to ' * (count > 1)}{site.value(float(largest))}"
        seen.append(f"{text} {site.times(kind)}")
    effect = site.effect(
        "raises the noise and widens the errors",
        "pulls the gain towards zero, and one large sample can hide the coupling altogether",
    )
    return site.warning(f"{site.name} has {'; and '.join(seen)}. {effect} Mend it with {ROBUST}.")


_STATES = {"zeroed": "is exactly zero", "stuck": "is stuck", "bridged": "is a straight line"}


def dropout(site: Site) -> FitWarning:
    kinds = dict.fromkeys(fault.kind for fault in site.faults)
    seen = "; and ".join(f"{_STATES[kind]} {site.times(kind)}" for kind in kinds)
    effect = site.effect(
        "lowers the gains, and falsifies the noise",
        "leaves the coupling in the residual there, which raises the noise",
    )
    return site.warning(
        f"{site.name} {seen}: {site.share} of its samples are no measurements. {effect} "
        f"Leave them out with {ROBUST}."
    )


def clipped(site: Site) -> FitWarning:
    rails = sorted(fault.figures["rail"] for fault in site.faults)
    effect = site.effect(f"lowers the gains by about {site.share}", "raises the gain and the noise")
    mendable = site.count < _MOSTLY_CLIPPED * len(site.recording)
    advice = (
        f"Allow for it with {ROBUST}."
        if mendable
        else "Too few are left to fill in the rest: record with a wider range."
    )
    return site.warning(
        f"{site.name} is clipped at {' and '.join(map(site.value, rails))} in {site.share} of its "
        f"samples, {site.times()}. {effect} {advice}",
        mendable,
        rails=rails,
    )


def quantised(site: Site) -> FitWarning:
    fault, figures = site.faults[0], site.faults[0].figures
    seen = f"{site.name} is rounded to steps of {site.value(figures['step'])} throughout"
    asd = figures["step"] / (6 * site.recording.fs) ** 0.5
    if fault.kind == "target":
        effect = (
            f"That alone gives an ASD of {asd:.3g}, which is {100 * figures['noise_share']:.0f} % "
            "of the noise's power. The gains stand, but the spectrum is that of the rounding. "
            "Record more digits."
        )
    elif fault.kind == "slow":
        effect = (
            "It dwells on each level, so its higher frequencies are all rounding, which pulls the "
            "gain towards zero. Fit only the frequencies at which it moves (--band), or record "
            "more digits."
        )
    elif "bias" in figures:
        effect = (
            f"That lowers the gain by about {100 * figures['bias']:.2g} %, or "
            f"{figures['errors']:.2g} errors, and adds to the noise. Allow for it with {ROBUST}, "
            "unless the target follows the rounded values themselves."
        )
    else:
        lower = f"lowers the gain by {100 * figures['share']:.2g} % or more"
        effect = f"{site.effect(f'adds noise with an ASD of {asd:.3g}', lower)} See {ROBUST}."
    known = {key: float(value) for key, value in figures.items() if key in ("step", "bias")}
    return site.warning(f"{seen}. {effect}", fault.kind == "coarse", asd=asd, **known)


def wrapped(site: Site) -> FitWarning:
    period = site.faults[0].figures["period"]
    effect = site.effect("hides the couplings, and swamps the noise", "hides the coupling")
    return site.warning(
        f"{site.name} wraps around: it has {counted(site.count, 'jump')} of one period, "
        f"{site.value(period)}, {site.times()}. {effect} Unwrap it with {ROBUST}.",
        period=period,
    )


_FILLINGS = {
    "held": "each value is held until the next",
    "interpolated": "straight lines join its values",
    "sparse": "the rows between its values are empty",
}

_FOLDED = 0.25
"""A channel with this much of its typical PSD at half its rate was not filtered before sampling."""


def slower_channel(site: Site) -> FitWarning:
    fault, rate = site.faults[0], _rate(site)
    effect = site.effect(
        "falsifies the gains, the delays and the noise", "falsifies the gain and the delay"
    )
    return site.warning(
        f"{site.name} is a channel of {rate:.6g} Hz in a table of {site.recording.fs:.6g} Hz: "
        f"{_FILLINGS[fault.kind]}. {effect} Resample it with {ROBUST}.",
        rate=rate,
    )


def still_aliased(site: Site) -> list[FitWarning]:
    """Warn of a slow signal that resampling cannot put right."""
    if site.signal is None:
        return []
    factor = len(factors(site.recording, site.signal)) > 1
    if folded(site.recording[site.channel], site.faults[0], factor) < _FOLDED:
        return []
    rate = _rate(site)
    message = (
        f"{site.name} was resampled from {rate:.6g} Hz, but it is still strong at half that rate, "
        "so faster changes have probably folded into its samples. They act as noise in the signal, "
        "and lower its gain. Record it faster, or filter it before it is sampled."
    )
    return [site.warning(message, robust=False, rate=rate)]


def _rate(site: Site) -> float:
    return site.recording.fs / site.faults[0].figures["period"]


MESSAGES = {
    "wrapped": wrapped,
    "slower-channel": slower_channel,
    "outlier": outlier,
    "dropout": dropout,
    "clipped": clipped,
    "quantised": quantised,
}
"""The gravest first."""
