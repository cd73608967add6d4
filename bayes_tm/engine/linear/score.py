"""The score test: would a column explain the residual, if each cell gave it a gain of its own?

Cells are bands, blocks of time, lags, lines or recordings. The residual and the column are weighted
so that minus the log-likelihood is ``sum |residual|^2``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bayes_tm.arrays import TINY, Complexes, Flags, Floats, Indices
from bayes_tm.dsp.linalg import ROUNDING


class Cells(NamedTuple):
    """In each cell, a column's ``overlap`` with the residual, and with itself: its ``information``.

    A real overlap asks for a real gain. ``variance`` is twice that of one part of the overlap. It
    is the information, unless the noise is not known to be steady and was taken from the scatter.
    """

    overlap: Complexes
    information: Floats
    variance: Floats

    @classmethod
    def of(cls, column: Complexes, residual: Complexes, starts: Indices) -> "Cells":
        """Sum along the last axis, in cells that begin at these ``starts``."""
        information = np.add.reduceat(column.real**2 + column.imag**2, starts, axis=-1)
        overlap = np.add.reduceat(column.conj() * residual, starts, axis=-1)
        return cls(overlap, information, information)

    def only(self, kept: Flags) -> "Cells":
        return Cells(*(sums * kept for sums in self))

    def merged(self, groups: Indices) -> "Cells":
        """Return the sums over the cells that have the same number in ``groups``."""
        members = groups == np.arange(groups.max() + 1)[:, None]
        return Cells(*(values @ members.T for values in self))


@dataclass(frozen=True)
class Score:
    """Each cell's gain: its ``estimate``, the ``error`` of each part of that, and its ``chi2``.

    Together they have the ``total`` χ², on this much ``freedom``, and would gain the log-likelihood
    that is ``explained``. All of it is beyond what the given patterns explain.
    """

    estimate: Complexes
    error: Floats
    chi2: Floats
    total: Floats
    freedom: Floats
    explained: Floats

    @property
    def p_value(self) -> Floats:
        """How often chance gives so large a total."""
        return chdtrc(np.maximum(self.freedom, 1), self.total)

    @property
    def peak_p_value(self) -> Floats:
        """How often chance gives any one cell so large a χ²: at most this."""
        parts = 1 + np.iscomplexobj(self.estimate)
        return np.maximum((self.chi2 > 0).sum(axis=-1), 1) * chdtrc(parts, self.chi2.max(axis=-1))


def score(cells: Cells, given: Complexes | None = None, tested: Floats | None = None) -> Score:
    """Test for gains along the last axis of the cells.

    Each row of ``given`` is a pattern of gains that the fit has free already, such as a constant.
    With rows of ``tested``, only those patterns are tried, and not a gain for every cell.
    """
    overlap, information, variance = cells
    weights = information**2 / (variance + TINY)
    estimate, parts = overlap / (information + TINY), 1 + np.iscomplexobj(overlap)
    freedom = parts * np.count_nonzero(weights, axis=-1)
    if given is not None:
        fitted, rank = _fitted(given, estimate, weights)
        estimate, freedom = estimate - fitted, freedom - rank
        if tested is not None:
            estimate, both = _fitted(np.vstack([given, tested]), estimate, weights)
            freedom = both - rank
    power = estimate.real**2 + estimate.imag**2
    chi2, error = 2 * weights * power, (2 * weights + TINY) ** -0.5
    return Score(estimate, error, chi2, chi2.sum(-1), freedom, (information * power).sum(-1))


def jointly(grams: Complexes, overlaps: Complexes) -> tuple[Complexes, Complexes]:
    """Return the gains of several columns that share each cell, and their covariance."""
    own = np.einsum("...ii->...i", grams).real + TINY**0.5
    norms = np.sqrt(own[..., :, None] * own[..., None, :])
    inverse = np.linalg.inv(grams / norms + 1e-12 * np.eye(own.shape[-1])) / norms
    return (inverse @ overlaps[..., None])[..., 0].conj(), inverse


def _fitted(patterns: Complexes, estimate: Complexes, weights: Floats) -> tuple[Complexes, int]:
    """Return the best real mix of some patterns, and how many of them are independent."""
    patterns = patterns / np.sqrt(np.abs(patterns) ** 2 @ weights + TINY)[:, None]
    weighted = patterns.conj() * weights
    gram, pull = (weighted @ patterns.T).real, (weighted @ estimate).real
    mix, _, rank, _ = np.linalg.lstsq(gram, pull, rcond=ROUNDING)
    return mix @ patterns, int(rank)
