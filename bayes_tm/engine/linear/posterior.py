"""The blocks' part in the posterior.

Given the noise levels and the stiffness, the coefficients are normal. Only a few combinations of
them are correlated with the sampled parameters: at most one for each. Those are the *hidden
columns*, which the statistics integrate out like any amplitude. The rest only add to each band the
noise that they absorb.
"""

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp.linalg import ROUNDING, Factor
from bayes_tm.engine.linear.solver import Solution
from bayes_tm.model.priors import Normal

_CORRELATED = 0.01
"""Blocks that can take less of the information on a parameter widen its error by under 0.5 %."""


class BlockPosterior:
    """The hidden ``columns``, in the bins, and the ``priors`` of their amplitudes.

    They are scaled to unit variance, and are independent under both the posterior and the prior.
    """

    def __init__(self, solution: Solution) -> None:
        self.solution, count = solution, solution.count
        gram, overlaps = solution.gram[count:-1, count:-1], solution.border_overlaps()
        # How far the coefficients give way to a unit step of each parameter.
        real = solution.inverse @ solution.dense[:count, count:]
        giving = solution.giving
        following = np.vstack([giving[:, count:] - giving[:, :count] @ real, real])
        root = Factor(gram + np.diag(ROUNDING * np.diag(gram))).colour(np.eye(len(gram)))
        shares, axes = np.linalg.eigh(root @ (overlaps.conj().T @ following).real @ root.T)
        mix = root.T @ (axes[:, shares > _CORRELATED] / np.sqrt(2 * shares[shares > _CORRELATED]))
        held = solution.prior_times(following @ mix)
        precisions, axes = np.linalg.eigh(2 * ((following @ mix).conj().T @ held).real)
        precisions = np.maximum(precisions, np.finfo(float).eps)
        self._directions, self._pulls = following @ mix @ axes, overlaps @ mix @ axes
        means = -2 * (solution.blocks.vector.conj() @ held @ axes).real / precisions
        self.priors = list(map(Normal, means.tolist(), (precisions**-0.5).tolist()))
        columns = [solution.terms(direction) for direction in self._directions.T]
        self.columns = np.reshape(columns, (-1, len(solution.weights))).astype(complex)

    def draw(self, hidden: Floats, rng: np.random.Generator | None = None) -> Complexes:
        """Return a `Blocks.vector` for each row of ``hidden`` amplitudes.

        They are drawn if there is an ``rng``, in opposite pairs; if not, they are the most likely.
        """
        solution, steps = self.solution, self._directions @ hidden.T
        if rng is not None:
            half = -(-len(hidden) // 2)
            first = rng.standard_normal((solution.banded, 2 * half)).view(complex) / np.sqrt(2)
            real = solution.inner.colour(rng.standard_normal((half, solution.count))).T / np.sqrt(2)
            first = solution.factor.colour(first) - solution.giving[:, : solution.count] @ real
            noise = np.vstack([first, real])
            noise -= self._directions @ (2 * self._pulls.conj().T @ noise).real
            steps = steps + np.hstack([noise, -noise])[:, : len(hidden)]
        return solution.blocks.vector + steps.T

    @property
    def log_evidence(self) -> float:
        """What the blocks add to ``ln Z`` beyond a statistic that knows only the hidden columns."""
        hidden = sum(p.log_density(np.zeros(())) + np.log(2 * np.pi) / 2 for p in self.priors)
        absorbed = (self.solution.freedom.sum() - len(self.priors)) / 2
        return float(self.solution.log_occam(border=False) - hidden + absorbed)
