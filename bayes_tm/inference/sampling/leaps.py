"""Leaps of all the loose parameters at once, for sweeps that mix slowly.

One signal at a time cannot cross between peaks that differ in several delays. A leap tries many
draws of a learnt density, which a table of the `Surrogate` judges at a few microseconds each.
"""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from bayes_tm.arrays import Floats
from bayes_tm.inference.sampling.learning import Draws, learn
from bayes_tm.inference.sampling.proposal import Mixture
from bayes_tm.inference.sampling.surrogate import Surrogate
from bayes_tm.inference.sampling.sweep_state import SweepState

_STEP, _MOST_STEPS = 0.04, 8000
"""In radians of the highest frequency. A cubic then errs by under 1e-8 of a term's power."""

_AT_ONCE = 1024

_CHEAPER = 3
"""The density is learnt from so many times the draws that the statistic could afford."""

_TRIES, _FEWEST_TRIES, _MOST_TRIES = 6, 8, 48
"""A leap tries about enough to hold so many effective draws."""


class Leaps:
    """Learnt from ``draws`` of the statistic's parameters, and from any ``earlier`` leaps."""

    def __init__(
        self, surrogate: Surrogate, draws: Draws, rng: np.random.Generator, earlier: "Leaps | None"
    ) -> None:
        self._surrogate, loose = surrogate, surrogate.loose
        self._table: _Table = earlier._table if earlier else _Table(surrogate)
        first, known = (
            Draws(draws.points[:, loose], draws.weights),
            [earlier.density] if earlier else [],
        )
        priors, warped = surrogate.prior.priors, range(len(loose))
        found = learn(self._table, priors, first, warped, known, rng, more=_CHEAPER)
        self.density: Mixture[Any] = found.mixture
        self._found = found
        wanted = _TRIES / found.efficiency * (2 if earlier else 1)
        self._tries = int(np.clip(wanted, _FEWEST_TRIES, _MOST_TRIES))

    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.choice(self._found.points, count, p=self._found.weights)

    def leap(self, walkers: SweepState, rng: np.random.Generator) -> None:
        """Choose among the tries by multiple-try Metropolis, and put the table's error right."""
        loose, chains = self._surrogate.loose, np.arange(len(walkers.points))
        drawn = self.density.draw(len(chains) * self._tries, rng)
        points = np.vstack([walkers.points[:, loose], drawn])
        values, density = self._table(points), self.density.log_density(points)
        usable = np.minimum(values, density) > -np.inf
        weights = np.where(usable, values, -np.inf) - np.where(usable, density, 0.0)
        now = np.where(usable, weights, np.inf)[chains]
        weights = weights[len(chains) :].reshape(len(chains), -1)
        chosen, total = (
            (weights + rng.gumbel(size=weights.shape)).argmax(axis=1),
            logsumexp(weights, axis=1),
        )
        weights[chains, chosen], places = now, len(chains) + chains * self._tries + chosen
        new = walkers.points.copy()
        new[:, loose] = np.where(usable[places, None], points[places], new[:, loose])
        with np.errstate(invalid="ignore"):
            ratio = total - logsumexp(weights, axis=1) + values[chains] - values[places]
        walkers.accept(SweepState(self._surrogate, new), np.nan_to_num(ratio, nan=-np.inf), rng)


class _Table:
    """The surrogate's log density, from a cubic spline for each entry of its matrix."""

    def __init__(self, surrogate: Surrogate) -> None:
        self._surrogate, count = surrogate, len(surrogate.signals)
        self._rows, self._columns = np.triu_indices(count, 1, surrogate.size + 1)
        reach = 2 * surrogate.marginal.power.allowed[surrogate.signals].max() + 1e-300
        steps = int(np.clip(2 * reach * surrogate.omega.max() / _STEP, 2, _MOST_STEPS))
        self._first, self._step = -reach, 2 * reach / steps
        turns = np.exp(
            1j * np.outer(surrogate.omega, self._first + self._step * np.arange(steps + 2))
        )
        sums = surrogate.sums[self._rows, self._columns]
        values, slopes = (sums @ turns).real, -((sums * surrogate.omega * self._step) @ turns).imag
        rise, early, late = np.diff(values), slopes[:, :-1], slopes[:, 1:]
        cubics = values[:, :-1], early, 3 * rise - 2 * early - late, early + late - 2 * rise
        self._cubics = np.stack(cubics, axis=2).reshape(-1, 4)
        self._offsets = (steps + 1) * np.arange(len(sums))[:, None]
        self._order = np.r_[surrogate.linear, surrogate.given, surrogate.size]
        self._fixed = np.vstack([surrogate.fixed, np.r_[surrogate.fixed[:, -1], 0.0]])

    def __call__(self, points: Floats) -> Floats:
        values = self._surrogate.prior.log_density(points)
        inside = np.flatnonzero(values > -np.inf)
        for some in np.array_split(inside, len(inside) // _AT_ONCE + 1):
            values[some] += self._log_likelihood(points[some])
        return values

    def _log_likelihood(self, points: Floats) -> Floats:
        surrogate, rows, columns = self._surrogate, self._rows, self._columns
        whole = np.tile(surrogate.peak, (len(points), 1))
        whole[:, surrogate.loose] = points
        amplitudes, delays = surrogate.values(whole)
        lags = np.zeros((surrogate.size + 1, len(points)))
        lags[: len(surrogate.signals)] = (surrogate.centre - delays).T
        part, cell = np.modf((lags[columns] - lags[rows] - self._first) / self._step)
        a, b, c, d = self._cubics.take(cell.astype(int) + self._offsets, axis=0).transpose(2, 0, 1)
        entries = a + part * (b + part * (c + part * d)) + self._fixed[rows, columns, None]
        matrix = np.repeat(self._fixed[np.ix_(self._order, self._order)][..., None], len(points), 2)
        first, second = np.argsort(self._order)[[rows, columns]]
        matrix[first, second] = matrix[second, first] = entries
        volume = np.zeros(len(points))
        for k in range(count := len(surrogate.linear)):
            pivot = matrix[k, k].clip(surrogate.digits.ridge / 2)
            volume += np.log(pivot)
            ratios = matrix[k, k + 1 :] / pivot
            for row, ratio in enumerate(ratios, start=k + 1):
                matrix[row, row:] -= ratio * matrix[k, row:]
        held = np.vstack([amplitudes.T[surrogate.given], -np.ones(len(points))])
        twice = 2 * np.triu(np.ones((len(held),) * 2)) - np.eye(len(held))
        return -0.5 * (
            np.einsum("ij,ijn,in,jn->n", twice, matrix[count:, count:], held, held) + volume
        )
