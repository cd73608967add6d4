"""The emcee driver: blocks of steps, until the draws are worth enough."""

import math
from functools import partial
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.inference.sampling.checkpoint import Block, Checkpoint
from bayes_tm.inference.sampling.emcee_moves import MixtureMoves, SweepMoves
from bayes_tm.inference.sampling.fit_proposal import refitted
from bayes_tm.inference.sampling.proposal import FittedProposal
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

_SLOW, _FAIR_BLOCKS, _MOST_REFITS, _LEARNT_BLOCKS = 6, 10, 3, 40
"""A run that so many blocks show to need so many times its least length is given up, at most so
often. The next proposal is learnt from up to so many of its blocks."""

_GROWTH = 1.25
"""A run is judged again after growing so much, since one chain that lingers overstates its need."""

_HOPELESS = 2
"""Times the evaluations that are left."""


def run_emcee(
    like: Likelihood, proposal: Proposal, settings: Settings, saved: Checkpoint, tell: Report
) -> Run:
    """Run the chains. Where they mix slowly, learn a better proposal from them, and begin anew."""
    chain: list[Block] = []
    spent = proposal.evaluations
    for attempt in range(_MOST_REFITS + 1):
        patient = attempt == _MOST_REFITS or settings.move != "fit"
        patient |= isinstance(proposal, Sweeps) and not proposal.may_leap
        stepper = _Stepper(like, proposal, settings, len(chain))
        run, spent = _leg(stepper, chain, spent, patient, saved, tell)
        if run:
            return run
        marginal, recent = like.marginal(), [b["points"] for b in chain[-_LEARNT_BLOCKS:]]
        points = np.concatenate(recent, axis=1)[..., np.isin(like.kept, marginal.kept)]
        worth = max(diagnose(points, 0, 0).ess, points[..., 0].size / _SLOW)
        proposal = refitted(
            marginal, proposal, np.concatenate(points), worth, settings.rng(5, attempt)
        )
        spent += proposal.evaluations
    raise AssertionError("the last leg is patient")


def _leg(
    stepper: "_Stepper",
    chain: list[Block],
    spent: int,
    patient: bool,
    saved: Checkpoint,
    tell: Report,
) -> tuple[Run | None, int]:
    """Add blocks under one proposal, after so many evaluations are ``spent``. Return the new count.

    Unless it is ``patient``, it gives no run if that would take too long.
    """
    like, settings, start = stepper.like, stepper.settings, stepper.first
    draws, fitted = stepper.walkers * _STEPS_PER_BLOCK, settings.move == "fit"
    cost = draws * (stepper.moves.tries if fitted else 1)
    last = max(2, (settings.max_evaluations - spent) // cost)
    planned = least = hoped = min(max(2, math.ceil(1.4 * settings.ess / draws)), last)
    while True:
        while len(chain) < start + planned:
            number, previous = len(chain), chain[-1] if chain else None
            chain.append(saved.get(number, partial(stepper.block, number, previous)))
            tell(spent + (len(chain) - start) * cost, spent + hoped * cost)
        key = "whole" if all("whole" in block for block in chain[start:]) else "points"
        points = np.concatenate([block[key] for block in chain[start:]], axis=1)
        # The walkers start from weighted draws, which are as good as the proposal is.
        settled = stepper.efficiency > _NO_WARM_UP and fitted
        points = points[:, 2 if settled and planned * draws < 4 * settings.ess else 2 * planned :]
        stride = math.ceil(points[..., :1].size / max(_MOST_KEPT, 8 * settings.ess))
        points = points[:, :: max(stride, 1)]
        evaluations = spent + (planned * cost + stepper.walkers) * bool(like.names)
        verdict = diagnose(points, evaluations, settings.ess)
        # With nothing more to learn, a run that is so far from its goal need not go on.
        if start and patient and planned * shortfall(verdict, settings.ess) > _HOPELESS * last:
            last = planned if planned >= 2 * _FAIR_BLOCKS else last
        if key == "points" and (verdict.converged or planned >= last):
            rng = settings.rng(2, len(chain))
            whole = like.complete(np.concatenate(points), rng).reshape(*points.shape[:2], -1)
            if whole.shape != points.shape:
                drawn = diagnose(whole[..., like.linear.indices], evaluations, settings.ess)
                verdict = verdict.worst(drawn)
            points = whole
        if verdict.converged or planned >= last:
            return Run(points, verdict, wanted_ess=settings.ess), evaluations
        longer = shortfall(verdict, settings.ess)
        slow = planned * longer > _SLOW * max(least, _FAIR_BLOCKS) and planned >= _FAIR_BLOCKS
        if slow and not patient and like.marginal().names and 3 * planned < last:
            return None, evaluations
        growths = np.clip(1.04 * longer, 1.05, [_GROWTH, 2.0])
        planned, hoped = (min(math.ceil(planned * float(growth)), last) for growth in growths)


class _Stepper:
    """Makes the blocks under one proposal, of which the ``first`` has this number."""

    def __init__(
        self, like: Likelihood, proposal: Proposal, settings: Settings, first: int = 0
    ) -> None:
        import emcee

        self.like, self.settings, self.efficiency = like, settings, proposal.efficiency
        self.first = first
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
            self.moves.resume(previous if number > self.first else None)
            self.moves.plan(self.walkers, _STEPS_PER_BLOCK, rng)
        points = np.empty((self.walkers, _STEPS_PER_BLOCK, len(self.like.names)))
        if state.log_prob is None:
            state.log_prob = self.like.log_posterior(state.coords)
        self.moves.values = state.log_prob
        stride = self.moves.stride if self.settings.move == "fit" else 1
        steps = self.sampler.sample(
            state,
            iterations=_STEPS_PER_BLOCK,
            thin_by=stride,
            store=False,
            skip_initial_state_check=True,
        )
        whole = [previous["whole"][:, -1] if previous and "whole" in previous else None]
        # A walker that starts outside the prior compares -inf with -inf until it gets in.
        with np.errstate(invalid="ignore"):
            for step, state in enumerate(steps):
                points[:, step], self.moves.values = state.coords, state.log_prob
                whole.append(self.moves.completed(state.coords, whole[-1]))
        block = {"points": points, "last": state.log_prob, **self.moves.carried(state.coords)}
        return block if whole[-1] is None else block | {"whole": np.array(whole[1:]).swapaxes(0, 1)}

    def _start(self, rng: np.random.Generator) -> Floats:
        points = self.moves.start(self.walkers, rng)
        if self.settings.move == "stretch":  # it cannot part walkers that coincide
            points += 0.05 * (points[::-1] - points) * rng.random(points.shape)
        return points
