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
    ranges = [*amplitude_warnings(fitted), *delay_warnings(fitted)]
    # A parameter that is held away from the truth leaves its signal in the residual too.
    held = [warning.signal for warning in ranges if warning.code.endswith("-at-bound")]
    return [
        *not_converged(run.diagnostics),
        *psd_mismatch(fitted),
        *degenerate_signals(fitted),
        *(warning for warning in residual_coherent(fitted) if warning.signal not in held),
        *non_stationary(fitted),
        *ranges,
        *(warning for experiment in like.model.experiments for warning in experiment.warnings),
    ]
