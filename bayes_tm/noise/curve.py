"""The posterior of ``log S`` as a cubic spline in ``log f``.

Each cell's mean power is gamma-distributed about the curve. The prior is that of a slope which
walks at random: each bend of the spline is normal, with a variance of ``roughness`` times the cube
of its span. Where the data call for more, as at a resonance, the spans are halved and the bends get
a variance of their own. The posterior mixes Laplace's normal curves over the roughness.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from bayes_tm.arrays import TINY, Flags, Floats, Indices
from bayes_tm.dsp import splines
from bayes_tm.dsp.banded import BandedFactor
from bayes_tm.dsp.bands import merged_counts, subdivided
from bayes_tm.noise.periodogram import Periodogram

_FIRST_SPAN = 0.2
"""In ``log f``. Such spans follow a knee between any two power laws to under 1 %."""

_CELLS_PER_SPAN, _FEWEST_BINS, _MOST_SPANS = 4, 2, 600
"""A span is halved only if each half keeps so many bins. The last figure bounds the work."""

_FORMULA_BINS = 4
"""Cells this fine lose nothing of a formula, and are few enough for a keen test of its fit."""

_MISFIT = 4.3
"""A run of cells that is so many errors off halves its spans: in one smooth spectrum of 100."""

_RESOLVED = 0.7
"""Where the data set this share of a bend, the knots limit the curve, and not its stiffness."""

_WINDOW, _SHARED = 1.5, 3.0
"""A bend's variance is learnt over a normal curve of so many knots, to which the whole curve's
roughness adds as much as so many measured bends."""

_UNSEEN, _FIRST_BINS = 200.0, 8.0
"""The roughness is learnt where the bins are many, and the first few cannot show a knee. So there
it is this many times as large, unless the spectrum is red: no further noise hides under that."""

_WIDEST = 25.0
"""The most variance that the roughness gives a bend. That of a comb of lines would set the curve
swinging between the lowest bins, which lie far apart."""

_OWN = 3.0
"""A bend keeps what it has learnt beyond this many times the variance that all share."""

_STIFFEST = 1e8
"""The stiffness, over the information at a knot. Rounding spoils the solution beyond it."""

_STRAIGHT, _STEP, _DEPTH = 0.003, 1.25, 7.0
"""The roughness has a prior that is flat in its logarithm, from the first figure over the number of
bins, at which no data tell the curve from a power law. It is tried in such steps, until the
evidence has fallen so far."""

_POWER_LAW = 3.0
"""The least roughness has the prior of further steps: the cube of the range in ``log f`` over this.
A roughness that no data can rule out widens the curve's ends by that cube."""

_KNEE, _KNEE_BINS = 0.2, (10.0, 60.0)
"""The prior odds that further noise rises among about so many of the lowest bins, which gives them
a roughness of one. A curve that is straight over all the others would otherwise pass it by."""

_MOST_PASSES, _MOST_UPDATES, _MOST_STEPS = 14, 12, 60
_SETTLED = 0.1
"""A step that gains less, or that moves fewer degrees of freedom, is the last."""

_PAIRS = np.array(np.triu_indices(4))


@dataclass(frozen=True)
class Curve:
    """Draws of the ``coefficients``, of shape (draws, splines), on ``edges`` in ``log f``."""

    edges: Floats
    coefficients: Floats

    @property
    def reach(self) -> Floats:
        """The lowest and the highest frequency that were fitted, in Hz."""
        return np.exp(self.edges[[0, -1]])

    def middle(self) -> "Curve":
        """Return the mean of the draws, as the only one."""
        return Curve(self.edges, self.coefficients.mean(axis=0)[None])

    def __call__(self, frequencies: Floats, steepest: float = -np.inf) -> Floats:
        """Return draws of ``log S``. Past each end it goes on as a power law.

        Below the lowest frequency, the exponent is at least the ``steepest``.
        """
        places, ends = np.log(frequencies), self.edges[[0, -1]]
        basis, inside = splines.curve(self.edges, np.eye(len(self.edges) + 2)), places.clip(*ends)
        first, last = basis(ends, 1) @ self.coefficients.T
        values = self.coefficients @ basis(inside).T
        for side, slope in ((places < inside, first.clip(steepest)), (places > inside, last)):
            values[:, side] += np.outer(slope, (places - inside)[side])
        return values


