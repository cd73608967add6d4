"""The one interpolation kernel. The readers resample with it, so it cannot live in ``dsp``."""

import numpy as np
from scipy.special import i0

from bayes_tm.arrays import Floats


def windowed_sinc(offsets: Floats, half_width: float, beta: float) -> Floats:
    """Return ``sinc(u) I0(beta sqrt(1 - (u / half_width)^2))``, scaled so that each row sums to 1.

    ``u`` is the distance of each tap from the point to be read, in samples. The window is
    Kaiser's, at fractional places, which ``scipy.signal.windows.kaiser`` does not offer.
    """
    inside = np.maximum(1 - (offsets / half_width) ** 2, 0.0)
    taps = np.sinc(offsets) * i0(beta * np.sqrt(inside))
    return taps / taps.sum(axis=-1, keepdims=True)
