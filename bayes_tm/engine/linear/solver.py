"""Least squares on splines, whose stiffness is learnt from knot to knot.

    residual_k = target_k - sum_i rows_ik curve_i(place_k) - sum_p border_pk step_p

The prior is ``exp(-sum_j stiffness_j |bend_j|^2)``, with ``bend_j`` a second difference of one
curve's coefficients, times a wide normal curve that makes it proper. The stiffness maximises the
evidence by MacKay's update, averaged over neighbouring knots. The ``border`` holds the model's
other parameters, to first order, so that all move together.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayes_tm.arrays import Complexes, Flags, Floats
from bayes_tm.dsp import splines
from bayes_tm.dsp.banded import BandedFactor, multiply
from bayes_tm.dsp.linalg import Factor

_WINDOW = 4.0
"""The stiffness is averaged over a normal curve of this many knots. One knot says too little."""

_STIFFEST = 1e6
_LOOSEST = 1e-9
"""The range of the stiffness, over the information at a knot. Rounding spoils the update beyond."""

_FIRST_STIFFNESS = 1e-2
_MOST_UPDATES = 30
_SETTLED_FREEDOM = 0.05
"""The updates stop once the curves gain or lose fewer degrees of freedom than this."""

_PRIOR_WIDTH = 10.0
"""As for an amplitude: this many times the size at which a signal would carry the whole target."""

_LEAST_ABOVE_ZERO = float(np.finfo(float).tiny ** 0.5)


@dataclass(frozen=True)
class Splines:
    """Curves on common ``edges``. Both arrays have one column for each; NaN is not yet known."""

    edges: Floats
    coefficients: Complexes
    stiffness: Floats

    @classmethod
    def flat(cls, edges: Floats, count: int, dtype: type) -> "Splines":
        size = len(edges) + 2
        return cls(edges, np.zeros((size, count), dtype), np.full((size - 2, count), np.nan))

    def on(self, edges: Floats) -> "Splines":
        """Return the same curves on finer edges."""
        coefficients = splines.through(edges, splines.curve(self.edges, self.coefficients))
        old, new = (splines.centres(places)[1:-1] for places in (self.edges, edges))
        # A span is halved where the curve could not follow the data, so it starts out loose.
        stiffness = np.transpose([np.interp(new, old, column) for column in self.stiffness.T])
        stiffness[~np.isin(new, old)] = np.nan
        return Splines(edges, coefficients, stiffness)

    def select(self, curves: Flags) -> "Splines":
        return Splines(self.edges, self.coefficients[:, curves], self.stiffness[:, curves])

    def bends(self) -> Complexes:
        rows, count = splines.bends(self.edges), len(self.stiffness)
        return np.sum([rows[:, [k]] * self.coefficients[k : k + count] for k in range(3)], axis=0)


@dataclass(frozen=True)
class Design:
    """The ``rows`` that the curves multiply, at sorted ``places``.

    ``slips``, if there are any, are multiplied by the curves' slopes. They are a first-order
    correction, which fades out on spans narrower than ``slip_scale``, where it would overshoot.
    """

    places: Floats
    rows: Complexes
    slips: Complexes | None = None
    slip_scale: float = 0.0

    def select(self, curves: Flags) -> "Design":
        slips = None if self.slips is None else self.slips[curves]
        return replace(self, rows=self.rows[curves], slips=slips)

    def limits(self, edges: Floats) -> Floats:
        """Return the index at which each span starts, then the end."""
        return np.r_[0, np.searchsorted(self.places, edges[1:-1]), len(self.places)]

    def terms(self, edges: Floats, coefficients: Complexes) -> Complexes:
        """Return each row times its curve."""
        curve = splines.curve(edges, coefficients)
        terms = curve(self.places).T * self.rows
        if self.slips is None:
            return terms
        return terms + curve(self.places, 1).T * self._trust(edges) * self.slips

    def _trust(self, edges: Floats) -> Floats:
        return np.repeat(
            1 / (1 + (self.slip_scale / np.diff(edges)) ** 4), np.diff(self.limits(edges))
        )

    def spans(self, edges: Floats) -> Iterator[tuple[slice, Complexes]]:
        """Yield each span's samples, with its columns as rows: four knots of every curve."""
        basis = splines.basis(edges)
        values, slopes = basis(self.places).T, basis(self.places, 1).T * self._trust(edges)
        for span, (start, stop) in enumerate(pairwise(self.limits(edges).tolist())):
            own, alive = slice(start, stop), np.arange(span, span + 4) % 4
            columns = values[alive, None, own] * self.rows[:, own]
            if self.slips is not None:
                columns += slopes[alive, None, own] * self.slips[:, own]
            yield own, columns.reshape(4 * len(self.rows), stop - start)


@dataclass(frozen=True)
class Border:
    """Further real parameters: their ``columns``, and the ``slope`` and ``curvature`` of their
    log prior."""

    columns: Complexes
    slope: Floats
    curvature: Floats


