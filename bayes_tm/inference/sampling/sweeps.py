"""The proposal for many faint signals: a sweep over them on the `Surrogate`, one at a time.

No fixed density fits dozens of rough delays at once, because its small errors add up. A sweep
has no such loss. Its updates come in random order, so it is reversible under the surrogate ``p``,
and ``q(old | new) / q(new | old) = p(old) / p(new)``. One exact evaluation then judges it whole.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayes_tm.arrays import Floats, Indices, altered
from bayes_tm.dsp.linalg import Factor
from bayes_tm.dsp.student import student_from_cube, student_log_density
from bayes_tm.inference.sampling.held_state import HeldState
from bayes_tm.inference.sampling.leaps import Leaps
from bayes_tm.inference.sampling.learning import Draws
from bayes_tm.inference.sampling.look_alikes import LookAlikes
from bayes_tm.inference.sampling.loose import loose_parameters, serves, worth_sweeping
from bayes_tm.inference.sampling.slices import LADDER, Slice, delay_grid, tabulate
from bayes_tm.inference.sampling.surrogate import Surrogate
from bayes_tm.inference.sampling.surrogate_table import SurrogateTable
from bayes_tm.inference.sampling.sweep_state import Site, SweepState
from bayes_tm.likelihoods import Marginal

Update = Callable[[SweepState, np.random.Generator], None]

_TRIALS, _HELD_TRIALS = 3, 8
"""From a slice that fits, three move nearly every chain. With amplitudes held, more are cheap."""

_ALONE = 1.25
"""If the others raise an amplitude's variance by less, to hold them keeps under a fifth of it."""

_PRIOR_SHARE = 0.15
"""Of the trials, since a look-alike signal may raise a peak where no pilot chain saw one."""

_SETTLING, _JUDGED = 4, 8
"""The pilot's sweeps on the surrogate alone, and then those that the statistic judges."""

_LEAST_ACCEPTED, _WORST_FIT = 0.15, 2.5
"""A surrogate has missed something if it is refused more often; or will be, because the quartiles
of its error in log density are further apart."""

_ROUGH = 0.25
"""With those quartiles further apart, the error has a tail in which chains stick."""

_SLOW, _TIMED = 0.22, 16
"""Noise seldom gives this autocorrelation. If a signal has it, so many more sweeps time them."""

_MEMORY_NOISE, _PER_VISIT = 0.08, 0.05
"""A signal then gets a further visit for each such step of autocorrelation, beyond its noise."""

_BRIEF, _FURTHER_CHAINS, _EXPLORING = 2, 4, 10
"""To explore, so many times the chains take so many sweeps, with at most so many visits each."""

_SLOW_WORTH, _MOST_LEAPING = 0.3, 16
"""A slow sweep is worth about this share of a draw. No density fits more loose parameters."""

_SOME = 1024
"""Among so many draws, as many as there are chains make the tail of the surrogate's error."""

_NARROW = 1 / 32
"""A width in cycles of the highest frequency: a quarter of a grid's step."""

_MOST_TRADES = 4
"""In one sweep. Each costs as much as several visits."""

_AT_ONCE = 256
"""Places along a slice, which bounds the memory that a wide range takes."""


class _Step(NamedTuple):
    """All replicas on either side of a sweep, and which of them each chain was ``offered``."""

    before: SweepState
    after: SweepState
    offered: Indices


