"""What the two sampler drivers share: their settings, their outcome, and how much it is worth."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.errors import FitWarning
from bayes_tm.inference.sampling.chain_statistics import ess_and_r_hat

Report = Callable[[int, int], None]
"""Is told the count of evaluations, done and expected, as a run goes on."""

MAX_R_HAT = 1.01
_HEADROOM = 3
"""A short run overrates its own yield, and a limit that is not reached costs nothing."""

QUOTABLE_ESS = 1000
"""So many effective samples place the ends of a 90 % interval to 0.07 standard deviations."""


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


@dataclass(frozen=True)
class Settings:
    sampler: str
    move: str
    ess: int
    max_evaluations: int
    seed: int

    def rng(self, *place: int) -> np.random.Generator:
        """Return the random numbers of one part of a run, whatever has been drawn before it."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=place))


@dataclass(frozen=True)
class Evidence:
    """``ln Z`` and its standard error."""

    value: float
    error: float


@dataclass(frozen=True)
class Run:
    """``draws`` has shape (chains, steps, the model's free parameters).

    ``wanted_ess`` is what the sampler was asked for. It is not stored.
    """

    draws: Floats
    diagnostics: Diagnostics
    log_evidence: Evidence | None = None
    wanted_ess: int = 0


def not_converged(run: Run) -> list[FitWarning]:
    """Warn if the sampler stopped short of the effective samples wanted, or of R-hat's limit."""
    found = run.diagnostics
    if found.converged:
        return []
    # Where only amplitudes are free they are drawn exactly, and the limit counts the draws.
    spent = max(found.evaluations, math.prod(run.draws.shape[:2]))
    limit = ample_limit(spent * shortfall(found, run.wanted_ess))
    quotable = found.ess >= QUOTABLE_ESS and found.r_hat < MAX_R_HAT
    message = (
        f"The sampler stopped after {found.evaluations} evaluations with {found.ess:.0f} "
        f"effective samples, of the {run.wanted_ess} asked for, and R-hat {found.r_hat:.3f}. "
    )
    if quotable:
        message += (
            "That is enough to quote these intervals. To reach the rest, raise max_evaluations "
            f"(--max-evaluations {limit})."
        )
    else:
        message += (
            f"Do not quote these intervals. Raise max_evaluations (--max-evaluations {limit}), "
            "leave out signals that do not matter, or fix (--delay NAME=VALUE) or share "
            "(--share-delay) any delays that are unconstrained."
        )
    details = {"wanted_ess": run.wanted_ess, "max_evaluations": limit, "quotable": quotable}
    return [FitWarning("not-converged", message, details=details)]
