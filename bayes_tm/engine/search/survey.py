"""The answers to what a kind of coupling may ask of the data, and of a fit of its blocks."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Span
from bayes_tm.dsp.envelope import envelope_peak
from bayes_tm.dsp.shift import delay
from bayes_tm.engine.search.block_fit import BlockFit
from bayes_tm.engine.search.clock_rate import clock_rate
from bayes_tm.engine.search.margins import CutTrial
from bayes_tm.engine.spectra.bins import Spectra
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.model.blocks import Review, Survey
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.signals import Signal


def surveys(
    experiments: Sequence[Experiment],
    signals: Sequence[Signal],
    parameters: Parameters,
    max_delay: float | None,
) -> list[Survey]:
    """Return one for each signal. A bulk lag that no one has bounded may lie anywhere."""
    reach = math.inf if max_delay is None else max_delay
    ranges = np.transpose(parameters.delay_range())
    allowed = [
        tuple(ranges[k].tolist()) if signal.kind.scaled else _stated(signal) or (-reach, reach)
        for k, signal in enumerate(signals)
    ]

    @cache
    def transformer() -> Transformer:
        centre, cut = np.array([*map(_middle, allowed)]), []
        for e in experiments:
            rows = zip(e.series[1:], centre * e.fs, strict=True)
            known = sum(0 * delay(series, lag, e.passband) for series, lag in rows)
            cut.append(e.replaced({0: e.series[0] + known}))
        return Transformer(cut, 0 * centre, centre, centre)

    def survey(k: int, signal: Signal) -> Survey:
        @cache
        def best_lag() -> float:
            if allowed[k][0] == allowed[k][1]:
                return allowed[k][0]
            return bulk_lag(transformer(), k, transformer().spectra.values[0], allowed[k])

        def rate(recording: int) -> float:
            lag = _middle(allowed[k]) if signal.kind.scaled else best_lag()
            return clock_rate(experiments[recording], k, lag)

        samples = [(e.series[k + 1], e.fs, e.passband) for e in experiments]
        return Survey(signal.name, samples, allowed[k], bool(_stated(signal)), best_lag, rate)

    return [survey(*pair) for pair in enumerate(signals)]


def _stated(signal: Signal) -> Span | None:
    prior = signal.delay_prior()
    if prior is None:
        return None
    return (prior, prior) if isinstance(prior, float) else (prior.low, prior.high)


def _middle(span: Span) -> float:
    return (span[0] + span[1]) / 2 if math.isfinite(span[1]) else 0.0


def review(
    fit: BlockFit, signal: int, count: int, allowed: Span, trial: Callable[[], CutTrial] | None
) -> Review:
    """``trial`` is None while the noise is not known."""

    def best_lag() -> float:
        if len(fit.terms) == 1:
            return fit.terms[signal].lag
        return bulk_lag(fit.transformer, signal, fit.solution.residual + fit.term(signal), allowed)

    ends = (lambda term: trial().needed(trial().error(signal, term))) if trial else None
    seen = fit.spectra.frequencies, fit.snr(signal), fit.snr_squared(signal)
    return Review(count, allowed, *seen, best_lag, ends)


def bulk_lag(transformer: Transformer, signal: int, series: Complexes, allowed: Span) -> float:
    """Return the lag at which a signal is most coherent with a series, in any phase.

    It would also match wherever a signal that resembles it does, so its own part is tried first.
    With no clear peak, the answer is the lag on which the spectra are centred.
    """
    spectra = transformer.spectra
    rows = [_own_part(spectra, signal)] if spectra.signal_count > 1 else []
    for row in (*rows, spectra.values[signal + 1]):
        lag = envelope_peak(*transformer.coherence(row, series), spectra.centre[signal], allowed)
        if lag is not None:
            return lag
    return float(spectra.centre[signal])


def _own_part(spectra: Spectra, signal: int) -> Complexes:
    """Return what the other signals leave of one, band by band."""
    rows, own = spectra.values[1 : spectra.signal_count + 1], spectra.values[signal + 1].copy()
    for start, stop in pairwise(spectra.edges):
        others = np.delete(rows[:, start:stop], signal, axis=0)
        others /= np.linalg.norm(others, axis=1, keepdims=True) + TINY
        gram = others.conj() @ others.T + 1e-10 * np.eye(len(others))
        own[start:stop] -= np.linalg.solve(gram, others.conj() @ own[start:stop]) @ others
    return own
