"""Where the search starts: each kind's own first term, and a shape that follows the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_tm.arrays import Floats, Span
from bayes_tm.engine.search.settle import Start, iterate
from bayes_tm.engine.search.survey import surveys
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.model.coupling import Shape
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.signals import Signal

_SKETCH_ROUNDS = 2
_MOST_POINTS = 200
"""A shape is matched to its stand-in at no more points than this: ample for a few factors."""


@dataclass(frozen=True)
class Starter:
    """``reach`` is how far from zero a bulk lag may lie, if its signal does not say."""

    experiments: Sequence[Experiment]
    reach: float
    band: Span

    def start(self, signals: Sequence[Signal], parameters: Parameters) -> Start:
        point = parameters.describe("mean")
        if len(free := parameters.spread[parameters.delays.stop :, len(signals) :]):
            point[parameters.delays.stop :] = free @ self._shapes(signals, parameters)
        point = np.clip(point, parameters.describe("low"), parameters.describe("high"))
        found = surveys(self.experiments, signals, parameters, self.reach)
        terms = [signal.whole.start(survey) for signal, survey in zip(signals, found, strict=True)]
        return Start(point, parameters.expand(point)[1], terms, [one.allowed for one in found])

    def _shapes(self, signals: Sequence[Signal], parameters: Parameters) -> Floats:
        """Return nonlinear values at which each shape matches a rough fit of its stand-in."""
        stand_ins = [*map(_stand_in, signals, *parameters.delay_range())]
        plain = Parameters(stand_ins, 0.0)
        start = self.start(stand_ins, plain)
        fit = iterate(self.experiments, plain, start, most=_SKETCH_ROUNDS).blocks
        assert fit is not None
        order, nonlinear = np.argsort(fit.spectra.frequencies), 0 * parameters.fixed[len(signals) :]
        frequencies = fit.spectra.frequencies[order]
        for index, shape, own in parameters.shapes:
            term = fit.terms[index]
            detail = term.coupling.detail(term.values)
            detail = detail[:: max(2, -(-len(detail) // _MOST_POINTS))]
            cuts = np.unique(np.searchsorted(frequencies, detail).clip(max=len(order) - 1))
            places = frequencies[(cuts + np.r_[cuts[1:], len(order)]) // 2]
            snr_squared = np.add.reduceat(fit.snr_squared(index)[order], cuts) / 2
            gains = np.abs(term.response(places))
            nonlinear[own] = shape.matched(places, gains, snr_squared, self.band)
        return nonlinear


def _stand_in(signal: Signal, low: float, high: float) -> Signal:
    delay, kind = (low, high) if low < high else low, signal.kind
    if isinstance(kind, Shape):
        return Signal(signal.name, None, delay, kind.stand_in)
    return replace(signal, delay=delay if kind.scaled else signal.delay, drift=None)
