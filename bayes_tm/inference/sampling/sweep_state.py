"""Chains on the `Surrogate`, and the updates that leave its posterior as it is.

Given the other signals, one signal with row ``a`` has the log posterior ``t d - t^2 s / 2`` in its
amplitude ``t``, where ``s = A_ii - a.C.a`` and ``d = h_i - a.m``. ``C`` and ``m`` are the others'
covariance and mean without it. They change by rank one, so an update solves no system.
"""

import copy
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayes_tm.arrays import TINY, Flags, Floats, Indices
from bayes_tm.inference.sampling.surrogate import Surrogate
from bayes_tm.model.priors import Prior

_FROM_PRIOR = 0.25
"""The share of trial amplitudes that come from their prior, which may be the narrower curve."""


@dataclass(frozen=True)
class Site:
    """A moving ``column``, and the places of its own loose parameters in a point."""

    column: int
    delay: int | None
    amplitude: int | None


class SweepState:
    """One state of each chain. `update` leaves ``value`` behind, until the next `solve`."""

    _STATE = ("points", "ramps", "matrix", "mean", "covariance", "value")

    def __init__(self, surrogate: Surrogate, points: Floats) -> None:
        self.surrogate, self.points = surrogate, points.copy()
        self.ramps = surrogate.ramps(slice(None), surrogate.values(points)[1])
        self.matrix = np.tile(surrogate.fixed, (len(points), 1, 1))
        self.renew(range(len(surrogate.signals)))

    def copy(self) -> "SweepState":
        other = copy.copy(self)
        for name in self._STATE:
            setattr(other, name, getattr(self, name).copy())
        return other

    def take(self, other: "SweepState", which: Flags | Indices, to: Indices | None = None) -> None:
        """Put some of the chains where they are in ``other``, or copy those ``to`` other chains."""
        for name in self._STATE:
            getattr(self, name)[which if to is None else to] = getattr(other, name)[which]

    def renew(self, columns: Iterable[int | Indices]) -> None:
        """Follow the ``ramps`` of some columns, each of which may be another in each chain."""
        for column in columns:
            own = self.ramps[np.arange(len(self.points)), column, None]
            self._set_row(column, self.surrogate.rows(column, own, self.ramps)[:, 0])
        self.solve()

    def solve(self) -> None:
        """Integrate out the linear columns afresh, which also clears the updates' rounding."""
        surrogate = self.surrogate
        given, linear = surrogate.given, surrogate.linear
        self.mean = np.zeros(self.matrix.shape[:2])
        self.mean[:, given] = surrogate.values(self.points)[0][:, given]
        pull = self.matrix[..., -1] - (self.matrix[..., :-1] @ self.mean[..., None])[..., 0]
        self.value = 0.5 * (self.mean * (self.matrix[..., -1] + pull)).sum(axis=1)
        block = self.matrix[:, linear[:, None], linear]
        self.covariance = np.zeros((len(block), surrogate.size, surrogate.size))
        self.covariance[:, linear[:, None], linear] = np.linalg.inv(block)
        best = (self.covariance @ pull[..., None])[..., 0]
        self.mean += best
        self.value += 0.5 * ((best * pull).sum(axis=1) - np.linalg.slogdet(block)[1])
        self.value += surrogate.prior.log_density(self.points[:, surrogate.loose])

    def moved(self, points: Floats, columns: Indices) -> "SweepState":
        """Return the chains at other points. The ``columns`` that move have shape (k, chains)."""
        surrogate, new, prior = self.surrogate, self.copy(), self.surrogate.marginal.prior
        new.points = np.clip(points, prior.low, prior.high)
        chains, delays = np.arange(len(points)), surrogate.values(new.points)[1]
        new.ramps[chains, columns] = surrogate.ramps(columns, delays[chains, columns])
        new.renew(columns)
        new.value[(new.points != points)[:, surrogate.loose].any(axis=1)] = -np.inf
        return new

    def accept(
        self, new: "SweepState", log_ratio: Floats | float, rng: np.random.Generator
    ) -> None:
        """Go to ``new`` by the rule of Metropolis and Hastings."""
        with np.errstate(invalid="ignore"):
            gain = new.value - self.value + log_ratio
        self.take(new, gain > -rng.standard_exponential(len(gain)))

    def significance(self) -> Floats:
        """Return how many errors each column's amplitude is from zero."""
        variance = np.abs(np.einsum("wii->wi", self.covariance))
        variance[:, self.surrogate.given] = 1.0
        return np.abs(self.mean) / np.sqrt(variance)

    def inflation(self) -> Floats:
        """Return by what factor the other columns raise the variance of each linear one."""
        return np.einsum("wii->wi", self.covariance) * np.diag(self.surrogate.fixed)

    def profile(self, column: int, delays: Floats) -> Floats:
        """Return each chain's log-likelihood along one delay, up to a constant of its own."""
        rows = self.surrogate.rows(column, self.surrogate.ramps(column, delays), self.ramps)
        _, _, drive, precision = self._without(column, self._after_own(column, rows))
        return self._gains(column, drive, precision)[1][:, 1:]

    def update(
        self, site: Site, delays: Floats | None, log_weights: Floats, rng: np.random.Generator
    ) -> None:
        """Choose among each chain's present place and its trials, by multiple-try Metropolis.

        ``delays`` has a column for each, the present one first. ``log_weights`` is their log prior
        less their log density as trials. A loose amplitude is drawn for each trial.
        """
        surrogate, column = self.surrogate, site.column
        chains, trials = np.arange(len(self.points)), log_weights.shape[1] - 1
        ramps = np.repeat(self.ramps[:, [column]], 1 + trials, axis=1)
        if delays is not None:
            ramps[:, 1:] = surrogate.ramps(column, delays[:, 1:])
        rows = self._after_own(column, surrogate.rows(column, ramps[:, 1:], self.ramps))
        mean, following, drive, precision = self._without(column, rows)
        if site.amplitude is None:
            amplitudes, gains = self._gains(column, drive, precision)
        else:
            prior, scale = surrogate.marginal.prior.priors[site.amplitude], surrogate.scale[column]
            now = self.points[:, site.amplitude]
            drawn, gains = _bounded(prior, now, drive / scale, precision / scale**2, rng)
            amplitudes = drawn / scale
        chosen = chains, choose(gains + log_weights, rng)
        if site.amplitude is not None:
            self.points[:, site.amplitude] = drawn[chosen]
        if delays is not None:
            self.points[:, site.delay] = delays[chosen]
        self.ramps[:, column] = ramps[chosen]
        self._set_row(column, rows[chosen])
        following = following[chosen]
        following[:, column] = -1.0
        self.mean = mean - amplitudes[chosen][:, None] * following
        if column not in surrogate.given:
            both = np.stack([self.covariance[:, column], following], axis=1)
            factors = np.stack([-both[:, 0, column], precision[chosen]], axis=1)
            self.covariance += both.swapaxes(1, 2) @ (both / factors[..., None])

    def _set_row(self, column: int | Indices, row: Floats) -> None:
        chains = np.arange(len(row))
        row[chains, column] = self.surrogate.fixed[column, column]
        self.matrix[chains, column], self.matrix[chains, :, column] = row, row[:, :-1]

    def _after_own(self, column: int, rows: Floats) -> Floats:
        rows = np.concatenate([self.matrix[:, column, None], rows], axis=1)
        rows[:, 0, column] = 0.0
        return rows

    def _without(self, column: int, rows: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return ``m``, and each row's ``C.a``, ``d`` and ``s``. The first is the present row."""
        overlaps, own = rows[..., :-1], self.mean[:, column, None]
        following = overlaps @ self.covariance
        if column in self.surrogate.given:
            mean = self.mean + own * following[:, 0]
            mean[:, column] = 0.0
        else:
            tied = self.covariance[:, column] / self.covariance[:, column, column, None]
            following -= following[..., column, None] * tied[:, None]
            mean = self.mean - own * tied
        drive = rows[..., -1] - (overlaps @ mean[..., None])[..., 0]
        precision = self.surrogate.fixed[column, column] - np.vecdot(overlaps, following)
        return mean, following, drive, np.maximum(precision, self.surrogate.digits.ridge / 2)

    def _gains(self, column: int, drive: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """Return the amplitude and the log-likelihood: held if it is given, else integrated out."""
        if column in self.surrogate.given:
            held = np.broadcast_to(self.mean[:, column, None], drive.shape)
            return held, held * (drive - 0.5 * held * precision)
        best = drive / precision
        return best, 0.5 * (best * drive - np.log(precision))


def choose(log_weights: Floats, rng: np.random.Generator) -> Indices:
    """Pick a trial by its weight, or stay at column 0. It stays less often than Gibbs would."""
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    sums, luck = np.cumsum(weights[:, 1:], axis=1), rng.random((2, len(weights)))
    total = sums[:, -1]
    picked = 1 + (sums[:, :-1] <= (luck[0] * total)[:, None]).sum(axis=1)
    back = total - weights[np.arange(len(weights)), picked] + weights[:, 0]
    return picked * (luck[1] * back < total)


def _bounded(
    prior: Prior, now: Floats, drive: Floats, precision: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return trial amplitudes, the present one first, and their log posterior over their density.

    They come from the likelihood's normal curve, cut to the prior's bounds, or from the prior.
    """
    best, root = drive / precision, np.sqrt(precision)
    low, high = (prior.low - best) * root, (prior.high - best) * root
    # Only the lower tail of a normal curve keeps its digits.
    side = np.where(low > -high, -1.0, 1.0)
    below, upto = (log_ndtr(end(side * low, side * high)) for end in (np.minimum, np.maximum))
    mass = upto + np.log(np.maximum(-np.expm1(below - upto), TINY))
    levels, luck = rng.uniform(TINY, 1.0, (2, *best.shape))
    log_levels = np.minimum(np.logaddexp(below, np.log(levels) + mass), 0)
    drawn = best + side * ndtri_exp(log_levels) / root
    drawn = np.where(luck < _FROM_PRIOR, prior.quantile(levels), drawn).clip(prior.low, prior.high)
    drawn[:, 0] = now
    density, fall = prior.log_density(drawn), 0.5 * precision * (drawn - best) ** 2
    curve = np.log((1 - _FROM_PRIOR) * root / np.sqrt(2 * np.pi)) - fall - mass
    proposed = np.logaddexp(curve, np.log(_FROM_PRIOR) + density)
    return drawn, 0.5 * best * drive - fall + density - proposed
