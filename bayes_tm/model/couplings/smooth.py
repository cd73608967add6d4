"""A free, smooth transfer function."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp import splines
from bayes_tm.dsp.filtering import filtered
from bayes_tm.dsp.shift import delay
from bayes_tm.model.coupling import Curve, Values

_POINTS_PER_SPAN = 4


@dataclass(frozen=True)
class Smooth(Curve):
    """``H(f) = exp(-2 pi i f bulk_lag) sum_j c_j B_j(f)``, with complex ``c_j``.

    Beyond its edges the curve levels off.
    """

    kind = "smooth"

    def response(self, values: Values, frequencies: Floats) -> Complexes:
        return self._curve(values, frequencies) * np.exp(-2j * np.pi * self.bulk_lag * frequencies)

    def term(self, values: Values, series: Floats, fs: float, passband: float) -> Floats:
        head, tail = (math.ceil(margin * fs - 1e-9) for margin in self.margins)
        shaped = filtered(series, partial(self._curve, values), fs, passband, (head, tail))
        return delay(shaped, self.bulk_lag * fs, passband)

    def detail(self, values: Values) -> Floats:
        places = np.arange(0, len(self.edges) - 1, 1 / _POINTS_PER_SPAN)
        return np.interp(places, np.arange(len(self.edges)), self.edges)

    def _curve(self, values: Values, frequencies: Floats) -> Complexes:
        """Evaluate within the edges. Beyond each, level off within one more span."""
        (low, second, *_), (*_, last_but_one, high) = self.edges, self.edges
        spline = splines.curve(np.array(self.edges), np.transpose(values["coefficients"]))
        curve = spline(np.clip(frequencies, low, high)).T
        above, span = frequencies > high, high - last_but_one
        curve[..., above] += (
            spline(high, 1)[..., None] * span * np.tanh((frequencies[above] - high) / span)
        )
        # Towards zero frequency, a real filter's real part is even and its imaginary part odd.
        below, span = frequencies < low, second - low
        run = span * np.tanh((frequencies[below] ** 2 - low**2) / (2 * low * span))
        end, slope = spline(low)[..., None], spline(low, 1)[..., None]
        odd = frequencies[below] / low * (end.imag + (slope.imag - end.imag / low) * run)
        curve[..., below] = end.real + slope.real * run + 1j * odd
        return curve
