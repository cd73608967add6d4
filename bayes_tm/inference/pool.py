"""Trial draws that show how well a set of components serves the posterior, and where it fails."""

import numpy as np
from scipy.special import softmax

from bayes_tm.arrays import Floats
from bayes_tm.inference.builder import Builder
from bayes_tm.inference.proposal import Component, Mixture, extents
from bayes_tm.inference.slices import scale_free

_PILOT = 256


class Pool:
    """Equal numbers of trial draws from every component, weighted towards the posterior."""

    def __init__(self, builder: Builder, rng: np.random.Generator) -> None:
        self.builder, self.rng = builder, rng
        self.components: list[Component] = []
        self._bridged: set[int] = set()
        self._newest_bridge = 0
        self.points = np.empty((0, len(builder.marginal.kept)))
        self._target, self._densities = np.empty(0), np.empty((0, 0))

    def add(self, component: Component) -> None:
        new = Mixture([component], np.ones(1)).draw(_PILOT, self.rng)
        older = np.array([c.log_density(new) for c in self.components]).reshape(-1, _PILOT)
        self.components.append(component)
        self.points = np.vstack([self.points, new])
        self._target = np.r_[self._target, self.builder.log_posterior(new)]
        self._densities = np.vstack(
            [np.hstack([self._densities, older]), component.log_density(self.points)]
        )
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
        (middles, widths, span), prior = extents(self.components), self.builder.marginal.prior
        columns = {
            k for k in range(self.builder.first_delay, len(span)) if span[k] > 10 * widths[k]
        }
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
        if count < 10:
            return None
        mean = self.weights @ self.points
        spread = (self.points - mean).T * self.weights @ (self.points - mean)
        trust = count / (count + 3 * len(model.core))
        covariance = trust * spread + (1 - trust) * model.covariance
        return Component(mean, covariance, min(model.dof, 5.0 + len(model.core)), model.slices)
