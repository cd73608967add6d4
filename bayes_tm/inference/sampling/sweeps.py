"""The proposal for many faint signals: a sweep over them on the `Surrogate`, one at a time.

No fixed density fits dozens of rough delays at once, because its small errors add up. A sweep
has no such loss. Its updates come in random order, so it is reversible under the surrogate ``p``,
and ``q(old | new) / q(new | old) = p(old) / p(new)``. One exact evaluation then judges it whole.
"""

from typing import NamedTuple

import numpy as np

from bayes_tm.arrays import Floats, Indices, altered
from bayes_tm.dsp.linalg import Factor
from bayes_tm.dsp.student import student_from_cube, student_log_density
from bayes_tm.inference.sampling.leaps import Leaps
from bayes_tm.inference.sampling.learning import Draws
from bayes_tm.inference.sampling.surrogate import Surrogate
from bayes_tm.inference.sampling.surrogate_table import SurrogateTable
from bayes_tm.inference.sampling.sweep_state import SweepState
from bayes_tm.inference.sampling.visits import Visits

_BRIEF, _FURTHER_CHAINS, _EXPLORING = 2, 4, 10
"""To explore, so many times the chains take so many sweeps, with at most so many visits each."""

_SLOW_WORTH, MOST_LEAPING = 0.3, 16
"""A slow sweep is worth about this share of a draw. No density fits more loose parameters."""

_ONLY_LEAPING = 0.5
"""The share of sweeps that are a leap alone, which mixes best for its cost, until leaps fail."""

_SOME = 1024
"""Among so many draws, as many as there are chains make the tail of the surrogate's error."""


class _Step(NamedTuple):
    """All replicas on either side of a sweep, and which of them each chain was ``offered``."""

    before: SweepState
    after: SweepState
    offered: Indices


