"""The bulk lag of a filter: the delay without which its transfer function winds least."""

from itertools import pairwise

import numpy as np

from bayes_tm.arrays import Complexes, Floats, Span
from bayes_tm.dsp.fourier import in_time
from bayes_tm.dsp.peaks import local_maxima
from bayes_tm.model.spectra.bins import Spectra
from bayes_tm.model.spectra.transformer import Transformer

_ZOOMS = (1, 8, 64)
"""A slow coupling is lost among the high frequencies, so the band's top is also cut by these."""

_FALSE_PEAK = 1e-3
"""How often chance may move the lag of a signal that does not couple."""

_AS_HIGH = 0.8
"""A periodic signal has many peaks of about one height. Of those this high, the nearest counts."""

_FEWEST_BINS = 16
_FARTHEST = 1 / 3
"""The share of a stretch beyond which a phase ramp keeps too little of a match."""


def best_lag(transformer: Transformer, signal: int, series: Complexes, allowed: Span) -> float:
    """Return the lag at which a signal is most coherent with a series, in any phase.

    It would also match wherever a signal that resembles it does, so its own part is tried first.
    With no clear peak, the answer is the lag on which the spectra are centred.
    """
    spectra = transformer.spectra
    rows = [_own_part(spectra, signal)] if spectra.signal_count > 1 else []
    for row in (*rows, spectra.values[signal + 1]):
        if (
            lag := _envelope_peak(transformer, row, series, spectra.centre[signal], allowed)
        ) is not None:
            return lag
    return float(spectra.centre[signal])


def _own_part(spectra: Spectra, signal: int) -> Complexes:
    """Return what the other signals leave of one, band by band."""
    rows, own = spectra.values[1 : spectra.signal_count + 1], spectra.values[signal + 1].copy()
    for start, stop in pairwise(spectra.edges):
        others = np.delete(rows[:, start:stop], signal, axis=0)
        others /= np.linalg.norm(others, axis=1, keepdims=True) + np.finfo(float).tiny
        gram = others.conj() @ others.T + 1e-10 * np.eye(len(others))
        own[start:stop] -= np.linalg.solve(gram, others.conj() @ own[start:stop]) @ others
    return own


def _envelope_peak(
    transformer: Transformer, row: Complexes, series: Complexes, centre: float, allowed: Span
) -> float | None:
    """Correlate with every band counting alike, and return the envelope's peak if it is clear."""
    spectra, cross = transformer.spectra, series * row.conj()
    level = np.sqrt(spectra.power(series)) * np.sqrt(spectra.power(row))
    cross *= np.repeat(
        spectra.counts / np.maximum(level, np.finfo(float).tiny ** 0.5), spectra.counts
    )
    frequencies, cross = transformer.longest_stretch(cross)
    for zoom in _ZOOMS:
        if (kept := frequencies <= frequencies[-1] / zoom).sum() < _FEWEST_BINS:
            break
        times, envelope = in_time(frequencies[kept], cross[kept], fineness=4)
        steps = np.arange(-(reach := int(_FARTHEST * len(times))), reach + 1)
        lags, heights = centre + steps * times[1], np.abs(envelope[steps]) ** 2 / kept.sum()
        inside = (lags > allowed[0] - times[1]) & (lags < allowed[1] + times[1])
        places, tops = local_maxima(lags[inside], heights[inside])
        if tops[0] > np.log(inside.sum() * len(_ZOOMS) / _FALSE_PEAK):
            if heights[reach] > _AS_HIGH * tops[0]:
                return float(centre)
            places = places[tops > _AS_HIGH * tops[0]]
            return float(np.clip(places[np.abs(places - centre).argmin()], *allowed))
    return None


def group_delay(values: Complexes, slopes: Complexes, weights: Floats) -> float:
    """Return the weighted median of a curve's group delay, which a resonance does not move."""
    power = np.maximum(np.abs(values) ** 2, np.finfo(float).tiny)
    delays = -(slopes * values.conj()).imag / power / (2 * np.pi)
    return float(
        np.quantile(delays, 0.5, weights=weights + np.finfo(float).tiny, method="inverted_cdf")
    )
