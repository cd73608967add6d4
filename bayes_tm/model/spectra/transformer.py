"""Turning the experiments into spectra."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp.bands import band_edges, band_shape, band_sums
from bayes_tm.model.shapes import Shapes
from bayes_tm.model.spectra.bins import Spectra
from bayes_tm.model.spectra.experiment import Experiment

_TOLERATED_SLIP = 0.003
"""A slip with this share of the information on a delay changes its error bar by as much."""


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
        delays: Floats,
        centre: Floats,
        movable: Sequence[int] = (),
        whiteners: list[Floats] | None = None,
        shapes: Shapes | None = None,
    ) -> None:
        self.experiments = experiments
        self.whiteners = whiteners or [e.whitening(amplitudes, delays) for e in experiments]
        count = len(amplitudes)
        amplitudes = np.where((centre == delays)[:count], amplitudes, 0.0)
        parts = [e.frequencies(len(taps) - 1) for e, taps in self._pairs()]
        self._orders = [
            np.argsort(part, kind="stable") if len(e.stretches) > 1 else slice(None)
            for e, part in zip(experiments, parts, strict=True)
        ]
        frequencies = self._gather(parts)
        bands = [band_edges(part[order]) for part, order in zip(parts, self._orders, strict=True)]
        edges = np.r_[0, np.cumsum(np.concatenate([np.diff(band) for band in bands]))]
        owners = np.repeat(np.arange(len(bands)), [len(band) - 1 for band in bands])
        values = np.empty((count + 1, len(frequencies)), complex)
        bounds = np.empty(len(values))
        for row, seconds in enumerate([0.0, *centre[:count]]):
            values[row], bounds[row] = self._row(row, seconds)
        residual = values[0] - amplitudes @ values[1:]
        power = residual.real**2 + residual.imag**2
        shape = band_shape(frequencies, power, edges)
        self._weights = 1 / np.sqrt(shape)
        values *= self._weights
        colour = shape / self._gather([e.response(taps) for e, taps in self._pairs()])
        worth = experiments[0].treatment.worth
        self.spectra = Spectra(
            frequencies, values, colour, edges, owners, centre, (), shapes or Shapes(), worth=worth
        )
        self.slip = 0.0
        """The largest share of the information on a delay that is slip and is left uncorrected."""
        self._add_slips(movable, bounds[1:], band_sums(power / shape, edges))

    def _add_slips(self, movable: Sequence[int], bounds: Floats, power: Floats) -> None:
        """Correct the signals whose power lies so low that a phase ramp misjudges their delay."""
        spectra, rows = self.spectra, {}
        weights = spectra.counts / (power + spectra.floor)
        highest = weights.max() * self._weights.max() ** 2
        omega = 2 * np.pi * spectra.frequencies
        for signal in movable:
            information = weights @ spectra.power(omega * spectra.values[signal + 1])
            share = highest * bounds[signal] / information
            if share > _TOLERATED_SLIP:
                row = self._slip(signal, spectra.centre[signal])
                share = weights @ spectra.power(row) / information
                if share > _TOLERATED_SLIP:
                    rows[signal], share = row, 0.0
            self.slip = max(self.slip, share)
        if rows:
            values = np.vstack([spectra.values, *rows.values()])
            self.spectra = replace(spectra, values=values, slipping=tuple(rows))

    @property
    def duration(self) -> float:
        """The length of the longest stretch, in seconds."""
        return max(experiment.longest / experiment.fs for experiment in self.experiments)

    def holding(self, spectra: Spectra) -> "Transformer":
        """Return a copy whose spectra are these, which have the same bins and filters."""
        other = copy.copy(self)
        other.spectra = spectra
        return other

    def slip_of(self, signal: int) -> Complexes:
        """Return a signal's slip at the centre, whether or not the spectra keep it."""
        return self._slip(signal, self.spectra.centre[signal])

    def about(self, delays: Floats, known: Spectra | None = None) -> Spectra:
        """Return the spectra with each signal shifted, in the time domain, to a new centre.

        Signals that are there already are copied from ``known``, an earlier answer.
        """
        spectra = known or self.spectra
        moved = np.flatnonzero(delays != spectra.centre)
        if not moved.size:
            return spectra
        values = spectra.values.copy()
        for signal in moved.tolist():
            values[signal + 1] = self._row(signal + 1, delays[signal])[0] * self._weights
            if signal in spectra.slipping:
                values[spectra.slip_row(signal)] = self._slip(signal, delays[signal])
        return replace(spectra, values=values, centre=delays)

    def unwhitened(self, amplitudes: Floats, delays: Floats) -> Complexes:
        """Return the residual at the same bins, with no filter and no weights."""
        pairs = self._pairs()
        return self._gather([e.plain_residual(len(t) - 1, amplitudes, delays) for e, t in pairs])

    def by_stretch(self, values: Complexes) -> Iterator[tuple[int, slice, Floats, Complexes]]:
        """Deal one value per bin back out: yield experiment, span, frequencies and values."""
        done = 0
        for index, ((experiment, taps), order) in enumerate(
            zip(self._pairs(), self._orders, strict=True)
        ):
            spans = experiment.spans(len(taps) - 1)
            parts = [experiment.frequencies_in(span) for span in spans]
            ends = np.cumsum([len(part) for part in parts])
            unsorted = np.empty(ends[-1], values.dtype)
            unsorted[order] = values[done : done + ends[-1]]
            done += ends[-1]
            for span, part, piece in zip(spans, parts, np.split(unsorted, ends[:-1]), strict=True):
                yield index, span, part, piece

    def longest_stretch(self, values: Complexes) -> tuple[Floats, Complexes]:
        """Return the frequencies and the values of the stretch with the most bins."""
        return max(self.by_stretch(values), key=lambda piece: len(piece[2]))[2:]

    def _pairs(self) -> list[tuple[Experiment, Floats]]:
        return list(zip(self.experiments, self.whiteners, strict=True))

    def _row(self, row: int, seconds: float) -> tuple[Complexes, float]:
        parts = [e.spectrum(row, seconds, taps) for e, taps in self._pairs()]
        return self._gather([part for part, _ in parts]), sum(bound for _, bound in parts)

    def _slip(self, signal: int, seconds: float) -> Complexes:
        parts = [e.slip(signal + 1, seconds, taps) for e, taps in self._pairs()]
        return self._gather(parts) * self._weights

    def _gather(self, parts: list[Floats]) -> Floats:
        ordered = [part[order] for part, order in zip(parts, self._orders, strict=True)]
        return ordered[0] if len(ordered) == 1 else np.concatenate(ordered)
