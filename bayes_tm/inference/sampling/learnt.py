"""A density learnt from weighted draws, for a posterior that no few peaks describe.

Each parameter is first *warped*, so that its own distribution becomes a normal curve. Rival peaks
of separate delays then cost nothing, however many their combinations. What ties the parameters
together is left to a mixture of Student-t's, fitted by expectation-maximisation.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from bayes_tm.arrays import TINY, Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.dsp.student import student_from_cube, student_log_height
from bayes_tm.inference.sampling.proposal import picked
from bayes_tm.inference.sampling.slices import Slice, smoothed
from bayes_tm.model.priors import Prior

_DOF = 12.0

_FURTHEST = 7.0
"""Beyond so many standard deviations a warp has no digits left, and a draw is thrown away."""

_DRAWS_PER_NUMBER, _MOST_PARTS = 8, 24
"""A part of the mixture needs so many effective draws for each parameter."""

_PASSES = 8

_NARROWEST = 1e-5
"""Of a part, against all the draws. Its squares are differences of `_products`, which keep five
digits at this width."""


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
        self._warps: dict[int, Slice] = {
            k: smoothed(points[:, k], weights, count, priors[k]) for k in warped
        }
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
        steps, slopes = (points - self.centre) / self._scale, np.zeros_like(points)
        slopes -= np.log(self._scale)
        for k, warp in self._warps.items():
            levels, density = warp.levels(points[:, k])
            own = ndtri(levels)
            steps[:, k] = own.clip(-2 * _FURTHEST, 2 * _FURTHEST)
            slope = density + (steps[:, k] ** 2 + np.log(2 * np.pi)) / 2
            slopes[:, k] = np.where(np.abs(own) < _FURTHEST, slope, -np.inf)
        return steps, slopes.sum(axis=1)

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
            outside = warp.edges[-1] + np.ptp(warp.edges)
            inside = np.abs(steps[:, k]) < _FURTHEST
            points[:, k] = np.where(inside, warp.quantile(ndtr(steps[:, k])), outside)
        return points


def _products(steps: Floats) -> Floats:
    """Return each pair's product among the columns and a one, in which all the parts are linear."""
    rows = np.vstack([steps.T, np.ones(len(steps))])
    return np.concatenate([row * rows[k:] for k, row in enumerate(rows)])
