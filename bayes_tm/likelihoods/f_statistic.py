"""F: the noise is known, and the amplitudes are integrated out."""

from typing import Any

from bayes_tm.arrays import Floats
from bayes_tm.engine.model import Model
from bayes_tm.engine.search.residual_power import Batch
from bayes_tm.likelihoods.base import Marginal
from bayes_tm.likelihoods.psd import required


class FStatistic(Marginal):
    """``F(tau) = ∫ L(theta, tau) p(theta) d theta``, which is exactly

        L(t, tau) p(t) sqrt(det(2 pi M^-1))

    ``t`` is the best set of amplitudes at these delays, and ``M`` their Fisher matrix plus the
    precision of their prior ``p``. ``psd`` is as for `Gaussian`.
    """

    statistic = "f"

    def __init__(self, model: Model, psd: Any) -> None:
        super().__init__(model, required(psd))

    def evaluate(self, batch: Batch, amplitudes: Floats) -> Floats:
        best, fisher = self.linear.solve(batch, amplitudes, self.peak_weights)
        return self.linear.log_integral(self.levels.log_likelihood(batch.power(best)), best, fisher)
