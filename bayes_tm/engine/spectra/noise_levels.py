"""How the residual power per band, ``Q_b``, becomes a log-likelihood."""

import numpy as np

from bayes_tm.arrays import Flags, Floats
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.engine.spectra.bins import Spectra


class FreeLevels:
    """``-gamma sum_b n_b log(Q_b / X_b)``: each band's level integrated out, flat in its log.

    ``X_b`` is the target's own power, so the value is zero with nothing subtracted, and does
    not depend on units.
    """

    def __init__(self, spectra: Spectra, bands: Flags | slice = slice(None)) -> None:
        self.averages = GAMMA * spectra.information_fraction * spectra.counts[bands]
        self._per_target = 1 / (spectra.target_power + spectra.floor)[bands]

    def log_likelihood(self, power: Floats) -> Floats:
        return -(np.log(power * self._per_target) @ self.averages)

    def weights(self, power: Floats) -> Floats:
        """Return ``-d log L / d Q_b``."""
        return self.averages / power

    def drawn_weights(self, power: Floats, rng: np.random.Generator) -> Floats:
        """Return the weights under a draw of the levels."""
        return rng.standard_gamma(self.averages, power.shape) / power

    def softening(self, gradients: Floats, power: Floats) -> Floats:
        """Return the curvature lost as the levels follow the fit, from each band's gradient."""
        return gradients.T / self.averages @ gradients


class KnownLevels:
    """``-gamma sum_b Q_b``, for bins that are already divided by the known PSD."""

    def __init__(self, information_fraction: float = 1.0) -> None:
        self._gamma = GAMMA * information_fraction

    def log_likelihood(self, power: Floats) -> Floats:
        return -self._gamma * power.sum(axis=-1)

    def weights(self, power: Floats) -> Floats:
        return np.full(power.shape, self._gamma)

    def softening(self, gradients: Floats, power: Floats) -> Floats:
        return np.zeros((gradients.shape[1], gradients.shape[1]))


Levels = FreeLevels | KnownLevels
