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
    precision of their prior ``p``. An amplitude whose prior is not normal stays in `names`.

    Parameters
    ----------
    model : Model
        The data and the signals.
    psd : callable, tuple, float, Recording or list
        The one-sided PSD of the noise, in target units squared per Hz: a function of frequency, a
        table ``(frequencies, values)``, a number, an earlier ``result.noise()``, or a recording
        whose target channel is noise alone. Several recordings take one for all, or a list with one
        each.
    """

    statistic = "f"

    def __init__(self, model: Model, psd: Any) -> None:
        super().__init__(model, required(psd))

    def evaluate(self, batch: Batch, amplitudes: Floats) -> Floats:
        best, fisher = self.at_peak_weights(batch, amplitudes)
        return self.linear.log_integral(self.levels.log_likelihood(batch.power(best)), best, fisher)
