"""How the targets' cross-power in each band, ``Q_b``, becomes a log-likelihood.

A Hermitian matrix of size M is fixed by the powers ``v^H Q v`` of M² mixes ``v``. So the likelihood
is a function of plain powers, which run mix by mix, and within each mix band by band.
"""

from functools import cache
from itertools import combinations

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats
from bayes_tm.engine.spectra.noise_levels import FreeLevels


@cache
def mixes(size: int) -> Complexes:
    """Return the ``v^H`` as rows. Their powers sum to the trace, so at ``Q = 1`` all weigh one."""
    unit = np.eye(size, dtype=complex)
    pairs = [one + turn * other for one, other in combinations(unit, 2) for turn in (1, 1j)]
    rows = np.array([*unit, *np.divide(pairs, np.sqrt(2))])
    values, axes = np.linalg.eigh(rows.conj().T @ rows)
    return rows @ (axes / np.sqrt(values)) @ axes.conj().T


class MatrixLevels(FreeLevels):
    """``offset - sum_b counts_b log det Q_b``: each band's matrix integrated out.

    Its prior is ``1 / det^M``, which no mixing of the targets changes.
    """

    def __init__(self, size: int, counts: Floats, offset: float) -> None:
        rows, self._counts, self._offset = mixes(size), counts, offset
        outer = (rows[:, :, None] * rows.conj()[:, None]).reshape(len(rows), -1)
        self._dual = np.linalg.inv(outer).reshape(size, size, -1)
        self.averages = np.outer((np.abs(rows) ** 2).sum(axis=1), counts).ravel()

    def log_likelihood(self, power: Floats) -> Floats:
        matrix, total = self._matrix(power), 0.0
        for _ in range(len(matrix)):
            pivot = matrix[0, 0].real.clip(TINY)
            total = total + np.log(pivot)
            matrix = matrix[1:, 1:] - matrix[1:, :1] * (matrix[:1, 1:] / pivot)
        return self._offset - total @ self._counts

    def weights(self, power: Floats) -> Floats:
        return self._weights(inverse_root(self._matrix(power)) * np.sqrt(self._counts))

    def drawn_weights(self, power: Floats, rng: np.random.Generator) -> Floats:
        return self._weights(wishart_root(inverse_root(self._matrix(power)), self._counts, rng))

    def softening(self, gradients: Floats, power: Floats) -> Floats:
        root = inverse_root(self._matrix(power))
        slopes = self._matrix(gradients.T / self.weights(power))
        turned = np.einsum("imb,mnpb,jnb->pijb", root, slopes, root.conj(), optimize=True)
        turned = (turned * np.sqrt(self._counts)).reshape(len(turned), root.size)
        return (turned @ turned.conj().T).real

    def _matrix(self, power: Floats) -> Complexes:
        """Return ``Q``, with its two axes first."""
        by_mix = power.reshape(*power.shape[:-1], self._dual.shape[-1], len(self._counts))
        return np.tensordot(self._dual, by_mix, (2, -2))

    def _weights(self, root: Complexes) -> Floats:
        """Return the weights on the powers that make ``tr(root^H root Q)``."""
        precision = sum(row.conj()[:, None] * row for row in root)
        weights = np.moveaxis(np.tensordot(self._dual, precision, ((0, 1), (1, 0))).real, 0, -2)
        return weights.reshape(*weights.shape[:-2], len(self.averages))


def inverse_root(matrix: Complexes) -> Complexes:
    """Return the triangular ``W`` with ``W Q W^H = 1``. The two axes of each come first.

    For many small matrices, a loop over their rows is far quicker than LAPACK's over them.
    """
    left, root = matrix.copy(), np.zeros_like(matrix)
    for row in range(len(matrix)):
        root[row, row] = 1.0
        pivot = left[row, row].real.clip(TINY**0.5)
        ratios = left[row + 1 :, row, None] / pivot
        left[row + 1 :, row + 1 :] -= ratios * left[row, row + 1 :]
        root[row + 1 :, : row + 1] -= ratios * root[row, : row + 1]
        root[row] /= np.sqrt(pivot)
    return root


def wishart_root(root: Complexes, counts: Floats, rng: np.random.Generator) -> Complexes:
    """Return ``R`` for a complex Wishart draw ``R^H R`` of the scale ``root^H root`` (Bartlett)."""
    drawn, shape = np.empty_like(root), root.shape[2:]
    for row in range(len(root)):
        noise = rng.standard_normal((len(root) - row - 1, 1, *shape, 2)).view(complex)[..., 0]
        drawn[row] = np.sqrt(rng.standard_gamma(counts - row, shape)) * root[row]
        drawn[row] += (noise * root[row + 1 :]).sum(axis=0) / np.sqrt(2)
    return drawn
