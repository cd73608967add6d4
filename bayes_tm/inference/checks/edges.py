"""edge-excitation: most of what a signal could tell lies at the ends, which no fit sees."""

import numpy as np

from bayes_tm.arrays import TINY
from bayes_tm.dsp.fourier import taper
from bayes_tm.dsp.stretches import stretches
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.engine.spectra.set_up import edge_warning
from bayes_tm.errors import FitWarning

_KEPT, _NOTHING = 0.25, 0.01
"""A signal is named if it keeps under the first share of what a steady one would; and, if it is
measured well even so, under the second."""

_WELL = 100
"""A signal-to-noise ratio at which the loss does not matter."""

_ENDS = 0.2
"""What is lost within this share of the record from an end is lost to that end, unless a
gap comes first."""


def edge_excitation(fit: SettledFit) -> list[FitWarning]:
    warnings, free = [], set(fit.parameters.owners.tolist()) | set(fit.unscaled)
    shares = np.sum([_shares(fit, sorted(free), k) for k in range(len(fit.experiments))], axis=0)
    for signal, (kept, steady, first, last) in zip(sorted(free), shares, strict=True):
        total = kept + first + last + TINY
        least = _NOTHING if fit.snr(signal) > _WELL else _KEPT
        if kept / total < least * steady / len(fit.experiments):
            early = first > last and not fit.model.extras.at_rest
            warnings.append(edge_warning(fit.names[signal], float(1 - kept / total), bool(early)))
    return warnings


def _shares(fit: SettledFit, signals: list[int], index: int) -> list[list[float]]:
    """Return the power of each signal's changes that is kept, the share that a steady one keeps,
    and the power that is lost at each end. The fit's own filter has been bent by what it missed."""
    channels, order = fit.experiments[index].series, len(fit.transformer.whiteners[index]) - 1
    weights, found = np.zeros(len(channels[0])), []
    power = np.zeros(len(weights))
    for span in fit.transformer.experiments[index].spans(order):
        before = max(-span.start, 0)
        weights[span.start + before : span.stop] = taper(span.stop - span.start)[before:] ** 2
    runs, end = stretches(np.isfinite(sum(channels))), int(_ENDS * len(weights)) + 1
    ends = slice(min(end, runs[0].stop)), slice(max(len(weights) - end, runs[-1].start), None)
    for series in (channels[signal + 1] for signal in signals):
        np.subtract(series[1:], series[:-1], out=power[1:])
        power[np.isnan(np.square(power, out=power))] = 0.0
        lost = (float(power[k] @ (1 - weights[k])) for k in ends)
        found.append([float(power @ weights), float(weights.mean()), *lost])
    return found
