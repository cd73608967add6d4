"""What the checks all need to know about a fit."""

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.likelihoods import Likelihood
from bayes_tm.model.climb import Climber

FALSE_ALARM = 1e-3
DETECTED = 5.0
"""The `Fitted.strength` above which a signal counts as seen."""


class Fitted:
    """The draws, and the residual at the best fit with the noise left free.

    A wrong PSD given to L or F then shows as that alone, and not in every other check as well.
    """

    def __init__(self, like: Likelihood, amplitude_draws: Floats, delay_draws: Floats) -> None:
        model = like.model
        self.like, self.model, self.parameters = like, model, model.parameters
        self.names, self.spectra = model.parameters.signals, model.spectra
        self.moments, self.point = model.prepared.moments, model.prepared.point
        self.transformer = model.prepared.transformer
        self.amplitude_draws, self.delay_draws = amplitude_draws, delay_draws
        self.amplitudes, self.delays = model.parameters.expand(self.point)
        self.climber = Climber(self.moments, model.levels, model.parameters)
        self.power = self.climber.power(self.point)
        self.weights = model.levels.weights(self.power)
        self.residual = self.spectra.residual(self.amplitudes, self.delays)
        self.rates = self.climber.rates(self.power)
        self.noiseless = bool(np.median(self.power / self.spectra.floor) < 1e6)
        """Whether what is left is rounding, under 1e-7 of the target, which no test can judge."""

    def detected(self, signals: Indices) -> bool:
        """Say whether signals that share a delay are seen, taken together."""
        return bool(np.hypot.reduce([0.0, *map(self.strength, signals)]) > DETECTED)

    def strength(self, signal: int) -> float:
        """Return the signal-to-noise ratio of one subtracted term."""
        power = 2 * self.moments.signal_power(self.weights)[signal]
        return float(np.sqrt(power * np.median(self.amplitude_draws[:, signal] ** 2)))


def pressed_bound(draws: Floats, low: float, high: float) -> float | None:
    """Return the bound that is nearer to the median than half the 90 % interval, if one is."""
    first, middle, last = np.quantile(draws, [0.05, 0.5, 0.95])
    bound = low if middle - low < high - middle else high
    return float(bound) if abs(middle - bound) < 0.5 * (last - first) else None
