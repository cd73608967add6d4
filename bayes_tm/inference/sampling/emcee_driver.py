"""The emcee driver: blocks of steps, until the draws are worth enough."""

import math
from functools import partial
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.inference.sampling.checkpoint import Block, Checkpoint
from bayes_tm.inference.sampling.emcee_moves import MixtureMoves, SweepMoves
from bayes_tm.inference.sampling.fit_proposal import FittedProposal
from bayes_tm.inference.sampling.run import Report, Run, Settings, diagnose, shortfall
from bayes_tm.inference.sampling.sweeps import Sweeps
from bayes_tm.likelihoods import Likelihood

Proposal = FittedProposal | Sweeps

WALKERS = 32
_STEPS_PER_BLOCK = 8
SHORTEST_CHAINS = 2 * WALKERS * _STEPS_PER_BLOCK
"""The evaluations that a run makes whatever its limit."""
_MOST_KEPT = 2**16
"""Longer chains are thinned to about this many draws."""

_NO_WARM_UP = 0.5
"""From a proposal this efficient, weighted draws are already draws of the posterior."""


def run_emcee(
    like: Likelihood, proposal: Proposal, settings: Settings, saved: Checkpoint, tell: Report
) -> Run:
    stepper = _Stepper(like, proposal, settings)
    cost = stepper.walkers * _STEPS_PER_BLOCK
    last = max(2, (settings.max_evaluations - proposal.evaluations) // cost)
    planned = min(max(2, math.ceil(1.4 * settings.ess / cost)), last)
    chain: list[Block] = []
    while True:
        while len(chain) < planned:
            number, previous = len(chain), chain[-1] if chain else None
            chain.append(saved.get(number, partial(stepper.block, number, previous)))
            tell(len(chain) * cost, planned * cost)
        key = "whole" if all("whole" in block for block in chain) else "points"
        points = np.concatenate([block[key] for block in chain], axis=1)
        # The walkers start from weighted draws, which are as good as the proposal is.
        settled = proposal.efficiency > _NO_WARM_UP and settings.move == "fit"
        points = points[:, 2 if settled and planned * cost < 4 * settings.ess else 2 * planned :]
        stride = math.ceil(points[..., :1].size / max(_MOST_KEPT, 8 * settings.ess))
        points = points[:, :: max(stride, 1)]
        evaluations = proposal.evaluations + (planned * cost + stepper.walkers) * bool(like.names)
        verdict = diagnose(points, evaluations, settings.ess)
        if (verdict.converged or planned >= last) and key == "whole":
            return Run(points, verdict, wanted_ess=settings.ess)
        if verdict.converged or planned >= last:
            rng = settings.rng(2, planned)
            draws = like.complete(np.concatenate(points), rng).reshape(*points.shape[:2], -1)
            if draws.shape != points.shape:
                drawn = diagnose(draws[..., like.linear.indices], evaluations, settings.ess)
                verdict = verdict.worst(drawn)
            if verdict.converged or planned >= last:
                return Run(draws, verdict, wanted_ess=settings.ess)
        longer = shortfall(verdict, settings.ess)
        planned = min(math.ceil(planned * float(np.clip(1.04 * longer, 1.05, 2.0))), last)


class _Stepper:
    def __init__(self, like: Likelihood, proposal: Proposal, settings: Settings) -> None:
        import emcee

        self.like, self.settings = like, settings
        moves: Any = SweepMoves if isinstance(proposal, Sweeps) else MixtureMoves
        self.moves: SweepMoves | MixtureMoves = moves(like, proposal)
        size, stretch = len(like.names), settings.move == "stretch"
        self.walkers = max(WALKERS, 2 * size + 2) if stretch else WALKERS
        self.sampler = emcee.EnsembleSampler(
            self.walkers,
            size,
            self.moves.log_posterior,
            moves=None if stretch else emcee.moves.MHMove(self.moves.propose),
            vectorize=True,
        )
        # emcee's wrapper prints every exception, Ctrl-C too, partly on standard output.
        self.sampler.log_prob_fn = self.moves.log_posterior

    def block(self, number: int, previous: Block | None) -> Block:
        import emcee

        if not self.like.names:
            return {"points": np.empty((self.walkers, _STEPS_PER_BLOCK, 0))}
        rng = self.settings.rng(1, number)
        # emcee takes its seed only through the state, and only from a RandomState.
        seed = np.random.RandomState(rng.integers(2**32)).get_state()
        if previous is None:
            state = emcee.State(self._start(rng), random_state=seed)
        else:
            state = emcee.State(previous["points"][:, -1], previous["last"], random_state=seed)
        if self.settings.move == "fit":
            self.moves.plan(self.walkers, _STEPS_PER_BLOCK, rng)
        points = np.empty((self.walkers, _STEPS_PER_BLOCK, len(self.like.names)))
        steps = self.sampler.sample(
            state, iterations=_STEPS_PER_BLOCK, store=False, skip_initial_state_check=True
        )
        whole = [previous["whole"][:, -1] if previous and "whole" in previous else None]
        # A walker that starts outside the prior compares -inf with -inf until it gets in.
        with np.errstate(invalid="ignore"):
            for step, state in enumerate(steps):
                points[:, step] = state.coords
                whole.append(self.moves.completed(state.coords, whole[-1]))
        block = {"points": points, "last": state.log_prob}
        return block if whole[-1] is None else block | {"whole": np.array(whole[1:]).swapaxes(0, 1)}

    def _start(self, rng: np.random.Generator) -> Floats:
        points = self.moves.start(self.walkers, rng)
        if self.settings.move == "stretch":  # it cannot part walkers that coincide
            points += 0.05 * (points[::-1] - points) * rng.random(points.shape)
        return points
