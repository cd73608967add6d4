"""A fit's residual as a linear function of the recorded channels, in time."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from bayes_tm.arrays import Flags, Floats
from bayes_tm.data import Recording
from bayes_tm.data.recording import replaced
from bayes_tm.dsp.autoregression import in_band
from bayes_tm.dsp.bands import outside
from bayes_tm.dsp.filtering import ring_down
from bayes_tm.dsp.unknowns import Kernel
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.model.channels import channel_series, parse_channel
from bayes_tm.model.coupling import Coupling, Values

_TAIL = 1e-5
"""A kernel leaves out this share of its energy. It only steers steps that are then checked."""

_KEPT = 64
"""Taps that stay on each side of the largest in any case, if they are not zero."""

_MAIN_LOBE = 0.25
"""A sample makes up those outputs in which it has this share of its largest weight."""


class Equation:
    """``residual = target - sum of terms``, at one fit of an ``experiment``.

    A row is the target or a signal. Rows may share a channel, as ``x:d2`` and ``x`` do.
    """

    def __init__(
        self,
        recording: Recording,
        experiment: Experiment,
        couplings: Mapping[str, tuple[Coupling, Values]],
    ) -> None:
        self.names, self.fs, self.passband = experiment.names, experiment.fs, experiment.passband
        self.band = (experiment.band[0] / self.fs, experiment.band[1] / self.fs)
        self.notches = [(low / self.fs, high / self.fs) for low, high in experiment.notches]
        self.sources = [parse_channel(recording, name)[0] for name in self.names]
        self.target, self.channels = self.sources[0], list(dict.fromkeys(self.sources))
        self._recording, self.couplings = recording, couplings
        poles = [coupling.ringing(values) for coupling, values in couplings.values()]
        self._poles = np.concatenate([np.empty(0, complex), *poles])
        self._rows: dict[int, Kernel] = {}
        self._known: dict[int, tuple[Floats, Floats]] = {}

    @property
    def cell(self) -> float:
        """The samples that hold one independent value within the band."""
        return 0.5 / (self.band[1] - self.band[0])

    @cached_property
    def direct(self) -> bool:
        """Whether the target is a channel as it stands, and no signal comes from that channel."""
        return self.names[0] == self.target and self.sources.count(self.target) == 1

    def row(self, index: int, recording: Recording) -> Floats:
        """Return what one row adds to the residual: the target, or minus a term."""
        samples = recording[self.sources[index]]
        if index not in self._known or self._known[index][0] is not samples:
            self._known[index] = samples, self._row(index, recording)
        return self._known[index][1]

    def part(self, channel: str, recording: Recording) -> Floats:
        """Return what one channel adds to the residual."""
        return np.sum([self.row(index, recording) for index in self.rows_of(channel)], axis=0)

    def residual(self, recording: Recording) -> Floats:
        residual = self.row(0, recording).copy()
        for index in range(1, len(self.names)):
            residual += self.row(index, recording)
        return (
            residual - ring_down(residual, self._poles, self.fs) if self._poles.size else residual
        )

    def rows_of(self, channel: str) -> list[int]:
        return [index for index, source in enumerate(self.sources) if source == channel]

    def row_kernel(self, index: int) -> Kernel:
        """Return the response of a `row` to one sample of its channel."""
        if index not in self._rows:
            length = len(self._recording)
            for place in (length // 2, length // 8, length - 1 - length // 8):
                impulse = np.zeros(length)
                impulse[place] = 1.0
                pulsed = replaced(self._recording, {self.sources[index]: impulse})
                response = np.nan_to_num(self._row(index, pulsed))
                if response.any():  # else a long delay has taken it past an end
                    break
            self._rows[index] = _trimmed(response, -place)
        return self._rows[index]

    def kernel(self, channel: str) -> Kernel:
        """Return the response of the residual to one sample of a channel."""
        parts = [self.row_kernel(index) for index in self.rows_of(channel)]
        first = min(part.lag for part in parts)
        taps = np.zeros(max(part.lag + len(part.taps) for part in parts) - first)
        for part in parts:
            taps[part.lag - first :][: len(part.taps)] += part.taps
        return Kernel(taps, first)

    def reached(self, channel: str, marked: Flags, share: float = _MAIN_LOBE) -> Flags:
        """Mark the residual's samples that some of a channel's go into with this much weight."""
        taps, lag = self.kernel(channel)
        strong = np.flatnonzero(np.abs(taps) > share * np.abs(taps).max())
        if not strong.size or not marked.any():
            return np.zeros(len(marked), bool)
        return Kernel(np.ones(np.ptp(strong) + 1), lag + strong[0]).spread(marked * 1.0) > 0.5

    def made_of(self, marked: Mapping[str, Flags]) -> Flags:
        """Mark the residual's samples that the marked samples of any channel make up."""
        parts = [self.reached(name, marked[name]) for name in self.channels if name in marked]
        return np.any(parts, axis=0) if parts else np.zeros(len(self._recording), bool)

    def in_band(self, white: Floats) -> Floats:
        """Return what the fit sees of a whitened series."""
        return in_band(white, *self.band)

    def used(self, frequencies: Floats) -> Flags:
        """Mark the frequencies, in cycles per sample, that the fit uses."""
        kept = (frequencies >= self.band[0]) & (frequencies <= self.band[1])
        return kept & outside(frequencies, self.notches)

    def _row(self, index: int, recording: Recording) -> Floats:
        series = channel_series(recording, self.names[index], self.passband)
        if index == 0:
            return series
        coupling, values = self.couplings[self.names[index]]
        return -coupling.term(values, series, self.fs, self.passband)


def _trimmed(response: Floats, lag: int) -> Kernel:
    if not response.any():
        return Kernel(np.zeros(1))
    peak = int(np.abs(response).argmax())
    energy = np.cumsum((response / response[peak]) ** 2)
    first, last = np.searchsorted(energy, np.array([_TAIL, 1 - _TAIL]) * energy[-1])
    first, last = max(min(first, peak - _KEPT), 0), max(last, peak + _KEPT)
    kept = first + np.flatnonzero(response[first : last + 1])
    return Kernel(response[kept[0] : kept[-1] + 1], lag + int(kept[0]))
