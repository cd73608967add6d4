"""Turning the experiments into spectra."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Flags, Floats, Indices, altered, joined
from bayes_tm.dsp.bands import band_edges, band_power_law, band_sums
from bayes_tm.dsp.correlation import envelope_peak
from bayes_tm.dsp.fourier import as_slice, unleaked
from bayes_tm.dsp.lines import LOBE, line_peaks
from bayes_tm.engine.spectra.axes import TimeAxis
from bayes_tm.engine.spectra.bins import Spectra
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.engine.spectra.references import Projection, distinct_lags
from bayes_tm.model.parameters import Shapes

_TOLERATED_SLIP = 0.003
"""A slip with this share of the information on a delay changes its error bar by as much."""

_STRONGER = 10
"""A signal with so many times the power in one stretch was driven there, and not in the other."""


class Transformer:
    """Whitens for the residual at one set of parameters, and transforms about any delays.

    The same filter and the same weights go on every channel, so that amplitudes and delays
    are unchanged. ``spectra`` is centred on ``centre``, and ``movable`` lists the
    signals whose delay is free. Given ``whiteners`` are used in place of fitted ones.
    """

    def __init__(
        self,
        experiments: Sequence[Experiment],
        amplitudes: Floats,
        nonlinear: Floats,
        centre: Floats,
        movable: Sequence[int] = (),
        whiteners: list[Floats] | None = None,
        shapes: Shapes | None = None,
    ) -> None:
        self.experiments = experiments
        self.whiteners = whiteners or [e.whitening(amplitudes, nonlinear) for e in experiments]
        count = len(amplitudes)
        given, amplitudes = amplitudes, np.where((centre == nonlinear)[:count], amplitudes, 0.0)
        parts = [e.frequencies(len(taps) - 1) for e, taps in self._pairs()]
        self._orders = [as_slice(np.argsort(part, kind="stable")) for part in parts]
        frequencies = self._gather(parts)
        self.oversampling = fine = experiments[0].oversampling
        bands = [
            band_edges(part[order], fine) for part, order in zip(parts, self._orders, strict=True)
        ]
        edges = np.r_[0, np.cumsum(np.concatenate([np.diff(band) for band in bands]))]
        owners = np.repeat(np.arange(len(bands)), [len(band) - 1 for band in bands])
        values = np.empty((count + 1, len(frequencies)), complex)
        bounds = np.empty(len(values))
        for row, seconds in enumerate([0.0, *centre[:count]]):
            values[row], bounds[row] = self._row(row, seconds)
        residual = values[0] - amplitudes @ values[1:]
        power = residual.real**2 + residual.imag**2
        law = band_power_law(frequencies, power, edges)
        self.tilts = 1 / np.sqrt(law)
        """The factor on each bin that levels its band, after the filter."""
        values *= self.tilts
        colour = law / self._gather([e.response(taps) for e, taps in self._pairs()])
        shapes, real = shapes or Shapes(), experiments[0].treatment.information_fraction / fine
        self.spectra = Spectra(frequencies, values, colour, edges, owners, centre, shapes, real)
        self.projection: Projection | None = None
        self.unexplained: Complexes | None = None
        """With references, the part of each signal that they do not explain."""
        if experiments[0].references and count:
            self._project(given, nonlinear)
        self.slip = 0.0
        """The largest share of the information on a delay that is slip and is left uncorrected."""
        self._add_slips(movable, bounds[1:], band_sums(power / law, edges))

    def _project(self, amplitudes: Floats, nonlinear: Floats) -> None:
        """Keep of each signal what the references explain, and take the rest out of the target."""
        spectra, rows, turn = self.spectra, [], -2j * np.pi * self.spectra.frequencies
        target, signals, top = spectra.values[0], spectra.values[1:], spectra.frequencies.max()
        for reference in self.bins_of(dict(enumerate(e.references for e in self.experiments))):
            lags = [envelope_peak(*self.evened(s, reference), 0.0) for s in signals]
            rows += [reference * np.exp(turn * lag) for lag in distinct_lags(lags, top)]
        # A shape may change a signal faster than a band is wide, so the references get it too.
        shapes = [h.shape(spectra.centre[own], spectra.frequencies) for _, h, own in spectra.shapes]
        shaped = np.array([row * h for h in (np.ones(1), *shapes) for row in rows])
        self.projection = Projection(shaped, signals, spectra.edges)
        explained = np.array([self.projection(signal) for signal in signals])
        self.unexplained = signals - explained
        rest = replace(spectra, values=np.vstack([target, self.unexplained]))
        target = rest.residual(amplitudes, nonlinear)
        self.spectra = replace(spectra, values=np.vstack([target, explained]))

    def bins_of(self, series: Mapping[int, Any], projected: bool = False) -> Complexes:
        """Transform rows of samples, given for some recordings, as the channels were.

        Those that come from a signal are to be ``projected`` on any references, as it is.
        """
        rows = np.empty((len(next(iter(series.values()))), len(self.tilts)), complex)
        for number, row in enumerate(rows):
            parts = [np.zeros(len(e.frequencies(len(t) - 1)), complex) for e, t in self._pairs()]
            for k, own in series.items():
                parts[k] = self.experiments[k].spectrum(own[number], 0.0, self.whiteners[k])[0]
            bins = self._gather(parts)
            row[:] = self._finished(bins) if projected else bins * self.tilts
        return rows

    def _finished(self, values: Complexes) -> Complexes:
        """Treat a signal's bins as those of the spectra were."""
        values = values * self.tilts
        return values if self.projection is None else self.projection(values)

    def evened(self, *rows: Complexes) -> tuple[Floats, Complexes]:
        """Return the longest stretch's frequencies, and some rows at unit power in every band."""
        spectra = self.spectra
        sizes = (np.sqrt(spectra.power(row) / spectra.counts + TINY) for row in rows)
        parts = [
            self.longest_stretch(r / spectra.per_bin(s)) for r, s in zip(rows, sizes, strict=True)
        ]
        return parts[0][0], np.array([bins for _, bins in parts])

    @cached_property
    def time_axes(self) -> list[TimeAxis]:
        """Each recording's bins, as they are brought back to time."""
        return [self.time_axis(index) for index in range(len(self.experiments))]

    def time_axis(self, recording: int, top: float = np.inf, fewest: int = 2) -> TimeAxis:
        """Return that of the bins up to ``top`` Hz, in the stretches that have so many of them."""
        fs, count = self.experiments[recording].fs, len(self.tilts)
        pieces = [
            (span.start / fs, frequencies[kept], bins[kept])
            for index, span, frequencies, bins in self.by_stretch(np.arange(count))
            if index == recording and (kept := frequencies <= top).sum() >= fewest
        ]
        return TimeAxis(pieces, count)

    def line_bands(self, power: Floats) -> Flags:
        """Mark the bands in which a power, given for each bin, has a line."""
        spectra, found = self.spectra, np.zeros(len(self.spectra.counts), bool)
        ends = spectra.edges[np.searchsorted(spectra.owners, np.arange(len(self.experiments) + 1))]
        for experiment, (start, stop) in zip(self.experiments, pairwise(ends), strict=True):
            peaks = start + np.array(line_peaks(power[start:stop], len(experiment.stretches)))
            # A line at the edge of a band has much of its power in the next.
            peaks = np.add.outer(peaks, [-LOBE, LOBE]).clip(start, stop - 1)
            found[np.searchsorted(spectra.edges, peaks, "right") - 1] = True
        return found

    def _add_slips(self, movable: Sequence[int], bounds: Floats, power: Floats) -> None:
        """Correct the signals whose power lies so low that a phase ramp misjudges their delay."""
        spectra, rows = self.spectra, {}
        weights = spectra.counts / (power + spectra.floor)
        highest = weights.max() * self.tilts.max() ** 2
        omega = 2 * np.pi * spectra.frequencies
        for signal in movable:
            information = weights @ spectra.power(omega * spectra.values[signal + 1])
            information += TINY**0.5
            share = highest * bounds[signal] / information
            if share > _TOLERATED_SLIP:
                row = self.slip_of(signal, spectra.centre[signal])
                share = weights @ spectra.power(row) / information
                if share > _TOLERATED_SLIP:
                    rows[signal], share = row, 0.0
            self.slip = max(self.slip, share)
        if rows:
            values = np.vstack([spectra.values, *rows.values()])
            self.spectra = replace(spectra, values=values, slipping=tuple(rows))

    @property
    def gains(self) -> Complexes:
        """The whitening filter's complex gain in each bin."""
        return self._gather([e.gains(taps) for e, taps in self._pairs()])

    @property
    def duration(self) -> float:
        """The length of the longest stretch, in seconds."""
        return max(experiment.longest / experiment.fs for experiment in self.experiments)

    def holding(self, spectra: Spectra) -> "Transformer":
        """Return a copy whose spectra are these, which have the same bins and filters."""
        return altered(self, spectra=spectra)

    def about(self, nonlinear: Floats) -> Spectra:
        """Return the spectra with each signal shifted, in the time domain, to a new centre."""
        spectra = self.spectra
        moved = np.flatnonzero(nonlinear != spectra.centre)
        if not moved.size:
            return spectra
        values = spectra.values.copy()
        for signal in moved.tolist():
            values[signal + 1] = self._finished(self._row(signal + 1, nonlinear[signal])[0])
            if signal in spectra.slipping:
                values[spectra.slip_row(signal)] = self.slip_of(signal, nonlinear[signal])
        return replace(spectra, values=values, centre=nonlinear)

    def unwhitened(self, amplitudes: Floats, nonlinear: Floats) -> Complexes:
        """Return the residual at the same bins, with any weights in time but no filter."""
        pairs = self._pairs()
        return self._gather([e.plain_residual(len(t) - 1, amplitudes, nonlinear) for e, t in pairs])

    def unfiltered(self, series: Mapping[int, Floats]) -> Complexes:
        """Do the same for any series, which is given for each recording."""
        pairs = enumerate(self._pairs())
        return self._gather(
            [e.spectrum(series[k], 0.0, np.eye(len(t))[0])[0] for k, (e, t) in pairs]
        )

    def without_filter(self, amplitudes: Floats, nonlinear: Floats) -> "Transformer":
        """Return one with the same bins and weights, in which nothing is whitened in time."""
        spectra, taps = self.spectra, [np.eye(1, len(taps))[0] for taps in self.whiteners]
        at = amplitudes, nonlinear, spectra.centre
        return Transformer(self.experiments, *at, whiteners=taps, shapes=spectra.shapes)

    @cached_property
    def mean_weights(self) -> Floats:
        """For each bin, the rms of a robust fit's weights. They lower a steady signal so."""
        sizes = np.ones(len(self.experiments))
        for index, e in enumerate(self.experiments):
            if (weights := e.treatment.weights) is not None:
                sizes[index] = np.mean(np.concatenate([weights[r] for r in e.stretches]) ** 2)
        return np.asarray(self.spectra.per_bin(np.sqrt(sizes)[self.spectra.owners]))

    def by_stretch(self, values: Complexes) -> Iterator[tuple[int, slice, Floats, Complexes]]:
        """Deal one value per bin back out: yield experiment, span, frequencies and values."""
        done, pairs = 0, zip(self._pairs(), self._orders, strict=True)
        for index, ((experiment, taps), order) in enumerate(pairs):
            spans = experiment.spans(len(taps) - 1)
            parts = [experiment.frequencies_in(span) for span in spans]
            ends = np.cumsum([len(part) for part in parts])
            unsorted = np.empty(ends[-1], values.dtype)
            unsorted[order] = values[done : done + ends[-1]]
            done += ends[-1]
            for span, part, piece in zip(spans, parts, np.split(unsorted, ends[:-1]), strict=True):
                yield index, span, part, piece

    def unleaked(self, row: Complexes) -> Complexes:
        """Return a row's bins as `unleaked` gives them.

        A stretch under half as long as its recording's longest would blur further still. It is left
        out, unless the row is far stronger there.
        """
        if self.experiments[0].at_rest:  # That window would hide the event, which does not leak.
            return row
        result, pieces = np.zeros_like(row), self.stretch_bins
        power = np.abs(row) ** 2
        for recording, bins in pieces:
            longest = max((other for k, other in pieces if k == recording), key=len)
            if (
                2 * len(bins) > len(longest)
                or power[bins].mean() > _STRONGER * power[longest].mean()
            ):
                result[bins] = unleaked(row[bins])
        return result

    @cached_property
    def durations(self) -> Floats:
        """For each bin, the length of its stretch in seconds."""
        found = np.empty(len(self.tilts))
        for index, span, _, bins in self.by_stretch(np.arange(len(found))):
            found[bins] = (span.stop - span.start) / self.experiments[index].fs
        return found

    @cached_property
    def stretch_bins(self) -> list[tuple[int, Indices]]:
        """Each stretch's recording, and the places of its bins among all."""
        pieces = self.by_stretch(np.arange(len(self.tilts)))
        return [(recording, bins) for recording, *_, bins in pieces if len(bins)]

    def longest_stretch(self, values: Complexes) -> tuple[Floats, Complexes]:
        """Return the frequencies and the values of the stretch with the most bins."""
        return max(self.by_stretch(values), key=lambda piece: len(piece[2]))[2:]

    def _pairs(self) -> list[tuple[Experiment, Floats]]:
        return list(zip(self.experiments, self.whiteners, strict=True))

    def _row(self, row: int, seconds: float) -> tuple[Complexes, float]:
        parts = [e.spectrum(e.series[row], seconds, taps) for e, taps in self._pairs()]
        return self._gather([part for part, _ in parts]), sum(bound for _, bound in parts)

    def slip_of(self, signal: int, seconds: float) -> Complexes:
        parts = [e.slip(signal + 1, seconds, taps) for e, taps in self._pairs()]
        return self._finished(self._gather(parts))

    def _gather(self, parts: list[Floats]) -> Floats:
        return joined([part[order] for part, order in zip(parts, self._orders, strict=True)])
