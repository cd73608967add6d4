"""A density close to the posterior, that is cheap to draw from and to evaluate.

Both samplers use it: emcee proposes from it, and dynesty works in the unit cube that it maps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from bayes_tm.arrays import Flags, Floats, Indices
from bayes_tm.dsp.linalg import Factor
from bayes_tm.dsp.student import student_from_cube, student_log_density
from bayes_tm.engine.search.residual_power import Batch, Rows
from bayes_tm.inference.sampling.slices import Slice
from bayes_tm.likelihoods import Marginal


class Density(Protocol):
    """What a `Mixture` needs of a component. Its cube has one more column than its points."""

    centre: Floats

    def from_cube(self, levels: Floats) -> Floats: ...

    def log_density(self, points: Floats) -> Floats: ...


D = TypeVar("D", bound=Density)


class Component:
    """A Student-t over the ``core`` parameters, times one tabulated slice for each other one."""

    def __init__(
        self, centre: Floats, covariance: Floats, dof: float, slices: dict[int, Slice]
    ) -> None:
        self.centre, self.covariance, self.dof, self.slices = centre, covariance, dof, slices
        self.core: Indices = np.setdiff1d(np.arange(len(centre)), list(slices))
        factor = Factor(covariance[np.ix_(self.core, self.core)])
        self._root = factor.root
        self._inverse_root = (np.linalg.inv(factor.lower) * factor.scale).T
        self._log_volume = factor.half_log_determinant

    def quartiles(self) -> Floats:
        """Return each parameter's three quartiles, of shape (3, parameters)."""
        values = self.centre + np.outer([-0.674, 0, 0.674], np.sqrt(np.diag(self.covariance)))
        for column, table in self.slices.items():
            values[:, column] = table.quantile(np.array([0.25, 0.5, 0.75]))
        return values

    def from_cube(self, levels: Floats) -> Floats:
        """Map the unit cube, with one more column than there are parameters, to this density."""
        points = np.empty((len(levels), len(self.centre)))
        steps = student_from_cube(levels[:, [*self.core, -1]], self.dof)
        points[:, self.core] = self.centre[self.core] + steps @ self._root
        for column, table in self.slices.items():
            points[:, column] = table.quantile(levels[:, column])
        return points

    def log_factors(self, points: Floats) -> Floats:
        """Return the log density of the core, then of each slice, one row each."""
        steps = (points - self.centre)[:, self.core] @ self._inverse_root
        core = student_log_density(steps, self.dof) - self._log_volume
        return np.array([core, *(t.log_density(points[:, k]) for k, t in self.slices.items())])

    def log_density(self, points: Floats) -> Floats:
        return self.log_factors(points).sum(axis=0)


def extents(components: Sequence[Component]) -> tuple[Floats, Floats, Floats]:
    """Compare the components' quartile ranges, parameter by parameter.

    Returns the narrowest range's median and width, and the span that holds all the ranges.
    """
    first, middle, third = np.stack([component.quartiles() for component in components], axis=1)
    narrowest = (third - first).argmin(axis=0), np.arange(first.shape[1])
    return middle[narrowest], (third - first)[narrowest], third.max(axis=0) - first.min(axis=0)


@dataclass(frozen=True)
class Mixture(Generic[D]):
    """Components with their ``shares``, over the parameters of a `Marginal` statistic."""

    components: Sequence[D]
    shares: Floats

    @property
    def cube_size(self) -> int:
        return len(self.components[0].centre) + 2

    def from_cube(self, levels: Floats) -> Floats:
        """The first column picks the component."""
        if len(self.components) == 1:
            return self.components[0].from_cube(levels[:, 1:])
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], levels[:, 0])
        points = np.empty((len(levels), self.cube_size - 2))
        for index in np.unique(chosen):
            points[chosen == index] = self.components[index].from_cube(levels[chosen == index, 1:])
        return points

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self.from_cube(rng.random((count, self.cube_size)))

    def log_density(self, points: Floats) -> Floats:
        terms = np.array([component.log_density(points) for component in self.components])
        return np.logaddexp.reduce(terms + np.log(self.shares)[:, None], axis=0)


@dataclass(frozen=True)
class FittedProposal:
    """A ``mixture`` to draw from, with weighted ``points`` from which chains can start.

    ``efficiency`` is its importance-sampling efficiency, from 0 to 1. Steps from where a chain is
    go by any ``local`` components.
    """

    mixture: Mixture[Any]
    points: Floats
    weights: Floats
    efficiency: float
    evaluations: int
    local: Mixture[Component] | None = None


class Nested:
    """A `Mixture` as one component of another. The last level also picks among its own."""

    def __init__(self, mixture: Mixture[Any]) -> None:
        self.centre, self.log_density = mixture.components[0].centre, mixture.log_density
        self._mixture = mixture

    def from_cube(self, levels: Floats) -> Floats:
        rest = picked(self._mixture.shares, levels[:, -1])[1]
        return self._mixture.from_cube(np.c_[levels[:, -1], levels[:, :-1], rest])


def picked(shares: Floats, levels: Floats) -> tuple[Indices, Floats]:
    """Return the share in which each level falls, and where in it, as a fresh level."""
    ends = np.r_[0, np.cumsum(shares)]
    chosen = np.searchsorted(ends[1:-1], levels)
    return chosen, np.clip((levels - ends[chosen]) / shares[chosen], 0.0, 1.0)


class Conditional:
    """A Student-t for the amplitudes that a `Marginal` integrates out, given its parameters.

    It extends any proposal for F or Φ to one for L or Λ.
    """

    def __init__(self, marginal: Marginal) -> None:
        self.marginal, self.count = marginal, len(marginal.linear)
        self.dof = min(marginal.dof * 4, 100.0 + 30 * self.count)

    def placed(self, points: Floats) -> tuple[Floats, Flags]:
        """Say which points the prior allows. The rest move to the peak, which has a table."""
        marginal = self.marginal
        allowed = marginal.prior.log_density(points) > -np.inf
        return np.where(allowed[:, None], points, marginal.power.peak[marginal.kept]), allowed

    def from_cube(self, points: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """Return whole parameter vectors and the amplitudes' log density; see `Component`."""
        marginal, steps = self.marginal, student_from_cube(levels, self.dof)
        amplitudes, delays = marginal.expand(points)

        def draw(batch: Batch, rows: Rows) -> Floats:
            best, factor = marginal.at_peak_weights(batch, amplitudes[rows])
            drawn = best[:, marginal.linear.signals] + factor.colour(steps[rows])
            return np.column_stack([drawn, factor.half_log_determinant])

        drawn = marginal.power.map(draw, delays)
        density = student_log_density(steps, self.dof) + drawn[:, -1]
        return marginal.joined(points, drawn[:, :-1]), density

    def draw(self, points: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self.from_cube(points, rng.random((len(points), self.count + 1)))

    def log_density(self, whole: Floats) -> Floats:
        marginal = self.marginal
        amplitudes, delays = marginal.parameters.expand(whole)

        def density(batch: Batch, rows: Rows) -> Floats:
            best, factor = marginal.at_peak_weights(batch, amplitudes[rows])
            steps = factor.whiten((amplitudes[rows] - best)[:, marginal.linear.signals])
            return student_log_density(steps, self.dof) + factor.half_log_determinant

        return marginal.power.map(density, delays)
