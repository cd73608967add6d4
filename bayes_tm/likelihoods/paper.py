"""F and Φ as Congedo (2015) writes them, for comparison with that paper's Table I."""

from bayes_tm.arrays import Floats
from bayes_tm.engine.search.residual_power import Batch
from bayes_tm.likelihoods.f_statistic import FStatistic


class PaperF(FStatistic):
    """``L(t, tau)`` at the best amplitudes ``t``: a maximum, with no determinant."""

    statistic = "paper-f"

    def evaluate(self, batch: Batch, amplitudes: Floats) -> Floats:
        best = self.at_peak_weights(batch, amplitudes)[0]
        return self.levels.log_likelihood(batch.power(best))


class PaperPhi(FStatistic):
    """``Λ(t, tau)`` at the amplitudes ``t`` that F finds, so it still depends on the ``psd``.

    Λ is taken over bands: bin by bin, as in the paper, it has a pole wherever a residual vanishes.
    """

    statistic = "paper-phi"

    def evaluate(self, batch: Batch, amplitudes: Floats) -> Floats:
        best = self.at_peak_weights(batch, amplitudes)[0]
        return self.model.levels.log_likelihood(self.model.residual_power(best, batch.delays))
