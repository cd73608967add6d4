"""The answers to what a kind of coupling may ask of the data, and of a fit of its blocks."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats, Span
from bayes_tm.dsp.correlation import envelope_peak
from bayes_tm.dsp.fir import delay
from bayes_tm.dsp.whitening import whitening_taps
from bayes_tm.engine.search.block_fit import BlockFit
from bayes_tm.engine.search.margins import CutTrial
from bayes_tm.engine.spectra.bins import Spectra
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.model.blocks import Review, Survey
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.signals import Signal

_BLOCKS = (8, 32, 128)
"""Long blocks show a weak signal, and short ones a fast clock."""

_SHORTEST_BLOCK = 128
_MIN_PEAK = 9
"""A block's peak counts if it is this many times the median size of its correlation: 6 errors."""

_ON_THE_LINE = 0.1
"""The blocks' lags must follow a line to within this share of its rise, which is over a sample."""


def surveys(
    experiments: Sequence[Experiment], signals: Sequence[Signal], free: Parameters, reach: float
) -> list[Survey]:
    """Return one for each signal. A bulk lag that has no bounds of its own has this ``reach``."""
    ranges = np.transpose(free.delay_range()).tolist()
    stated = [_stated(signal) or (-reach, reach) for signal in signals]
    allowed = [tuple(ranges[k]) if s.kind.scaled else stated[k] for k, s in enumerate(signals)]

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
        lag = envelope_peak(*transformer.evened(series, row), spectra.centre[signal], allowed)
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


def clock_rate(experiment: Experiment, signal: int, middle: float) -> float:
    """Return the slope of the lags of blocks of time, if they plainly run off, and else zero."""
    span = max(experiment.stretches, key=lambda run: run.stop - run.start)
    rolled = np.roll(experiment.series[signal + 1], round(middle * experiment.fs))
    pair = experiment.series[0][span], rolled[span]
    taps = whitening_taps(np.diff(pair[0]))
    target, source = (np.convolve(np.nan_to_num(np.diff(series)), taps, "valid") for series in pair)
    for count in _BLOCKS:
        if (length := len(target) // count) < _SHORTEST_BLOCK:
            break
        targets, sources = (s[: count * length].reshape(count, length) for s in (target, source))
        cross = np.fft.rfft(targets - targets.mean(axis=1)[:, None]) * np.fft.rfft(sources).conj()
        lags = _block_lags(cross, length)
        (places,) = np.nonzero(np.isfinite(lags))
        if len(places) <= count // 2:
            continue
        first, second = np.triu_indices(len(places), 1)
        lags = lags[places]
        slope = float(np.median((lags[second] - lags[first]) / (places[second] - places[first])))
        off = lags - slope * places
        rise, scatter = abs(slope) * count, np.median(np.abs(off - np.median(off)))
        if rise > 1 and scatter < max(_ON_THE_LINE * rise, 0.5):
            # Lags also jump where another term takes over. A clock's line must match better.
            turns = np.exp(2j * np.pi * slope * np.outer(range(count), np.fft.rfftfreq(length)))
            sums = [(cross * turns).sum(axis=0), cross.sum(axis=0)]
            along, fixed = np.abs(np.fft.irfft(sums, 2 * length))
            return slope / length if along.max() > fixed.max() else 0.0
    return 0.0


def _block_lags(cross: Complexes, length: int) -> Floats:
    """Return each block's lag in samples, or NaN where it has no clear peak."""
    sizes = np.abs(np.fft.irfft(cross, 2 * length))
    lags = (sizes.argmax(axis=1) / 2 + length // 2) % length - length // 2
    return np.where(sizes.max(axis=1) > _MIN_PEAK * np.median(sizes, axis=1), lags, np.nan)
