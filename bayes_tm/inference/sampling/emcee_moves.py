"""The Metropolis-Hastings moves that emcee makes. Each walker is a chain of its own."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayes_tm.arrays import Flags, Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.inference.sampling.checkpoint import Block
from bayes_tm.inference.sampling.proposal import (
    Component,
    Conditional,
    FittedProposal,
    Mixture,
    extents,
)
from bayes_tm.inference.sampling.sweeps import Sweeps
from bayes_tm.likelihoods import Likelihood

Step = Callable[[Floats], tuple[Floats, Floats]]
"""Maps points to proposed points and ``log q(old | new) - log q(new | old)``."""


@dataclass(frozen=True)
class _Drawn:
    """For every walker, one of several independent draws, chosen by its importance weight.

    ``log_weights`` is the logarithm of the sum of those weights, and ``log_others`` the same
    without the chosen one (multiple-try Metropolis; Liu, Liang and Wong 2000).
    """

    source: Callable[[Floats], Floats]
    points: Floats
    log_posterior: Floats
    log_weights: Floats
    log_others: Floats


_TRIES, _MOST_TRIES = 1.5, 16
"""A step draws about enough to hold so many effective draws. Large batches are far cheaper than
steps, and so is `Likelihood.complete` on few and independent points."""

_LEAPING, _REPLICA = 8, 2
"""A sweep with a leap takes as long as so many evaluations, and so many more for each replica."""

_OFFERS = 2
"""From one sweep of a chain's replicas. A further offer is cheap, and makes up for a refusal."""

_ONE_TRY = 0.45
"""From this efficiency on, most single draws are accepted."""


class Moves(ABC):
    """Steps in the delays, each followed for L and Λ by a fresh draw of the amplitudes."""

    rng: np.random.Generator
    values: Floats
    """The log posterior where the walkers are."""

    tries = 1
    """What a step costs for each walker at most, in evaluations."""

    stride = 1
    """The proposals in a step, of which only the last one's outcome is kept."""

    def __init__(self, like: Likelihood) -> None:
        self.like, self.marginal = like, like.marginal()
        self.conditional = None if like is self.marginal else Conditional(self.marginal)
        self._plan: list[Step | _Drawn] = []
        self._known: Floats | None = None

    @abstractmethod
    def plan(self, walkers: int, steps: int, rng: np.random.Generator) -> None:
        """Choose the next steps."""

    def resume(self, previous: Block | None) -> None:  # noqa: B027
        """Take up what the last block `carried`."""

    def carried(self, points: Floats) -> Block:
        """Return what the next block needs besides these, the last ``points``."""
        return {}

    @abstractmethod
    def start(self, walkers: int, rng: np.random.Generator) -> Floats:
        """Return points that are nearly draws of the posterior already."""

    def propose(self, old: Floats, _: Any) -> tuple[Floats, Floats]:
        """The proposal function of an `emcee.moves.MHMove`; see `Step`."""
        step, points = self._plan.pop(0), old
        back = np.zeros(len(old))
        if self.conditional is not None:
            points, back = old[:, self.marginal.kept], self.conditional.log_density(old)
        if isinstance(step, _Drawn):
            self._known = step.log_posterior
            others = np.where(self.values > -np.inf, step.log_others - self.values, -np.inf)
            back = -np.logaddexp(others, -back - step.source(points))
            return step.points, back + step.log_weights - step.log_posterior
        points, ratio = step(points)
        new, density, allowed = self._extended(points)
        return new, np.where(allowed, ratio + back - density, -np.inf)

    def log_posterior(self, points: Floats) -> Floats:
        """What emcee calls after each proposal. For planned draws the answer is ready."""
        known, self._known = self._known, None
        return self.like.log_posterior(points) if known is None else known

    def completed(self, points: Floats, before: Floats | None) -> Floats | None:
        """Return all the free parameters after a step, if they are cheapest to draw just then.

        ``before`` is the last answer.
        """
        return None

    def _extended(self, points: Floats) -> tuple[Floats, Floats, Flags]:
        """Add amplitudes for L and Λ. Return their log density too, and what the prior allows."""
        if self.conditional is None:
            return points, np.zeros(len(points)), self.like.prior.log_density(points) > -np.inf
        points, allowed = self.conditional.placed(points)
        return *self.conditional.draw(points, self.rng), allowed


class SweepMoves(Moves):
    """Every step is a sweep over the faint signals."""

    def __init__(self, like: Likelihood, sweeps: Sweeps) -> None:
        super().__init__(like)
        self.sweeps, self.tries = sweeps, 1
        if sweeps.leaps:
            self.tries = _LEAPING + _REPLICA * sweeps.leaps.replicas
            self.stride = min(sweeps.leaps.replicas, _OFFERS)

    def plan(self, walkers: int, steps: int, rng: np.random.Generator) -> None:
        self.rng = rng
        swept = [turn % self.stride == 0 for turn in range(steps * self.stride)]
        self._plan = [partial(self.sweeps.step, rng=rng, swept=one) for one in swept]

    def resume(self, previous: Block | None) -> None:
        self.sweeps.resume(previous["spares"] if previous else None)

    def carried(self, points: Floats) -> Block:
        own = points if self.conditional is None else points[:, self.marginal.kept]
        return {"spares": self.sweeps.spares(own)}

    def start(self, walkers: int, rng: np.random.Generator) -> Floats:
        self.rng = rng
        return self._extended(self.sweeps.points)[0]

    def log_posterior(self, points: Floats) -> Floats:
        values = super().log_posterior(points)
        self._proposed = points[values > -np.inf]
        return values

    def completed(self, points: Floats, before: Floats | None) -> Floats | None:
        """The tables are still at hand for the proposed points. A refused one keeps its draw."""
        if self.conditional is not None or self.stride > 1:
            return None
        if before is None or not len(self._proposed):
            return self.like.complete(points, self.rng)
        drawn = self.like.complete(self._proposed, self.rng)
        accepted = (points[:, None] == self._proposed).all(axis=2)
        return np.where(accepted.any(axis=1)[:, None], drawn[accepted.argmax(axis=1)], before)