class Sweeps:
    """``points`` are draws of the posterior to start from, and ``efficiency`` is the share of the
    pilot's sweeps that the statistic accepted, in so many ``evaluations``. ``misfit`` is the
    quartile range of the surrogate's error."""

    def __init__(self, surrogate: Surrogate, chains: int, rng: np.random.Generator) -> None:
        self.surrogate, self.marginal = _quickest(surrogate), surrogate.marginal
        marginal, power = self.marginal, self.marginal.power
        covariance = power.covariance[np.ix_(marginal.kept, marginal.kept)]
        self._widths = np.diag(Factor(covariance).inverse()) ** -0.5
        self._top = marginal.model.spectra.frequencies.max()
        self._dof = min(4 * marginal.dof, 20.0 + 10 * len(surrogate.core))
        self._sites, self._columns = _sites(surrogate)
        self._alike = LookAlikes(surrogate, self._sites)
        self._visits = np.ones(len(surrogate.peak), int)
        self._last: _Step | None = None
        self._spares = np.empty((0, len(surrogate.peak)))
        self.leaps: Leaps | None = None
        # Chains start on every known peak, so that R-hat tells if they cannot cross.
        peaks = np.array([power.peak, *power.settled.modes.exchanged])[:, marginal.kept]
        self._tabulate(SweepState(self.surrogate, peaks))
        self.points = np.resize(peaks, (chains, peaks.shape[1]))
        for _ in range(_SETTLING):
            self.points = self.step(self.points, rng)[0]
        self.surrogate, self._last = _quickest(surrogate.among(self.points, rng)), None
        self._tabulate(self._at(self.points))
        self.efficiency, self.misfit = self._pilot(rng)
        self.evaluations = chains * (1 + _JUDGED)

    def step(self, old: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return new points, and ``log q(old | new) - log q(new | old)``.

        A chain may have spare replicas, which follow the surrogate and are swept along with it at
        little cost. It is then offered its own new place, or an exchange with one of them, at the
        same ratio. A replica that lingers somewhere holds the chain for just a share of the steps.
        """
        before = self._at(old)
        after, stages = before.copy(), [self._visit_alone, self._visit_together, self._jump]
        for stage in stages if rng.random() < 0.5 else stages[::-1]:
            stage(after, rng)
        core = self.surrogate.core
        centre, factor = self._core(after)
        steps = student_from_cube(rng.random((len(centre), len(core) + 1)), self._dof)
        after.points[:, core] = centre + factor.colour(steps)
        count = len(old)
        offered = np.arange(count) + count * rng.integers(len(centre) // count, size=count)
        self._last = _Step(before, after, offered)
        ratio = self._log_density(before)[:count] - self._log_density(after)[offered]
        return after.points[offered], ratio

    @property
    def slow(self) -> bool:
        """Whether some signal needs many visits."""
        return bool(self._visits.max() > _BRIEF)

    @property
    def may_leap(self) -> bool:
        return _small(self.surrogate)

    def explored(self, rng: np.random.Generator) -> Draws:
        """Return points from further chains on the surrogate, to learn a density from."""
        brief = altered(self, _visits=self._visits.clip(max=_BRIEF), _last=None)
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
        new.points, new._spares = np.split(points, [len(self.points)])
        new._visits = self._visits.clip(max=_BRIEF if self.leaps else 1)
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

    def _visit_alone(self, walkers: SweepState, rng: np.random.Generator) -> None:
        """Visit the signals that stand alone, while the other amplitudes are held."""
        if self._alone:
            held = HeldState(walkers, rng)
            for index in rng.permutation(len(self._alone)):
                self._visit(self._alone[index], False, _HELD_TRIALS, held, rng)
            walkers.renew(site.column for site in self._alone)

    def _visit_together(self, walkers: SweepState, rng: np.random.Generator) -> None:
        """Visit the other signals, while the other amplitudes follow."""
        sites = [site for site in self._sites if site not in self._alone]
        visits = [(one, near) for one in sites for near in self._turns(one.delay, one.amplitude)]
        for site, near in (visits[index] for index in rng.permutation(len(visits))):
            self._visit(site, near, _TRIALS, walkers, rng)
        if visits:
            walkers.solve()

    def _jump(self, walkers: SweepState, rng: np.random.Generator) -> None:
        """Move several signals at once."""
        jumps: list[Update] = [
            partial(self._shift, delay, near)
            for delay, columns in self._columns.items()
            for near in self._turns(delay) * (len(columns) > 1)
        ]
        if len(self._alike):
            alike = np.unique(self._alike.delays).tolist()
            slow = sum(int(self._visits[delay] > 1) for delay in alike)
            jumps += [self._alike.trade] * min(len(self._alike), 1 + slow // 2, _MOST_TRADES)
            # Only a strong term makes a narrow ridge.
            ridges = [int(self._visits[delay]) for delay in alike if self._narrow(delay)]
            jumps += [self._alike.slide] * max(ridges, default=0)
        jumps += [self.leaps.leap] if self.leaps else []
        for index in rng.permutation(len(jumps)):
            jumps[index](walkers, rng)

    def _turns(self, delay: int | None, amplitude: int | None = None) -> list[bool]:
        """Say, for each visit, whether it stays near. Every second one to a narrow peak does."""
        count = max(self._visits[k] for k in (delay, amplitude) if k is not None)
        narrow = delay is not None and self._narrow(delay)
        return [narrow and turn % 2 == 1 for turn in range(count)]

    def _narrow(self, delay: int) -> bool:
        """Say whether a delay's peak could hide between the points of a `delay_grid`."""
        return bool(self._widths[delay] * self._top < _NARROW)

    def _visit(
        self,
        site: Site,
        near: bool,
        trials: int,
        walkers: SweepState | HeldState,
        rng: np.random.Generator,
    ) -> None:
        """Try delays from the signal's slice, or ``near`` the present one, to follow a ridge."""
        points, partners = walkers.points, self._alike.partners.get(site.delay)
        shape = len(points), 1 + trials * (1 if partners is None else 2)
        if site.delay is None:
            return walkers.update(site, None, np.zeros(shape), rng)
        now, table = points[:, site.delay, None], self._slices[site.delay]
        if near:
            # All are steps from one hidden point, so none is the more likely to be the start.
            steps = self._lengths(site.delay, len(now), rng)[:, None] * rng.standard_normal(shape)
            delays, proposed = now + (steps - steps[:, :1]), np.zeros(shape)
        else:
            delays = table.quantile(rng.random(shape))
            if partners is not None:
                beside = partners.draw(points, shape[1], rng)
                delays = np.where(rng.random(shape) < 0.5, beside, delays)
            delays[:, :1] = now
            proposed = table.log_density(delays.clip(table.edges[0], table.edges[-1]))
            if partners is not None:
                proposed = np.log(np.exp(proposed) + partners.density(points, delays))
        prior = self.marginal.prior.priors[site.delay]
        weights = prior.log_density(delays) - proposed
        return walkers.update(site, delays.clip(prior.low, prior.high), weights, rng)

    def _shift(self, delay: int, near: bool, walkers: SweepState, rng: np.random.Generator) -> None:
        """Try one place for a delay that several signals share, as `_visit` does several."""
        points, table, now = walkers.points.copy(), self._slices[delay], walkers.points[:, delay]
        count, ratio = len(points), np.zeros(len(points))
        if near:
            points[:, delay] += self._lengths(delay, count, rng) * rng.standard_normal(count)
        else:
            points[:, delay] = table.quantile(rng.random(count))
            ratio = table.log_density(now) - table.log_density(points[:, delay])
        columns = np.repeat(self._columns[delay][:, None], count, axis=1)
        walkers.accept(walkers.moved(points, columns), ratio, rng)

    def _lengths(self, delay: int, count: int, rng: np.random.Generator) -> Floats:
        """Return lengths at every scale from half a peak's width to the prior's."""
        shortest, longest = self._widths[delay] / 2, self.marginal.prior.priors[delay].sd
        return shortest * (longest / shortest) ** rng.random(count)

    def _tabulate(self, walkers: SweepState) -> None:
        self._slices = {delay: self._slice(walkers, delay) for delay in self._columns}
        inflation = walkers.inflation().max(axis=0)
        self._alone = [
            site
            for site in self._sites
            if site.delay is not None
            and site.column in self.surrogate.linear
            and site.delay not in self._alike.partners
            and inflation[site.column] < _ALONE
            and not isinstance(self.surrogate, SurrogateTable)
        ]

    def _slice(self, walkers: SweepState, delay: int) -> Slice:
        """Return the mean over the chains of one delay's posterior, with all else held.

        Signals that share the delay are taken as unrelated, so that their profiles add.
        """
        prior, width = self.marginal.prior.priors[delay], self._widths[delay]
        grid = delay_grid(prior, self._top)
        if self._narrow(delay):
            places = walkers.points[:, delay]
            seeds = np.r_[places, np.median(places) + width * LADDER]
            grid = np.union1d(grid, seeds.clip(prior.low, prior.high))

        def each(values: Floats) -> Floats:
            parts = np.split(values, range(_AT_ONCE, len(values), _AT_ONCE))
            profiles = [[walkers.profile(k, p) for p in parts] for k in self._columns[delay]]
            return sum(map(np.hstack, profiles), prior.log_density(values))

        totals = logsumexp(each(grid) + np.log(np.gradient(grid)), axis=1, keepdims=True)
        return tabulate(lambda v: np.logaddexp.reduce(each(v) - totals), grid, prior, _PRIOR_SHARE)

    def _pilot(self, rng: np.random.Generator) -> tuple[float, float]:
        """Run the exact chains for a while, and give more visits to the signals that are slow."""
        values, accepted, pairs, errors = self.marginal.log_posterior(self.points), [], [], []
        for _ in range(_JUDGED):
            new, ratio = self.step(self.points, rng)
            pairs.append([self.points, new])
            new_values = self.marginal.log_posterior(new)
            assert self._last
            errors.append(np.fmax(new_values, -1e100) - self._log_density(self._last.after))
            with np.errstate(invalid="ignore"):
                moved = new_values - values + ratio > -rng.standard_exponential(len(new))
            self.points = np.where(moved[:, None], new, self.points)
            values = np.where(moved, new_values, values)
            accepted.append(moved)
        if _memory(pairs)[self.surrogate.loose].max() > _SLOW:
            for _ in range(_TIMED):
                pairs.append([pairs[-1][1], self.step(pairs[-1][1], rng)[0]])
            self._visits += ((_memory(pairs) - _MEMORY_NOISE).clip(0) / _PER_VISIT).astype(int)
            self._alone = [site for site in self._alone if self._visits[site.delay] == 1]
        return float(np.mean(accepted)), float(np.ptp(np.quantile(errors, [0.25, 0.75])))


def fit_sweeps(marginal: Marginal, chains: int, rng: np.random.Generator) -> Sweeps | None:
    """Return sweeps, if they are worth it and a surrogate can stand in for the posterior."""
    loose = worth_sweeping(marginal)
    if loose is None:
        return None
    sweeps, every = (
        Sweeps(Surrogate(marginal, loose), chains, rng),
        loose_parameters(marginal, True),
    )
    # Look-alikes bend the ridge of a delay that is narrow at the peak, so no line follows it.
    few = loose.sum() < every.sum() <= _MOST_LEAPING
    if sweeps.misfit > _ROUGH and few and serves(marginal, every):
        freer = Sweeps(Surrogate(marginal, every), chains, rng)
        freer.evaluations += sweeps.evaluations
        sweeps = freer if freer.misfit < sweeps.misfit else sweeps
    return sweeps if sweeps.efficiency >= _LEAST_ACCEPTED and sweeps.misfit < _WORST_FIT else None


def _small(surrogate: Surrogate) -> bool:
    return max(len(surrogate.loose), surrogate.size / 2) <= _MOST_LEAPING


def _quickest(surrogate: Surrogate) -> Surrogate:
    table = SurrogateTable(surrogate) if _small(surrogate) else None
    return table if table and table.fine else surrogate


def _sites(surrogate: Surrogate) -> tuple[list[Site], dict[int, Indices]]:
    """Return what can be updated one signal at a time, and the columns that each delay moves."""
    marginal, signals = surrogate.marginal, surrogate.signals
    spread = marginal.parameters.spread[marginal.kept[surrogate.loose]]
    amplitudes, delays = spread[:, signals], spread[:, len(marginal.parameters.signals) + signals]
    places, together = surrogate.loose.tolist(), delays.sum(axis=1) > 1
    sites = []
    for column in range(len(signals)):
        delay, amplitude = (
            places[own.argmax()] if own.any() else None
            for own in (delays[:, column] * ~together, amplitudes[:, column])
        )
        if delay is not None or amplitude is not None:
            sites.append(Site(column, delay, amplitude))
    columns = {places[k]: np.flatnonzero(delays[k]) for k in range(len(places)) if delays[k].any()}
    return sites, columns


def _memory(steps: list[list[Floats]]) -> Floats:
    """Return the correlation across a step, of each parameter's rank or of its size if more."""
    pairs: Floats = np.concatenate(steps, axis=1)
    places = pairs.reshape(-1, pairs.shape[-1]).argsort(axis=0, kind="stable").argsort(axis=0)
    ranks = places.reshape(pairs.shape) / places.max() - 0.5
    both = np.stack([ranks, np.abs(ranks) - 0.25])
    return ((both[:, 0] * both[:, 1]).mean(axis=1) / (both**2).mean(axis=(1, 2))).max(axis=0)
