"""Improving a proposal by rounds: learn a density from the draws, draw from it, and weigh."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_tm.arrays import Floats
from bayes_tm.inference.sampling.learnt import Learnt
from bayes_tm.inference.sampling.proposal import Density, FittedProposal, Mixture, Nested
from bayes_tm.likelihoods import Marginal
from bayes_tm.model.priors import Prior

_ROUNDS, _GOOD_ENOUGH, _PROGRESS = 7, 0.4, 1.1
"""The rounds end at this efficiency, or once two of them have not raised it by this factor."""

_FURTHER_ROUNDS = 2

_DRAWS_PER_NUMBER, _FEWEST_DRAWS, _MOST_DRAWS = 500, 1500, 5000

_LEVELLED = 40
"""So many of the highest weights are cut to the least of them, or one draw could be all."""

_FITTED = 3000
"""The most draws that a density is fitted to."""

_LEAST_SHARE = 0.04


class Draws(NamedTuple):
    """``points`` whose ``weights`` sum to the number of independent draws that they are worth."""

    points: Floats
    weights: Floats

    @classmethod
    def levelled(cls, points: Floats, weights: Floats) -> "Draws":
        count = min(max(_LEVELLED, 4 * points.shape[1]), np.count_nonzero(weights))
        level = np.sort(weights)[-count]
        weights = np.minimum(weights, level) / level
        return cls(points, weights * weights.sum() / (weights @ weights))


def learn(
    log_posterior: Callable[[Floats], Floats],
    priors: Sequence[Prior],
    first: Draws,
    warped: Sequence[int],
    known: Sequence[Mixture[Any]],
    rng: np.random.Generator,
    rounds: int = _ROUNDS,
    more: int = 1,
) -> FittedProposal:
    """Return a mixture of learnt densities and of any that are ``known``.

    One is ``warped`` in some columns. Another is not, since a warp bends a straight ridge. A
    cheap posterior may take so many times ``more`` draws.
    """
    size, warps = first.points.shape[1], [warped, ()] if len(warped) else [()]
    count = more * int(np.clip(_DRAWS_PER_NUMBER * size, _FEWEST_DRAWS, _MOST_DRAWS))
    # The first draws may know of small modes that the weights then lose sight of.
    broad = Learnt(*_thinned([first], _FITTED, rng), priors, warped, rng)
    kept: list[Density] = [broad, *map(Nested, known)]
    shares = np.r_[np.ones(len(warps)), np.full(len(kept), 0.5)]
    pool, history, spent = [first], list[float](), 0
    for _ in range(rounds):
        fitted = _thinned(pool, _FITTED * min(more, 2), rng)
        parts: list[Density] = [Learnt(*fitted, priors, own, rng) for own in warps]
        parts += kept
        mixture = Mixture(parts, shares / shares.sum())
        points, spent = mixture.draw(count, rng), spent + count
        values = log_posterior(points)
        each = np.array([part.log_density(points) for part in parts]).T + np.log(mixture.shares)
        usable = np.minimum(values, each.max(axis=1)) > -np.inf
        points, values, each = points[usable], values[usable], each[usable]
        weights = softmax(values - logsumexp(each, axis=1))
        pool.append(Draws.levelled(points, weights))
        shares = np.maximum(
            softmax(each, axis=1).T @ pool[-1].weights / pool[-1].weights.sum(), _LEAST_SHARE
        )
        # The levelled weights tell of progress, which the chance of one high weight would hide.
        history.append(pool[-1].weights.sum() / count)
        efficiency = float(1 / (count * weights @ weights))
        stalled = len(history) > 3 and history[-1] < _PROGRESS * history[-3]
        if efficiency > _GOOD_ENOUGH or stalled:
            break
    # One round's figure rests on its few highest weights.
    return FittedProposal(mixture, points, weights, (efficiency * history[-1]) ** 0.5, spent)


def relearnt(
    marginal: Marginal, old: FittedProposal, draws: Draws, rng: np.random.Generator
) -> FittedProposal:
    """Return a proposal that also serves the places which a run's ``draws`` have found."""
    warped = range(draws.points.shape[1])
    new = learn(
        marginal.log_posterior,
        marginal.prior.priors,
        draws,
        warped,
        [old.mixture],
        rng,
        _FURTHER_ROUNDS,
    )
    # The pilot overrated the old proposal for want of its rarest weights, and may do so again.
    efficiency = min(new.efficiency, old.efficiency) / 2
    return replace(new, efficiency=efficiency, local=old.local)


def _thinned(
    pool: list[Draws], most: int, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """Return some of the draws, their weights, and what they are worth."""
    points, weights = (np.concatenate(part) for part in zip(*pool, strict=True))
    marks = (np.arange(most) + rng.random()) / most * weights.sum()
    chosen, counts = np.unique(np.cumsum(weights)[:-1].searchsorted(marks), return_counts=True)
    return points[chosen], counts / most, min(weights.sum(), most)
