"""Symmetric systems whose rows may differ in scale by many powers of ten."""

import numpy as np

from bayes_tm.arrays import Floats

ROUNDING = 1e-9
"""Sums over millions of bins leave errors of up to this size in a unit diagonal."""


class Factor:
    """The Cholesky factor of one positive matrix or of a stack of them.

    The matrix is first scaled to a unit diagonal, so nothing depends on units. Twin signals
    make it singular to rounding: the diagonal is raised by the least amount that cures that.
    """

    def __init__(self, matrix: Floats) -> None:
        diagonal = np.abs(np.einsum("...ii->...i", matrix))
        self.scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        scaled = matrix * self.scale[..., :, None]
        scaled *= self.scale[..., None, :]
        lifted, self.lift = np.einsum("...ii->...i", scaled), 1e-14
        unit = lifted.copy()
        while True:
            lifted[...] = unit + self.lift
            try:
                self.lower = np.linalg.cholesky(scaled)
                return
            except np.linalg.LinAlgError:
                if self.lift > 1e6:
                    raise
                self.lift *= 100

    @property
    def definite(self) -> bool:
        """Whether the matrix was positive, but for rounding."""
        return self.lift < ROUNDING

    @property
    def half_log_determinant(self) -> Floats:
        return np.log(np.einsum("...ii->...i", self.lower) / self.scale).sum(axis=-1)

    @property
    def root(self) -> Floats:
        """``R`` in ``M = R^T R``, of a single matrix: unit noise times it has covariance ``M``."""
        return self.lower.T / self.scale

    def solve(self, vectors: Floats) -> Floats:
        """Return ``M^-1 vectors``, with the vectors along the last axis."""
        return self.colour(_substitute(self.lower, vectors * self.scale))

    def colour(self, noise: Floats) -> Floats:
        """Turn unit noise into noise whose covariance is ``M^-1``."""
        upper = self.lower.swapaxes(-1, -2)
        return _substitute(upper[..., ::-1, ::-1], noise[..., ::-1])[..., ::-1] * self.scale

    def whiten(self, vectors: Floats) -> Floats:
        """Undo `colour`."""
        return ((vectors / self.scale)[..., None, :] @ self.lower)[..., 0, :]

    def inverse(self) -> Floats:
        """Return ``M^-1`` of a single matrix."""
        root = np.linalg.inv(self.lower) * self.scale
        return root.T @ root


def _substitute(lower: Floats, vectors: Floats) -> Floats:
    """Solve lower-triangular systems. NumPy has no such routine that runs over a stack."""
    if lower.ndim == 2:
        return np.linalg.solve(lower, vectors.T).T
    solution = np.empty(np.broadcast_shapes(lower.shape[:-1], vectors.shape))
    for row in range(lower.shape[-1]):
        known = np.vecdot(lower[..., row, :row], solution[..., :row])
        solution[..., row] = (vectors[..., row] - known) / lower[..., row, row]
    return solution
