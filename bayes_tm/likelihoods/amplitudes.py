"""The amplitudes' distribution once the delays and the noise levels are given."""

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.search.residual_power import Batch
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.priors import Normal


class LinearAmplitudes:
    """The free amplitudes that have a normal prior, and so a normal conditional.

    ``indices`` are their places among the free parameters, ``signals`` among the signals. They
    may be chosen ``among`` some of the parameters.
    """

    def __init__(self, parameters: Parameters, among: Indices | None = None) -> None:
        priors = parameters.priors[: parameters.amplitude_count]
        self.indices = np.flatnonzero([isinstance(prior, Normal) for prior in priors])
        self.indices = self.indices if among is None else np.intersect1d(self.indices, among)
        self.signals = parameters.owners[self.indices]
        self.others = np.setdiff1d(np.arange(len(parameters.signals)), self.signals)
        self.mean = parameters.describe("mean")[self.indices]
        self.precision = parameters.describe("precision")[self.indices]

    def __len__(self) -> int:
        return len(self.indices)

    def solve(self, batch: Batch, amplitudes: Floats, weights: Floats) -> tuple[Floats, Factor]:
        """Maximise ``log prior - sum_b weights_b Q_b`` over these amplitudes.

        Returns every signal's amplitude, the others as given, and the precision matrix.
        """
        gram, pull = batch.normal_equations(weights)
        if len(self.others):
            given = (amplitudes - batch.reference)[:, self.others, None]
            pull = (pull - (gram[:, :, self.others] @ given)[:, :, 0])[:, self.signals]
            gram = gram[:, self.signals][:, :, self.signals]
        reference = batch.reference[self.signals]
        factor = Factor(2 * gram + np.diag(self.precision))
        solved = amplitudes.copy()
        drive = 2 * pull + self.precision * (self.mean - reference)
        solved[:, self.signals] = reference + factor.solve(drive)
        return solved, factor

    def log_prior(self, amplitudes: Floats) -> Floats:
        squares = (amplitudes[:, self.signals] - self.mean) ** 2 @ self.precision
        return 0.5 * (np.log(self.precision / (2 * np.pi)).sum() - squares)

    def log_integral(self, peak: Floats, amplitudes: Floats, factor: Factor) -> Floats:
        """Integrate a normal curve, of log-likelihood ``peak`` at its top, against the prior."""
        volume = len(self) / 2 * np.log(2 * np.pi) - factor.half_log_determinant
        return peak + self.log_prior(amplitudes) + volume
