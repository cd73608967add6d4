"""L: the noise is known."""

from typing import Any

from bayes_tm.arrays import Floats
from bayes_tm.engine.model import Model
from bayes_tm.engine.search.residual_power import Batch
from bayes_tm.likelihoods.base import Likelihood
from bayes_tm.likelihoods.f_statistic import FStatistic
from bayes_tm.likelihoods.psd import required


class Gaussian(Likelihood):
    """The likelihood for known noise: ``log L(theta, tau) = -gamma sum_k |R_k|^2 / S(f_k)``.

    ``R_k`` is the residual in frequency bin ``k``, ``S`` is the PSD, and ``gamma`` is the share of
    a bin that is independent under the taper.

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

    statistic = "gaussian"

    def __init__(self, model: Model, psd: Any) -> None:
        super().__init__(model, required(psd))

    def evaluate(self, batch: Batch, amplitudes: Floats) -> Floats:
        return self.levels.log_likelihood(batch.power(amplitudes))

    def marginal(self) -> FStatistic:
        return FStatistic.sharing(self)
