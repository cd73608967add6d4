"""The checks behind the warnings. Each is set to speak on about one clean fit in a thousand."""

from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.amplitudes import amplitude_warnings
from bayes_tm.inference.checks.coherence import residual_coherent
from bayes_tm.inference.checks.degeneracy import degenerate_signals
from bayes_tm.inference.checks.delays import delay_warnings
from bayes_tm.inference.checks.fitted import Fitted
from bayes_tm.inference.checks.mismatch import psd_mismatch
from bayes_tm.inference.checks.sampling import not_converged
from bayes_tm.inference.checks.stationarity import non_stationary
from bayes_tm.inference.run import Run
from bayes_tm.likelihoods import Likelihood


def check(like: Likelihood, run: Run) -> list[FitWarning]:
    """Return every warning that a fit deserves, the gravest kinds first."""
    fitted = Fitted(like, run.draws)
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
        *(warning for warning in residual_coherent(fitted) if warning.signal not in held),
        *non_stationary(fitted),
        *sizes,
        *timing,
        *(warning for experiment in like.model.experiments for warning in experiment.warnings),
    ]
