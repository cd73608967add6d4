"""The updates of which a sweep is made: a visit to each signal, and jumps of several at once.

Each leaves the `Surrogate`'s posterior as it is.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import logsumexp

from bayes_tm.arrays import Floats, Indices, altered
from bayes_tm.dsp.linalg import Factor
from bayes_tm.inference.sampling.held_state import HeldState
from bayes_tm.inference.sampling.leaps import Leaps
from bayes_tm.inference.sampling.look_alikes import LookAlikes
from bayes_tm.inference.sampling.slices import LADDER, Slice, delay_grid, tabulate
from bayes_tm.inference.sampling.surrogate import Surrogate
from bayes_tm.inference.sampling.surrogate_table import SurrogateTable
from bayes_tm.inference.sampling.sweep_state import Site, SweepState

Update = Callable[[SweepState, np.random.Generator], None]

_TRIALS, _HELD_TRIALS = 3, 8
"""From a slice that fits, three move nearly every chain. With amplitudes held, more are cheap."""

_ALONE = 1.25
"""If the others raise an amplitude's variance by less, to hold them keeps under a fifth of it."""

_PRIOR_SHARE = 0.15
"""Of the trials, since a look-alike signal may raise a peak where no pilot chain saw one."""

_NARROW = 1 / 32
"""A width in cycles of the highest frequency: a quarter of a grid's step."""

_MOST_TRADES = 4
"""In one sweep. Each costs as much as several visits."""

_AT_ONCE = 256
"""Places along a slice, which bounds the memory that a wide range takes."""


class Visits:
    """``counts`` has the visits that each parameter gets in a sweep. `tabulate` comes first."""

    def __init__(self, surrogate: Surrogate) -> None:
        marginal = surrogate.marginal
        covariance = marginal.power.covariance[np.ix_(marginal.kept, marginal.kept)]
        self._widths = np.diag(Factor(covariance).inverse()) ** -0.5
        self._top, self._priors = marginal.model.spectra.frequencies.max(), marginal.prior.priors
        self._sites, self._columns = _sites(surrogate)
        self._alike = LookAlikes(surrogate, self._sites)
        self.counts = np.ones(len(surrogate.peak), int)

    def counted(self, counts: Indices) -> "Visits":
        """Return visits with other ``counts``. A signal that needs several does not stand alone."""
        alone = [site for site in self._alone if counts[site.delay] == 1]
        return altered(self, counts=counts, _alone=alone)

    def sweep(self, walkers: SweepState, leaps: Leaps | None, rng: np.random.Generator) -> None:
        """Make every update, in an order that is as likely as its reverse."""
        stages: list[Update] = [self._visit_alone, self._visit_together, partial(self._jump, leaps)]
        for stage in stages if rng.random() < 0.5 else stages[::-1]:
            stage(walkers, rng)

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

    def _jump(self, leaps: Leaps | None, walkers: SweepState, rng: np.random.Generator) -> None:
        """Move several signals at once."""
        jumps: list[Update] = [
            partial(self._shift, delay, near)
            for delay, columns in self._columns.items()
            for near in self._turns(delay) * (len(columns) > 1)
        ]
        if len(self._alike):
            alike = np.unique(self._alike.delays).tolist()
            slow = sum(int(self.counts[delay] > 1) for delay in alike)
            jumps += [self._alike.trade] * min(len(self._alike), 1 + slow // 2, _MOST_TRADES)
            # Only a strong term makes a narrow ridge.
            ridges = [int(self.counts[delay]) for delay in alike if self._narrow(delay)]
            jumps += [self._alike.slide] * max(ridges, default=0)
        jumps += [leaps.leap] if leaps else []
        for index in rng.permutation(len(jumps)):
            jumps[index](walkers, rng)

    def _turns(self, delay: int | None, amplitude: int | None = None) -> list[bool]:
        """Say, for each visit, whether it stays near. Every second one to a narrow peak does."""
        count = max(self.counts[k] for k in (delay, amplitude) if k is not None)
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
        prior = self._priors[site.delay]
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
        shortest, longest = self._widths[delay] / 2, self._priors[delay].sd
        return shortest * (longest / shortest) ** rng.random(count)

    def tabulate(self, walkers: SweepState) -> None:
        """Fit the slices to where the chains are, and find the signals that stand alone."""
        self._slices = {delay: self._slice(walkers, delay) for delay in self._columns}
        inflation = walkers.inflation().max(axis=0)
        self._alone = [
            site
            for site in self._sites
            if site.delay is not None
            and site.column in walkers.surrogate.linear
            and site.delay not in self._alike.partners
            and inflation[site.column] < _ALONE
            and not isinstance(walkers.surrogate, SurrogateTable)
        ]

    def _slice(self, walkers: SweepState, delay: int) -> Slice:
        """Return the mean over the chains of one delay's posterior, with all else held.

        Signals that share the delay are taken as unrelated, so that their profiles add.
        """
        prior, width = self._priors[delay], self._widths[delay]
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
