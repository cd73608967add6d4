"""Time derivatives that stay exact across the whole passband."""

import re
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev

from bayes_tm.arrays import Floats
from bayes_tm.dsp.fir import PASSBAND, filter_aligned, half_width


@cache
def _correction(order: int, passband: float) -> Floats:
    """Return the symmetric taps that turn a three-point difference into the true derivative.

    Their response is ``w / sin w`` or ``w^2 / (2 - 2 cos w)``. A polynomial in ``cos w`` is a
    symmetric filter, so Chebyshev interpolation over the passband designs it.
    """

    def response(cosine: Floats) -> Floats:
        cycles = np.arccos(cosine) / (2 * np.pi)
        return 1 / np.sinc(2 * cycles) if order == 1 else 1 / np.sinc(cycles) ** 2

    domain = [np.cos(2 * np.pi * max(passband, PASSBAND)), 1.0]
    fit = Chebyshev.interpolate(response, half_width(passband) - 1, domain=domain)
    cosines: Floats = Chebyshev.interpolate(fit, fit.degree()).coef
    return np.r_[cosines[:0:-1] / 2, cosines[0], cosines[1:] / 2]


def derivative(series: Floats, fs: float, order: int, passband: float = PASSBAND) -> Floats:
    """Return the first or second time derivative, NaN where the filter meets an end or a gap.

    The relative error is under 1e-8 from zero to ``passband * fs``. Differencing first keeps a
    large offset or drift from leaking through the rounding of the taps.
    """
    difference = np.full(len(series), np.nan)
    if order == 1:
        difference[1:-1] = (series[2:] - series[:-2]) / 2
    else:
        difference[1:-1] = np.diff(series, 2)
    taps = _correction(order, passband)
    return filter_aligned(difference, taps * fs**order, -(len(taps) // 2))


def rate_unit(unit: str, order: int) -> str:
    """Return the unit of a time derivative: that of ``m/s`` is ``m/s^2``. None stays none."""
    if not unit or not order:
        return unit
    if per_second := re.fullmatch(r"(.+)/s(?:\^(\d))?", unit):
        unit, order = per_second[1], order + int(per_second[2] or 1)
    return f"{unit}/s" if order == 1 else f"{unit}/s^{order}"
