"""The best fit and its covariance."""

from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.likelihoods import Likelihood
from bayes_tm.likelihoods.base import checked
from bayes_tm.model.priors import Distribution
from bayes_tm.progress import stage


@dataclass(frozen=True)
class Fit:
    """The peak of the posterior, as `maximize` finds it.

    The covariance describes one narrow peak, so use `sample` where a delay is poorly known.

    Attributes
    ----------
    names : list of str
        The statistic's free parameters.
    parameters : ndarray, shape (len(names),)
        Their values at the peak.
    covariance : ndarray, shape (len(names), len(names))
        The inverse Fisher matrix.
    log_likelihood : float
        The statistic at the peak.
    evaluations : int
        The cost of the search, with a scan of every delay's range, but without the rough fit that
        was made in building the `Model`.
    amplitudes, amplitude_errors : dict of str to float
        By signal, in target units per signal unit, for every statistic. A fixed value has an error
        of zero, and a smooth coupling has no entry.
    delays, delay_errors : dict of str to float
        The same for the delays, in seconds.
    """

    names: list[str]
    parameters: Floats
    covariance: Floats
    log_likelihood: float
    evaluations: int
    amplitudes: dict[str, float]
    delays: dict[str, float]
    amplitude_errors: dict[str, float]
    delay_errors: dict[str, float]

    @property
    def errors(self) -> Floats:
        """The standard deviation of each of ``parameters``."""
        return np.sqrt(np.diag(self.covariance))


_AT_THE_TOP = 1e-4
"""The square of a step of a hundredth of an error."""


@stage("maximizing")
def maximize(like: Likelihood) -> Fit:
    """Find the highest point of a statistic times its prior. No starting point is needed.

    Unlike `sample`, this makes no checks of the fit.

    Parameters
    ----------
    like : Phi, Lambda, FStatistic or Gaussian
        The statistic, on a `Model`.

    Returns
    -------
    Fit
        The peak, with its covariance.
    """
    parameters = checked(like).parameters
    maximiser = Maximiser(like.power.moments, like.levels, parameters)
    peak = maximiser.maximise(like.power.peak)
    covariance = maximiser.covariance(peak)
    block = covariance[np.ix_(like.kept, like.kept)]
    point, evaluations = _refine(like, peak[like.kept], block)
    whole = point if like.marginal() is not like else like.marginal().complete(point[None], None)[0]
    errors = parameters.per_signal(np.sqrt(np.diag(covariance)))
    by_signal = (
        {s.name: float(values[k]) for k, s in enumerate(like.model.signals) if s.kind.scaled}
        for values in (*parameters.expand(whole, like.shown), *errors)
    )
    evaluations += like.power.evaluations + maximiser.evaluations
    return Fit(like.names, point, block, float(like(point)), evaluations, *by_signal)


def _refine(like: Likelihood, point: Floats, covariance: Floats) -> tuple[Floats, int]:
    """Climb the statistic itself, whose determinant and exact priors the search leaves out."""
    if not len(point):
        return point, 0
    precision = Factor(covariance).inverse()
    nudges = np.diag(0.02 / np.sqrt(np.diag(precision)))
    # On its very bound a user's density may be zero or infinite.
    margin = 1e-6 * np.diag(nudges) * [isinstance(p, Distribution) for p in like.prior.priors]
    low, high = like.prior.low + margin, like.prior.high - margin
    point = np.clip(point, low, high)
    value, evaluations = like.log_posterior(point), 1
    for _ in range(30):
        above, below = np.minimum(point + nudges, high), np.maximum(point - nudges, low)
        upper, lower = np.maximum(like.log_posterior([above, below]), -1e100)
        gradient = (upper - lower) / np.diag(above - below)
        evaluations += 2 * len(point)
        free = ~((point <= low) & (gradient < 0) | (point >= high) & (gradient > 0))
        step = np.zeros(len(point))
        step[free] = Factor(precision[np.ix_(free, free)]).solve(gradient[free])
        if gradient @ step < _AT_THE_TOP:
            break
        trials = np.clip(point + np.array([[4.0], [1.0], [0.3], [0.03]]) * step, low, high)
        values = like.log_posterior(trials)
        evaluations += len(trials)
        if values.max() <= value:
            break
        point, value = trials[values.argmax()], values.max()
    return point, evaluations
