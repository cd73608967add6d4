"""The changes of a curve that the data cannot see.

The stiffness is learnt where a signal has power, and says nothing of a curve elsewhere. So each
coefficient also gets noise of the curve's own size ``h``. ``(1 + h G h)^-2`` then takes out what
the information ``G`` would show, so steeply that a measured part keeps the error that it had.
"""

from dataclasses import replace

import numpy as np

from bayes_tm.arrays import TINY, Complexes
from bayes_tm.dsp.banded import BandedFactor
from bayes_tm.engine.linear.designs import Design
from bayes_tm.engine.linear.solver import Solution
from bayes_tm.significance import DETECTED

_SPREAD = 1.5
"""A spline averages its coefficients. With this spread, it varies by about its own size."""


def blind_draws(
    solution: Solution, rows: Complexes, count: int, rng: np.random.Generator
) -> Complexes:
    """Return so many changes of the splines in frequency, as rows, in opposite pairs.

    ``rows`` are their signals without leakage, which tells only of the frequency that it came from.
    """
    family = replace(solution.blocks.families[0], rows=rows, slips=None)
    band = Design(family, np.sqrt(solution.weights)).sums(rows[:0])[0]
    power = np.abs(family.splines.coefficients) ** 2
    # A curve's size is that where it is measured. Elsewhere it may have run off to any height.
    seen = np.minimum(power * band[0].real.reshape(power.shape), DETECTED**2) ** 4 + TINY
    sizes = np.sqrt(np.maximum(power, np.average(power, axis=0, weights=seen))).ravel()
    offset, column = np.indices(band.shape)
    scaled = band * sizes * np.pad(sizes, (0, len(band)))[offset + column]
    scaled[0] += 1
    factor, half = BandedFactor(scaled), -(-count // 2)
    noise = rng.standard_normal((len(sizes), 2 * half)).view(complex) / np.sqrt(2)
    changes = _SPREAD * sizes * factor.solve(factor.solve(noise)).T
    return np.vstack([changes, -changes])[:count]
