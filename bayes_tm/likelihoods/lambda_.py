"""Λ: the noise is integrated out."""

from bayes_tm.arrays import Floats
from bayes_tm.engine.model import Model
from bayes_tm.engine.search.residual_power import Batch
from bayes_tm.likelihoods.base import Likelihood
from bayes_tm.likelihoods.phi import Phi


class Lambda(Likelihood):
    """The likelihood for unknown noise: ``log Λ(theta, tau) = -gamma sum_b n_b log(Q_b / X_b)``.

    Band ``b`` has ``n_b`` bins, residual power ``Q_b`` and target power ``X_b``. Its noise level
    is unknown, and is integrated out under a prior that is flat in the logarithm.

    Parameters
    ----------
    model : Model
        The data and the signals.
    """

    statistic = "lambda"

    def __init__(self, model: Model) -> None:
        super().__init__(model)

    def evaluate(self, batch: Batch, amplitudes: Floats) -> Floats:
        return self.levels.log_likelihood(batch.power(amplitudes))

    def marginal(self) -> Phi:
        return Phi.sharing(self)
