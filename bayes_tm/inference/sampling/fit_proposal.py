"""Fitting the proposal to the posterior by a pilot run, before any draw is kept."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from bayes_tm.arrays import Floats, altered
from bayes_tm.inference.sampling.learning import Draws, learn, relearnt
from bayes_tm.inference.sampling.local_components import ComponentMaker
from bayes_tm.inference.sampling.proposal import Component, FittedProposal, Mixture, extents
from bayes_tm.inference.sampling.slices import scale_free
from bayes_tm.inference.sampling.sweep_pilot import fit_sweeps
from bayes_tm.inference.sampling.sweeps import Sweeps
from bayes_tm.likelihoods import Marginal

_GOOD_ENOUGH, _WORTH_LEARNING = 0.6, 0.3
"""Components are added up to the first efficiency. Under the second, a density is learnt."""

_MOST_COMPONENTS, _BUDGET, _PILOT_DRAWS = 12, 8000, 256

_MANY_SLICES = 7
"""With so many broad delays, further components cannot cover the space."""

_OTHER_SCALE = 10
"""Components whose widths differ this much hardly overlap, so chains cannot cross."""


class Pilot:
    """Equal numbers of trial draws from every component, weighted towards the posterior."""

    def __init__(self, maker: ComponentMaker, rng: np.random.Generator) -> None:
        self.maker, self.rng = maker, rng
        self.components: list[Component] = []
        self._bridged: set[int] = set()
        self._newest_bridge = 0
        self.points = np.empty((0, len(maker.marginal.kept)))
        self._target, self._densities = np.empty(0), np.empty((0, 0))

    def add(self, component: Component) -> None:
        new = Mixture([component], np.ones(1)).draw(_PILOT_DRAWS, self.rng)
        older = np.array([c.log_density(new) for c in self.components]).reshape(-1, _PILOT_DRAWS)
        self.components.append(component)
        self.points = np.vstack([self.points, new])
        self._target = np.r_[self._target, self.maker.log_posterior(new)]
        known = np.hstack([self._densities, older])
        self._densities = np.vstack([known, component.log_density(self.points)])
        count = len(self.components)
        drawn_from = np.logaddexp.reduce(self._densities, axis=0) - np.log(count)
        self.weights = softmax(self._target - drawn_from)
        # Expectation-maximisation finds the shares that bring the mixture nearest the posterior.
        ratios = np.exp(self._densities - drawn_from)
        self.shares = np.full(count, 1 / count)
        for _ in range(30 * (count > 1)):
            self.shares *= ratios @ (self.weights / (self.shares @ ratios))
            self.shares = 0.998 * self.shares + 0.002 / count
        self.shares = 0.95 * self.shares + 0.05 / count
        if self._bridged:
            self.shares = 0.8 * self.shares + 0.2 * (np.arange(count) == self._newest_bridge)
        self._need = self.weights**2 / (self.shares @ ratios)
        self.efficiency = float(1 / (len(self.points) * self._need.sum()))

    def mixture(self) -> Mixture[Component]:
        return Mixture(self.components, self.shares)

    def neediest(self) -> Floats:
        """Return the point that adds most to the variance of the importance weights."""
        taken = np.array([component.centre for component in self.components])
        order = np.argsort(-self._need)
        return next(p for p in self.points[order] if not (p == taken).all(axis=1).any())

    def bridge(self) -> Component | None:
        """Return a component that spans the others, if a new delay is narrow in only some of them.

        That happens with look-alike signals: either delay is free while the other does the work,
        and the posterior is a cross whose arms meet at every scale.
        """
        (middles, widths, span), prior = extents(self.components), self.maker.marginal.prior
        delays = range(self.maker.first_delay, len(span))
        columns = {k for k in delays if span[k] > _OTHER_SCALE * widths[k]}
        if columns <= self._bridged:
            return None
        self._bridged |= columns
        self._newest_bridge = len(self.components)
        model = self.components[int(self.shares.argmax())]
        slices = dict(model.slices)
        for k in sorted(self._bridged):
            slices[k] = scale_free(middles[k], widths[k], prior.low[k], prior.high[k])
        return Component(model.centre, model.covariance, model.dof, slices)


def fit_proposal(
    marginal: Marginal, rng: np.random.Generator, chains: int, density: bool = True
) -> FittedProposal | Sweeps:
    """Return what a run of so many ``chains`` proposes from: a ``density``, if it needs one."""
    sweeps = fit_sweeps(marginal, chains, rng)
    target = marginal.log_posterior, marginal.prior.priors
    if sweeps and not density:
        return (
            sweeps.leaping(sweeps.explored(rng), rng) if sweeps.slow and sweeps.may_leap else sweeps
        )
    if sweeps:
        found = learn(*target, sweeps.explored(rng), sweeps.surrogate.loose.tolist(), [], rng)
        return replace(found, evaluations=found.evaluations + sweeps.evaluations)
    pilot = _piloted(marginal, rng)
    local, spent = pilot.mixture(), pilot.maker.evaluations
    found = FittedProposal(local, pilot.points, pilot.weights, pilot.efficiency, 0)
    if pilot.efficiency < _WORTH_LEARNING:
        warped = sorted({column for component in pilot.components for column in component.slices})
        first = Draws.levelled(pilot.points, pilot.weights)
        learnt = learn(*target, first, warped, [local], rng)
        found = max(found, learnt, key=lambda one: one.efficiency)
        spent += learnt.evaluations
    return replace(found, evaluations=spent, local=local)


def refitted(
    marginal: Marginal,
    old: FittedProposal | Sweeps,
    points: Floats,
    worth: float,
    rng: np.random.Generator,
) -> FittedProposal | Sweeps:
    """Learn from the ``points`` of chains that mix slowly: they linger where a proposal is thin."""
    draws = Draws(points, np.full(len(points), worth / len(points)))
    if not isinstance(old, Sweeps):
        return relearnt(marginal, old, draws, rng)
    return altered(old.recentred(points, rng).leaping(draws, rng), evaluations=0)


def _piloted(marginal: Marginal, rng: np.random.Generator) -> Pilot:
    """Put a component on each known peak, and more where the posterior is under-served.

    An ordinary posterior needs the first component only. The rest follow ridges and further modes.
    """
    maker = ComponentMaker(marginal)
    peaks = [marginal.power.peak[marginal.kept]]
    for mode in marginal.power.settled.modes.exchanged:
        scale = np.sqrt(np.diag(marginal.power.covariance))[marginal.kept]
        if all(np.any(np.abs(mode[marginal.kept] - peak) > scale) for peak in peaks):
            peaks.append(mode[marginal.kept])
    pilot = Pilot(maker, rng)
    for peak in peaks:
        pilot.add(maker.component(peak))
    if fading := maker.fading(pilot.components[0]):
        pilot.add(fading)
    few = len(pilot.components[0].slices) < _MANY_SLICES
    while True:
        if bridge := pilot.bridge():
            pilot.add(bridge)
        room = few and len(pilot.components) < _MOST_COMPONENTS and maker.evaluations < _BUDGET
        if pilot.efficiency >= _GOOD_ENOUGH or not room:
            return pilot
        pilot.add(maker.component(pilot.neediest()))