class Solution:
    """The best ``splines`` and ``step`` of the border under fixed ``weights``, and their errors.

    Minus the log-likelihood is ``sum weights |residual|^2``. ``precision`` is the banded matrix
    ``A`` of ``exp(-c^H A c)``, over the coefficients knot by knot, with the border held.
    """

    def __init__(
        self,
        design: Design,
        start: Splines,
        residual: Complexes,
        target_power: Floats,
        weights: Floats,
        border: Border,
    ) -> None:
        self.design, self.weights, self.border, self.splines = design, weights, border, start
        self.share = 1.0 if np.iscomplexobj(start.coefficients) else 0.5
        """A coefficient's variance over ``A^-1``, and its part in a log determinant."""
        count, edges = len(design.rows), start.edges
        gram, drives = self._sums(np.vstack([residual, border.columns]))
        self.with_border = drives[:, 1:]
        weighted = border.columns.conj() * weights
        self.border_gram = (weighted @ border.columns.T).real
        pull = (weighted @ residual).real + border.slope / 2
        knots = np.arange(len(edges) + 2)
        window = np.exp(-0.5 * ((knots[:, None] - knots) / _WINDOW) ** 2)
        window = (window + 1e-12) / window.sum(axis=1, keepdims=True)
        self._window = window[1:-1, 1:-1]
        information = window @ gram[0].real.reshape(-1, count) + _LEAST_ABOVE_ZERO
        carried = np.diff(np.r_[0, np.cumsum(weights * target_power)][design.limits(edges)])
        carried = window @ np.convolve(carried, np.full(4, 0.25)) + _LEAST_ABOVE_ZERO
        self._ridge = information / carried[:, None] / (_PRIOR_WIDTH**2 * len(knots))
        local, freedom = information[1:-1], np.array(np.inf)
        stiffness = np.where(np.isnan(start.stiffness), _FIRST_STIFFNESS * local, start.stiffness)
        for _ in range(_MOST_UPDATES):
            stiffness = np.clip(stiffness, _LOOSEST * local, _STIFFEST * local)
            self._solve(replace(start, stiffness=stiffness), gram, drives[:, :1], pull)
            before, freedom = freedom, self._freedom()
            if np.abs(freedom - before).sum() < _SETTLED_FREEDOM * count:
                break
            bent = self._window @ np.abs(self.splines.bends()) ** 2
            stiffness = self.share * (self._window @ freedom) / (bent + 1e-12 / (_STIFFEST * local))
        self.freedom = freedom.sum(axis=0) + 2
        """How many coefficients' worth each curve has taken from the data."""
        change = self.splines.coefficients - start.coefficients
        self.residual = residual - design.terms(edges, change).sum(axis=0)
        self.residual -= self.step @ border.columns

    def _sums(self, series: Complexes) -> tuple[Complexes, Complexes]:
        """Return the banded Gram matrix of the columns, and their overlaps with some series."""
        count, edges = len(self.design.rows), self.splines.edges
        size = count * (len(edges) + 2)
        gram, drives = np.zeros((4 * count, size), complex), np.zeros((size, len(series)), complex)
        below, column = np.tril_indices(4 * count)
        for span, (own, columns) in enumerate(self.design.spans(edges)):
            weighted = columns.conj() * self.weights[own]
            gram[below - column, column + span * count] += (weighted @ columns.T)[below, column]
            drives[span * count : (span + 4) * count] += weighted @ series[:, own].T
        return (gram, drives) if self.share == 1 else (gram.real, drives.real)

    def _solve(self, start: Splines, gram: Complexes, drive: Complexes, pull: Floats) -> None:
        count, rows = len(self.design.rows), splines.bends(start.edges)
        self.prior = np.zeros(gram.shape)
        self.prior[0] = self._ridge.ravel()
        for first, second in zip(*np.triu_indices(3), strict=True):
            part = (start.stiffness * rows[:, [first]] * rows[:, [second]]).ravel()
            self.prior[(second - first) * count, first * count :][: len(part)] += part
        self.precision = gram + self.prior
        self.factor = BandedFactor(self.precision)
        drive = drive - multiply(self.prior, start.coefficients.reshape(-1, 1))
        solved = self.factor.solve(np.hstack([drive, self.with_border]))
        self.following = solved[:, 1:]
        """How far the coefficients give way to a unit step of each of the border's parameters."""
        taken = (self.with_border.conj().T @ solved).real
        self.border_factor = Factor(
            self.border_gram + np.diag(self.border.curvature / 2) - taken[:, 1:]
        )
        self.step = self.border_factor.solve(pull - taken[:, 0])
        change = (solved[:, 0] - self.following @ self.step).reshape(-1, count)
        self.splines = replace(start, coefficients=start.coefficients + change)
        self._covariance = self.factor.inverse_band()

    def _freedom(self) -> Floats:
        """Return, for each bend, how far the data rather than the prior determine it."""
        count, rows = len(self.design.rows), splines.bends(self.splines.edges)
        variance = np.zeros(self.splines.stiffness.shape)
        for first, second in zip(*np.triu_indices(3), strict=True):
            part = self._covariance[(second - first) * count].real.reshape(-1, count)
            factor = (1 if first == second else 2) * rows[:, [first]] * rows[:, [second]]
            variance += factor * part[first : first + len(rows)]
        return np.clip(1 - self.splines.stiffness * variance, 1e-9, 1.0)

    @cached_property
    def absorbed(self) -> Floats:
        """The variance of the fitted terms at each sample: the noise that they take."""
        count, variance = len(self.design.rows), np.empty(len(self.weights))
        row, column = np.indices((4 * count, 4 * count))
        offset, first = np.abs(row - column), np.minimum(row, column)
        for span, (own, columns) in enumerate(self.design.spans(self.splines.edges)):
            block = self._covariance[offset, first + span * count]
            block = np.where(row < column, block.conj(), block)
            variance[own] = (columns * (block @ columns.conj())).real.sum(axis=0)
        return self.share * np.maximum(variance, 0.0)

    def log_occam(self) -> float:
        """Return what integrating over the coefficients and the border adds to the log."""
        best = self.splines.coefficients.reshape(-1, 1)
        penalty = (self.splines.stiffness * np.abs(self.splines.bends()) ** 2).sum()
        penalty += self._ridge.ravel() @ np.abs(best[:, 0]) ** 2
        volume = BandedFactor(self.prior).log_determinant - self.factor.log_determinant
        return float(self.share * volume - penalty - self.border_factor.half_log_determinant)
