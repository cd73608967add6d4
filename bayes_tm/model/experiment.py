"""One recording, cut into the stretches that a model can use."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from bayes_tm.arrays import Complexes, Flags, Floats, Span
from bayes_tm.data import Recording
from bayes_tm.dsp.bands import usable_bins
from bayes_tm.dsp.fir import PASSBAND, WIDEST_PASSBAND, half_width
from bayes_tm.dsp.fourier import FIRST_BIN, detrend, slip, slip_bound, transform
from bayes_tm.dsp.shift import delay, delay_taps
from bayes_tm.dsp.stretches import stretches
from bayes_tm.dsp.whitening import MAX_ORDER, burg, differences
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.model.channels import channel_series, channel_unit

MIN_FIT_BINS = 16
_SHORTEST_STRETCH = 32
_WHITENING_SAMPLES = 2**16
"""More than this does not improve a filter of 64 taps."""


def constant_channel(name: str, remedy: str) -> InputError:
    return InputError(
        f"{name!r} is constant, or a straight line in time, over the data in use: it has no "
        f"spectrum to fit. {remedy}"
    )


class Experiment:
    """The target (row 0 of ``series``) and the signals of one recording.

    ``stretches`` are the spans of the target at which every signal is known for every allowed
    delay, so the data that a fit uses do not depend on the delays that it tries.
    """

    def __init__(
        self,
        recording: Recording,
        names: Sequence[str],
        delay_range: tuple[Floats, Floats],
        band: Span | None = None,
        notches: Sequence[Span] = (),
    ) -> None:
        self.fs, self.start, self.names = recording.fs, recording.start, list(names)
        self.warnings = list(recording.warnings)
        self.notches = notches
        self.band = self._usable(band or (0.0, PASSBAND * self.fs))
        self.passband = max(self.band[1] / self.fs, PASSBAND)
        self.units = [channel_unit(recording, name) for name in names]
        self.series = [channel_series(recording, name, self.passband) for name in names]
        self.stretches = self._cut(*delay_range)
        self.longest = max(run.stop - run.start for run in self.stretches)
        self.max_order = min(MAX_ORDER, self.longest // 8)
        self.stretches = self._long_enough(self.stretches)
        self.resting: set[str] = set()
        """The signals that do not vary here. They may do so in another recording."""
        self._check_channels()
        self._check_band()
        self.band = (max(self.band[0], FIRST_BIN * self.fs / self.longest), self.band[1])

    def whitening(self, amplitudes: Floats, delays: Floats, rough: bool = False) -> Floats:
        """Return the filter that whitens the residual at these parameters, or only tilts it."""
        share = _WHITENING_SAMPLES / sum(run.stop - run.start for run in self.stretches)
        pieces = []
        for run in self.stretches:
            length = run.stop - run.start
            wanted = min(length, max(round(share * length), 8 * MAX_ORDER))
            parts = 1 if share > 0.5 else max(1, wanted // 8192)
            for start in np.linspace(run.start, run.stop - wanted // parts, parts, dtype=int):
                span = slice(start, start + wanted // parts)
                pieces.append(detrend(self.residual_over(span, amplitudes, delays)))
        return differences(pieces) if rough else burg(pieces, self.max_order)

    def residual_over(self, span: slice, amplitudes: Floats, delays: Floats) -> Floats:
        """Return the residual over a span that lies within one of the stretches."""
        residual = self.series[0][span].copy()
        for signal in np.flatnonzero(amplitudes).tolist():
            shifted = self._filtered(signal + 1, span, delays[signal], np.ones(1))
            residual -= amplitudes[signal] * shifted
        return residual

    def term(self, signal: int, amplitude: float, seconds: float) -> Floats:
        """Return one signal's part of the target over the whole recording, NaN where unknown."""
        return amplitude * delay(self.series[signal + 1], seconds * self.fs, self.passband)

    def spans(self, order: int) -> list[slice]:
        """Return what is left of each stretch after whitening, at a length that an FFT likes."""
        return [
            slice(run.stop - scipy.fft.prev_fast_len(run.stop - run.start - order), run.stop)
            for run in self.stretches
        ]

    def frequencies(self, order: int) -> Floats:
        """Return the frequencies of the bins in use, stretch after stretch."""
        return np.concatenate([self.frequencies_in(span) for span in self.spans(order)])

    def frequencies_in(self, span: slice) -> Floats:
        frequencies, used = self._bins(span)
        return frequencies[used]

    def spectrum(self, row: int, seconds: float, whitener: Floats) -> tuple[Complexes, float]:
        """Return those bins of one channel, delayed and whitened, and a bound on their slip."""
        parts, bound = [], 0.0
        for span in self.spans(len(whitener) - 1):
            series = self._filtered(row, span, seconds, whitener)
            parts.append(transform(series, self.fs)[self._bins(span)[1]])
            bound += slip_bound(series, self.fs)
        return np.concatenate(parts), bound

    def plain_residual(self, order: int, amplitudes: Floats, delays: Floats) -> Complexes:
        """Return those bins of the residual as it is."""
        return np.concatenate(
            [
                transform(self.residual_over(span, amplitudes, delays), self.fs)[
                    self._bins(span)[1]
                ]
                for span in self.spans(order)
            ]
        )

    def slip(self, row: int, seconds: float, whitener: Floats) -> Complexes:
        """Return what a phase ramp on that spectrum gets wrong, per second of delay."""
        return np.concatenate(
            [
                slip(self._filtered(row, span, seconds, whitener), self.fs)[self._bins(span)[1]]
                for span in self.spans(len(whitener) - 1)
            ]
        )

    def response(self, whitener: Floats) -> Floats:
        """Return ``|A(f)|^2`` of a whitening filter at those bins."""
        gains = []
        for span in self.spans(len(whitener) - 1):
            # A stretch shorter than the filter is padded to a multiple of its length.
            repeats = math.ceil(len(whitener) / (span.stop - span.start))
            response = scipy.fft.rfft(whitener, repeats * (span.stop - span.start))[::repeats]
            gains.append(np.abs(response[self._bins(span)[1]]) ** 2)
        return np.concatenate(gains)

    def _filtered(self, row: int, span: slice, seconds: float, whitener: Floats) -> Floats:
        taps, lag = delay_taps(seconds * self.fs, self.passband)
        taps = np.convolve(taps, whitener)
        needed = self.series[row][span.start - lag - len(taps) + 1 : span.stop - lag]
        return np.convolve(needed, taps, "valid")

    def _bins(self, span: slice) -> tuple[Floats, Flags]:
        return usable_bins(span.stop - span.start, self.fs, self.band, self.notches)

    def _usable(self, band: Span) -> Span:
        limit = WIDEST_PASSBAND * self.fs
        if band[0] >= limit or band[1] > 0.5 * self.fs * (1 + 1e-6):
            raise InputError(
                f"the band {band[0]:g} to {band[1]:g} Hz reaches beyond what a rate of "
                f"{self.fs:g} Hz can show. Keep it under {limit:g} Hz."
            )
        if band[1] > limit * (1 + 1e-6):
            message = (
                f"The band ends at {limit:g} Hz, not {band[1]:g} Hz: a series cannot be delayed "
                "accurately any closer to half its sampling rate. Sample faster to go higher."
            )
            self.warnings.append(FitWarning("data-dropped", message))
        return band[0], min(band[1], limit)

    def _cut(self, earliest: Floats, latest: Floats) -> list[slice]:
        present = np.isfinite(self.series[0])
        for series in self.series[1:]:
            present &= np.isfinite(series)
        first, last = earliest * self.fs, latest * self.fs
        taps = np.where((first == last) & (first % 1 == 0), 0, half_width(self.passband))
        head = int(np.max(np.ceil(last) + taps, initial=0))
        tail = int(np.max(taps - np.floor(first), initial=0))
        runs = stretches(present)
        longest = max((run.stop - run.start for run in runs), default=0)
        if longest < head + tail + 2 * _SHORTEST_STRETCH:
            absent = [
                repr(name)
                for name, series in zip(self.names, self.series, strict=True)
                if np.isnan(series).all()
            ]
            raise InputError(
                f"too little data: the longest run without a gap has {longest} usable samples"
                + (f" ({', '.join(absent)} has none)" if absent else "")
                + f", and {head + tail + 2 * _SHORTEST_STRETCH} are needed, {head + tail} of them "
                "for the delays. Use a longer recording, a smaller max_delay, or delay "
                "priors with shorter tails."
            )
        return [slice(run.start + head, run.stop - tail) for run in runs]

    def _long_enough(self, runs: list[slice]) -> list[slice]:
        # A stretch must outlast the filters, and hold a bin of the band.
        needed = self.max_order + max(_SHORTEST_STRETCH, 1.1 * FIRST_BIN * self.fs / self.band[1])
        kept = [run for run in runs if run.stop - run.start >= min(needed, self.longest)]
        present = np.isfinite(self.series[0]).sum()
        used = sum(run.stop - run.start for run in kept)
        if len(kept) < len(runs) or (len(runs) > 1 and used < 0.8 * present):
            message = (
                f"Gaps cut the data into {len(runs)} stretches, of which "
                f"{len(runs) - len(kept)} are too short to use, and the filters trim the ends of "
                f"the rest: {used} of {present} samples are fitted. If one signal has most of "
                "the gaps, leave it out; a smaller max_delay trims less."
            )
            details = {"samples": int(present - used)}
            self.warnings.append(FitWarning("data-dropped", message, details=details))
        return kept

    def _check_channels(self) -> None:
        for row, (name, series) in enumerate(zip(self.names, self.series, strict=True)):
            pieces = [series[run] for run in self.stretches]
            size = max(max(piece.max(), -piece.min()) for piece in pieces)
            # The first samples settle the matter for any ordinary channel.
            if not any(
                np.ptp(detrend(part)) > 1e-14 * size
                for piece in pieces
                for part in (piece[:256], piece)
            ):
                if row == 0:
                    raise constant_channel(name, "Choose another target.")
                self.resting.add(name)
            elif not 1e-60 < size < 1e60:
                raise InputError(
                    f"{name!r} is of size {size:.1e}, whose powers do not fit in floating point. "
                    "Rescale it, or mark such values as gaps if they stand for missing data."
                )

    def _check_band(self) -> None:
        count = len(self.frequencies(self.max_order))
        needed = max(MIN_FIT_BINS, 4 * (len(self.names) - 1))
        if count < needed:
            step = self.fs / self.longest
            raise InputError(
                f"the band {self.band[0]:g} to {self.band[1]:g} Hz holds {count} frequency bins, "
                f"and this fit needs {needed}. These data have a bin every {step:.3g} Hz from "
                f"{FIRST_BIN * step:.3g} Hz up: widen the band or use a longer recording."
            )
