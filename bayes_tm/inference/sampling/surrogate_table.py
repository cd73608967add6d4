"""The `Surrogate` of a few signals as a table, which gives a point in a few microseconds."""

import numpy as np

from bayes_tm.arrays import Complexes, Floats, Indices
from bayes_tm.inference.sampling.surrogate import Surrogate

_STEP, _MOST_STEPS = 0.04, 8000
"""In radians of the highest frequency. A cubic then errs by under 1e-8 of a term's power."""

_AT_ONCE, _LARGEST = 1024, 2**21
"""The most points to take together, and the most cubics to hold."""


class SurrogateTable(Surrogate):
    """A cubic spline in the lag for each entry of the matrix, which also follows the signals' slip.

    It is ``fine`` unless the delays' range is too wide for the steps that it can hold.
    """

    def __init__(self, surrogate: Surrogate) -> None:
        vars(self).update(vars(surrogate))
        sums, own = self._with_slips(), np.arange(len(self.signals))
        self._norms = sums[own, own].sum(axis=-1).real
        sums[own, own] = 0.0
        reach = 2 * self.marginal.power.allowed[self.signals].max() + 1e-300
        most = min(_MOST_STEPS, _LARGEST // sums[..., 0].size)
        steps = int(np.clip(2 * reach * self.omega.max() / _STEP, 2, most))
        self._first, self._step, self.fine = -reach, 2 * reach / steps, steps < most
        turns = np.exp(1j * np.outer(self._first + self._step * np.arange(steps + 2), self.omega))
        flat = sums.conj().reshape(-1, len(self.omega)).view(float).T
        values, slopes = (
            (part.view(float) @ flat).reshape(len(turns), *sums.shape[:-1])
            for part in (turns, 1j * self._step * self.omega * turns)
        )
        values[:, own, -1, 0, 0] += self.fixed[own, -1]
        rise, early, late = np.diff(values, axis=0), slopes[:-1], slopes[1:]
        cubics = values[:-1], early, 3 * rise - 2 * early - late, early + late - 2 * rise
        self._cubics = np.moveaxis(np.stack(cubics, -1), 0, 2).reshape(-1, *sums.shape[2:4], 4)
        self._offsets = (steps + 1) * np.arange(len(own) * (self.size + 1)).reshape(len(own), -1)

    def _with_slips(self) -> Complexes:
        """Return the sums by row, column, signal or slip of each of those two, and node."""
        count, slips, depth = len(self.signals), len(self.slipping), 1 + bool(len(self.slipping))
        sums = np.zeros((count, self.size + 1, depth, depth, len(self.omega)), complex)
        owners = np.r_[np.arange(count), self.slipping, np.arange(count, self.size + 1)]
        kinds = np.isin(np.arange(len(owners)), count + np.arange(slips)).astype(int)
        moved = slice(count + slips)
        sums[owners[moved, None], owners, kinds[moved, None], kinds] = self.sums
        return sums

    def ramps(self, column: int | slice | Indices, delays: Floats) -> Floats:
        """Return the lag along a further axis, then any shares of the signal and of its slip.

        Those keep the column's length, so that the diagonal stays as it is.
        """
        lags = self.centre[column] - delays
        if not len(self.slipping):
            return lags[..., None]
        (own, both), (_, slip) = np.moveaxis(self._norms[column], (-2, -1), (0, 1))
        share = np.sqrt(own / (own + lags * (lags * slip - 2 * both)))
        return np.stack([lags, share, -lags * share], axis=-1)

    def rows(self, column: int | Indices, own: Floats, others: Floats) -> Floats:
        offsets = self._offsets[np.reshape(column, (-1, 1))]
        return self._entries(offsets, own[..., None, :], self._every(others)[:, None])

    def log_density(self, points: Floats) -> Floats:
        """Return the log posterior of the loose parameters, with all others integrated out."""
        values = self.prior.log_density(points)
        inside = np.flatnonzero(values > -np.inf)
        for some in np.array_split(inside, len(inside) // _AT_ONCE + 1):
            values[some] += self._log_likelihood(points[some])
        return values

    def _every(self, ramps: Floats) -> Floats:
        """Add the `ramps` of the columns that stay still."""
        every = np.zeros((len(ramps), self.size + 1, ramps.shape[-1]))
        every[..., 1:2] = 1.0
        every[:, : len(self.signals)] = ramps
        return every

    def _entries(self, offsets: Indices, own: Floats, others: Floats) -> Floats:
        places = (others[..., 0] - (own[..., 0] + self._first)) / self._step
        cells = places.astype(int)
        cubics = self._cubics.take(cells + offsets, axis=0, mode="clip")
        (a, b, c, d), part = np.moveaxis(cubics, -1, 0), (places - cells)[..., None, None]
        sums = a + part * (b + part * (c + part * d))
        if not len(self.slipping):
            return sums[..., 0, 0]
        halves = (
            sums[..., k, 0] * others[..., 1] + sums[..., k, 1] * others[..., 2] for k in (0, 1)
        )
        return own[..., 1] * next(halves) + own[..., 2] * next(halves)

    def _log_likelihood(self, points: Floats) -> Floats:
        rows, columns = np.triu_indices(len(self.signals), 1, self.size + 1)
        order = np.r_[self.linear, self.given, self.size]
        whole = np.tile(self.peak, (len(points), 1))
        whole[:, self.loose] = points
        amplitudes, delays = self.values(whole)
        ramps = np.ascontiguousarray(self._every(self.ramps(slice(None), delays)).swapaxes(0, 1))
        entries = self._entries(self._offsets[rows, columns, None], ramps[rows], ramps[columns])
        fixed = np.vstack([self.fixed, np.r_[self.fixed[:, -1], 0.0]])
        matrix = np.repeat(fixed[np.ix_(order, order)][..., None], len(points), 2)
        first, second = np.argsort(order)[[rows, columns]]
        matrix[first, second] = matrix[second, first] = entries
        volume = np.zeros(len(points))
        for k in range(count := len(self.linear)):
            pivot = matrix[k, k].clip(self.digits.ridge / 2)
            volume += np.log(pivot)
            ratios = matrix[k, k + 1 :] / pivot
            for row, ratio in enumerate(ratios, start=k + 1):
                matrix[row, row:] -= ratio * matrix[k, row:]
        held = np.vstack([amplitudes.T[self.given], -np.ones(len(points))])
        twice = 2 * np.triu(np.ones((len(held),) * 2)) - np.eye(len(held))
        squares = np.einsum("ij,ijn,in,jn->n", twice, matrix[count:, count:], held, held)
        return -0.5 * (squares + volume)
