"""What the two sampler drivers share: their settings, their random numbers, their outcome."""

from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.inference.sampling.convergence import Diagnostics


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
