"""Outliers that only the residual shows, each put down to the target or to a signal."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayes_tm.arrays import runs
from bayes_tm.data.faults import Fault
from bayes_tm.data.faults.fault import marked, touching, widened
from bayes_tm.dsp.autoregression import whitened
from bayes_tm.dsp.outliers import find_outliers
from bayes_tm.dsp.sliding import sliding_max
from bayes_tm.engine.mending.suspects import Found, outlier_faults
from bayes_tm.engine.mending.traces import Traces, usual_size
from bayes_tm.significance import DETECTED

_BY_CHANCE = 0.1
"""Fewer of the residual's spikes than this share are not put down to a signal."""

_NOISY_SPAN = 0.05
"""A burst over this share of the record is a change of the noise, and not an outlier."""

_OFTEN = 0.1
"""So are bursts that together fill this share of it."""


def strays(traces: Traces, unmended: Found, hidden: Mapping[str, float]) -> Found:
    """Return the residual's outliers that no other fault explains, nor an event in the terms.

    ``hidden`` has the largest spike that each other channel could hold unseen.
    """
    equation, residual = traces.equation, traces.residual
    length = len(residual)
    for channel, fault in unmended:
        there = equation.reached(channel, marked([fault], length), share=1e-3)
        residual = np.where(widened(runs(there), 40, length), np.nan, residual)
    largest = {c: equation.kernel(c).then(np.array([size])) for c, size in hidden.items() if size}
    templates = {channel: kernel for channel, kernel in largest.items() if kernel.taps.any()}
    found = find_outliers(residual, least := traces.least or 0.0, templates)
    if not found:
        return []
    # Among many spikes of the target, two side by side look like one of a signal now and then.
    if 0 < sum(map(len, found.others.values())) < _BY_CHANCE * np.count_nonzero(found.spikes):
        found = find_outliers(residual, least)
    series = traces.residual - equation.row(0, traces.recording), traces.residual
    terms, left = (whitened(each, found.taps) for each in series)
    high, low = (sliding_max(np.abs(each.output), 33) for each in (terms, left))
    followed = (high > DETECTED * usual_size(terms.output, terms.known)) & (high > low / 2)
    blamed: Found = []
    for fault in outlier_faults(found):
        kept = ~touching(fault.spans, followed)
        kept &= np.diff(fault.spans)[:, 0] < max(_NOISY_SPAN * length, 256)
        if fault.kind == "burst" and fault.count > _OFTEN * length:
            continue
        # In a derivative, an event of the residual is no one sample's fault.
        fault = fault if equation.direct else replace(fault, kind="burst")
        blamed.append((equation.target, fault.only(kept)))
    for channel, places in found.others.items():
        spans = places[:, None] + [0, 1]
        moved = np.clip(spans + templates[channel].peak, 0, length)
        fault = Fault("outlier", "spike", spans, {}, True)
        blamed.append((channel, fault.only(~touching(moved, followed))))
    return [(channel, fault) for channel, fault in blamed if len(fault.spans)]
