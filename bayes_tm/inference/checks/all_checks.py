"""Running the checks of a fit, so that each fault is named once."""

from collections.abc import Container, Sequence

import numpy as np

from bayes_tm.dsp.bands import outside
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.bounds import amplitude_at_bound, shape_unconstrained
from bayes_tm.inference.checks.degeneracy import degenerate_signals, weak_reference
from bayes_tm.inference.checks.delays import (
    at_bound,
    beyond_bound,
    delay_unconstrained,
    lag_tests,
    multimodal,
)
from bayes_tm.inference.checks.drifts import (
    drift_warnings,
    noisy_drift,
    recordings_disagree,
    running_clock,
    time_tests,
)
from bayes_tm.inference.checks.edges import edge_excitation
from bayes_tm.inference.checks.faulty_samples import Faults, faulty_samples
from bayes_tm.inference.checks.filters import long_memory
from bayes_tm.inference.checks.glitch import glitch
from bayes_tm.inference.checks.loops import loop_warnings
from bayes_tm.inference.checks.misfit import Misfit
from bayes_tm.inference.checks.noise_level import non_stationary, psd_mismatch
from bayes_tm.inference.checks.outside_band import signal_outside_band
from bayes_tm.inference.checks.residual_coherent import band_tests, coherent_warnings
from bayes_tm.inference.checks.shared_line import shared_line
from bayes_tm.inference.sampling.run import Run, not_converged
from bayes_tm.likelihoods.psd import KnownNoise

_TOLD = {
    "coupling-drifts": drift_warnings,
    "delay-at-bound": beyond_bound,
    "residual-coherent": coherent_warnings,
}


def check(
    fit: SettledFit, run: Run | None = None, known: KnownNoise | None = None
) -> list[FitWarning]:
    """Return every warning that a fit deserves, the gravest kinds first. A peak has no ``run``."""
    lines = shared_line(fit)
    found = misfits(fit, lines=lines)
    faults = faulty_samples(fit, steady=not found)
    if found and faults.warnings:
        found = misfits(fit, faults, lines)
    loops, found = loop_warnings(fit, found)
    # A signal that the model misses has no delay to remark on, nor one that a fault has hidden.
    missed = {w.signal for w in found if w.details.keys() != {"bound"}}
    edges = edge_excitation(fit)
    hidden = {fit.names[k] for k in faults.untested} | {w.signal for w in (*lines, *edges)}
    # The target's answer to a blow that was left out looks like a burst, but is no fault.
    struck = any(w.code == "edge-excitation" for w in fit.model.warnings)
    answer = ("target", ["burst"]) if struck else None
    return [
        *(not_converged(run) if run else ()),
        *edges,
        *(w for w in faults.warnings if (w.details.get("role"), w.details.get("kinds")) != answer),
        *(warning for warning in fit.model.warnings if warning.details.get("robust")),
        *psd_mismatch(fit, known),
        *loops,
        *degenerate_signals(fit),
        *weak_reference(fit),
        *lines,
        *(warning for warning in found if warning.signal),
        *noisy_drift(fit),
        *long_memory(fit),
        *signal_outside_band(fit),
        *(() if edges else glitch(fit, faults, found)),
        *(warning for warning in found if not warning.signal),
        *_timing(fit, missed, hidden),
        *shape_unconstrained(fit),
        *(warning for warning in fit.model.warnings if not warning.details.get("robust")),
    ]


def misfits(
    fit: SettledFit, faults: Faults | None = None, lines: Sequence[FitWarning] = ()
) -> list[FitWarning]:
    """Name what the residual holds, beyond what faulty samples and shared lines explain."""
    faults = faults or Faults()
    spans = [line.details["span"] for line in lines]
    root = fit.root * outside(fit.spectra.frequencies, spans) if spans else fit.root
    sizes, held = amplitude_at_bound(fit)
    if fit.noiseless:
        return sizes
    misfit, (disagreement, apart) = Misfit(fit, root, faults.sound), recordings_disagree(fit)
    # These two know their cause, and what a fit without it would leave.
    if held or apart or lines or faults.sound:
        misfit.take(*map(misfit.weighted, held + apart))
    signals = [k for k in range(len(fit.names)) if k not in faults.untested]
    tests = [*band_tests(fit, signals), *time_tests(fit, signals), *lag_tests(fit, signals)]
    findings = misfit.findings(tests)
    # No one delay matches a clock that runs off by whole cycles, so no score can show that.
    blamed = {one.signal for one in findings}
    clocks = {k: clock for k in blamed if (clock := running_clock(fit, k))}
    findings = [one for one in findings if one.signal not in clocks]
    warnings = [*sizes, *disagreement, *clocks.values()]
    for kind in dict.fromkeys(one.kind for one in findings):
        warnings += _TOLD[kind](fit, [one for one in findings if one.kind == kind])
    # A far lag leaves an end of each stretch unexplained, which no projection takes out.
    far = any(one.kind == "delay-at-bound" for one in findings)
    return warnings + ([] if far else non_stationary(misfit))


def _timing(
    fit: SettledFit, missed: Container[str | None], hidden: Container[str | None]
) -> list[FitWarning]:
    """Give each delay at most one remark: the one that says most."""
    parameters, warnings = fit.parameters, []
    for leader in sorted(set(parameters.leaders)):
        members = np.flatnonzero(np.equal(parameters.leaders, leader))
        if fit.names[leader] in missed or not (prior := parameters.delay_prior(leader)):
            continue
        warning = multimodal(fit, leader, members)
        if not warning and fit.names[leader] not in hidden:
            warning = delay_unconstrained(fit, leader, members, prior)
            warning = warning or at_bound(fit, leader, prior)
        warnings += [warning] if warning else []
    return warnings
