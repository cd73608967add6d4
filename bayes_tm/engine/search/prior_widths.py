"""The default prior of an amplitude, which follows the scale of the data."""

import numpy as np

from bayes_tm.arrays import TINY, Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.engine.spectra.noise_levels import Levels
from bayes_tm.model.priors import DEFAULT_WIDTH
from bayes_tm.significance import DETECTED


def default_widths(
    moments: Moments, levels: Levels, amplitudes: Floats, nonlinear: Floats
) -> Floats:
    """Return the standard deviation of each signal's default amplitude prior.

    It is ten times the amplitude at which the signal alone would carry the target's power.
    Signals that largely cancel one another need more, so an amplitude that stands five errors
    from zero widens its own prior to ten times itself.
    """
    weights = levels.weights(moments.power(amplitudes, nonlinear))
    own = np.maximum(moments.signal_power(weights), TINY)
    scale = np.sqrt(weights @ moments.spectra.target_power / own)
    gradients, fisher, _ = moments.derivatives(amplitudes, nonlinear, weights)
    count = len(amplitudes)
    covariance = Factor(fisher[:count, :count] + np.diag(1e-13 * own)).inverse()
    best = amplitudes - covariance @ gradients.sum(axis=0)[:count]
    significant = best**2 > DETECTED**2 * np.diag(covariance)
    return DEFAULT_WIDTH * np.maximum(scale, np.abs(best) * significant)
