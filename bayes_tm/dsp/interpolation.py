"""Reading a series between its samples, at a place that may differ from sample to sample.

LISA's laser noise is 1e8 times what lies under it, so this kernel is longer and stricter than
that of `bayes_tm.dsp.fir`: its relative error is under 3e-11 up to 0.4 of the sampling rate.
"""

import numpy as np
from numpy.polynomial import chebyshev

from bayes_tm.arrays import Floats, Indices
from bayes_tm.dsp.chebyshev import coefficients, nodes, terms_for
from bayes_tm.dsp.fir import filter_aligned
from bayes_tm.kernel import windowed_sinc

HALF_WIDTH = 40
_KAISER_BETA = 25.0

_BLOCK = 2**15
"""A delay moves little within so many samples, which then need few convolutions."""


def delay(series: Floats, samples: float | Floats) -> Floats:
    """Return ``y[n] = x(n - samples[n])``, NaN where the kernel meets an end or a gap."""
    # Whole and fraction stay apart: n - samples would round the delay to 1e-10 at n = 1e6.
    whole = np.floor(samples)
    index, fraction = np.arange(len(series)) - whole.astype(int), samples - whole
    if np.ndim(samples) == 0 or len(series) <= _BLOCK:
        return read_between(series, index, fraction)
    blocks = []
    for part in (slice(start, start + _BLOCK) for start in range(0, len(series), _BLOCK)):
        first = np.clip(index[part].min() - HALF_WIDTH, 0, len(series) - 1)
        near = series[first : max(index[part].max(), first) + HALF_WIDTH + 1]
        blocks.append(read_between(near, index[part] - first, fraction[part]))
    return np.concatenate(blocks)


def read_between(series: Floats, index: Indices, fraction: float | Floats) -> Floats:
    """Return ``x(index - fraction)`` for fractions from 0 to 1, NaN where it is not known.

    The taps are smooth in the fraction, so a short Chebyshev series over the fractions that
    occur turns the moving kernel into a few fixed convolutions.
    """
    low, high = np.min(fraction), np.max(fraction)
    middle, reach = (high + low) / 2, (high - low) / 2
    count = terms_for(np.pi * reach)
    offsets = np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1) - (middle + reach * nodes(count))[:, None]
    kernels = coefficients(windowed_sinc(offsets, HALF_WIDTH, _KAISER_BETA))
    inside = (index >= 0) & (index < len(series))
    safe = np.where(inside, index, 0)
    terms = [filter_aligned(series, kernel, 1 - HALF_WIDTH)[safe] for kernel in kernels]
    place = (fraction - middle) / reach if reach else 0.0
    return np.where(inside, chebyshev.chebval(place, np.array(terms), tensor=False), np.nan)
