"""Positive banded systems, with the part of their inverse that lies within the band."""

import numpy as np
import scipy.linalg

from bayes_tm.arrays import Complexes

_LEAST_BLOCK = 24
"""Smaller blocks cost more in calls than they save in arithmetic."""


class BandedFactor:
    """The Cholesky factor of a Hermitian matrix, given as ``band[d, j] = M[j + d, j]``.

    As in `Factor`, a matrix that is singular to rounding has its diagonal raised.
    """

    def __init__(self, band: Complexes) -> None:
        lifted, lift = band.copy(), 1e-14
        while True:
            lifted[0] = band[0] * (1 + lift)
            try:
                self.lower = scipy.linalg.cholesky_banded(lifted, lower=True)
                return
            except np.linalg.LinAlgError:
                if lift > 1:
                    raise
                lift *= 100

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.lower[0].real).sum())

    def solve(self, columns: Complexes) -> Complexes:
        if not columns.size:
            return columns
        return scipy.linalg.cho_solve_banded((self.lower, True), columns, check_finite=False)

    def colour(self, noise: Complexes) -> Complexes:
        """Turn columns of unit noise into noise whose covariance is ``M^-1``."""
        solve = scipy.linalg.get_lapack_funcs("tbtrs", (self.lower, noise))
        return solve(self.lower, noise, uplo="L", trans="C")[0]

    def inverse_band(self) -> Complexes:
        """Return ``M^-1`` within the band, in the same form, by Takahashi's recursion on blocks."""
        width, count = self.lower.shape
        size = max(width, _LEAST_BLOCK)
        blocks = -(-count // size)
        padded = np.zeros((width, blocks * size), self.lower.dtype)
        padded[0], padded[:, :count] = 1.0, self.lower
        offset, column = np.indices(padded.shape)
        padded[(offset + column >= count) & (offset > 0)] = 0.0
        # Each strip holds a block of the diagonal, above the block below it.
        strips = np.zeros((blocks, 2 * size, size), padded.dtype)
        places = column // size, column % size + offset, column % size
        strips[places] = padded
        roots = np.linalg.inv(strips[:, :size])
        gains, own = strips[:, size:] @ roots, roots.conj().swapaxes(1, 2) @ roots
        later = np.zeros((size, size))
        for block in reversed(range(blocks)):
            strips[block, size:] = below = -later @ gains[block]
            strips[block, :size] = later = own[block] - gains[block].conj().T @ below
        return strips[places][:, :count]


def multiply(band: Complexes, columns: Complexes) -> Complexes:
    """Return ``M columns`` for a Hermitian matrix in the same form."""
    product = band[0, :, None] * columns
    for offset, diagonal in enumerate(band[1 : len(columns), :, None], start=1):
        product[offset:] += diagonal[:-offset] * columns[:-offset]
        product[:-offset] += diagonal[:-offset].conj() * columns[offset:]
    return product
