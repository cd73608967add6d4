"""The residual power without a table of lags: over the nodes, for shapes, or bin by bin."""

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.engine.spectra.bins import Spectra
from bayes_tm.engine.spectra.moments import Moments

_WORK = 2**18
"""Complex numbers in a batch's largest array, so that the work stays in the cache."""


class NodeSum:
    def __init__(self, moments: Moments) -> None:
        self.moments, self.batch = moments, max(1, _WORK // moments.cross[:, :4].size)
        self._centred = np.add.reduceat(moments.cross[:, 1:, 1:].real, moments.edges[:-1])

    def at(self, nonlinear: Floats) -> "NodeBatch":
        return NodeBatch(self.moments, self._centred, nonlinear)


class NodeBatch:
    """``Q_b = level_b - 2 pull_b.c + c.gram_b.c`` at a batch of delays, with the methods of
    `TableBatch`. ``c`` is the amplitudes less the reference, and ``centred`` is the ``gram`` of
    the rows at their centres. Hidden columns, and signals whose delay is fixed, stay there."""

    def __init__(self, moments: Moments, centred: Floats, nonlinear: Floats) -> None:
        self.reference, self.delays, self.floor = moments.reference, nonlinear, moments.floor
        spectra, cross, starts = moments.spectra, moments.cross, moments.edges[:-1]
        sources, unit = spectra.sources, np.ones((len(nonlinear), len(self.reference)))
        sizes = spectra.row_amplitudes(unit, nonlinear)[:, None]
        rows = moments.ramps(nonlinear)[:, :, sources] * sizes
        rows = np.ascontiguousarray(rows.transpose(1, 2, 0))
        mix = np.ones((len(cross), cross.shape[1], len(nonlinear)), complex)
        mix[:, 1:] = -self.reference[sources, None] * rows
        mix[:, moments.signals] += self.reference[:, None]
        moving, fold = np.flatnonzero((rows != 1).any(axis=(0, 2))), np.eye(len(unit.T))[sources]
        mixed = np.flatnonzero(mix.any(axis=(0, 2)))
        overlaps = cross[:, :, mixed] @ mix[:, mixed].conj()
        self.level = np.add.reduceat(
            (mix[:, mixed] * overlaps[:, mixed]).real.sum(axis=1), starts
        ).T
        self.pull = np.add.reduceat((rows * overlaps[:, 1:]).real, starts).transpose(2, 0, 1) @ fold
        gram, conjugates = np.tile(centred, (len(nonlinear), 1, 1, 1)), rows.conj()
        for row in moving.tolist():
            turned = (cross[:, row + 1, 1:, None] * rows[:, [row]] * conjugates).real
            gram[:, :, row] = gram[..., row] = np.add.reduceat(turned, starts).transpose(2, 0, 1)
        self.gram = fold.T @ gram @ fold if spectra.slipping else gram

    def power(self, amplitudes: Floats) -> Floats:
        change = amplitudes - self.reference
        slope = (self.gram @ change[:, None, :, None])[..., 0] - 2 * self.pull
        return np.maximum(self.level + (slope * change[:, None]).sum(axis=-1), 0.0) + self.floor

    def normal_equations(self, weights: Floats) -> tuple[Floats, Floats]:
        weights = np.atleast_2d(weights)[:, :, None]
        return (weights[..., None] * self.gram).sum(axis=1), (weights * self.pull).sum(axis=1)


class DirectSum:
    """``Q_b = sum_k |X_k - sum_i theta_i S_ik exp(-2 pi i f_k tau_i)|^2``: the slow twin."""

    def __init__(self, spectra: Spectra, reference: Floats) -> None:
        self.spectra, self.reference = spectra, reference
        self.batch = max(1, _WORK // spectra.values.size)

    def at(self, nonlinear: Floats) -> "DirectBatch":
        return DirectBatch(self.spectra, self.reference, nonlinear)


class DirectBatch:
    """The sums at a batch of delays. `TableBatch` has the same methods."""

    def __init__(self, spectra: Spectra, reference: Floats, nonlinear: Floats) -> None:
        self.spectra, self.reference, self.delays = spectra, reference, nonlinear
        lags = (nonlinear - spectra.centre)[:, : len(reference), None]
        ramps = np.exp(-2j * np.pi * lags * spectra.frequencies)
        changes = spectra.shapes.changes(nonlinear, spectra.centre, spectra.frequencies)
        for signal, change in changes:
            ramps[:, signal] *= change
        self.signals = spectra.values[1 : len(reference) + 1] * ramps
        for signal in spectra.slipping:
            slip = spectra.values[spectra.slip_row(signal)]
            self.signals[:, signal] += lags[:, signal] * slip * ramps[:, signal]

    def power(self, amplitudes: Floats) -> Floats:
        residual = self.spectra.values[0] - (amplitudes[:, None, :] @ self.signals)[:, 0]
        return self.spectra.power(residual) + self.spectra.floor

    def normal_equations(self, weights: Floats) -> tuple[Floats, Floats]:
        per_bin = self.spectra.per_bin(weights)
        weighted = self.signals.conj() * per_bin[..., None, :]
        residual = self.spectra.values[0] - self.reference @ self.signals
        gram = weighted @ self.signals.transpose(0, 2, 1)
        return gram.real, (weighted @ residual[:, :, None])[:, :, 0].real
