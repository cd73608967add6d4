"""The checks behind the warnings. Each is set to speak on about one clean fit in a thousand."""

import numpy as np

from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.amplitudes import amplitude_warnings
from bayes_tm.inference.checks.coherence import residual_coherent
from bayes_tm.inference.checks.degeneracy import degenerate_signals
from bayes_tm.inference.checks.delays import delay_warnings
from bayes_tm.inference.checks.fitted import Fitted
from bayes_tm.inference.checks.mismatch import psd_mismatch
from bayes_tm.inference.checks.recordings import recordings_disagree
from bayes_tm.inference.checks.sampling import not_converged
from bayes_tm.inference.checks.stationarity import non_stationary
from bayes_tm.inference.run import Run
from bayes_tm.likelihoods import Likelihood


def check(like: Likelihood, run: Run) -> list[FitWarning]:
    """Return every warning that a fit deserves, the gravest kinds first."""
    fitted = Fitted(like, *like.parameters.expand(np.concatenate(run.draws)))
    sizes = amplitude_warnings(fitted)
    # A parameter that is held away from the truth leaves its signal in the residual too. An
    # amplitude so held misleads the delay as well.
    held = [warning.signal for warning in sizes if "amplitude" in warning.details]
    timing = [warning for warning in delay_warnings(fitted) if warning.signal not in held]
    held += [warning.signal for warning in timing if warning.code == "delay-at-bound"]
    return [
        *not_converged(run),
        *psd_mismatch(fitted),
        *degenerate_signals(fitted),
        *model_misfit(fitted, held),
        *non_stationary(fitted),
        *sizes,
        *timing,
        *like.model.warnings,
    ]


def model_misfit(fitted: Fitted, held: list[str | None]) -> list[FitWarning]:
    """Say why the residual follows a signal, unless that is one of those ``held`` by a bound."""
    disagreement, explained = recordings_disagree(fitted)
    coherent = [w for w in residual_coherent(fitted) if w.signal not in (*held, *explained)]
    return disagreement + coherent
