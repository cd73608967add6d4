"""A cheap stand-in for the posterior of many faint signals, from which moves are proposed.

It holds the band weights fixed, which sums all the bands into one. It takes the model
as linear in every parameter that is well measured: the *core*. What is left is a normal linear
model whose *moving* columns depend on the *loose* parameters: the delays that are broad, and the
amplitudes that are near a bound. Nothing here need be exact, since the statistic judges each move.
"""

from typing import NamedTuple

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Flags, Floats, Indices
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.search.residual_power import Batch, Rows
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.inference.sampling.loose import moving_signals
from bayes_tm.likelihoods import Marginal
from bayes_tm.model.priors import Joint

_ROUNDING = 1e-3
"""Single precision, which is twice as fast, serves if it errs by less than this in log density."""


class Digits(NamedTuple):
    """The types of the sums over nodes. The ``ridge`` joins a unit diagonal, well above their
    ``accuracy``, so that twin signals still have an inverse."""

    real: str
    complex: str
    accuracy: float
    ridge: float


_SINGLE = Digits("float32", "complex64", 1e-7, 1e-5)
_DOUBLE = Digits("float64", "complex128", 1e-14, 1e-8)


class Surrogate:
    """``log p = h.c - c.A.c / 2``, plus the loose parameters' prior.

    ``c`` has the amplitudes of the moving ``signals``, then the steps from the peak of the core and
    of the other amplitudes, each in units of its ``scale``. Rows of ``A`` end with their entry of
    ``h``. The ``given`` columns have a loose or a fixed amplitude, and the ``linear`` ones are
    integrated out. ``loose`` and ``core`` are places among the statistic's parameters.
    """

    def __init__(self, marginal: Marginal, loose: Flags, weights: Floats | None = None) -> None:
        """The band ``weights`` are by default those of the best fit."""
        self._marked, weights = loose, marginal.peak_weights if weights is None else weights
        self.marginal, self.peak = marginal, marginal.power.peak[marginal.kept]
        self.loose, self.core = (np.flatnonzero(m[marginal.kept]) for m in (loose, ~loose))
        self.prior = Joint([marginal.prior.priors[k] for k in self.loose])
        self.signals = moving_signals(marginal, loose)
        parameters, count = marginal.parameters, len(self.signals)
        amplitude_of = parameters.spread[:, self.signals] > 0
        still = np.flatnonzero(~loose & ~amplitude_of.any(axis=1))
        self.size = count + len(still)
        self.core_columns = count + np.searchsorted(still, marginal.kept[self.core])
        self.given = np.flatnonzero(~np.isin(self.signals, marginal.linear.signals))
        self.linear = np.setdiff1d(np.arange(self.size), self.given)

        window = marginal.power.near.copy()
        window[self.signals] = marginal.power.allowed[self.signals]
        moments = marginal.power.moments.covering(window)
        self.centre = moments.centre[self.signals]
        best = parameters.expand(marginal.power.peak)[0][self.signals]
        own = moments.signal_power(2 * weights)[self.signals]
        phase = max(moments.omega.max() * window.max(), 1.0)
        single = _SINGLE.accuracy * phase * np.max(best**2 * own) < _ROUNDING
        self.digits = digits = _SINGLE if single else _DOUBLE
        self.slipping = np.flatnonzero(np.isin(self.signals, moments.spectra.slipping))
        self.omega, pairs, crossed, among = self._sums(moments, still, weights)
        own = np.r_[own, np.diag(among)[:-1]]

        maximiser = Maximiser(moments, marginal.levels, parameters)
        _, slope, curvature = maximiser.prior_terms(marginal.power.peak)
        linear = np.isin(np.arange(len(parameters)), marginal.linear.indices)
        normal = amplitude_of & linear[:, None]
        precision = np.r_[maximiser.precision @ normal, curvature[still]]
        pull = np.r_[(maximiser.precision * maximiser.mean) @ normal, slope[still]]
        self.scale = np.maximum(np.abs(own) + precision, TINY) ** -0.5
        moving, rest = self.scale[:count], np.r_[self.scale[count:], 1.0]
        moved = np.r_[moving, moving[self.slipping]]
        sums = np.concatenate([pairs, crossed], axis=2) * np.outer(moved, np.r_[moved, rest])
        self.sums = sums.conj().transpose(1, 2, 0).astype(digits.complex, "C")
        """The entries of the moving columns, then of the slips of those that are ``slipping``: with
        each of the same, and then with the rest. Each is a sum over ``omega``."""
        # Laid out so that the real part of a product with ramps is a product of real matrices.
        self._pairs = self.sums[:count, :count]
        self._crossed = self.sums[:count, len(moved) :].view(digits.real).swapaxes(1, 2)
        self.fixed = np.zeros((self.size, self.size + 1))
        """The part of the rows that no delay changes."""
        self.fixed[count:, count:] = (among * np.outer(rest, rest))[:-1]
        self.fixed[np.diag_indices(self.size)] = (own + precision) * self.scale**2 + digits.ridge
        self.fixed[:, -1] += pull * self.scale
        self.fixed[:count, -1] += digits.ridge * best / moving

    def among(self, points: Floats, rng: np.random.Generator) -> "Surrogate":
        """Return a surrogate with the mean weights of some draws.

        Its error is quadratic in each band's change of level. The best fit has fitted every peak
        of the noise, and so is further from most draws than they are from their mean.
        """
        marginal = self.marginal
        amplitudes, nonlinear = marginal.expand(points[marginal.log_prior(points) > -np.inf])

        def weights(batch: Batch, rows: Rows) -> Floats:
            return marginal.levels.weights(batch.power(marginal.draw(batch, amplitudes[rows], rng)))

        if not len(nonlinear):
            return self
        return Surrogate(
            marginal, self._marked, marginal.power.map(weights, nonlinear).mean(axis=0)
        )

    def _sums(
        self, moments: Moments, still: Indices, weights: Floats
    ) -> tuple[Floats, Complexes, Complexes, Floats]:
        """Return the nodes, and the products of moving with moving, moving with still and still
        with still columns. The last still one is the target, less the still signals."""
        marginal, parameters = self.marginal, self.marginal.parameters

        def mix(point: Floats) -> Complexes:
            amplitudes, delays = parameters.expand(point)
            amplitudes[self.signals] = 0.0
            return moments.mix(amplitudes, delays)

        peak = marginal.power.peak
        steps = np.diag(np.sqrt(np.diag(marginal.power.covariance)))[still]
        slopes = [(mix(peak - step) - mix(peak + step)) / (2 * step.sum()) for step in steps]
        columns = np.stack([*slopes, mix(peak)], axis=2)
        omega, merging = moments.merging(2 * weights, self.digits.accuracy)
        with_rows = moments.cross @ columns.conj()
        weighted = columns * np.repeat(2 * weights, moments.counts)[:, None, None]
        among = np.tensordot(weighted, with_rows, ([0, 1], [0, 1])).real
        slips = map(moments.spectra.slip_row, self.signals[self.slipping].tolist())
        rows = np.array([*self.signals + 1, *slips])
        pairs = np.tensordot(merging, moments.cross.view(float), 1).view(complex)
        pairs = pairs[:, rows[:, None], rows]
        return omega, pairs, np.tensordot(merging, with_rows[:, rows], 1), among

    def values(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the moving signals' amplitudes, in their units here, and their delays."""
        points = points.copy()
        points[:, self.core] = self.peak[self.core]
        amplitudes, delays = (v[:, self.signals] for v in self.marginal.expand(points))
        return amplitudes / self.scale[: len(self.signals)], delays

    def ramps(self, column: int | slice | Indices, delays: Floats) -> Complexes:
        """Return ``exp(-i omega lag)`` along a further axis."""
        phases = ((self.centre[column] - delays)[..., None] * self.omega).astype(self.digits.real)
        ramps = np.empty(phases.shape, self._pairs.dtype)
        ramps.real, ramps.imag = np.cos(phases), np.sin(phases)
        return ramps

    def rows(self, column: int | Indices, own: Complexes, others: Complexes) -> Floats:
        """Return a moving column's row, of shape (walkers, trials, size + 1), less its diagonal.

        ``own`` has its ramp at each trial, and ``others`` each walker's ramp of every such column.
        The column may be another for each walker.
        """
        count, parts = len(self.signals), own.view(self.digits.real)
        rows = np.empty((len(others), own.shape[-2], self.size + 1))
        pairs = (self._pairs[column] * others).view(self.digits.real)
        rows[..., :count] = parts @ pairs.swapaxes(1, 2)
        rows[..., count:] = parts @ self._crossed[column]
        rows[..., -1] += self.fixed[column, -1, None]
        rows[np.arange(len(rows)), :, column] = 0.0
        return rows

    def overlaps(self, column: int, terms: Complexes) -> Complexes:
        """Return a moving column's overlap with a sum of all the columns, by node and walker.

        ``terms`` has their factors, by node, walker and column.
        """
        count = len(self.signals)
        row = np.delete(self.sums[column], slice(count, len(self.sums)), axis=0)
        return (terms @ np.ascontiguousarray(row.T)[..., None])[..., 0]

    def likeness(self, column: int, ramps: Complexes) -> Floats:
        """Return how each moving column at its centre correlates with one at these ramps."""
        return self._pairs[column].view(self.digits.real) @ ramps.view(self.digits.real).T
