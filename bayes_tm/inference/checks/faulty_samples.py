"""Turning faults into warnings: one for each channel and code, from the file of that name."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from bayes_tm.data import Recording
from bayes_tm.data.faults import Fault
from bayes_tm.engine.mending.examined import Examined
from bayes_tm.engine.mending.rounds import judged
from bayes_tm.engine.mending.unfitted import unfitted_faults
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.clipped import clipped
from bayes_tm.inference.checks.dropout import dropout
from bayes_tm.inference.checks.fault_site import Site
from bayes_tm.inference.checks.outlier import outlier
from bayes_tm.inference.checks.quantised import quantised
from bayes_tm.inference.checks.slower_channel import slower_channel, still_aliased
from bayes_tm.inference.checks.wrapped import wrapped
from bayes_tm.model.channels import parse_channel

_WARNINGS = {
    "wrapped": wrapped,
    "slower-channel": slower_channel,
    "outlier": outlier,
    "dropout": dropout,
    "clipped": clipped,
    "quantised": quantised,
}
"""The gravest first."""

_LEAST_WORTH = 0.3
"""With less of the information real, the fills mostly repeat what the last fit said."""

_UNSETTLED = 1.0
"""Fills that would still move the fit by so many errors have not settled."""


def faulty_samples(fit: SettledFit, steady: bool) -> list[FitWarning]:
    """Name each recording's faults. Of a robust fit's, name those that it could not mend.

    ``steady`` says that the other checks found nothing in the residual.
    """
    if fit.noiseless:
        return []
    warnings, strengths = [], dict[str, float]()
    for k, channel in enumerate(fit.examined[0].equation.sources[1:]):
        strengths[channel] = max(strengths.get(channel, 0.0), fit.strength(k))
    held = not len(fit.parameters) and fit.curves is None
    examined = [judged(one, strengths if steady else None) for one in fit.examined]
    for index, one in enumerate(examined):
        where = f" in recording {index + 1}" * (len(examined) > 1)
        for site in _sites(one.original, one.verdict, one.equation.names, index, where):
            warning = _WARNINGS[site.faults[0].code](replace(site, held=held))
            if one.mending is None or not warning.details["robust"]:
                warnings.append(warning)
            elif warning.code == "slower-channel":
                warnings += still_aliased(site)
    return warnings + _too_much_filled(examined[0])


def unfitted_warnings(recording: Recording) -> list[FitWarning]:
    """Name the faults that a recording shows before any fit."""
    sites = _sites(recording, unfitted_faults(recording), [], 0, "")
    return [_WARNINGS[site.faults[0].code](site) for site in sites]


def unexplained(
    warnings: list[FitWarning], causes: Sequence[FitWarning], fit: SettledFit
) -> list[FitWarning]:
    """Drop the warnings that faulty samples or a line account for, since their advice misleads."""
    return [w for w in warnings if not any(_explains(cause, w, fit) for cause in causes)]


def _explains(cause: FitWarning, warning: FitWarning, fit: SettledFit) -> bool:
    if warning.code == "non-stationary":
        # It would call the sound part of the recording loud, and advise leaving that out.
        same = cause.details.get("recording") == warning.details["recording"]
        return same and cause.code in ("dropout", "wrapped")
    if warning.code == "coupling-drifts":
        broken = cause.code in ("dropout", "wrapped", "slower-channel") and cause.details["robust"]
        broken = broken or (cause.code == "outlier" and cause.signal is not None)
        return bool(broken and cause.signal in (None, warning.signal))
    if warning.code not in ("residual-coherent", "delay-unconstrained") or warning.signal is None:
        return False
    if cause.code in ("wrapped", "slower-channel") and cause.details["robust"]:
        return cause.signal in (None, warning.signal)
    hides = cause.code in ("outlier", "dropout", "shared-line") and cause.signal == warning.signal
    return hides and not fit.detected(np.array([fit.names.index(warning.signal)]))


def _sites(
    recording: Recording,
    found: Iterable[tuple[str, Fault]],
    names: list[str],
    index: int,
    where: str,
) -> list[Site]:
    """Group faults by code and channel. ``names`` has the target and then the signals, if known."""
    groups: dict[tuple[str, str], list[Fault]] = {}
    for channel, fault in sorted(found, key=lambda pair: list(_WARNINGS).index(pair[1].code)):
        groups.setdefault((fault.code, channel), []).append(fault)
    sources, sites = [parse_channel(recording, name)[0] for name in names], []
    for (_, channel), faults in groups.items():
        row = sources.index(channel) if names else None
        role = None if row is None else "signal" if row else "target"
        sites.append(
            Site(recording, channel, faults, role, names[row] if row else None, index, where)
        )
    return sites


def _too_much_filled(one: Examined) -> list[FitWarning]:
    if one.mending is None:
        return []
    information_fraction, step = (
        one.mending.recording.treatment.information_fraction,
        one.mending.step,
    )
    if information_fraction > _LEAST_WORTH and step < _UNSETTLED:
        return []
    message = (
        "So much of the information rests on filled samples that the fills have not settled. The "
        "estimates may be biased, and their errors too small. Leave out the signal or the span of "
        "time that lacks the most samples."
    )
    details = {"what": "information", "worth": information_fraction, "robust": False}
    return [FitWarning("data-dropped", message, details=details)]
