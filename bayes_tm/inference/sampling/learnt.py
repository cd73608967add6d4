"""A density learnt from weighted draws, for a posterior that no few peaks describe.

Each parameter is first *warped*, so that its own distribution becomes a normal curve. Rival peaks
of separate delays then cost nothing, however many their combinations. What ties the parameters
together is left to a mixture of Student-t's, fitted by expectation-maximisation.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, softmax

from bayes_tm.arrays import TINY, Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.dsp.student import student_from_cube, student_log_height
from bayes_tm.inference.sampling.proposal import picked
from bayes_tm.inference.sampling.slices import Slice, smoothed
from bayes_tm.model.priors import Prior

_DOF = 12.0

_FURTHEST = 7.0
"""Beyond so many standard deviations a warp has no digits left, and a draw is thrown away."""

_MARKS, _MARK_STEP = np.linspace(-_FURTHEST, _FURTHEST, 2049, retstep=True)
"""Each step holds under 0.3 % of the draws, which is finer than they tell a density."""

_DRAWS_PER_NUMBER, _MOST_PARTS = 8, 24
"""A part of the mixture needs so many effective draws for each parameter."""

_PASSES = 8

_NARROWEST = 1e-5
"""Of a part, against all the draws. Its squares are differences of `_products`, which keep five
digits at this width."""


class _Warp:
    """A map from a table's distribution to a normal one, which is straight between `_MARKS`."""

    def __init__(self, table: Slice) -> None:
        self._edges = table.quantile(ndtr(_MARKS))
        self._widths = np.diff(self._edges) + TINY
        self._log_slopes = np.log(_MARK_STEP / self._widths)

    def forward(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the warped values, and the logarithm of the slope, which is zero outside."""
        inside = values.clip(*self._edges[[0, -1]])
        cells = np.searchsorted(self._edges[1:-1], inside)
        places = cells + (inside - self._edges[cells]) / self._widths[cells]
        slopes = np.where(inside == values, self._log_slopes[cells], -np.inf)
        return _MARK_STEP * places - _FURTHEST, slopes

    def back(self, steps: Floats) -> Floats:
        """Undo `forward`. A step beyond the last mark goes far outside."""
        places = (steps + _FURTHEST) / _MARK_STEP
        cells = places.astype(int).clip(0, len(self._widths) - 1)
        values = self._edges[cells] + (places - cells) * self._widths[cells]
        return np.where(np.abs(steps) < _FURTHEST, values, 2 * self._edges[-1] - self._edges[0])


class Learnt:
    """Fitted to ``points`` with ``weights`` that are worth ``count`` draws.

    The ``warped`` columns go through their own distributions, and the rest are only scaled.
    """

    def __init__(
        self,
        points: Floats,
        weights: Floats,
        count: float,
        priors: Sequence[Prior],
        warped: Sequence[int],
        rng: np.random.Generator,
    ) -> None:
        self.centre = weights @ points
        self._scale = np.sqrt(weights @ (points - self.centre) ** 2) + TINY**0.5
        self._warps = {k: _Warp(smoothed(points[:, k], weights, count, priors[k])) for k in warped}
        steps, size = self._forward(points)[0].clip(-_FURTHEST, _FURTHEST), points.shape[1]
        parts = int(np.clip(count / (_DRAWS_PER_NUMBER * size), 1, _MOST_PARTS))
        seeds = steps[rng.choice(len(steps), parts, p=weights)]
        shares = softmax(-2 * ((steps - seeds[:, None]) ** 2).sum(axis=2), axis=0)
        products = _products(steps)
        for _ in range(_PASSES if parts > 1 else 1):
            self._fit(products, shares * weights, count)
            shares = softmax(self._log_parts(products), axis=0)

    def _fit(self, products: Floats, weights: Floats, count: float) -> None:
        """Give each part its draws' mean and covariance, which few draws leave uncertain."""
        size, totals = len(self.centre), weights.sum(axis=1) + TINY
        first, second = np.triu_indices(size + 1)
        sums, counts = np.empty((len(totals), size + 1, size + 1)), (count * totals)[:, None, None]
        sums[:, first, second] = sums[:, second, first] = (weights / totals[:, None]) @ products.T
        self._means = means = sums[:, -1, :-1]
        spread = sums[:, :-1, :-1] - means[:, None] * means[..., None]
        usual = np.tensordot(totals, spread, 1) + _NARROWEST**2 * np.eye(size)
        factor = Factor((counts * spread + size * usual) / (counts + size / 2))
        self._roots = factor.lower.swapaxes(1, 2) / factor.scale[:, None]
        inverses, self._shares = np.linalg.inv(self._roots), totals / totals.sum()
        self._log_heights = np.log(self._shares) - factor.half_log_determinant
        whitening = np.concatenate([inverses, -means[:, None] @ inverses], axis=1)
        forms = (whitening @ whitening.swapaxes(1, 2))[:, first, second]
        self._forms = forms * np.where(first == second, 1, 2)

    def _log_parts(self, products: Floats) -> Floats:
        """Single precision is several times as fast here, and errs by about 1e-5."""
        squares = (self._forms @ products).astype(np.float32).clip(0)
        heights = self._log_heights[:, None].astype(np.float32)
        return student_log_height(squares, len(self.centre), _DOF) + heights

    def _forward(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the warped points, and the logarithm of the warp's Jacobian."""
        columns = np.ascontiguousarray(points.T)
        steps, slopes = np.empty_like(columns), np.zeros(len(points))
        for k, column in enumerate(columns):
            if k in self._warps:
                steps[k], slope = self._warps[k].forward(column)
            else:
                steps[k] = (column - self.centre[k]) / self._scale[k]
                slope = -np.log(self._scale[k])
            slopes += slope
        return steps.T, slopes

    def log_density(self, points: Floats) -> Floats:
        steps, slope = self._forward(points)
        parts = self._log_parts(_products(steps))
        top = parts.max(axis=0)
        return top + np.log(np.exp(parts - top).sum(axis=0)) + slope

    def from_cube(self, levels: Floats) -> Floats:
        """Map the unit cube, whose last column picks the part and the Student-t's scale."""
        part, rest = picked(self._shares, levels[:, -1])
        noise = student_from_cube(np.c_[levels[:, :-1], rest], _DOF)
        steps = self._means[part] + (noise[:, None] @ self._roots[part])[:, 0]
        points = self.centre + self._scale * steps
        for k, warp in self._warps.items():
            points[:, k] = warp.back(steps[:, k])
        return points


def _products(steps: Floats) -> Floats:
    """Return each pair's product among the columns and a one, in which all the parts are linear."""
    rows = np.vstack([steps.T, np.ones(len(steps))])
    products, done = np.empty((len(rows) * (len(rows) + 1) // 2, len(steps))), 0
    for k, row in enumerate(rows):
        np.multiply(row, rows[k:], out=products[done:][: len(rows) - k])
        done += len(rows) - k
    return products
