"""Φ: both the noise and the amplitudes are integrated out."""

import math
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from bayes_tm.arrays import Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.dsp.student import student_log_density
from bayes_tm.engine.model import Model
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.search.residual_power import Batch
from bayes_tm.likelihoods.base import Marginal

_NORMAL = 0.002
"""Where the amplitudes move no level by more, Laplace's formula is within `Phi.accuracy`."""


class Phi(Marginal):
    """``Φ(tau) = ∫ Λ(theta, tau) p(theta) d theta``, by Laplace's formula:

        c Λ(t, tau) p(t) sqrt(det(2 pi M^-1))

    Two steps of least squares, with band weights ``gamma n_b / Q_b``, give the best amplitudes
    ``t`` and their precision ``M``. The constant ``c`` is near one. It makes up for the tails of
    Λ, which are heavier than a normal curve's, so that Φ and Λ have the same evidence.

    Neither the noise nor the amplitudes are sampled, and this is the statistic that `fit` uses by
    default. An amplitude whose prior is not normal stays in `names`.

    Parameters
    ----------
    model : Model
        The data and the signals.
    """

    statistic = "phi"
    accuracy = 0.005

    def __init__(self, model: Model) -> None:
        super().__init__(model)

    def evaluate(self, batch: Batch, amplitudes: Floats) -> Floats:
        return self._laplace(batch, amplitudes) + self._log_tails

    def draw(self, batch: Batch, amplitudes: Floats, rng: np.random.Generator | None) -> Floats:
        """Draw from Λ at these delays, by Gibbs steps between noise levels and amplitudes."""
        if rng is None:
            return self._fit(batch, amplitudes)[0]
        drawn = super().draw(batch, amplitudes, rng)
        for _ in range(max(1, math.floor(math.log(0.003) / math.log(self._coupling)))):
            weights = self.model.levels.drawn_weights(batch.power(drawn), rng)
            drawn = self._drawn(*self.linear.solve(batch, drawn, weights), rng)
        return drawn

    @property
    def dof(self) -> float:
        return float(np.clip(2 / self._coupling, 5, 1000))

    def _fit(self, batch: Batch, amplitudes: Floats) -> tuple[Floats, Factor]:
        first = self.at_peak_weights(batch, amplitudes)[0]
        return self.linear.solve(batch, amplitudes, self.levels.weights(batch.power(first)))

    def _laplace(self, batch: Batch, amplitudes: Floats) -> Floats:
        best, precision = self._fit(batch, amplitudes)
        peak = self.levels.log_likelihood(batch.power(best))
        return self.linear.log_integral(peak, best, precision)

    @cached_property
    def _coupling(self) -> float:
        """The most that drawing the amplitudes moves any band's level: Gibbs steps gain this much.

        A band that holds ``h`` amplitudes' worth of the information has its power raised by a
        fraction ``h / (2 gamma n_b)``.
        """
        moments, signals = self.power.moments, self.linear.signals
        nonlinear = self.parameters.expand(self.power.peak)[1]
        grams = moments.band_grams(nonlinear).real[:, signals][:, :, signals]
        grams = 2 * self.peak_weights[:, None, None] * grams
        covariance = Factor(grams.sum(axis=0) + np.diag(self.linear.precision)).inverse()
        held = np.einsum("bij,ij->b", grams, covariance)
        coupling = (held + 2 * np.minimum(held, 1)) / (2 * self.model.levels.averages)
        return float(np.clip(max(coupling.max(), self._softening.max(initial=0)), 1e-3, 0.8))

    @cached_property
    def _softening(self) -> Floats:
        """The share of the curvature that Λ lacks, along each axis, because its bands disagree."""
        maximiser = Maximiser(self.power.moments, self.levels, self.parameters)
        found = maximiser.derivatives(self.power.peak, maximiser.power(self.power.peak))
        block = np.ix_(self.linear.indices, self.linear.indices)
        root = Factor(found.fisher[block]).colour(np.eye(len(self.linear)))
        return np.clip(np.linalg.eigvalsh(root @ found.softening[block] @ root.T), 0.0, 0.9)

    @cached_property
    def _log_tails(self) -> float:
        """``log c``: the integral at the best delays, by importance sampling on fixed points."""
        count = len(self.linear)
        if count == 0 or self._coupling < _NORMAL:
            return -0.5 * float(np.log1p(-self._softening).sum())
        rng, dof = np.random.default_rng(0), 4 * self.dof
        steps = rng.standard_normal((2048, count)) / np.sqrt(rng.chisquare(dof, (2048, 1)) / dof)
        amplitudes, nonlinear = self.parameters.expand(self.power.peak[None])
        batch = self.power.batch_at(nonlinear[0])
        best, precision = self._fit(batch, amplitudes)
        drawn = np.repeat(best, len(steps), axis=0)
        wider = 1 / math.sqrt(1 - self._softening.max())
        drawn[:, self.linear.signals] += wider * precision.colour(steps)
        exact = self.levels.log_likelihood(batch.power(drawn)) + self.linear.log_prior(drawn)
        proposed = student_log_density(steps, dof) + precision.half_log_determinant
        integral = logsumexp(exact - proposed) + count * math.log(wider) - math.log(len(steps))
        return float(integral - self._laplace(batch, amplitudes)[0])
