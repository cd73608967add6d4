"""One parameter's posterior along a line, tabulated so that it can be drawn from."""

from collections.abc import Callable, Sequence

import numpy as np

from bayes_tm.arrays import TINY, Floats
from bayes_tm.model.priors import Prior

_DEPTH = 15.0
"""Nothing this far below the top, in log density, needs to be resolved."""

LADDER = np.array([-32, -12, -6, -3.5, -1.5, 0, 1.5, 3.5, 6, 12, 32])
"""Where to look around a narrow peak, in its widths."""

_PRIOR_SHARE = 0.005
_CELLS = 6

_DRAWS_PER_RUN, _MOST_RUNS = 30, 64
"""So many draws give a density to a fifth."""

_PARABOLA = 3
"""A step whose log density bends more than this is not followed by one parabola."""


class Slice:
    """A density that is constant between neighbouring ``edges``."""

    def __init__(self, edges: Floats, masses: Floats) -> None:
        self.edges, self.masses = edges, masses / masses.sum()
        self.cumulative = np.r_[0.0, np.cumsum(self.masses)]
        self._log_heights = np.log(np.maximum(self.masses / np.diff(edges), TINY))

    def quantile(self, levels: Floats) -> Floats:
        return np.interp(levels, self.cumulative, self.edges)

    def mass_between(self, low: float, high: float) -> float:
        return float(np.diff(np.interp([low, high], self.edges, self.cumulative))[0])

    def log_density(self, values: Floats) -> Floats:
        cells = np.searchsorted(self.edges[1:-1], values)
        inside = (values >= self.edges[0]) & (values <= self.edges[-1])
        return np.where(inside, self._log_heights[cells], -np.inf)


def delay_grid(prior: Prior, top: float) -> Floats:
    """Return delays across a prior, eight to a cycle of the ``top`` frequency."""
    steps = max(8, int(8 * (prior.high - prior.low) * top + 0.9))
    return np.linspace(prior.low, prior.high, steps + 1)


def tabulate(
    log_density: Callable[[Floats], Floats], grid: Floats, prior: Prior, share: float = _PRIOR_SHARE
) -> Slice:
    """Halve a grid's steps wherever a peak could hide, and mix in a ``share`` of the prior."""
    grid = _distinct(grid)
    values = np.maximum(log_density(grid), -1e100)
    for _ in range(50):
        bend = np.abs(_bend(grid, values))
        ends = np.maximum(values[1:], values[:-1])
        rough = (bend > _PARABOLA) | (np.abs(np.diff(values)) > 2 * _CELLS)
        split = np.flatnonzero(rough & (ends + bend > values.max() - _DEPTH))
        middles = (grid[split] + grid[split + 1]) / 2
        split = split[np.diff(grid)[split] > 1e-13 * np.abs(middles)]
        if not split.size or len(grid) > 100_000:
            break
        middles = (grid[split] + grid[split + 1]) / 2
        grid = np.insert(grid, split + 1, middles)
        values = np.insert(values, split + 1, np.maximum(log_density(middles), -1e100))

    # Each step is cut into cells, which follow a parabola at no further cost.
    steps = np.diff(grid)[:, None]
    place = (np.arange(_CELLS) + 0.5) / _CELLS
    heights = values[:-1, None] + np.diff(values)[:, None] * place
    bend = np.clip(_bend(grid, values), -_PARABOLA, _PARABOLA)
    heights -= bend[:, None] * place * (1 - place) / 2
    masses = np.exp(heights - heights.max()) * steps
    spare = np.exp(prior.log_density(grid[:-1, None] + steps * place)) * steps
    masses = (1 - share) * masses / masses.sum() + share * spare / spare.sum()
    edges = np.r_[(grid[:-1, None] + steps * np.arange(_CELLS) / _CELLS).ravel(), grid[-1]]
    return Slice(edges, masses.ravel())


def averaged(slices: Sequence[Slice]) -> Slice:
    edges = _distinct(np.concatenate([table.edges for table in slices]))
    below = sum(np.interp(edges, table.edges, table.cumulative) for table in slices)
    return Slice(edges, np.maximum(np.diff(below), 0.0))


def smoothed(values: Floats, weights: Floats, count: float, prior: Prior) -> Slice:
    """Return the density of weighted ``values`` that are worth ``count`` draws.

    They are cut into runs of equal weight, and each run is spread as a Student-t of its own width.
    """
    order, runs = np.argsort(values), int(np.clip(count / _DRAWS_PER_RUN, 4, _MOST_RUNS))
    below = np.cumsum(weights[order]) - weights[order] / 2
    marks = np.interp((np.arange(3 * runs) + 0.5) / (3 * runs), below, values[order])
    ends = prior.quantile(np.array([1e-12, 1 - 1e-12]))
    middles = marks[1::3]
    widths = (marks[2::3] - marks[::3]) / 2 + 1e-4 * np.ptp(marks) + 1e-12 * np.ptp(ends)
    around = middles[[0, -1], None] + np.outer(widths[[0, -1]] * [-1, 1], 1.5 ** np.arange(40))
    inner = np.interp(np.arange(6 * runs) / 2, np.arange(3 * runs), marks)
    edges = np.r_[inner, around.ravel(), ends, prior.quantile(np.linspace(0.01, 0.99, 50))]
    edges = _distinct(edges.clip(*ends))
    away = (edges - middles[:, None]) / widths[:, None]
    masses = np.diff(away / np.sqrt(2 + away**2)).sum(axis=0).clip(0)
    spare = np.exp(prior.log_density((edges[1:] + edges[:-1]) / 2)) * np.diff(edges)
    return Slice(edges, masses / masses.sum() + _PRIOR_SHARE * spare / spare.sum())


def scale_free(centre: float, width: float, low: float, high: float) -> Slice:
    """Return a density that gives every distance from ``centre``, above ``width``, equal odds."""
    ends = np.arcsinh((np.array([low, high]) - centre) / width)
    edges = np.clip(centre + width * np.sinh(np.linspace(ends[0], ends[1], 65)), low, high)
    return Slice(edges, np.ones(64))


def _distinct(grid: Floats) -> Floats:
    """Drop points that differ by rounding. The test is local: a prior may span 30 decades."""
    grid = np.unique(grid)
    steps = np.diff(grid)
    beside = np.minimum(np.r_[np.inf, steps[:-1]], np.r_[steps[1:], np.inf])
    return grid[np.r_[steps > np.maximum(1e-13 * np.abs(grid[1:]), 1e-10 * beside), True]]


def _bend(grid: Floats, values: Floats) -> Floats:
    """Return the second derivative across each step, times the step squared."""
    steps = np.diff(grid)
    second = 2 * np.diff(np.diff(values) / steps) / (steps[1:] + steps[:-1])
    left, right = np.r_[second[0], second], np.r_[second, second[-1]]
    return np.where(left * right > 0, (left + right) / 2, left + right) * steps**2
