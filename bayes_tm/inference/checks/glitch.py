"""glitch: the residual holds an event that one shapelet explains, and none were to be fitted."""

from collections.abc import Sequence

import numpy as np

from bayes_tm.engine.search.glitch_fit import refined
from bayes_tm.engine.search.matched_filter import MatchedFilter
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.faulty_samples import Faults
from bayes_tm.model.glitch import summed
from bayes_tm.significance import CLEAR

_LEFT, _NEAR = 0.3, 30
"""A wave train or a burst leaves over this share of its height, within so many of its widths."""

_TRIED = 3
"""So many of the highest peaks are looked at."""


def glitch(fit: SettledFit, faults: Faults, misfits: Sequence[FitWarning]) -> list[FitWarning]:
    """A coupling that is wrong, or a sample that is no measurement, would pass for one."""
    signals = any(warning.signal for warning in (*misfits, *faults.warnings))
    unsound = any(warning.code != "outlier" for warning in faults.warnings)
    if fit.model.extras.glitches or fit.noiseless or signals or unsound:
        return []
    found, spikes = [], bool(faults.warnings)
    for index, taps in enumerate(fit.transformer.whiteners):
        known = fit.model.examined[index].searched
        if (key := (taps.tobytes(), spikes)) not in known:
            known[key] = _strongest(fit, index, spikes)
        found.append(known[key])
    return [warning for warning in found if warning]


def _strongest(fit: SettledFit, index: int, spikes: bool) -> FitWarning | None:
    experiment, equation = fit.experiments[index], fit.model.examined[index].equation
    residual, noise = (
        equation.residual(),
        (fit.transformer.whiteners[index], experiment.treatment.weights),
    )
    matched = MatchedFilter(equation, residual, *noise)
    peaks = [peak for snr, peak in matched.peaks() if snr > CLEAR]
    for peak in peaks[:_TRIED]:
        found = refined(matched, peak)[0]
        left = residual - summed([found.shape], len(residual), equation.passband)
        found = (
            refined(MatchedFilter(equation, left, *noise), found.shape)[0] if found.snr else found
        )
        shape, snr = found.shape, found.snr
        # A spike has its own warning.
        if snr < CLEAR or not found.plain or (spikes and shape.decay < 1):
            continue
        left = residual - summed([shape], len(residual), equation.passband)
        reach = _NEAR * matched.width(shape.decay)
        after = MatchedFilter(equation, left, *noise).peaks()
        if any(s > _LEFT * snr and abs(p.centre - shape.centre) < reach for s, p in after):
            continue
        fs, where = experiment.fs, f" in recording {index + 1}" * (len(fit.experiments) > 1)
        time = experiment.start + shape.onset / fs
        when = experiment.clock.when(float(np.round(time, 1 - int(np.log10(1 / fs)))))
        message = (
            f"There is a glitch at {when}{where}, with a decay of about {shape.decay / fs:.2g} s "
            f"and a signal-to-noise ratio of {snr:.3g}. It is counted as noise. Fit it, and any "
            "others, with --glitches (glitches=True)."
        )
        details = {"time": time, "decay": shape.decay / fs, "snr": snr, "recording": index}
        return FitWarning("glitch", message, details=details)
    return None
