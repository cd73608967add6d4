"""Where the search starts: each kind's own first term, and a shape that follows the data."""

from collections.abc import Sequence
from dataclasses import replace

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


def first_start(
    experiments: Sequence[Experiment],
    signals: Sequence[Signal],
    parameters: Parameters,
    max_delay: float | None,
    band: Span,
) -> Start:
    point = parameters.describe("mean")
    if len(free := parameters.spread[parameters.delays.stop :, len(signals) :]):
        shapes = _shapes(experiments, signals, parameters, max_delay, band)
        point[parameters.delays.stop :] = free @ shapes
    point = np.clip(point, parameters.describe("low"), parameters.describe("high"))
    found = surveys(experiments, signals, parameters, max_delay)
    terms = [signal.whole.start(survey) for signal, survey in zip(signals, found, strict=True)]
    return Start(point, parameters.expand(point)[1], terms, [survey.allowed for survey in found])


def _shapes(
    experiments: Sequence[Experiment],
    signals: Sequence[Signal],
    parameters: Parameters,
    max_delay: float | None,
    band: Span,
) -> Floats:
    """Return nonlinear values at which each shape matches a rough fit of its stand-in."""
    stand_ins = []
    for signal, low, high in zip(signals, *parameters.delay_range(), strict=True):
        delay, kind = (low, high) if low < high else low, signal.kind
        if isinstance(kind, Shape):
            signal = replace(signal, amplitude=None, delay=delay, coupling=kind.stand_in)
        stand_ins.append(replace(signal, delay=delay if kind.scaled else signal.delay, drift=None))
    plain = Parameters(stand_ins, 0.0)
    start = first_start(experiments, stand_ins, plain, max_delay, band)
    fit = iterate(experiments, plain, start, most=_SKETCH_ROUNDS).blocks
    assert fit is not None
    order = np.argsort(fit.spectra.frequencies)
    nonlinear = np.zeros(len(parameters.fixed) - len(signals))
    frequencies = fit.spectra.frequencies[order]
    for index, shape, own in parameters.shapes:
        term = fit.terms[index]
        detail = term.coupling.detail(term.values)
        detail = detail[:: max(2, -(-len(detail) // _MOST_POINTS))]
        cuts = np.unique(np.searchsorted(frequencies, detail).clip(max=len(order) - 1))
        places = frequencies[(cuts + np.r_[cuts[1:], len(order)]) // 2]
        snr_squared = np.add.reduceat(fit.snr_squared(index)[order], cuts) / 2
        nonlinear[own] = shape.matched(places, np.abs(term.response(places)), snr_squared, band)
    return nonlinear
