"""The answers to what a kind of coupling may ask of the data, and of a fit of its blocks."""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats, Span
from bayes_tm.dsp.envelope import envelope_peak
from bayes_tm.dsp.shift import delay
from bayes_tm.engine.search.block_fit import BlockFit
from bayes_tm.engine.search.clock_rate import clock_rate
from bayes_tm.engine.search.margins import CutTrial
from bayes_tm.engine.spectra.bins import Spectra
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.signals import Signal


class Survey:
    """A `bayes_tm.model.blocks.Survey` of the signal of this ``index``."""

    def __init__(
        self,
        experiments: Sequence[Experiment],
        index: int,
        signal: Signal,
        allowed: Span,
        transformer: Callable[[], Transformer],
    ) -> None:
        self.name, self.lags, self.allowed = signal.name, _stated(signal), allowed
        self.samples = [(e.series[index + 1], e.fs, e.passband) for e in experiments]
        self._experiments, self._index, self._transformer = experiments, index, transformer
        self._scaled = signal.kind.scaled

    def best_lag(self) -> float:
        if self.allowed[0] == self.allowed[1]:
            return self.allowed[0]
        transformer = self._transformer()
        return bulk_lag(transformer, self._index, transformer.spectra.values[0], self.allowed)

    def clock_rate(self, recording: int) -> float:
        lag = _middle(self.allowed) if self._scaled else self.best_lag()
        return clock_rate(self._experiments[recording], self._index, lag)


def surveys(
    experiments: Sequence[Experiment],
    signals: Sequence[Signal],
    parameters: Parameters,
    max_delay: float | None,
) -> list[Survey]:
    """Return one for each signal. A bulk lag that no one has bounded may lie anywhere."""
    reach, ranges = (
        math.inf if max_delay is None else max_delay,
        np.transpose(parameters.delay_range()),
    )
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

    return [Survey(experiments, k, s, allowed[k], transformer) for k, s in enumerate(signals)]


def _stated(signal: Signal) -> Span | None:
    prior = signal.delay_prior()
    if prior is None:
        return None
    return (prior, prior) if isinstance(prior, float) else (prior.low, prior.high)


def _middle(span: Span) -> float:
    return (span[0] + span[1]) / 2 if math.isfinite(span[1]) else 0.0


class Review:
    """A `bayes_tm.model.blocks.Review` of one ``signal``. ``trial`` is None if it is too early."""

    def __init__(
        self,
        fit: BlockFit,
        signal: int,
        count: int,
        allowed: Span,
        trial: Callable[[], CutTrial] | None,
    ) -> None:
        self._fit, self._signal, self._trial = fit, signal, trial
        self.count, self.allowed, self.frequencies = count, allowed, fit.spectra.frequencies

    @cached_property
    def snr_squared(self) -> Floats:
        return self._fit.snr_squared(self._signal)

    @property
    def snr(self) -> float:
        return self._fit.snr(self._signal)

    def best_lag(self) -> float:
        fit, signal = self._fit, self._signal
        if len(fit.terms) == 1:
            return fit.terms[signal].lag
        left = fit.solution.residual + fit.term(signal)
        return bulk_lag(fit.transformer, signal, left, self.allowed)

    def transients(self, in_time: Callable[[Floats, float, float], Floats]) -> Floats | None:
        if self._trial is None:
            return None
        return self._trial().needed(self._trial().error(self._signal, in_time))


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
        others /= np.linalg.norm(others, axis=1, keepdims=True) + TINY
        gram = others.conj() @ others.T + 1e-10 * np.eye(len(others))
        own[start:stop] -= np.linalg.solve(gram, others.conj() @ own[start:stop]) @ others
    return own
