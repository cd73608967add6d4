"""Whether the target follows what looks like a fault in a channel.

If it does not, the fault stays in the residual. Each test regresses the whitened residual on what
the fault would leave there: the share is one for a real fault, and zero if the target follows it.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from bayes_tm.arrays import TINY, Flags, Floats, Indices
from bayes_tm.data import Recording
from bayes_tm.data.faults import Fault
from bayes_tm.data.faults.fault import marked, within
from bayes_tm.data.faults.samples import glance, ranked
from bayes_tm.dsp import long_fft
from bayes_tm.dsp.autoregression import Whitened, in_band, whitened
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.pursuit import MEDIAN_SIZE
from bayes_tm.dsp.sliding import sliding_max
from bayes_tm.dsp.unknowns import Kernel
from bayes_tm.dsp.whitening import whitening_taps
from bayes_tm.engine.linear.score import Cells, score
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.significance import CLEAR, DETECTED

LIKELY = 3.0
"""A trace of this signal-to-noise ratio points one way."""

_FLOOR = 1e-7
"""A residual under this share of the target's changes is the filters' own error."""

_DISAGREES = 0.1
"""A residual that holds a smaller share of a trace may show a slight misfit of the model."""

_PARTS = 8
"""A wrong delay winds the phase, so that over a whole band its misfit may sum to nothing."""

_STANDS_OUT = 3
"""An event's trace is its samples of this many times the usual size, and its largest."""

_RINGING = 6
"""Whitening spreads an event over about this many independent samples."""


class Trace(NamedTuple):
    """The summed products of what a fault would leave, with itself and with the residual."""

    energy: Any
    overlap: Any

    @property
    def snr(self) -> Any:
        return np.sqrt(self.energy)

    @property
    def share(self) -> Any:
        return self.overlap / np.maximum(self.energy, TINY)

    def pooled(self, chosen: Flags | slice = slice(None)) -> "Trace":
        return Trace(self.energy[chosen].sum(), self.overlap[chosen].sum())


