"""One recording's stretches, delayed, whitened and transformed."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import scipy.fft

from bayes_tm.arrays import Complexes, Flags, Floats, Indices, Span, altered, joined
from bayes_tm.data import Recording
from bayes_tm.dsp import long_fft
from bayes_tm.dsp.autoregression import joined_up
from bayes_tm.dsp.bands import usable_bins
from bayes_tm.dsp.fir import PASSBAND, WIDEST_PASSBAND, convolved, delay_taps, half_width
from bayes_tm.dsp.fourier import (
    FIRST_BIN,
    TAPER,
    as_slice,
    detrend,
    slip,
    slip_bound,
    taper_share,
    transform,
)
from bayes_tm.dsp.stretches import held, stretches
from bayes_tm.dsp.whitening import BEST, differences, order_for, sample_spans, whitening_filter
from bayes_tm.engine.spectra import usable_data
from bayes_tm.engine.spectra.additions import Additions
from bayes_tm.engine.spectra.short_gaps import with_advice
from bayes_tm.engine.spectra.treatment import treatment_of
from bayes_tm.engine.spectra.usable_data import check_bins, covered, long_enough
from bayes_tm.errors import InputError
from bayes_tm.model.channels import channel_series, channel_unit

_HIDDEN = TAPER / 20
"""Within this share of a stretch from its ends, the taper keeps under 1e-3 of the power."""


class Experiment:
    """The target (row 0 of ``series``) and the signals of one recording.

    ``stretches`` are the spans of the target at which every signal is known for every allowed
    delay, so the data that a fit uses do not depend on the delays that it tries. If the system was
    ``at_rest`` before, each series goes on there with its first value, and the taper lies on that.
    """

    def __init__(
        self,
        recording: Recording,
        names: Sequence[str],
        delay_range: tuple[Floats, Floats],
        band: Span | None = None,
        notches: Sequence[Span] = (),
        references: Sequence[str] = (),
        at_rest: bool = False,
    ) -> None:
        self.at_rest, self.additions = at_rest, Additions()
        self.oversampling = 1
        """A record that began at rest is transformed over so many times its length."""
        self.before: dict[int, Floats] = {}
        """For a row that a filter has made, how it differs from its first value before the
        record."""
        self.fs, self.start, self.names = recording.fs, recording.start, list(names)
        self.recording, self.reference_names = recording, list(references)
        self.clock, self.treatment = recording.clock, treatment_of(recording)
        self.notches = [*notches, *self.treatment.notches]
        # A channel on its own is neither delayed nor differentiated, and so needs no passband.
        alone = len(names) == 1 and names[0] in recording
        wanted = band or (0.0, PASSBAND * self.fs)
        (low, high), narrowed = usable_data.usable_band(wanted, self.fs, alone)
        self.band = (low, min(high, self.treatment.top))
        self.passband = min(max(self.band[1] / self.fs, PASSBAND), WIDEST_PASSBAND)
        self._grids: dict[int, tuple[Floats, Indices | slice]] = {}
        self.units = [channel_unit(recording, name) for name in names]
        self.series = [channel_series(recording, name, self.passband) for name in names]
        self.band, holes, empty = usable_data.occupied_band(
            names[0], self.series[0], self.band, self.fs
        )
        self.notches += holes
        self.references = [_bridged(recording, name, self.passband) for name in references]
        channels = dict(zip(names, self.series, strict=True))
        # No recording is as long as this, and the sums below stay finite.
        earliest, latest = np.clip(delay_range, -1e15 / self.fs, 1e15 / self.fs) * self.fs
        runs = covered(channels, earliest, latest, self.passband, at_rest)
        self._lags = earliest, latest
        self.longest = max(run.stop - run.start for run in runs)
        self.max_order = order_for(runs, BEST)
        present = int(np.isfinite(self.series[0]).sum())
        self.stretches, lost = long_enough(runs, self.max_order, self.fs / self.band[1], present)
        trimmed = usable_data.trimmed_by_range(np.max(latest - earliest, initial=0), self.longest)
        lost = with_advice(lost, recording, names)
        self.warnings = [*recording.warnings, *narrowed, *empty, *lost, *trimmed]
        pieces = {name: [channels[name][run] for run in self.stretches] for name in channels}
        pieces |= {name: self._inner(pieces[name]) for name in names[1:]}
        self.resting = {name for name in pieces if not usable_data.varies(name, pieces[name])}
        """The signals that do not vary here. They may do so in another recording."""
        if names[0] in self.resting:
            raise usable_data.constant_channel(names[0], "Choose another target.")
        step = self.fs / self.longest
        check_bins(len(self.frequencies(self.max_order)), len(names) - 1, self.band, step)
        self.band = (max(self.band[0], FIRST_BIN * self.fs / self.longest), self.band[1])

    def _inner(self, pieces: list[Floats]) -> list[Floats]:
        """Return the stretches' samples without the ends that a filter and the taper hide."""
        inner = []
        for run, piece in zip(self.stretches, pieces, strict=True):
            cut = min(half_width(self.passband) + int(_HIDDEN * len(piece)), len(piece) // 4)
            inner.append(piece[0 if self.rests_before(run) else cut : len(piece) - cut])
        return inner

    def rests_before(self, run: slice) -> bool:
        return self.at_rest and run.start == 0

    def replaced(self, series: Mapping[int, Floats]) -> "Experiment":
        """Return a copy with other series in some rows, cut to where those are known."""
        other = altered(self, series=[series.get(row, old) for row, old in enumerate(self.series)])
        known = self._marked(self.stretches) & np.isfinite(other.series[0])
        for row in filter(None, series):
            first, last = (lags[row - 1 : row] for lags in self._lags)
            runs = covered({self.names[row]: series[row]}, first, last, self.passband, self.at_rest)
            known &= self._marked(runs)
        runs = stretches(known)
        other.longest = usable_data.outlasting(runs, self.max_order)
        other.stretches = long_enough(runs, self.max_order, self.fs / self.band[1], 0)[0]
        bins, step = len(other.frequencies(self.max_order)), self.fs / other.longest
        check_bins(bins, len(self.series) - 1, self.band, step)
        return other

    def cut_like(self, others: Sequence["Experiment"], order: int) -> "Experiment":
        """Return a copy with only the samples and the frequencies that the ``others`` use too."""
        runs = stretches(np.all([self._marked(other.stretches) for other in others], axis=0))
        band = max(other.band[0] for other in others), min(other.band[1] for other in others)
        notches = [notch for other in others for notch in other.notches]
        new = altered(self, band=band, notches=notches, references=[], oversampling=1, _grids={})
        new.at_rest = all(other.at_rest for other in others)
        new.longest = usable_data.outlasting(runs, order)
        new.stretches = long_enough(runs, order, self.fs / band[1], 0)[0]
        check_bins(len(new.frequencies(order)), len(others), band, self.fs / new.longest)
        return new

    def _marked(self, runs: list[slice]) -> Flags:
        marked = np.zeros(len(self.series[0]), bool)
        for run in runs:
            marked[run.start : max(run.stop, 0)] = True
        return marked

    def whitening(self, amplitudes: Floats, nonlinear: Floats) -> Floats:
        """Return the filter that whitens the residual at these parameters."""
        read = partial(self.residual_over, amplitudes=amplitudes, nonlinear=nonlinear)
        return whitening_filter(read, self.stretches, BEST, self.treatment.weights)

    def tilt(self, amplitudes: Floats, nonlinear: Floats, free: Sequence[int]) -> Floats:
        """Return a filter for the first fit, which only tilts the residual.

        One fitted to the target itself would notch out the very lines that a signal is there to
        explain. Nor may it make a signal of ``free`` response rise with frequency: its lowest bins
        would then hold more leakage than signal, and the response would follow that.
        """
        spans = sample_spans(self.stretches, BEST, self.treatment.weights)
        rows = [[self.series[k + 1][span] for span in spans] for k in free]
        rows.append([self.residual_over(span, amplitudes, nonlinear) for span in spans])
        return min((differences([*map(detrend, pieces)]) for pieces in rows), key=len)

    def residual(self, amplitudes: Floats, nonlinear: Floats) -> Floats:
        """Return the residual of these ``series`` in time, which is NaN outside the stretches.

        It serves the search, at trial values and with the filters and blocks that the series have
        at present. That of the recorded channels under fitted terms is `Equation.residual`.
        """
        residual = np.full(len(self.series[0]), np.nan)
        for run in self.stretches:
            residual[run] = self.residual_over(run, amplitudes, nonlinear)
        return residual

    def residual_over(self, span: slice, amplitudes: Floats, nonlinear: Floats) -> Floats:
        """Return the residual over a span that lies within one of the stretches."""
        residual = self._read(self.series[0], span).copy()
        for signal in np.flatnonzero(amplitudes).tolist():
            shifted = self._filtered(self.series[signal + 1], span, nonlinear[signal], np.ones(1))
            residual -= amplitudes[signal] * shifted
        return residual

    def spans(self, order: int) -> list[slice]:
        return [
            _from_rest(run, self.oversampling)
            if self.rests_before(run)
            else whitened_span(run, order)
            for run in self.stretches
        ]

    def frequencies(self, order: int) -> Floats:
        """Return the frequencies of the bins in use, stretch after stretch."""
        return joined([self.frequencies_in(span) for span in self.spans(order)])

    def frequencies_in(self, span: slice) -> Floats:
        frequencies, used = self._bins(span)
        return frequencies[used]

    def spectrum(self, series: Floats, seconds: float, whitener: Floats) -> tuple[Complexes, float]:
        """Return those bins of one channel, delayed and whitened, and a bound on their slip."""
        parts, bound = [], 0.0
        for span in self.spans(len(whitener) - 1):
            white = self._filtered(series, span, seconds, whitener)
            weighted = self.treatment.weighted(white, span)
            parts.append(transform(weighted, self.fs)[self._bins(span)[1]])
            bound += slip_bound(weighted, self.fs)
            if (slipped := self.treatment.slipped(white, span)) is not None:
                bound += 2 * self.fs * float(slipped @ slipped)
        return joined(parts), bound

    def plain_residual(self, order: int, amplitudes: Floats, nonlinear: Floats) -> Complexes:
        """Return those bins of the residual, with any weights in time but no filter."""
        parts = []
        for span in self.spans(order):
            residual = self.residual_over(span, amplitudes, nonlinear)
            residual = self.treatment.weighted(residual, span)
            parts.append(transform(residual, self.fs)[self._bins(span)[1]])
        return np.concatenate(parts)

    def slip(self, row: int, seconds: float, whitener: Floats) -> Complexes:
        """Return what a phase ramp on that spectrum gets wrong, per second of delay."""
        parts = []
        for span in self.spans(len(whitener) - 1):
            white = self._filtered(self.series[row], span, seconds, whitener)
            whole = slip(self.treatment.weighted(white, span), self.fs)
            if (slipped := self.treatment.slipped(white, span)) is not None:
                whole += self.fs * transform(slipped, self.fs)
            parts.append(whole[self._bins(span)[1]])
        return joined(parts)

    def response(self, whitener: Floats) -> Floats:
        """Return ``|A(f)|^2`` of a whitening filter at those bins."""
        return np.abs(self.gains(whitener)) ** 2

    def gains(self, whitener: Floats) -> Complexes:
        """Return ``A(f)`` itself."""
        gains = []
        for span in self.spans(len(whitener) - 1):
            # A stretch shorter than the filter is padded to a multiple of its length.
            repeats = math.ceil(len(whitener) / (span.stop - span.start))
            response = long_fft.rfft(whitener, repeats * (span.stop - span.start))[::repeats]
            # What comes before the record holds no noise, and so does not count.
            noisy = 1 - taper_share(-span.start, span.stop - span.start) if span.start < 0 else 1
            gains.append(response[self._bins(span)[1]] * noisy**0.5)
        return joined(gains)

    def _filtered(self, series: Floats, span: slice, seconds: float, whitener: Floats) -> Floats:
        taps, lag = delay_taps(seconds * self.fs, self.passband)
        taps = np.convolve(taps, whitener)
        needed = self._read(series, slice(span.start - lag - len(taps) + 1, span.stop - lag))
        return convolved(needed, taps)

    def _read(self, series: Floats, span: slice) -> Floats:
        values = held(series, span)
        for row in (row for row in self.before if span.start < 0 and series is self.series[row]):
            earlier = held(
                self.before[row], slice(len(self.before[row]) + span.start, len(self.before[row]))
            )
            values[: len(earlier)] += earlier[: len(values)]
        return values

    def _bins(self, span: slice) -> tuple[Floats, Indices | slice]:
        if (count := span.stop - span.start) not in self._grids:
            frequencies, used = usable_bins(count, self.fs, self.band, self.notches)
            frequencies.flags.writeable = False
            self._grids[count] = frequencies, as_slice(np.flatnonzero(used))
        return self._grids[count]


def whitened_span(run: slice, order: int) -> slice:
    """Return what is left of a stretch after whitening, at a length that an FFT likes."""
    return slice(run.stop - scipy.fft.prev_fast_len(run.stop - run.start - order), run.stop)


def _from_rest(run: slice, oversampling: int) -> slice:
    """Return a span whose taper rises before the record begins."""
    least = max(int((run.stop + half_width()) / (1 - TAPER / 2)), oversampling * run.stop)
    length = scipy.fft.next_fast_len(least, real=True)
    return slice(run.stop - length, run.stop)


def _bridged(recording: Recording, name: str, passband: float) -> Floats:
    """Draw straight lines across a reference's gaps. That only weakens it, and costs no data."""
    if np.isnan(reference := channel_series(recording, name, passband)).all():
        raise InputError(f"the reference {name!r} has no samples. Leave it out.")
    return joined_up(reference, np.isnan(reference))
