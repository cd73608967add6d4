"""The default prior of an amplitude, which follows the scale of the data."""

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.engine.spectra.noise_levels import Levels

_PRIOR_WIDTH = 10.0

_MEASURED = 5
"""An amplitude this many errors from zero is no accident."""


def default_widths(
    moments: Moments, levels: Levels, amplitudes: Floats, nonlinear: Floats
) -> Floats:
    """Return the standard deviation of each signal's default amplitude prior.

    It is ten times the amplitude at which the signal alone would carry the target's power.
    Signals that largely cancel one another need more, so an amplitude that stands five errors
    from zero widens its own prior to ten times itself.
    """
    weights = levels.weights(moments.power(amplitudes, nonlinear))
    own = np.maximum(moments.signal_power(weights), np.finfo(float).tiny)
    scale = np.sqrt(weights @ moments.spectra.target_power / own)
    gradients, fisher, _ = moments.derivatives(amplitudes, nonlinear, weights)
    count = len(amplitudes)
    covariance = Factor(fisher[:count, :count] + np.diag(1e-13 * own)).inverse()
    best = amplitudes - covariance @ gradients.sum(axis=0)[:count]
    significant = best**2 > _MEASURED**2 * np.diag(covariance)
    return _PRIOR_WIDTH * np.maximum(scale, np.abs(best) * significant)