class Traces:
    """The residual of a ``recording`` under one fit."""

    def __init__(self, equation: Equation, recording: Recording) -> None:
        self.equation, self.recording = equation, recording

    @cached_property
    def residual(self) -> Floats:
        return self.equation.residual(self.recording)

    @cached_property
    def least(self) -> float | None:
        """The smallest outlier that can be told, or None if the residual is all rounding."""
        series = self.equation.row(0, self.recording), self.residual
        target, left = (np.sort(np.abs(glance(np.diff(each)))) for each in series)
        least = _FLOOR * ranked(target, 0.9)
        return least if ranked(left, 0.99) > least else None

    @cached_property
    def white(self) -> Whitened:
        return whitened(self.residual, whitening_taps(self.residual))

    @cached_property
    def seen(self) -> Floats:
        """The whitened residual within the band."""
        return self.equation.in_band(self.white.output)

    @cached_property
    def scale(self) -> float:
        return usual_size(self.seen, self.white.known)

    def of_channel(self, channel: str) -> Floats:
        """Return a channel's part in `seen`, in units of the noise."""
        part = whitened(self._part(channel), self.white.taps).output
        return self.equation.in_band(part) / self.scale

    def of_errors(self, channel: str, errors: Floats) -> Trace:
        """Test for these errors in a channel's samples."""
        change = np.nan_to_num(self.equation.change(channel, errors, self.recording))
        change = Kernel(self.white.taps).spread(change) * self.white.known
        trace = self.equation.in_band(change) / self.scale
        return self._trace(trace, self.seen / self.scale, self.equation.cell)

    def of_band(self, channel: str, low: float, high: float) -> tuple[Trace, bool]:
        """Test for all that a channel has between two frequencies, in cycles per sample.

        Also say whether the target follows it otherwise than the fit has it, there.
        """
        part = whitened(self._part(channel), self.white.taps).output
        trace, left = in_band(np.array([part, self.white.output]), low, high, both=low > 0)
        scale, cell = usual_size(left, self.white.known), 0.5 / max(high - low, high / 4)
        return self._trace(trace / scale, left / scale, cell), _disagree(trace, left, low, high)

    def of_events(self, channel: str, spans: Indices, taps: Floats) -> tuple[Trace, float, bool]:
        """Test for each event of a channel that these ``taps`` whiten.

        Also return the energy of the rest of the channel, and whether that disagrees with the fit.
        """
        taps = np.convolve(taps, self.white.taps)
        both = [whitened(series, taps) for series in (self._part(channel), self.residual)]
        trace, left = in_band(np.array([b.output for b in both]), 0.0, self.equation.band[1])
        cell, known = 0.5 / self.equation.band[1], both[1].known
        scale = usual_size(left, known) * np.sqrt(cell)
        trace, left = trace * known / scale, left / scale
        windows = self._windows(channel, spans, cell)
        rows = within(windows)
        events = np.repeat(np.arange(len(spans)), np.diff(windows)[:, 0])
        sizes, largest = np.abs(trace[rows]), np.zeros(len(spans))
        np.maximum.at(largest, events, sizes)
        usual = usual_size(trace, known)
        kept = sizes >= np.minimum(_STANDS_OUT * usual, largest[events])
        each = [np.bincount(events, (trace * v)[rows] * kept, len(spans)) for v in (trace, left)]
        # A large event rings on beyond its window.
        near = np.zeros(len(trace), bool)
        near[rows] = True
        near = sliding_max(near, 2 * round(len(taps) + _RINGING**2 * cell) + 1)
        trace[near & ((np.abs(trace) > _STANDS_OUT * usual) | (near.mean() < 0.5))] = 0.0
        return Trace(*each), trace @ trace, _disagree(trace, left, 0.0, self.equation.band[1])

    def answered(self, channel: str, spans: Indices) -> Flags:
        """Say of each of a channel's events whether the target then follows one in the terms.

        It may be another signal's: an earthquake shakes the witnesses that do not couple too.
        """
        terms = self.residual - self.equation.row(0, self.recording)
        trace = self.equation.in_band(whitened(terms, self.white.taps).output) / self.scale
        trace *= np.abs(trace) > DETECTED * usual_size(trace, self.white.known)
        windows = self._windows(channel, spans, self.equation.cell)
        sums = (np.r_[0.0, np.cumsum(trace * v)][windows] for v in (trace, self.seen / self.scale))
        each = Trace(*(np.diff(ends)[:, 0] / self.equation.cell for ends in sums))
        return (1 - each.share) * each.snr > np.maximum(DETECTED, each.snr / 2)

    def of_absence(self, channel: str, fault: Fault) -> Trace:
        """Test for the power that the residual gains where a signal has stopped."""
        inside = self.equation.reached(channel, marked([fault], len(self.residual)))
        known, part = self.white.known, self.of_channel(channel)
        if not np.any(inside & known) or not np.any(~inside & known):
            return Trace(np.zeros(()), np.zeros(()))
        noise = usual_size(self.seen, known & ~inside)
        expected = (usual_size(part, known & ~inside) * self.scale / noise) ** 2
        excess = np.mean(self.seen[inside & known] ** 2) / noise**2 - 1
        sizes = np.count_nonzero(inside & known), np.count_nonzero(~inside & known)
        weight = 1 / (2 / sizes[0] + 6 / sizes[1]) / self.equation.cell
        return Trace(weight * expected**2, weight * expected * excess)

    def white_share(self, kernel: Kernel) -> float:
        """Return the share of the residual's power that unit white noise has behind a filter."""
        taps = kernel.then(self.white.taps).taps
        size = max(len(taps), round(64 * self.equation.cell), 1024)
        gains = in_band(np.r_[np.zeros(size), taps, np.zeros(size)], *self.equation.band)
        return float(gains @ gains / np.mean(self.seen[self.white.known] ** 2))

    def _windows(self, channel: str, spans: Indices, cell: float) -> Indices:
        """Return the spans of the whitened residual in which a channel's events would show."""
        reach = np.rint(_RINGING * cell * np.array([-0.5, 1])).astype(int)
        return np.clip(spans + self.equation.kernel(channel).peak + reach, 0, len(self.residual))

    def _part(self, channel: str) -> Floats:
        part = self.equation.part(channel, self.recording)
        return np.where(np.isnan(self.residual), np.nan, part)

    @staticmethod
    def _trace(trace: Floats, left: Floats, cell: float) -> Trace:
        return Trace(trace @ trace / cell, trace @ left / cell)


def _disagree(trace: Floats, left: Floats, low: float, high: float) -> bool:
    """Say whether the residual is coherent with a trace, with any phase, in parts of a band."""
    size = scipy.fft.next_fast_len(len(trace), True)
    edges = np.unique(np.linspace(low * size, high * size, _PARTS + 1).astype(int))
    if len(edges) < 2 or low >= high:
        return False
    ours, theirs = (long_fft.rfft(series, size)[: edges[-1]] for series in (trace, left))
    overlap, own, _ = Cells.of(ours, theirs, edges[:-1])
    found = score(Cells(overlap, own, own * band_sums(np.abs(theirs) ** 2, edges) / np.diff(edges)))
    clear = found.total > CLEAR**2 + found.freedom
    return bool(clear and found.explained > _DISAGREES**2 * own.sum())


def usual_size(series: Floats, known: Flags) -> float:
    """Return a standard deviation that outliers do not move. It is never zero."""
    seen = np.abs(glance(series[known]))
    if not seen.size or not seen.any():
        return 1.0
    return float(max(np.median(seen) / MEDIAN_SIZE, 1e-9 * seen.max()))
