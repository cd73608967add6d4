"""Positive banded systems, with the part of their inverse that lies within the band."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from bayes_tm.arrays import Complexes, Floats

_LEAST_BLOCK = 24
"""Smaller blocks cost more in calls than they save in arithmetic."""


class BandedFactor:
    """The Cholesky factor of a Hermitian matrix, given as ``band[d, j] = M[j + d, j]``.

    As in `Factor`, a matrix that is singular to rounding has its diagonal raised.
    """

    def __init__(self, band: Complexes) -> None:
        self.lower = _cholesky(np.asarray_chkfinite(band), lambda lift: band[0] * (1 + lift), 1e-14)

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.lower[0].real).sum())

    def solve(self, columns: Complexes) -> Complexes:
        if not columns.size:
            return columns
        return scipy.linalg.cho_solve_banded((self.lower, True), columns, check_finite=False)

    def colour(self, noise: Complexes) -> Complexes:
        """Turn columns of unit noise into noise whose covariance is ``M^-1``."""
        if not noise.size:
            return noise
        solve = scipy.linalg.get_lapack_funcs("tbtrs", (self.lower, noise))
        return solve(self.lower, noise, uplo="L", trans="C")[0]

    def inverse_band(self) -> Complexes:
        """Return ``M^-1`` within the band, in the same form, by Takahashi's recursion on blocks."""
        width, count = self.lower.shape
        size, inverse, later = max(width, _LEAST_BLOCK), np.zeros_like(self.lower), np.zeros((0, 0))
        invert = scipy.linalg.get_lapack_funcs("trtri", (self.lower,))
        for first in reversed(range(0, count, size)):
            own = min(size, count - first)
            # A strip holds a block of the diagonal, above the block below it.
            skewed = np.zeros((own, 2 * size + 1), self.lower.dtype)
            skewed[:, :width] = self.lower[:, first : first + own].T
            strip = skewed.ravel()[: 2 * size * own].reshape(own, -1)[:, : own + len(later)].T
            root = invert(strip[:own], lower=1)[0]
            gain = strip[own:] @ root
            strip[own:] = below = -later @ gain
            strip[:own] = later = root.conj().T @ root - gain.conj().T @ below
            inverse[:, first : first + own] = skewed[:, :width].T
        return inverse


class Precision(BandedFactor):
    """The factor of a long real matrix, given row by row as ``band[j, d] = M[j + d, j]``.

    ``extra`` is added to its diagonal. An unknown that nothing holds gets a precision of one.
    """

    def __init__(self, band: Floats, extra: Floats | float = 0.0) -> None:
        def diagonal(lift: float) -> Floats:
            raised = band[:, 0] + (lift * band[:, 0] + extra)
            return np.where(raised == 0, 1.0, raised)

        self.lower = _cholesky(band.T, diagonal, 1e-13)

    def variances(self) -> Floats:
        return self.inverse_band()[0]


def _cholesky(band: Complexes, diagonal: Callable[[float], Complexes], lift: float) -> Complexes:
    """Factor a band with its ``diagonal`` raised by the share ``lift``, or by more if need be."""
    while True:
        lifted = band.copy(order="F")
        lifted[0] = diagonal(lift)
        try:
            return scipy.linalg.cholesky_banded(lifted, True, lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            if lift > 1:
                raise
            lift *= 100


def band_of(matrix: Floats, width: int) -> Floats:
    """Return the first diagonals of a symmetric matrix, in the same form."""
    offset, column = np.indices((width, len(matrix)))
    return np.pad(matrix, ((0, width), (0, 0)))[offset + column, column]


def multiply(band: Complexes, columns: Complexes) -> Complexes:
    """Return ``M columns`` for a Hermitian matrix in the same form."""
    product = band[0, :, None] * columns
    for offset, diagonal in enumerate(band[1 : len(columns), :, None], start=1):
        product[offset:] += diagonal[:-offset] * columns[:-offset]
        product[:-offset] += diagonal[:-offset].conj() * columns[offset:]
    return product
