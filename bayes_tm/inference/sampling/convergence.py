"""How much a set of chains is worth."""

import math
from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.inference.sampling.chain_statistics import ess_and_r_hat

MAX_R_HAT = 1.01
_HEADROOM = 3
"""A short run overrates its own yield, and a limit that is not reached costs nothing."""


@dataclass(frozen=True)
class Diagnostics:
    """``ess`` (bulk) and ``r_hat`` (rank-normalised, split) are the worst over the parameters.

    ``evaluations`` counts every point at which the sampler evaluated the statistic, including
    those spent on fitting its proposal and those of the warm-up.
    """

    ess: float
    r_hat: float
    evaluations: int
    converged: bool

    def worst(self, other: "Diagnostics") -> "Diagnostics":
        """Combine the verdicts on two sets of parameters of one run."""
        ess, r_hat = min(self.ess, other.ess), max(self.r_hat, other.r_hat)
        return Diagnostics(ess, r_hat, self.evaluations, self.converged and other.converged)


def diagnose(draws: Floats, evaluations: int, wanted: float, most: float = np.inf) -> Diagnostics:
    """Judge draws of shape (chains, steps, parameters), known to be worth at ``most`` so many."""
    if not draws.shape[2]:
        return Diagnostics(float(draws.shape[0] * draws.shape[1]), 1.0, evaluations, True)
    each_ess, each_r_hat = ess_and_r_hat(draws)
    ess, r_hat = each_ess.min(), each_r_hat.max()
    if not np.isfinite(ess + r_hat):  # no chain has moved
        ess, r_hat = 0.0, 100.0
    ess, r_hat = float(min(ess, most)), float(min(r_hat, 100.0))
    return Diagnostics(ess, r_hat, evaluations, ess >= wanted and r_hat < MAX_R_HAT)


def shortfall(found: Diagnostics, wanted: float) -> float:
    """Return how many times longer a run must be: ESS grows with length, and R-hat − 1 falls."""
    return max(wanted / max(found.ess, 1), (found.r_hat - 1) / (MAX_R_HAT - 1))


def ample_limit(expected: float) -> int:
    """Return a round ``max_evaluations`` for a run that is expected to need so many."""
    ample = math.ceil(_HEADROOM * max(expected, 1))
    step: int = 10 ** (len(str(ample)) - 1)
    return -(-ample // step) * step
