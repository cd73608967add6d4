"""A free, smooth transfer function."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats
from bayes_tm.dsp import splines
from bayes_tm.dsp.filtering import filtered
from bayes_tm.dsp.fir import delay
from bayes_tm.model.blocks import FrequencySpline, Review, Survey
from bayes_tm.model.coupling import Coupling, Term, Values
from bayes_tm.significance import DETECTED

_POINTS_PER_SPAN = 4

_LAG_FITS = 2
"""The lag is set after so many fits. Any lag that is near will do, so it need not settle."""

_WINDING = 0.3
"""A lag is put right once the curve must bend by this many errors to follow it."""

_OTHER_PEAK = 4
"""A match this many of the shortest cycles from the lag is another peak, not a better estimate."""

_MIN_GROWTH = (1.2, 2.0)
"""A margin that needs to grow by less than this factor stays, since its error dies away fast. The
second holds in later fits, where each cut of the data changes the curve enough to ask for more."""


@dataclass(frozen=True)
class Smooth(Coupling):
    """``H(f) = exp(-2 pi i f bulk_lag) sum_j c_j B_j(f)``, with complex ``coefficients``.

    The fit sets every field. The cubic splines' ``edges`` are in Hz, and beyond them the curve
    levels off. ``bulk_lag`` is taken out so that the curve need not wind. ``margins`` are the
    lengths of the filter's edge transients at the start and the end of a stretch, in seconds.
    """

    kind = "smooth"
    scaled = False

    edges: tuple[float, ...] = ()
    bulk_lag: float = 0.0
    margins: tuple[float, float] = (0.0, 0.0)

    def start(self, survey: Survey) -> Term:
        return _unfitted(survey.best_lag())

    def solved(self, values: Values, blocks: Sequence[Any]) -> Term:
        (block,) = blocks
        fitted = replace(self, edges=tuple(block.edges.tolist()))
        return Term(fitted, {**values, block.key: block.coefficients}, blocks)

    def revised(self, term: Term, review: Review) -> Term | None:
        # Once the others are fitted, a signal that took the lag of a look-alike shows its own.
        lag = review.best_lag() if review.count == 1 else self.bulk_lag
        if abs(lag - self.bulk_lag) * self.edges[-1] > _OTHER_PEAK:
            return _unfitted(lag)
        if review.count <= _LAG_FITS and (unwound := self._unwound(term, review)):
            return unwound
        if review.transients is None:
            return None
        needed = review.transients(self.bare(term.values).in_time)
        growth = _MIN_GROWTH[review.count > _LAG_FITS + 1]
        margins = np.where(needed > growth * np.array(self.margins), needed, self.margins)
        wider = replace(self, margins=tuple(margins.tolist()))
        return None if wider == self else replace(term, coupling=wider)

    def _unwound(self, term: Term, review: Review) -> Term | None:
        """Move the curve's group delay into the lag, unless it bends too little to matter."""
        edges, places = np.array(self.edges), review.frequencies
        curve, weights = splines.curve(edges, term.values["coefficients"]), review.snr_squared / 2
        shift = group_delay(curve(places), curve(places, 1), weights / (1 + weights))
        lag = float(np.clip(self.bulk_lag + shift, *review.allowed))
        turn = 2 * np.pi * (lag - self.bulk_lag)
        if review.snr < DETECTED or weights @ ((turn * places) ** 2 / 2) ** 2 < _WINDING**2:
            return None
        turned = splines.through(edges, lambda f: curve(f) * np.exp(1j * turn * f))
        block = FrequencySpline("coefficients", edges, turned)
        return replace(self, bulk_lag=lag).solved(term.values, [block])

    def bare(self, values: Values) -> Term:
        """Return the filter alone, with no lag and no margins."""
        return Term(Smooth(self.edges), values)

    def trimming(self, seconds: float) -> "Smooth":
        return replace(self, margins=(min(self.margins[0], seconds), min(self.margins[1], seconds)))

    def lag(self, values: Values) -> float:
        return self.bulk_lag

    def response(self, values: Values, frequencies: Floats) -> Complexes:
        return self._curve(values, frequencies) * np.exp(-2j * np.pi * self.bulk_lag * frequencies)

    def term(self, values: Values, series: Floats, fs: float, passband: float) -> Floats:
        if not self.edges:
            return 0 * delay(series, self.bulk_lag * fs, passband)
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
        run = span * np.tanh((frequencies[above] - high) / span)
        curve[..., above] += spline(high, 1)[..., None] * run
        # Towards zero frequency, a real filter's real part is even and its imaginary part odd.
        below, span = frequencies < low, second - low
        run = span * np.tanh((frequencies[below] ** 2 - low**2) / (2 * low * span))
        end, slope = spline(low)[..., None], spline(low, 1)[..., None]
        odd = frequencies[below] / low * (end.imag + (slope.imag - end.imag / low) * run)
        curve[..., below] = end.real + slope.real * run + 1j * odd
        return curve


def _unfitted(lag: float) -> Term:
    return Term(Smooth(bulk_lag=lag), {}, [FrequencySpline("coefficients")])


def group_delay(values: Complexes, slopes: Complexes, weights: Floats) -> float:
    """Return the weighted median of a curve's group delay, which a resonance does not move."""
    delays = -(slopes * values.conj()).imag / (np.abs(values) ** 2 + TINY) / (2 * np.pi)
    return float(np.quantile(delays, 0.5, weights=weights + TINY, method="inverted_cdf"))
