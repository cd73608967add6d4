"""Running the checks of a fit, so that each fault is named once."""

import numpy as np

from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.amplitude_at_bound import amplitude_at_bound
from bayes_tm.inference.checks.coupling_drifts import coupling_drifts, is_large, running_clocks
from bayes_tm.inference.checks.degenerate_signals import degenerate_signals
from bayes_tm.inference.checks.delay_at_bound import at_bound, beyond_bound
from bayes_tm.inference.checks.delay_unconstrained import delay_unconstrained
from bayes_tm.inference.checks.faulty_samples import faulty_samples, unexplained
from bayes_tm.inference.checks.long_memory import long_memory
from bayes_tm.inference.checks.multimodal import multimodal
from bayes_tm.inference.checks.noise_subtracted import noise_subtracted
from bayes_tm.inference.checks.non_stationary import non_stationary
from bayes_tm.inference.checks.not_converged import not_converged
from bayes_tm.inference.checks.psd_mismatch import psd_mismatch
from bayes_tm.inference.checks.recordings_disagree import recordings_disagree
from bayes_tm.inference.checks.residual_coherent import residual_coherent
from bayes_tm.inference.checks.shape_unconstrained import shape_unconstrained
from bayes_tm.inference.checks.shared_line import shared_line
from bayes_tm.inference.checks.weak_reference import weak_reference
from bayes_tm.inference.sampling.run import Run


def check(fit: SettledFit, run: Run) -> list[FitWarning]:
    """Return every warning that a fit deserves, the gravest kinds first."""
    sizes = amplitude_at_bound(fit)
    # A parameter that is held away from the truth leaves its signal in the residual too. An
    # amplitude so held misleads the delay as well.
    held = [warning.signal for warning in sizes if "amplitude" in warning.details]
    timing = [warning for warning in _timing(fit) if warning.signal not in held]
    held += [warning.signal for warning in timing if warning.code == "delay-at-bound"]
    drifts, levels = coupling_drifts(fit)
    # A delay that drifts far also dims the high frequencies, as a filter would.
    held += [w.signal for w in drifts if is_large(w) and "delay_change" in w.details]
    misfit, unsteady = model_misfit(fit, held), non_stationary(fit, levels)
    if clocks := running_clocks(fit, misfit):
        late = [warning.signal for warning in clocks]
        drifts, misfit, timing = (
            [w for w in found if w.signal not in late] for found in (drifts, misfit, timing)
        )
        drifts = clocks + drifts
    faults, lines = faulty_samples(fit, steady=not misfit + unsteady + drifts), shared_line(fit)
    drifts = unexplained(drifts, faults, fit)
    return [
        *not_converged(run),
        *faults,
        *(warning for warning in fit.data_warnings if warning.details.get("robust")),
        *psd_mismatch(fit),
        *noise_subtracted(fit),
        *degenerate_signals(fit),
        *weak_reference(fit),
        *lines,
        *(warning for warning in drifts if is_large(warning)),
        *unexplained(misfit, faults + lines, fit),
        *(warning for warning in drifts if not is_large(warning)),
        *long_memory(fit),
        *unexplained(unsteady, faults, fit),
        *sizes,
        *unexplained(timing, faults + lines, fit),
        *shape_unconstrained(fit),
        *(warning for warning in fit.data_warnings if not warning.details.get("robust")),
    ]


def model_misfit(fit: SettledFit, held: list[str | None]) -> list[FitWarning]:
    """Say why the residual follows a signal, unless that is one of those ``held`` by a bound."""
    disagreement, explained = recordings_disagree(fit)
    coherent = [w for w in residual_coherent(fit) if w.signal not in (*held, *explained)]
    return disagreement + coherent


def _timing(fit: SettledFit) -> list[FitWarning]:
    """Give each delay at most one warning: the one that says most."""
    parameters, warnings = fit.parameters, []
    for leader in sorted(set(parameters.leaders)):
        members = np.flatnonzero(np.equal(parameters.leaders, leader))
        warning = beyond_bound(fit, leader, members)
        if warning is None and (prior := parameters.delay_prior(leader)):
            warning = (
                multimodal(fit, leader, members)
                or delay_unconstrained(fit, leader, members, prior)
                or at_bound(fit, leader, prior)
            )
        warnings += [warning] if warning else []
    return warnings