class Sweeps:
    """``points`` are draws of the posterior to start from, and ``efficiency`` is the share of the
    pilot's sweeps that the statistic accepted, in so many ``evaluations``. ``misfit`` is the
    quartile range of the surrogate's error."""

    efficiency: float
    evaluations: int
    misfit: float

    def __init__(self, surrogate: Surrogate, chains: int) -> None:
        self.surrogate, self.marginal = _quickest(surrogate), surrogate.marginal
        self._dof = min(4 * self.marginal.dof, 20.0 + 10 * len(surrogate.core))
        self._last: _Step | None = None
        self._spares = np.empty((0, len(surrogate.peak)))
        self.leaps: Leaps | None = None
        self._only_leaping = 0.0
        # Chains start on every known peak, so that R-hat tells if they cannot cross.
        power = self.marginal.power
        peaks = np.array([power.peak, *power.settled.modes.exchanged])[:, self.marginal.kept]
        self.points = np.resize(peaks, (chains, peaks.shape[1]))
        self.visits = Visits(surrogate)
        self.visits.tabulate(SweepState(self.surrogate, peaks))

    def follow(self, surrogate: Surrogate) -> None:
        """Sweep on another surrogate from now on, with slices that fit the present ``points``."""
        self.surrogate, self._last = _quickest(surrogate), None
        self.visits.tabulate(self._at(self.points))

    def step(
        self, old: Floats, rng: np.random.Generator, swept: bool = True
    ) -> tuple[Floats, Floats]:
        """Return new points, and ``log q(old | new) - log q(new | old)``.

        A chain may have spare replicas, which follow the surrogate and are swept along with it at
        little cost. It is then offered its own new place, or an exchange with one of them, at the
        same ratio. A replica that lingers somewhere holds the chain for just a share of the steps.
        Unless they are ``swept``, only an exchange is offered.
        """
        before = self._at(old)
        after, count = before.copy(), len(old)
        if swept and self.leaps and rng.random() < self._only_leaping:
            self.leaps.leap(after, rng)
        elif swept:
            self.visits.sweep(after, self.leaps, rng)
        core = self.surrogate.core
        centre, factor = self._core(after)
        steps = student_from_cube(rng.random((len(centre), len(core) + 1)), self._dof)
        after.points[:, core] = centre + factor.colour(steps)
        replicas = rng.integers(0 if swept else 1, len(centre) // count, size=count)
        offered = np.arange(count) + count * replicas
        self._last = _Step(before, after, offered)
        ratio = self._log_density(before)[:count] - self._log_density(after)[offered]
        return after.points[offered], ratio

    def offered_density(self) -> Floats:
        """Return the surrogate's log density at the points that the last step returned."""
        assert self._last
        return self._log_density(self._last.after)[self._last.offered]

    @property
    def slow(self) -> bool:
        """Whether some signal needs many visits."""
        return bool(self.visits.counts.max() > _BRIEF)

    @property
    def may_leap(self) -> bool:
        return _small(self.surrogate)

    def explored(self, rng: np.random.Generator) -> Draws:
        """Return points from further chains on the surrogate, to learn a density from."""
        brief = altered(self, visits=self._at_most(_BRIEF), _last=None)
        found = [np.tile(self.points, (_FURTHER_CHAINS, 1))]
        for _ in range(_EXPLORING):
            found.append(brief.step(found[-1], rng)[0])
        points = np.vstack(found[1:])
        return Draws(points, np.full(len(points), _SLOW_WORTH if self.slow else 1.0))

    def leaping(self, draws: Draws, rng: np.random.Generator) -> "Sweeps":
        """Return sweeps with leaps that are learnt from some draws, and so with few visits."""
        table = self.surrogate
        table = table if isinstance(table, SurrogateTable) else SurrogateTable(table)
        leaps = Leaps(table, draws, rng, self.leaps)
        points = np.tile(self.points, (leaps.replicas, 1))
        points[:, self.surrogate.loose] = leaps.starts(len(points), rng)
        new = altered(self, leaps=leaps, _last=None)
        new._only_leaping = 0.0 if self.leaps else _ONLY_LEAPING
        new.points, new._spares = np.split(points, [len(self.points)])
        new.visits = self._at_most(_BRIEF if self.leaps else 1)
        return new

    def recentred(self, points: Floats, rng: np.random.Generator) -> "Sweeps":
        """Return sweeps whose surrogate lies between some draws and those that it underrates most.

        The statistic holds a chain at such a place, and the surrogate seldom offers it to another.
        """
        points = rng.choice(points, _SOME)
        errors = self.marginal.log_posterior(points)
        errors -= self._log_density(SweepState(self.surrogate, points))
        worst = points[np.argsort(errors)[-len(self.points) :]]
        surrogate = self.surrogate.among(np.vstack([points[: len(worst)], worst]), rng)
        return altered(self, surrogate=_quickest(surrogate), _last=None)

    def spares(self, points: Floats) -> Floats:
        """Return where the spare replicas are, now that the chains are at these points."""
        return self._at(points).points[len(points) :] if len(self._spares) else self._spares

    def resume(self, spares: Floats | None) -> None:
        """Make the next step depend on its points and any ``spares`` alone, to the last digit."""
        self._last, self._spares = None, self._spares if spares is None else spares

    def _at_most(self, visits: int) -> Visits:
        return altered(self.visits, counts=self.visits.counts.clip(max=visits))

    def _at(self, points: Floats) -> SweepState:
        """Return the chains at these points, and then their spare replicas.

        Each chain is mostly where the last step began, or at what that step offered it.
        """
        last, self._last, chains = self._last, None, np.arange(len(points))
        if last:
            before, after, offered = last
            taken = (after.points[offered] == points).all(axis=1)
            after.take(after, offered[taken], chains[taken])
            left = ~taken | (offered != chains)
            after.take(before, chains[left], np.where(taken, offered, chains)[left])
            self._spares = after.points[len(points) :].copy()
            if np.array_equal(after.points[chains], points):
                return after
        return SweepState(self.surrogate, np.vstack([points, self._spares]))

    def _core(self, walkers: SweepState) -> tuple[Floats, Factor]:
        """Return the centre and the precision of the core, given the loose parameters."""
        surrogate, columns = self.surrogate, self.surrogate.core_columns
        scale = surrogate.scale[columns]
        precision = np.linalg.inv(walkers.covariance[:, columns[:, None], columns])
        centre = surrogate.peak[surrogate.core] + scale * walkers.mean[:, columns]
        return centre, Factor(precision / np.outer(scale, scale))

    def _log_density(self, walkers: SweepState) -> Floats:
        centre, factor = self._core(walkers)
        steps = factor.whiten(walkers.points[:, self.surrogate.core] - centre)
        return walkers.value + student_log_density(steps, self._dof) + factor.half_log_determinant


def _small(surrogate: Surrogate) -> bool:
    return max(len(surrogate.loose), surrogate.size / 2) <= MOST_LEAPING


def _quickest(surrogate: Surrogate) -> Surrogate:
    table = SurrogateTable(surrogate) if _small(surrogate) else None
    return table if table and table.fine else surrogate
