"""Fitting the proposal to the posterior by a pilot run, before any draw is kept."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayes_tm.arrays import Floats
from bayes_tm.inference.sampling.local_components import ComponentMaker
from bayes_tm.inference.sampling.proposal import Component, Mixture, extents
from bayes_tm.inference.sampling.slices import averaged, scale_free
from bayes_tm.likelihoods import Marginal

_GOOD_ENOUGH = 0.6
_MAX_COMPONENTS = 24
_MANY_SLICES = 7
_MOST_AVERAGED = 5
_BUDGET = 40_000
_PILOT_DRAWS = 256

_PATIENCE = 6
_PROGRESS = 1.1
"""So many components must raise the efficiency by this factor, which is beyond its noise."""

_FEWEST_EFFECTIVE = 10
"""Fewer effective draws give no usable covariance."""

_OTHER_SCALE = 10
"""Components whose widths differ this much hardly overlap, so chains cannot cross."""


@dataclass(frozen=True)
class FittedProposal:
    """A proposal, with weighted ``points`` of the posterior from which chains can start.

    ``efficiency`` is its importance-sampling efficiency, from 0 to 1.
    """

    mixture: Mixture
    points: Floats
    weights: Floats
    efficiency: float
    evaluations: int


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

    def mixture(self) -> Mixture:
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

    def matched(self) -> Component | None:
        """Return a component with the draws' own mean and covariance, if enough of them count."""
        model = self.components[int(self.shares.argmax())]
        count = 1 / (self.weights**2).sum()
        if count < _FEWEST_EFFECTIVE:
            return None
        mean = self.weights @ self.points
        spread = (self.points - mean).T * self.weights @ (self.points - mean)
        trust = count / (count + 3 * len(model.core))
        covariance = trust * spread + (1 - trust) * model.covariance
        return Component(mean, covariance, min(model.dof, 5.0 + len(model.core)), model.slices)


def fit_proposal(marginal: Marginal, rng: np.random.Generator) -> FittedProposal:
    """Put a component on each known peak, and more if the posterior needs them.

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
    if len(pilot.components[0].slices) < _MANY_SLICES:
        _add_components(pilot)
    else:
        _widen_slices(pilot)
    draws = pilot.points, pilot.weights
    return FittedProposal(pilot.mixture(), *draws, pilot.efficiency, maker.evaluations)


def _widen_slices(pilot: Pilot) -> None:
    """With many broad delays, further components cannot cover the space. Widen each slice instead.

    A slice through one point is narrower than the marginal, which is its mean over the posterior.
    """
    seen = list(pilot.components)
    if bridge := pilot.bridge():
        pilot.add(bridge)
    while pilot.efficiency < _GOOD_ENOUGH / 3 and len(seen) < _MOST_AVERAGED:
        chances = np.sqrt(pilot.weights)
        for point in pilot.rng.choice(pilot.points, 2, p=chances / chances.sum()):
            seen.append(pilot.maker.component(point))
        columns = sorted({column for component in seen for column in component.slices})
        slices = {k: averaged([c.slices[k] for c in seen if k in c.slices]) for k in columns}
        model = pilot.matched() or seen[0]
        pilot.add(Component(model.centre, model.covariance, model.dof, slices))


def _add_components(pilot: Pilot) -> None:
    """Add a component wherever the posterior is under-served, until that stops paying."""
    maker, history = pilot.maker, [pilot.efficiency]
    while len(pilot.components) < _MAX_COMPONENTS:
        if bridge := pilot.bridge():
            pilot.add(bridge)
        if pilot.efficiency >= _GOOD_ENOUGH:
            break
        stalled = len(history) > _PATIENCE + 2
        stalled = stalled and pilot.efficiency < _PROGRESS * max(history[:-_PATIENCE])
        if stalled or maker.evaluations > _BUDGET:
            break
        matched = pilot.matched() if len(history) % 4 == 2 else None
        pilot.add(matched or maker.component(pilot.neediest()))
        history.append(pilot.efficiency)
