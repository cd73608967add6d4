"""The lag at which two series are most coherent, in any phase."""

import numpy as np

from bayes_tm.arrays import Complexes, Floats, Span
from bayes_tm.dsp.fourier import in_time
from bayes_tm.dsp.peaks import local_maxima

ZOOMS = (1, 8, 64)
"""Whatever is slow is lost among the high frequencies, so the band's top is also cut by these."""

_FALSE_PEAK = 1e-3
"""How often chance may move the lag of a signal that does not couple."""

SAME_HEIGHT = 0.8
"""A periodic signal has many peaks of about one height. Of those this high, the nearest counts."""

FEWEST_BINS = 16
"""With fewer, one loud value is most of the mean that it is compared with."""

RAMP_REACH = 1 / 3
"""The share of a stretch beyond which a phase ramp keeps too little of a match."""


def envelope_peak(
    frequencies: Floats, cross: Complexes, centre: float, allowed: Span = (-np.inf, np.inf)
) -> float | None:
    """Return the lag of the envelope's peak, if it is clear.

    ``cross`` has one stretch's bins, of unit variance by chance, with a lag of ``centre`` taken
    out.
    """
    for zoom in ZOOMS:
        if (kept := frequencies <= frequencies[-1] / zoom).sum() < FEWEST_BINS:
            break
        times, envelope = in_time(frequencies[kept], cross[kept], fineness=4)
        steps = np.arange(-(reach := int(RAMP_REACH * len(times))), reach + 1)
        lags, heights = centre + steps * times[1], np.abs(envelope[steps]) ** 2 / kept.sum()
        inside = (lags > allowed[0] - times[1]) & (lags < allowed[1] + times[1])
        places, tops = local_maxima(lags[inside], heights[inside])
        if tops[0] > np.log(inside.sum() * len(ZOOMS) / _FALSE_PEAK):
            if heights[reach] > SAME_HEIGHT * tops[0]:
                return float(centre)
            places = places[tops > SAME_HEIGHT * tops[0]]
            return float(np.clip(places[np.abs(places - centre).argmin()], *allowed))
    return None
