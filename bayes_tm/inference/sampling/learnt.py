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
from bayes_tm.dsp.student import student_from_cube, student_log_density
from bayes_tm.inference.sampling.proposal import picked
from bayes_tm.inference.sampling.slices import Slice, smoothed
from bayes_tm.model.priors import Prior

_DOF = 12.0

_FURTHEST = 7.0
"""Beyond so many standard deviations a warp has no digits left, and a draw is thrown away."""

_DRAWS_PER_NUMBER, _MOST_PARTS = 8, 24
"""A part of the mixture needs so many effective draws for each parameter."""

_PASSES = 8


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
        for _ in range(_PASSES if parts > 1 else 1):
            self._fit(steps, shares * weights, count)
            shares = softmax(self._log_parts(steps), axis=0)

    def _fit(self, steps: Floats, weights: Floats, count: float) -> None:
        """Give each part its draws' mean and covariance, which few draws leave uncertain."""
        size, totals = steps.shape[1], weights.sum(axis=1) + TINY
        self._means, counts = weights @ steps / totals[:, None], (count * totals)[:, None, None]
        away = steps - self._means[:, None]
        spread = (away * (weights / totals[:, None])[..., None]).swapaxes(1, 2) @ away
        usual = np.tensordot(totals, spread, 1) + 1e-12 * np.eye(size)
        factor = Factor((counts * spread + size * usual) / (counts + size / 2))
        self._roots = factor.lower.swapaxes(1, 2) / factor.scale[:, None]
        self._inverses, self._shares = np.linalg.inv(self._roots), totals / totals.sum()
        self._log_heights = np.log(self._shares) - factor.half_log_determinant

    def _log_parts(self, steps: Floats) -> Floats:
        white = steps @ self._inverses
        white -= self._means[:, None] @ self._inverses
        return student_log_density(white, _DOF) + self._log_heights[:, None]

    def _forward(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the warped points, and the logarithm of the warp's Jacobian."""
        steps, slopes = (points - self.centre) / self._scale, np.zeros_like(points)
        slopes -= np.log(self._scale)
        for k, warp in self._warps.items():
            own = ndtri(np.interp(points[:, k], warp.edges, warp.cumulative).clip(0, 1))
            steps[:, k] = own.clip(-2 * _FURTHEST, 2 * _FURTHEST)
            slope = warp.log_density(points[:, k]) + (steps[:, k] ** 2 + np.log(2 * np.pi)) / 2
            slopes[:, k] = np.where(np.abs(own) < _FURTHEST, slope, -np.inf)
        return steps, slopes.sum(axis=1)

    def log_density(self, points: Floats) -> Floats:
        steps, slope = self._forward(points)
        parts = self._log_parts(steps)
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
