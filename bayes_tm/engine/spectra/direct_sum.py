"""The residual power summed bin by bin: the plain, slow twin of the lag table."""

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.engine.spectra.bins import Spectra


class DirectSum:
    """``Q_b = sum_k |X_k - sum_i theta_i S_ik exp(-2 pi i f_k tau_i)|^2`` over each band."""

    def __init__(self, spectra: Spectra, reference: Floats) -> None:
        self.spectra, self.reference = spectra, reference
        self.batch = max(1, 2**18 // spectra.values.size)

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
