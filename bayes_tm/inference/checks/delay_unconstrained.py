"""delay-unconstrained: a signal is too weak or too slow to be timed."""

import numpy as np

from bayes_tm.arrays import Indices
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.lags import only_leakage
from bayes_tm.model.priors import Prior, Uniform
from bayes_tm.phrases import assignment
from bayes_tm.significance import FILLED


def delay_unconstrained(
    fit: SettledFit, leader: int, members: Indices, prior: Prior
) -> FitWarning | None:
    name, detected = fit.names[leader], fit.detected(members)
    if not detected and only_leakage(fit, members):
        message = (
            f"{name!r} has no power in this band, beyond what leaks in from other frequencies, so "
            "neither its amplitude nor its delay is measured. Widen the band, or leave it out."
        )
        return FitWarning("delay-unconstrained", message, name, {"in_band": False})
    ends = np.array([0.05, 0.95])
    drawn, allowed = np.quantile(fit.delay_draws[:, leader], ends), prior.quantile(ends)
    # A user's own distribution may be meant to set the delay.
    if detected and not (np.ptp(drawn) > FILLED * np.ptp(allowed) and isinstance(prior, Uniform)):
        return None
    cause = "changes too slowly to be timed within its range" if detected else "couples weakly"
    message = (
        f"The delay of {name!r} is not measured, because the signal {cause}"
        f"{'' if detected else ' or not at all'}. The other results allow for that. Do not "
        f"quote this delay. If you know it, fix it, as in {assignment('--delay', name, '0')}"
    )
    return FitWarning("delay-unconstrained", message, name)
