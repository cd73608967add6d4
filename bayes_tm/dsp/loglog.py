"""Reading a spectrum between and below the frequencies at which it is known."""

import numpy as np

from bayes_tm.arrays import Floats


def interpolate(wanted: Floats, known: Floats, values: Floats, trend: int = 0) -> Floats:
    """Interpolate positive ``values`` at the sorted frequencies ``known``, on logarithmic axes.

    Beyond the ends the value is held. But noise that rises towards the lowest frequency, over
    the first ``trend`` steps, is taken to go on rising as the same power law.
    """
    place, known, values = np.log(wanted), np.log(known), np.log(values)
    last = int(np.searchsorted(known, known[min(trend, len(known) - 1)]))
    slope = min((values[last] - values[0]) / (known[last] - known[0]), 0.0) if last else 0.0
    return np.exp(np.interp(place, known, values) + slope * np.minimum(place - known[0], 0.0))
