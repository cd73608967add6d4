"""The one solver: least squares on all blocks together, under their normal priors.

    residual = target - sum of the blocks' terms - sum_p border_p step_p

The ``border`` holds the model's sampled parameters, to first order, so that all move together.
Splines in frequency give a banded matrix, which is eliminated first. What is left is small and
dense: splines in time, plain columns and the border.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from bayes_tm.arrays import TINY, Complexes, Floats
from bayes_tm.dsp import splines
from bayes_tm.dsp.banded import BandedFactor, band_of, multiply
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.linear.designs import Blocks, Design
from bayes_tm.engine.linear.smoothness import STIFFEST, Smoothness
from bayes_tm.model.priors import DEFAULT_WIDTH

_MOST_UPDATES = 30
_SETTLED_FREEDOM = 0.05
"""The updates of the stiffness stop once no curve gains or loses more degrees of freedom."""

_WORK = 2**22
"""Columns in time are brought to the bins so many numbers at a time."""


@dataclass(frozen=True)
class Border:
    """Further real parameters: their ``columns``, and the ``slope`` and ``curvature`` of their
    log prior."""

    columns: Complexes
    slope: Floats
    curvature: Floats


class Solution:
    """The best ``blocks``, the ``step`` of the border and the ``residual``, under fixed weights.

    Minus the log-likelihood is ``sum weights |residual|^2``, and the posterior is
    ``exp(-c^H A c)``. In the `Blocks.vector`, the entries before ``banded`` are complex. ``factor``
    is their part of ``A``, and ``giving`` is how far they give way to a unit step of each later
    entry and of the border. ``dense`` is what then remains of ``A`` for those, and ``inner`` is
    its factor with the border held. ``target`` is the target's power in each bin.
    """

    def __init__(
        self, blocks: Blocks, residual: Complexes, target: Floats, weights: Floats, border: Border
    ) -> None:
        self.weights, self.border, self._root = weights, border, np.sqrt(weights)
        self.designs = [Design(family, self._root) for family in blocks.families]
        ends = np.cumsum([0, *(design.size for design in self.designs)]).tolist()
        self._places = [slice(*pair) for pair in pairwise(ends)]
        self.banded = sum(design.size for design in self.designs if not design.family.real)
        self.blocks, start = blocks, blocks.vector
        self.count = len(start) - self.banded
        """The number of real coefficients."""
        self._sum(np.vstack([blocks.columns, border.columns, residual]) * self._root, target)
        for update in range(_MOST_UPDATES):
            for prior in self.priors if update else ():
                prior.update()
            vector = start + self._solve(start)
            pairs = zip(self.priors, self._places, strict=True)
            moved = [p.solved(vector[k], self._inverse_band(k, len(p.precision))) for p, k in pairs]
            if max(moved, default=0) < _SETTLED_FREEDOM:
                break
        fitted = zip(blocks.families, self.priors, strict=True)
        families = [replace(family, splines=prior.splines) for family, prior in fitted]
        self.blocks = replace(blocks, families=families, sizes=vector[ends[-1] :].real)
        self.residual = residual - self.terms(vector - start) - self.step @ border.columns

    def _sum(self, rows: Complexes, target_power: Floats) -> None:
        """Make the Gram matrices. The last of the ``rows`` is the residual."""
        first, power = self.count - len(self.blocks.sizes), target_power * self.weights
        self.gram = block_diag(np.zeros((first, first)), (rows.conj() @ rows.T).real)
        self._band, self._cross = np.ones((1, 0), complex), np.zeros((0, len(self.gram)), complex)
        self.priors, self._fixed = [], np.zeros((self.count, self.count))
        means: dict[object, Floats] = {}
        for design, place in zip(self.designs, self._places, strict=True):
            band, overlaps = design.sums(rows)
            self.priors.append(Smoothness(design, band, design.axis.power(power)))
            if not design.family.real:
                self._band = band
                self._cross = np.hstack([np.zeros((self.banded, first)), overlaps])
                continue
            own = slice(place.start - self.banded, place.stop - self.banded)
            self.gram[own, own] = multiply(band, np.eye(design.size))
            self.gram[own, first:], self.gram[first:, own] = overlaps, overlaps.T
            for start in range(0, design.size * bool(self.banded), step := 1 + _WORK // len(power)):
                some = range(start, min(start + step, design.size))
                self._cross[:, own][:, some] = self.designs[0].sums(design.columns(some))[1]
            for curve, label in enumerate(design.family.labels):
                mean = means.setdefault(label, np.zeros(self.count))[own]
                weights = splines.mean_weights(design.edges)
                mean[curve :: len(design.rows)] = weights * design.edges[-1]
        information = np.diag(self.gram)[: self.count]
        # The mean of a spline in time belongs to its signal's own amplitude or delay.
        for mean in means.values():
            stiff = STIFFEST * (information @ (mean > 0)) / mean.sum() ** 2
            self._fixed += stiff * np.outer(mean, mean)
        default = (information[first:] + TINY) / power.sum() / DEFAULT_WIDTH**2
        sd = self.blocks.sd
        self._fixed[first:, first:] = np.diag(np.where(np.isnan(sd), default, sd**-2.0) / 2)

    def _solve(self, start: Complexes) -> Complexes:
        """Solve under the present stiffness. Return the change of the coefficients."""
        bands, count = [prior.precision for prior in self.priors], self.count
        self._prior_band = bands.pop(0) if self.banded else self._band.real
        parts = [multiply(band, np.eye(band.shape[1])) for band in bands]
        self._prior = self._fixed + block_diag(*parts, np.zeros((len(self.blocks.sd),) * 2))
        held = self.prior_times(start[:, None])[:, 0]
        self.factor = BandedFactor(self._band + self._prior_band)
        cross = np.column_stack([self._cross[:, :-1], self._cross[:, -1] - held[: self.banded]])
        solved = self.factor.solve(cross)
        left = self.gram[:-1] - (cross[:, :-1].conj().T @ solved).real
        self.giving = solved[:, :-1]
        self.dense = left[:, :-1] + block_diag(self._prior, np.diag(self.border.curvature / 2))
        pull = left[:, -1] + np.r_[-held[self.banded :].real, self.border.slope / 2]
        self._whole, self.inner = Factor(self.dense), Factor(self.dense[:count, :count])
        steps = self._whole.solve(pull)
        self.step, self.inverse = steps[count:], self.inner.inverse()
        return np.r_[solved[:, -1] - self.giving @ steps, steps[:count]]

    def _inverse_band(self, own: slice, width: int) -> Complexes:
        if own.start < self.banded:
            self._banded_inverse = self.factor.inverse_band()
            return self._banded_inverse
        own = slice(own.start - self.banded, own.stop - self.banded)
        return band_of(self.inverse[own, own], width)

    def prior_times(self, vectors: Complexes) -> Complexes:
        """Return ``P vectors``, with ``exp(-c^H P c)`` the prior of the coefficients."""
        first, rest = vectors[: self.banded], vectors[self.banded :]
        return np.vstack([multiply(self._prior_band, first), self._prior @ rest])

    def border_overlaps(self) -> Complexes:
        """Return the weighted overlap of each coefficient's column with each of the border's."""
        return np.vstack([self._cross, self.gram[: self.count]])[:, self.count : -1]

    def terms(self, vector: Complexes) -> Complexes:
        """Return what these coefficients add to the target, in the bins."""
        total: Complexes = vector[len(vector) - len(self.blocks.sizes) :].real @ self.blocks.columns
        for design, own in zip(self.designs, self._places, strict=True):
            if vector[own].any():
                total += design.terms(vector[own]).sum(axis=0) / self._root
        return total

    @cached_property
    def freedom(self) -> Floats:
        """How many real parameters each coefficient has taken from the data."""
        taken = 1 - (self.inverse * self._prior).sum(axis=1)
        if not self.banded:
            return taken
        bends = np.pad(self.priors[0].freedom, ((1, 1), (0, 0)), constant_values=1.0)
        return np.r_[2 * bends.ravel(), taken]

    @cached_property
    def absorbed(self) -> Floats:
        """The variance of the fitted terms in each bin: the noise that they take.

        That of a real column is spread as its power is.
        """
        rows = [self.blocks.columns]
        counts = [self.freedom[len(self.freedom) - len(self.blocks.sizes) :]]
        variance: Floats = np.zeros(len(self.weights))
        for design, own in zip(self.designs, self._places, strict=True):
            if design.family.real:
                rows.append(design.family.rows * design.axis.used)
                counts.append(self.freedom[own].reshape(-1, len(design.rows)).sum(axis=0))
                continue
            row, column = np.indices((4 * len(design.rows),) * 2)
            offset, lower = np.abs(row - column), np.minimum(row, column)
            for first, samples, columns in design.spans():
                block = self._banded_inverse[offset, lower + first]
                block = np.where(row < column, block.conj(), block)
                variance[samples] = (columns * (block @ columns.conj())).real.sum(axis=0)
            variance = design.axis.back(variance) / self.weights
        power = np.abs(np.vstack(rows)) ** 2
        variance += np.concatenate(counts) / 2 @ (power / (power @ self.weights + TINY)[:, None])
        return np.maximum(variance, 0.0)

    def log_occam(self, border: bool = True) -> float:
        """Return what integrating over the coefficients, and the ``border``, adds to the log."""
        real = self.blocks.vector[self.banded :].real
        penalty = sum(prior.penalty for prior in self.priors) + real @ self._fixed @ real
        volume = BandedFactor(self._prior_band).log_determinant - self.factor.log_determinant
        volume += float(Factor(self._prior).half_log_determinant)
        factor = self._whole if border else self.inner
        return float(volume - penalty - factor.half_log_determinant)