class _Peak(NamedTuple):
    """The fit under one ``variance`` of the bends. ``evidence`` is a logarithm."""

    evidence: float
    log_prior: float
    variance: Floats
    coefficients: Floats
    factor: BandedFactor
    ratios: Floats


class _Fit:
    """A spline on some ``edges``, fitted to a periodogram's ``cells``."""

    def __init__(self, bins: Periodogram, edges: Floats, before: "_Fit | None" = None) -> None:
        self.edges, self.limits = edges, _limits(bins, edges)
        self.cells = cells = bins.merged(_cell_edges(self.limits))
        self.places, self.logs = np.log(cells.frequency).clip(*edges[[0, -1]]), np.log(cells.power)
        self.spans = np.searchsorted(edges[1:-1], self.places, "right")
        self.alive = self.spans + np.arange(4)[:, None]
        self.basis = np.take_along_axis(splines.basis(edges)(self.places).T, self.alive % 4, 0)
        self._size, self.rows = len(edges) + 2, splines.bends(edges)
        self._products = (self.basis[_PAIRS[0]] * self.basis[_PAIRS[1]]).ravel()
        self._entries = (np.diff(_PAIRS, axis=0).T * self._size + self.alive[_PAIRS[0]]).ravel()
        steps = np.diff(splines.centres(edges))
        self.unit = 2 * (steps[1:] * steps[:-1]) ** 2 / (steps[1:] + steps[:-1])
        """Each bend's variance at a roughness of one."""
        knots = np.arange(len(edges))
        self.window = np.exp(-0.5 * ((knots[:, None] - knots) / _WINDOW) ** 2)
        gram = self._gram(cells.shape)
        self._least = 1 / (_STIFFEST * np.maximum(self.window @ gram[0, 1:-1], 1.0))
        if before is None:
            self.roughness, self.variance = 1.0, 10 * self.unit
            # The logarithm of a gamma variable is low by about this, on average.
            pulls = self._summed(cells.shape * (self.logs + 0.58 / cells.shape.clip(1)))
            self.coefficients = BandedFactor(gram + self._prior()).solve(pulls)
        else:
            old = splines.curve(before.edges, before.coefficients)
            self.roughness, self.coefficients = before.roughness, splines.through(edges, old)
            # A bend that starts stiff never learns that it is needed.
            new = ~np.isin(edges, before.edges)
            kept = np.exp(np.interp(edges, before.edges, np.log(before.variance)))
            self.variance = np.where(np.convolve(new, np.ones(3), "same"), kept.clip(0.1), kept)

    def _gram(self, weights: Floats) -> Floats:
        products = self._products * np.tile(weights, _PAIRS.shape[1])
        return np.bincount(self._entries, products, 4 * self._size).reshape(4, -1)

    def _summed(self, values: Floats) -> Floats:
        return np.bincount(self.alive.ravel(), (self.basis * values).ravel(), self._size)

    def _prior(self) -> Floats:
        return splines.bend_precision(self.rows, 1 / (self.variance + self._least)[:, None])

    def _bends(self, coefficients: Floats) -> Floats:
        return sum(self.rows[:, k] * coefficients[k:][: len(self.rows)] for k in range(3))  # type: ignore[return-value]

    def _height(self, coefficients: Floats) -> tuple[float, Floats]:
        """Return the log posterior, and each cell's power over the curve."""
        logs = self.logs - (self.basis * coefficients[self.alive]).sum(axis=0)
        ratios = np.exp(logs.clip(-300, 300))
        penalty = self._bends(coefficients) ** 2 @ (0.5 / (self.variance + self._least))
        return float(self.cells.shape @ (logs - ratios + 1) - penalty), ratios

    def climb(self) -> None:
        """Take Newton's steps to the peak, under the present variances."""
        prior, shape = self._prior(), self.cells.shape
        self.height, self.ratios = self._height(self.coefficients)
        for _ in range(_MOST_STEPS):
            bent = self._bends(self.coefficients) / (self.variance + self._least)
            slope = self._summed(shape * (self.ratios - 1))
            for k in range(3):
                slope[k:][: len(bent)] -= self.rows[:, k] * bent
            self.factor = BandedFactor(self._gram(shape * self.ratios) + prior)
            step = self.factor.solve(slope)
            gain = slope @ step / 2
            for _ in range(_MOST_STEPS):
                height, ratios = self._height(self.coefficients + step)
                if height > self.height - _SETTLED:
                    break
                step /= 2
            self.coefficients, self.height, self.ratios = self.coefficients + step, height, ratios
            if gain < _SETTLED:
                return

    def learn(self) -> None:
        """Update the roughness and each bend's variance by MacKay's rule, until they settle."""
        self.freedom = np.full(len(self.rows), np.inf)
        for _ in range(_MOST_UPDATES):
            self.climb()
            left = splines.bend_variance(self.rows, self.factor.inverse_band())[:, 0]
            before, self.freedom = self.freedom, 1 - left / (self.variance + self._least)
            self.freedom = self.freedom.clip(1e-9, 1.0)
            if np.abs(self.freedom - before).max() < _SETTLED / 5:
                return
            squares = self._bends(self.coefficients) ** 2
            usual = (self.roughness * self.unit / self.variance).clip(max=1.0)
            self.roughness = max(usual @ (squares / self.unit) / (usual @ self.freedom), 1e-6)
            learnt = (
                _SHARED * (self.roughness * self.unit).clip(max=_WIDEST) + self.window @ squares
            )
            self.variance = learnt / (_SHARED + self.window @ self.freedom)

    def coarse(self) -> Flags:
        """Mark the spans that do not follow the data."""
        marked = np.maximum(self.freedom[1:], self.freedom[:-1]) > _RESOLVED
        sums = np.array([self.cells.shape, self.cells.shape * self.ratios])
        for size in 2 ** np.arange(int(np.log2(len(self.ratios)))):
            starts = np.arange(0, len(self.ratios), size)
            shape, total = np.add.reduceat(sums, starts, axis=1)
            # The cube root of a gamma variable is all but normal.
            errors = 3 * np.sqrt(shape) * (np.cbrt(total / shape) - 1 + 1 / (9 * shape))
            marked[self.spans[np.repeat(np.abs(errors) > _MISFIT, size)[: len(self.spans)]]] = True
        return marked

    def over_roughness(self) -> list[_Peak]:
        """Return the peak at each roughness, and then those with a knee among the lowest bins."""
        own = (self.variance - _OWN * (self.roughness * self.unit).clip(max=_WIDEST)).clip(0)
        least, start = np.log(_STRAIGHT / self.cells.shape.sum()), self.coefficients
        middle = max(round((np.log(self.roughness) - least) / _STEP), 0)
        unit, found = self.unit * self._unseen(), []
        for side in (range(middle, middle + 30), range(middle - 1, -1, -1)):
            self.coefficients = start
            for number in side:
                shared = (np.exp(least + _STEP * number) * unit).clip(max=_WIDEST)
                prior = 1.0 if number else 1 + (np.ptp(self.edges) / _POWER_LAW) ** 3
                found.append(self._peak(own + shared, np.log(prior)))
                if found[-1].evidence < max(peak.evidence for peak in found) - _DEPTH:
                    break
        best = max(found, key=lambda peak: peak.evidence)
        total = np.logaddexp.reduce([peak.evidence + peak.log_prior for peak in found])
        log_prior = total - best.evidence + np.log(_KNEE / len(_KNEE_BINS))
        self.coefficients = best.coefficients
        knees = [(self.unit * self._among_first(bins)).clip(max=_WIDEST) for bins in _KNEE_BINS]
        return found + [self._peak(best.variance + knee, log_prior) for knee in knees]

    def _peak(self, variance: Floats, log_prior: float) -> _Peak:
        self.variance = variance
        self.climb()
        volume = np.log(variance + self._least).sum() + self.factor.log_determinant
        evidence = self.height - volume / 2
        return _Peak(evidence, log_prior, variance, self.coefficients, self.factor, self.ratios)

    def _among_first(self, bins: float) -> Floats:
        """Return a weight for each knot, which falls from one to zero after so many bins."""
        below = np.interp(self.edges, self.places, np.cumsum(self.cells.shape))
        return 1 / (1 + (below / bins) ** 4)

    def _unseen(self) -> Floats:
        """Return the factor on the roughness at each knot."""
        below = np.cumsum(self.cells.shape)
        ends = np.interp([_FIRST_BINS / 2, 4 * _FIRST_BINS], below, self.places)
        slope = np.diff(splines.curve(self.edges, self.coefficients)(ends)) / (np.diff(ends) + TINY)
        return 1 + _UNSEEN * expit(3 * (slope + 0.5)) * self._among_first(_FIRST_BINS)

    def draws(self, peak: _Peak, noise: Floats) -> Floats:
        """Return draws as rows. Their mean lies above the peak where few bins set the curve."""
        factor, ratios = peak.factor, peak.ratios
        twice = np.where(_PAIRS[0] == _PAIRS[1], 1.0, 2.0)
        parts = self._products * factor.inverse_band().ravel()[self._entries]
        variance = twice @ parts.reshape(len(twice), -1)
        skew = factor.solve(self._summed(self.cells.shape * ratios * variance.clip(max=1.0) / 2))
        return peak.coefficients + skew + factor.colour(noise).T

    def response(self, peak: _Peak) -> Floats:
        """Return how the coefficients follow each draw of the couplings, as rows."""
        design = np.zeros((self._size, len(self.spans)))
        np.put_along_axis(design, self.alive, self.basis * self.cells.shape * peak.ratios, 0)
        change = peak.factor.solve(design @ (self.cells.factors - 1).T).T
        # It is the power that follows linearly. No draw may take nearly all of it.
        return np.log1p(change.clip(-0.99))


