"""not-converged: the sampler stopped short of the effective samples wanted, or of R-hat's limit."""

import math

from bayes_tm.errors import FitWarning
from bayes_tm.inference.sampling.convergence import MAX_R_HAT, ample_limit, shortfall
from bayes_tm.inference.sampling.run import Run

QUOTABLE_ESS = 1000
"""So many effective samples place the ends of a 90 % interval to 0.07 standard deviations."""


def not_converged(run: Run) -> list[FitWarning]:
    found = run.diagnostics
    if found.converged:
        return []
    # Where only amplitudes are free they are drawn exactly, and the limit counts the draws.
    spent = max(found.evaluations, math.prod(run.draws.shape[:2]))
    limit = ample_limit(spent * shortfall(found, run.wanted_ess))
    quotable = found.ess >= QUOTABLE_ESS and found.r_hat < MAX_R_HAT
    message = (
        f"The sampler stopped after {found.evaluations} evaluations with {found.ess:.0f} "
        f"effective samples, of the {run.wanted_ess} asked for, and R-hat {found.r_hat:.3f}. "
    )
    if quotable:
        message += (
            "That is enough to quote these intervals. To reach the rest, raise max_evaluations "
            f"(--max-evaluations {limit})."
        )
    else:
        message += (
            f"Do not quote these intervals. Raise max_evaluations (--max-evaluations {limit}), "
            "leave out signals that do not matter, or fix (--delay NAME=VALUE) or share "
            "(--share-delay) any delays that are unconstrained."
        )
    details = {"wanted_ess": run.wanted_ess, "max_evaluations": limit, "quotable": quotable}
    return [FitWarning("not-converged", message, details=details)]
