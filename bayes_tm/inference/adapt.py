"""Fitting the proposal to the posterior, before any draw is kept."""

from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.inference.builder import Builder
from bayes_tm.inference.pool import Pool
from bayes_tm.inference.proposal import Component, Mixture
from bayes_tm.inference.slices import averaged
from bayes_tm.likelihoods import Marginal

_GOOD_ENOUGH = 0.6
_MAX_COMPONENTS = 24
_MANY_SLICES = 7
_MOST_BLURS = 5
_BUDGET = 40_000


@dataclass(frozen=True)
class Adapted:
    """A proposal, with weighted ``points`` of the posterior from which chains can start.

    ``efficiency`` is its importance-sampling efficiency, from 0 to 1.
    """

    mixture: Mixture
    points: Floats
    weights: Floats
    efficiency: float
    evaluations: int


def adapt(marginal: Marginal, rng: np.random.Generator) -> Adapted:
    """Put a component on each known peak, and more if the posterior needs them.

    An ordinary posterior needs the first component only. The rest follow ridges and rival peaks.
    """
    builder = Builder(marginal)
    peaks = [marginal.power.peak[marginal.kept]]
    for rival in marginal.model.prepared.rivals.exchanged:
        scale = np.sqrt(np.diag(marginal.power.covariance))[marginal.kept]
        if all(np.any(np.abs(rival[marginal.kept] - peak) > scale) for peak in peaks):
            peaks.append(rival[marginal.kept])
    pool = Pool(builder, rng)
    for peak in peaks:
        pool.add(builder.component(peak))
    if fading := builder.fading(pool.components[0]):
        pool.add(fading)
    if len(pool.components[0].slices) < _MANY_SLICES:
        _patch(pool)
    else:
        _blur(pool)
    return Adapted(pool.mixture(), pool.points, pool.weights, pool.efficiency, builder.evaluations)


def _blur(pool: Pool) -> None:
    """With many broad delays, patches cannot cover the space. Widen each slice instead.

    A slice through one point is narrower than the marginal, which is its mean over the posterior.
    """
    seen = list(pool.components)
    if bridge := pool.bridge():
        pool.add(bridge)
    while pool.efficiency < _GOOD_ENOUGH / 3 and len(seen) < _MOST_BLURS:
        for point in pool.rng.choice(
            pool.points, 2, p=np.sqrt(pool.weights) / np.sqrt(pool.weights).sum()
        ):
            seen.append(pool.builder.component(point))
        columns = sorted({column for component in seen for column in component.slices})
        slices = {k: averaged([c.slices[k] for c in seen if k in c.slices]) for k in columns}
        model = pool.matched() or seen[0]
        pool.add(Component(model.centre, model.covariance, model.dof, slices))


def _patch(pool: Pool) -> None:
    """Add a component wherever the posterior is under-served, until that stops paying."""
    builder, history = pool.builder, [pool.efficiency]
    while len(pool.components) < _MAX_COMPONENTS:
        if bridge := pool.bridge():
            pool.add(bridge)
        if pool.efficiency >= _GOOD_ENOUGH:
            break
        stalled = len(history) > 8 and pool.efficiency < 1.1 * max(history[:-6])
        if stalled or builder.evaluations > _BUDGET:
            break
        matched = pool.matched() if len(history) % 4 == 2 else None
        pool.add(matched or builder.component(pool.neediest()))
        history.append(pool.efficiency)