def _limits(bins: Periodogram, edges: Floats) -> Indices:
    """Return the bin at which each span starts, then the end."""
    return np.r_[0, np.searchsorted(bins.frequency, np.exp(edges[1:-1])), len(bins.frequency)]


def _cell_edges(limits: Indices) -> Indices:
    """Cut each span, and all of them into cells of a quarter of the root of the bins so far."""
    fine = np.arange(8 * np.sqrt(limits[-1]), dtype=int) ** 2 // 64
    return np.union1d(subdivided(limits, _CELLS_PER_SPAN), fine.clip(max=limits[-1]))


def fit_curve(bins: Periodogram, count: int, rng: np.random.Generator) -> tuple[Curve, Periodogram]:
    """Return so many draws of the curve, and cells that follow it closely enough for a formula."""
    low, high = np.log(bins.frequency[[0, -1]])
    fit = _Fit(bins, np.linspace(low, high, max(int(np.ceil((high - low) / _FIRST_SPAN)), 2) + 1))
    fit.learn()
    for _ in range(_MOST_PASSES):
        halved = fit.coarse() & (np.diff(fit.limits) >= 2 * _FEWEST_BINS)
        if not halved.any() or len(fit.edges) + halved.sum() > _MOST_SPANS:
            break
        middles = (fit.edges[1:] + fit.edges[:-1]) / 2
        fit = _Fit(bins, np.sort(np.r_[fit.edges, middles[halved]]), fit)
        fit.learn()
    tried = fit.over_roughness()
    weights = softmax([peak.evidence + peak.log_prior for peak in tried])
    ends = np.rint(np.cumsum(weights) * count).astype(int)
    noise = np.split(rng.standard_normal((len(fit.edges) + 2, count)), ends[:-1], axis=1)
    draws = [fit.draws(peak, own) for peak, own in zip(tried, noise, strict=True) if own.size]
    changes = fit.response(tried[int(weights.argmax())])
    mixed = rng.permutation(np.vstack(draws)) + changes[np.arange(count) % len(changes)]
    halves = subdivided(fit.limits, 2)
    enough = merged_counts(halves, _FORMULA_BINS)
    return Curve(fit.edges, mixed), bins.merged(enough)
