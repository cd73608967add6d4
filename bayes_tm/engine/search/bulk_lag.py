"""The bulk lag of a filter: the delay without which its transfer function winds least."""

from itertools import pairwise

import numpy as np

from bayes_tm.arrays import Complexes, Span
from bayes_tm.dsp.envelope import envelope_peak
from bayes_tm.engine.spectra.bins import Spectra
from bayes_tm.engine.spectra.transformer import Transformer


def bulk_lag(transformer: Transformer, signal: int, series: Complexes, allowed: Span) -> float:
    """Return the lag at which a signal is most coherent with a series, in any phase.

    It would also match wherever a signal that resembles it does, so its own part is tried first.
    With no clear peak, the answer is the lag on which the spectra are centred.
    """
    spectra = transformer.spectra
    rows = [_own_part(spectra, signal)] if spectra.signal_count > 1 else []
    for row in (*rows, spectra.values[signal + 1]):
        if (
            lag := envelope_peak(
                *transformer.coherence(row, series), spectra.centre[signal], allowed
            )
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
