"""Turning faults into warnings: one for each channel and code."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from bayes_tm.arrays import Flags, runs
from bayes_tm.data import Recording
from bayes_tm.data.faults import Fault
from bayes_tm.data.faults.fault import marked, widened
from bayes_tm.engine.mending.examined import Examined
from bayes_tm.engine.mending.rounds import judged
from bayes_tm.engine.mending.suspects import BRIEF, Suspects
from bayes_tm.engine.mending.traces import usual_size
from bayes_tm.engine.mending.unfitted import unfitted_faults
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.fault_messages import MESSAGES, Site, still_aliased
from bayes_tm.significance import DETECTED

_MIN_INFORMATION = 0.3
"""With less of the information real, the fills mostly repeat what the last fit said."""

_UNSETTLED = 1.0
"""Fills that would still move the fit by so many errors have not settled."""


@dataclass(frozen=True)
class Faults:
    """The ``warnings`` on faulty samples, and what those samples leave for other checks to test.

    ``sound`` marks the places of each recording's time axis at which all is a measurement, if some
    are not. The ``untested`` signals have no sound term at all.
    """

    warnings: list[FitWarning] = field(default_factory=list)
    sound: list[Flags] | None = None
    untested: set[int] = field(default_factory=set)


def faulty_samples(fit: SettledFit, steady: bool) -> Faults:
    """Name each recording's faults. Of a robust fit's, name those that it could not mend.

    ``steady`` says that the other checks found nothing in the residual.
    """
    if fit.noiseless:
        return Faults()
    warnings, snrs, sound, untested = [], dict[str, float](), [], set[int]()
    for k, channels in enumerate(fit.model.examined[0].equation.sources[1:]):
        snrs |= {channel: max(snrs.get(channel, 0.0), fit.snr(k)) for channel in channels}
    held = not len(fit.parameters) and not fit.unscaled
    examined = [judged(one, snrs if steady else None) for one in fit.model.examined]
    for index, one in enumerate(examined):
        where, equation = f" in recording {index + 1}" * (len(examined) > 1), one.equation
        for (_, channel), faults in _grouped(one.verdict).items():
            rows = equation.rows_of(channel)
            row = min(rows, key=lambda k: len(equation.sources[k]), default=None)
            role = "reference" if row is None else "signal" if row else "target"
            signal = equation.names[row] if row else None
            site = Site(one.original, channel, faults, role, signal, index, where, held)
            warning = MESSAGES[faults[0].code](site)
            if one.mending is None or not warning.details["robust"]:
                warnings.append(warning)
            elif warning.code == "slower-channel":
                warnings += still_aliased(site)
        unsound, hidden = _spoilt(fit, one)
        places = fit.transformer.time_axes[index].places * equation.fs
        reach = len(fit.transformer.whiteners[index]) + round(BRIEF * equation.cell)
        spoilt = widened(runs(unsound), reach, len(unsound))[places.astype(int).clip(0)]
        sound.append(~spoilt)
        untested |= hidden
    masks = None if all(map(np.all, sound)) else sound
    return Faults(warnings + _too_much_filled(examined[0]), masks, untested)


def _spoilt(fit: SettledFit, one: Examined) -> tuple[Flags, set[int]]:
    """Return the samples at which unmended faults show, and the signals that they spoil throughout.

    The target's own outliers are measurements of its noise, and are not among them.
    """
    equation, unsound, rows = one.equation, np.zeros(len(one.original), bool), set[int]()
    for channel, fault in () if one.mending else one.verdict:
        own = equation.rows_of(channel)
        if fault.code in ("wrapped", "slower-channel"):
            rows |= set(range(len(equation.names)) if 0 in own else own)
            unsound |= 0 in own
        elif own and (fault.code == "dropout" or (fault.code == "outlier" and 0 not in own)):
            there = equation.reached(channel, marked([fault], len(unsound)))
            # A band's sharp edges spread an event of n times the usual size over n samples.
            changes = np.diff([equation.residual(), *map(equation.row, own)], prepend=np.nan)
            sizes = [np.abs(c[there]) / usual_size(c, np.isfinite(c) & ~there) for c in changes]
            size = np.nanmax(np.concatenate([[0], *sizes]))
            unsound |= widened(runs(there), int(min(size, len(there))), len(there))
            rows |= {row for row in own if row and fit.snr(row - 1) < DETECTED}
            rows |= {row for row in own if fault.kind == "step" and len(equation.sources[row]) > 1}
    return unsound, {row - 1 for row in rows if row}


def unfitted_warnings(recording: Recording) -> list[FitWarning]:
    """Name the faults that a recording shows before any fit."""
    suspects = {name: Suspects(recording[name]) for name in recording.names}
    groups = _grouped(unfitted_faults(suspects, suspects)).items()
    return [MESSAGES[code](Site(recording, channel, faults)) for (code, channel), faults in groups]


def _grouped(found: Iterable[tuple[str, Fault]]) -> dict[tuple[str, str], list[Fault]]:
    """Group faults by code and channel."""
    groups: dict[tuple[str, str], list[Fault]] = {}
    for channel, fault in sorted(found, key=lambda pair: list(MESSAGES).index(pair[1].code)):
        groups.setdefault((fault.code, channel), []).append(fault)
    return groups


def _too_much_filled(one: Examined) -> list[FitWarning]:
    if one.mending is None:
        return []
    real = one.mending.recording.treatment.information_fraction
    step = one.mending.step
    if real > _MIN_INFORMATION and step < _UNSETTLED:
        return []
    message = (
        "So much of the information rests on filled samples that the fills have not settled. The "
        "estimates may be biased, and their errors too small. Leave out the signal or the span of "
        "time that lacks the most samples."
    )
    details = {"what": "information", "worth": real, "robust": False}
    return [FitWarning("data-dropped", message, details=details)]
