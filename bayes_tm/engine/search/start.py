"""Where the search starts for the couplings that are filters."""

import math
from collections.abc import Sequence

import numpy as np

from bayes_tm.arrays import Floats, Span
from bayes_tm.dsp import splines
from bayes_tm.engine.search.curves import Curves
from bayes_tm.engine.search.settle import sketch
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.model.coupling import Curve
from bayes_tm.model.couplings import Smooth
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.signals import Signal

_MOST_POINTS = 200
"""A shape is matched to a curve at no more points than this, which is ample for a few factors."""


def first_curves(signals: Sequence[Signal], max_delay: float | None) -> Curves | None:
    """Return a model's curves before any fit. A lag that no one has bounded may lie anywhere."""
    indices, couplings, allowed = [], [], []
    for index, signal in enumerate(signals):
        if not isinstance(signal.kind, Curve):
            continue
        prior, reach = signal.delay_prior(), math.inf if max_delay is None else max_delay
        if prior is None:
            span, lag = (-reach, reach), 0.0
        else:
            span = (prior, prior) if isinstance(prior, float) else (prior.low, prior.high)
            lag = (span[0] + span[1]) / 2
        indices.append(index)
        couplings.append(type(signal.kind)(bulk_lag=lag))
        allowed.append(span)
    return Curves(indices, couplings, allowed) if indices else None


def first_logs(
    experiments: Sequence[Experiment],
    signals: Sequence[Signal],
    parameters: Parameters,
    max_delay: float | None,
    band: Span,
) -> Floats | None:
    """Return starting values for the shapes' free parameters, from curves fitted in their place."""
    free = parameters.spread[parameters.delays.stop :]
    if not len(free):
        return None
    stand_ins = []
    for signal, low, high in zip(signals, *parameters.delay_range(), strict=True):
        delay = (float(low), float(high)) if low < high else float(low)
        if signal.kind.flat:
            stand_ins.append(Signal(signal.name, signal.amplitude, delay))
        else:
            stand_ins.append(
                Signal(signal.name, None, delay, Smooth()) if signal.kind.scaled else signal
            )
    curves = first_curves(stand_ins, max_delay)
    assert curves is not None
    fit = sketch(experiments, Parameters(stand_ins, 0.0), curves)
    fitted, design = fit.solution.splines, fit.design
    limits = design.limits(fitted.edges)
    cuts = np.unique(
        np.interp(
            np.linspace(0, len(limits) - 1, min(2 * len(limits), _MOST_POINTS)),
            np.arange(len(limits)),
            limits,
        ).astype(int)
    )
    places = design.places[(cuts[:-1] + cuts[1:]) // 2]
    gains = np.abs(splines.curve(fitted.edges, fitted.coefficients)(places)).T
    information = np.add.reduceat(
        np.abs(design.rows) ** 2 * fit.solution.weights, cuts[:-1], axis=1
    )
    delays = np.zeros(len(parameters.fixed) - len(signals))
    for index, shape, own in parameters.shapes:
        k = curves.signals.index(index)
        delays[own] = shape.start(places, gains[k], gains[k] ** 2 * information[k], band)
    return free[:, len(signals) :] @ delays
