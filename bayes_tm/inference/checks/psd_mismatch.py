"""psd-mismatch: the PSD given to L or F does not describe the residual."""

import numpy as np
from scipy.special import gammainc, gammaincc

from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.octaves import octave_of_band
from bayes_tm.likelihoods.psd import KnownNoise
from bayes_tm.significance import false_alarm

_TOLERATED = 1.1
"""A PSD this close changes the error bars by under 5 %."""


def psd_mismatch(fit: SettledFit, known: KnownNoise | None) -> list[FitWarning]:
    """Compare the residual with the PSD in each band, in each octave, and over all."""
    spectra, statistic = fit.spectra, fit.statistic
    if known is None:
        return []
    power = statistic(*statistic.settled.parameters.expand(statistic.peak[None]))[0]
    octaves = octave_of_band(spectra)
    by_octave = octaves == np.unique(octaves)[:, None]
    sums = np.vstack([np.eye(len(power)), by_octave, np.ones(len(power))])
    ratios = sums @ power / (sums @ spectra.counts)
    averages = sums @ (GAMMA * spectra.counts / (1 + 2 * known.scatter))
    chance = np.minimum(*(tail(averages, averages * ratios) for tail in (gammainc, gammaincc)))
    distance = np.abs(np.log(ratios)) * (2 * chance * len(sums) < false_alarm("psd"))
    if distance.max() < np.log(_TOLERATED):
        return []
    worst = int(distance.argmax())
    frequencies = spectra.frequencies[spectra.per_bin(sums[worst] > 0)]
    low, high = float(frequencies.min()), float(frequencies.max())
    message = (
        f"The given PSD does not describe the residual, whose power is {ratios[worst]:.3g} times "
        f"as large from {low:.3g} to {high:.3g} Hz ({ratios[-1]:.3g} times over the whole band). "
        "The error bars rest on that PSD. Use Phi or Lambda, which need none, or check that it "
        "is one-sided and a power, not an amplitude, density."
    )
    details = {"ratio": float(ratios[worst]), "band": [low, high]}
    return [FitWarning("psd-mismatch", message, details=details)]
