"""Leaps of all the loose parameters at once, for sweeps that mix slowly.

One signal at a time cannot cross between peaks that differ in several delays. A leap tries many
draws of a learnt density, which the `SurrogateTable` judges at a few microseconds each.
"""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from bayes_tm.arrays import Floats
from bayes_tm.inference.sampling.learning import Draws, learn
from bayes_tm.inference.sampling.proposal import Mixture
from bayes_tm.inference.sampling.surrogate_table import SurrogateTable
from bayes_tm.inference.sampling.sweep_state import SweepState

_CHEAPER = 3
"""The density is learnt from so many times the draws that the statistic could afford."""

_TRIES = 12
"""Of one leap. More would help little, since the places that hold a chain lie far out."""

_WORTH, _MOST_REPLICAS = 12, 8
"""A chain has enough replicas for all their tries to hold so many effective draws."""


class Leaps:
    """Learnt from ``draws`` of the statistic's parameters, and from any ``earlier`` leaps.

    The poorer the density, the more ``replicas`` each chain needs: see `Sweeps.step`.
    """

    def __init__(
        self, table: SurrogateTable, draws: Draws, rng: np.random.Generator, earlier: "Leaps | None"
    ) -> None:
        self.table, first = table, Draws(draws.points[:, table.loose], draws.weights)
        known = [earlier.density] if earlier else []
        priors, warped = table.prior.priors, range(len(table.loose))
        found = learn(table.log_density, priors, first, warped, known, rng, more=_CHEAPER)
        self.density: Mixture[Any] = found.mixture
        self._found = found
        wanted = max(_WORTH / found.efficiency / _TRIES, 3 * earlier.replicas if earlier else 1)
        self.replicas: int = round(min(wanted, _MOST_REPLICAS))

    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.choice(self._found.points, count, p=self._found.weights)

    def leap(self, walkers: SweepState, rng: np.random.Generator) -> None:
        """Choose among the tries by multiple-try Metropolis, and put the table's error right."""
        loose, chains = self.table.loose, np.arange(len(walkers.points))
        drawn = self.density.draw(len(chains) * _TRIES, rng)
        points = np.vstack([walkers.points[:, loose], drawn])
        values, density = self.table.log_density(points), self.density.log_density(points)
        usable = np.minimum(values, density) > -np.inf
        weights = np.where(usable, values, -np.inf) - np.where(usable, density, 0.0)
        now = np.where(usable, weights, np.inf)[chains]
        weights = weights[len(chains) :].reshape(len(chains), -1)
        chosen, total = (
            (weights + rng.gumbel(size=weights.shape)).argmax(axis=1),
            logsumexp(weights, axis=1),
        )
        weights[chains, chosen], places = now, len(chains) + chains * _TRIES + chosen
        new = walkers.points.copy()
        new[:, loose] = np.where(usable[places, None], points[places], new[:, loose])
        with np.errstate(invalid="ignore"):
            ratio = total - logsumexp(weights, axis=1) + values[chains] - values[places]
        walkers.accept(SweepState(walkers.surrogate, new), np.nan_to_num(ratio, nan=-np.inf), rng)