class MixtureMoves(Moves):
    """Most steps are independent draws from the fitted proposal. The others are the safety net for
    whatever that proposal lacks: they renew a few parameters, or take a random step."""

    def __init__(self, like: Likelihood, proposal: FittedProposal) -> None:
        super().__init__(like)
        self.proposal = proposal
        if proposal.efficiency < _ONE_TRY:
            self.tries = min(round(_TRIES / proposal.efficiency), _MOST_TRIES)
        self._steps: list[Step | None] = [None, self._partial, self._local, self._single]
        self._shares = self._choose_shares()

    def _choose_shares(self) -> Floats:
        efficiency = self.proposal.efficiency * self.tries
        safety = float(np.clip(0.02 / efficiency**1.5, 0.03, 0.9))
        if len(self.proposal.mixture.components) > 1:  # a mixture may have holes
            safety = max(safety, 0.25, 1 - efficiency)
        safety *= bool(len(self.marginal.kept))
        if not self.proposal.local:
            return np.eye(len(self._steps))[0]
        # A step along one parameter of many does little for the others.
        single = 0.4 / max(1, len(self._components.components[0].slices) / 3)
        return np.r_[1 - safety, safety * np.array([0.9 - single, 0.1, single])]

    def plan(self, walkers: int, steps: int, rng: np.random.Generator) -> None:
        """Choose the next steps, and make all the independent draws among them in one batch."""
        self.rng = rng
        chosen = [self._steps[k] for k in rng.choice(len(self._steps), steps, p=self._shares)]
        self._plan = [step for step in chosen if step is not None]
        if count := chosen.count(None):
            drawn = iter(self._drawn(count, walkers))
            self._plan = [step or next(drawn) for step in chosen]

    def _drawn(self, steps: int, walkers: int) -> list[_Drawn]:
        mixture, shape = self.proposal.mixture, (steps * walkers, self.tries)
        points = mixture.draw(math.prod(shape), self.rng)
        new, density, allowed = self._extended(points)
        values = np.where(allowed, self.like.log_posterior(new), -np.inf)
        density = density + mixture.log_density(points)
        values[~np.isfinite(density)] = -np.inf  # Rounding has put it past the end of a table.
        weights = (values - np.where(values > -np.inf, density, 0.0)).reshape(shape)
        rows, luck = np.arange(shape[0]), self.rng.gumbel(size=shape) if self.tries > 1 else 0.0
        chosen, total = (weights + luck).argmax(axis=1), np.logaddexp.reduce(weights, axis=1)
        weights[rows, chosen], places = -np.inf, rows * self.tries + chosen
        wholes = new[places], values[places], total, np.logaddexp.reduce(weights, axis=1)
        parts = zip(*(np.split(whole, steps) for whole in wholes), strict=True)
        return [_Drawn(mixture.log_density, *part) for part in parts]

    def start(self, walkers: int, rng: np.random.Generator) -> Floats:
        self.rng = rng
        return self._extended(rng.choice(self.proposal.points, walkers, p=self.proposal.weights))[0]

    @property
    def _components(self) -> Mixture[Component]:
        assert self.proposal.local
        return self.proposal.local

    def _component(self) -> Component:
        mixture = self._components
        return mixture.components[self.rng.choice(len(mixture.shares), p=mixture.shares)]

    def _partial(self, old: Floats) -> tuple[Floats, Floats]:
        """Renew each factor of one component with some chance, and keep the rest."""
        component = self._component()
        fresh = component.from_cube(self.rng.random((len(old), old.shape[1] + 1)))
        luck = self.rng.random((1 + len(component.slices), len(old)))
        renewed = (luck < self.rng.uniform(0.05, 0.5, len(old))) | (luck == luck.min(axis=0))
        factor_of = np.zeros(old.shape[1], int)
        factor_of[list(component.slices)] = 1 + np.arange(len(component.slices))
        change = np.where(renewed, component.log_factors(old), 0.0)
        change -= np.where(renewed, component.log_factors(fresh), 0.0)
        return np.where(renewed[factor_of].T, fresh, old), change.sum(axis=0)

    def _local(self, old: Floats) -> tuple[Floats, Floats]:
        root = Factor(self._component().covariance).root
        steps = self.rng.standard_normal(old.shape) @ root
        lengths = np.exp(self.rng.uniform(-1.5, 1.3, (len(old), 1))) / np.sqrt(old.shape[1])
        return old + lengths * steps, np.zeros(len(old))

    def _single(self, old: Floats) -> tuple[Floats, Floats]:
        """Step along one parameter, by any length from the narrowest peak's to the whole range."""
        columns = self.rng.integers(old.shape[1], size=len(old))
        shortest, longest = self._lengths[:, columns]
        lengths = shortest * (longest / shortest) ** self.rng.random(len(old))
        new = old.copy()
        new[np.arange(len(old)), columns] += lengths * self.rng.standard_normal(len(old))
        return new, np.zeros(len(old))

    @cached_property
    def _lengths(self) -> Floats:
        _, widths, span = extents(self._components.components)
        return np.array([widths, 2 * span])
