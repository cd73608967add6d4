"""The residual in time, and how it answers to each recorded channel."""

from collections.abc import Container, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from bayes_tm.arrays import Flags, Floats, Span, altered
from bayes_tm.data import Recording
from bayes_tm.data.recording import replaced
from bayes_tm.dsp.autoregression import in_band
from bayes_tm.dsp.bands import outside
from bayes_tm.dsp.stretches import stretches, typical_length
from bayes_tm.dsp.unknowns import Kernel, Path
from bayes_tm.dsp.whitening import differences
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.model.channels import channel_series, factors, sources
from bayes_tm.model.coupling import Term
from bayes_tm.model.ring_down import free_motion, poles_of, rest_before

_TAIL = 1e-5
"""A kernel leaves out this share of its energy. It only steers steps that are then checked."""

_KEPT = 64
"""Taps that stay on each side of the largest in any case, if they are not zero."""

_PULSED = 4096
"""A delay and any derivative reach far fewer samples."""

_MAIN_LOBE = 0.25
"""A sample makes up those outputs in which it has this share of its largest weight."""

_SAME_DELAY, _MOST_DELAYS = 0.4, 8
"""Delays within so many samples share a kernel, whose phase is then off by under a radian. Beyond
a quarter of a cycle, the steps that it steers would diverge."""

_BLANKED = 0.015
"""The share of a stretch that a cleaned series gives up at each end, beyond what a delay takes."""

_HARMLESS = 1.01
"""A faint term may raise the variance this much by chance."""


class Equation:
    """``residual = target - sum of terms``, in a ``recording``. ``names`` has the target first.

    A row is the target or a signal, and is derived from its ``sources``. Rows may share a channel,
    as ``x:d2`` and ``x`` do, and a product has several. The ``references`` are in no row.
    """

    band: Span = (0.0, np.inf)
    """In cycles per sample, as the ``notches`` are."""
    added: Floats | None = None
    """Any glitches, trend and tones, which are no part of the residual."""
    at_rest = False

    def __init__(
        self, recording: Recording, names: Sequence[str], terms: Sequence[Term], passband: float
    ) -> None:
        self.recording, self.names, self.terms = recording, names, terms
        self.fs, self.passband = recording.fs, passband
        self.notches, self.references = list[Span](), list[str]()
        self.sources = [sources(recording, name) for name in names]
        self.target, self.channels = self.sources[0][0], sources(recording, *names)
        self._kernels: dict[tuple[int, str, int | None], Kernel] = {}
        self._known: dict[int, tuple[list[Floats], Floats]] = {}

    @classmethod
    def of(
        cls, e: Experiment, terms: Sequence[Term], index: int, recording: Recording | None = None
    ) -> "Equation":
        """Return that of a fit's ``index``-th experiment, or of a ``recording`` in its place."""
        data = e.recording if recording is None else recording
        new = cls(data, e.names, [term.during(index) for term in terms], e.passband)
        new.band, *new.notches = [(low / e.fs, high / e.fs) for low, high in (e.band, *e.notches)]
        new.references = [c for c in sources(data, *e.reference_names) if c not in new.channels]
        new.added, new.at_rest = e.additions.in_time(), e.at_rest
        return new

    @property
    def cell(self) -> float:
        """The samples that hold one independent value within the band."""
        return 0.5 / (self.band[1] - self.band[0])

    @cached_property
    def direct(self) -> bool:
        """Whether the target is a channel as it stands, and no signal comes from that channel."""
        return self.names[0] == self.target and self.rows_of(self.target) == [0]

    @cached_property
    def rigid(self) -> "Equation":
        """The same with terms that cannot bend to a sample, by which samples are to be judged."""
        terms = [Term(term.coupling, term.coupling.rigid(term.values)) for term in self.terms]
        if all(len(a.values) == len(b.values) for a, b in zip(terms, self.terms, strict=True)):
            return self
        return altered(self, terms=terms, _kernels={}, _known={})

    @cached_property
    def cleaning(self) -> "Equation":
        """The same with terms that keep nearly all their samples, for a series that users get.

        A spectrum must do without the filters' edge transients, but a gap is worse than their tail.
        """
        present = np.all([np.isfinite(self.recording[name]) for name in self.channels], axis=0)
        most = _BLANKED * typical_length(stretches(present)) / self.fs
        terms = [Term(term.coupling.trimming(most), term.values) for term in self.terms]
        if all(a.coupling == b.coupling for a, b in zip(terms, self.terms, strict=True)):
            return self
        return altered(self, terms=terms, _kernels={}, _known={})

    def row(self, index: int, recording: Recording | None = None) -> Floats:
        """Return what one row adds to the residual: the target, or minus a term.

        It is kept if a filter made it, or if it is that of a ``recording`` under repair, most of
        whose channels are the same in the next round. Otherwise it is not worth its memory.
        """
        data = self.recording if recording is None else recording
        samples, last = [data[name] for name in self.sources[index]], self._known.get(index)
        if last and all(a is b for a, b in zip(last[0], samples, strict=True)):
            return last[1]
        row = self._through(index, channel_series(data, self.names[index], self.passband))
        if recording is not None or (index and not self.terms[index - 1].coupling.flat):
            self._known[index] = samples, row
        return row

    def part(self, channel: str, recording: Recording) -> Floats:
        """Return what the rows of one channel add to the residual."""
        return np.sum([self.row(index, recording) for index in self.rows_of(channel)], axis=0)

    def residual(self, recording: Recording | None = None, faint: Container[str] = ()) -> Floats:
        """Return the target less every term and the ring-down, NaN where a term is not known.

        A ``faint`` signal, undetected in the band, may be strong outside it, where its amplitude
        means nothing. It is subtracted only if that does not add to the residual.
        """
        residual = self.row(0, recording) - (0.0 if self.added is None else self.added)
        for index in sorted(range(1, len(self.names)), key=lambda k: self.names[k] in faint):
            row = self.row(index, recording)
            doubted = self.names[index] in faint
            if not doubted or np.nanvar(residual + row) < _HARMLESS * np.nanvar(residual):
                residual += row
        poles = poles_of(self.terms, self.fs)
        return residual - free_motion(residual, poles, self.at_rest) if poles.size else residual

    def rows_of(self, channel: str) -> list[int]:
        return [index for index, own in enumerate(self.sources) if channel in own]

    def only_factor(self, channel: str) -> bool:
        """Say whether a channel enters through products alone, which spread it over the band."""
        return all(len(self.sources[index]) > 1 for index in self.rows_of(channel))

    def change(self, channel: str, errors: Floats, recording: Recording | None = None) -> Floats:
        """Return what these errors in a channel's samples add to the residual, to first order."""
        recording = self.recording if recording is None else recording
        alone, total = replaced(recording, {channel: errors.copy()}), np.zeros(len(errors))
        for index, factor, gain in self._factors(channel, recording):
            series = channel_series(alone, factor, self.passband)
            total += self._through(index, series if gain is None else series * gain)
        return total

    def paths(
        self, channel: str, recording: Recording, rows: Container[int] | None = None
    ) -> list[Path]:
        """Return the same for one sample, as a filter for each of the channel's ``rows``."""
        own = (f for f in self._factors(channel, recording) if rows is None or f[0] in rows)
        return [Path(channel, self._kernel(index, factor), gain) for index, factor, gain in own]

    def local_paths(self, channel: str, recording: Recording) -> list[Path]:
        """Return the same, with a path of its own for each value that a drifting delay takes."""
        found, length = [], len(recording)
        for index, factor, gain in self._factors(channel, recording):
            term = self.terms[index - 1] if index else None
            if term is None or "delay" not in term.coupling.moving(term.values):
                found.append(Path(channel, self._kernel(index, factor), gain))
                continue
            times = np.arange(length) / self.fs + term.lag
            delays = term.coupling.track(term.values, "delay", times) * self.fs
            levels = np.rint(delays / max(_SAME_DELAY, np.ptp(delays) / _MOST_DELAYS))
            for there in (levels == level for level in np.unique(levels)):
                places = np.flatnonzero(there)
                kernel = self._kernel(
                    index, factor, int(places[np.abs(places - length // 2).argmin()])
                )
                found.append(Path(channel, kernel, there * (1.0 if gain is None else gain)))
        return found

    def kernel(self, channel: str) -> Kernel:
        """Return the sum of a channel's `paths`, with any other factors at their usual size."""
        paths = self.paths(channel, self.recording)
        first = min(path.kernel.lag for path in paths)
        taps = np.zeros(max(kernel.lag + len(kernel.taps) for _, kernel, _ in paths) - first)
        for _, (own, lag), gain in paths:
            size = 1.0 if gain is None else np.mean(gain**2) ** 0.5
            taps[lag - first :][: len(own)] += own * size
        return Kernel(taps, first)

    def reached(
        self, channel: str, marked: Flags, share: float = _MAIN_LOBE, news: bool = False
    ) -> Flags:
        """Mark the residual's samples that some of a channel's go into with this much weight.

        With ``news``, a slow filter's tail does not count: the samples before foretell it.
        """
        taps, lag = self.kernel(channel)
        taps = np.convolve(taps, differences([np.pad(taps, 1)], 1)) if news else taps
        strong = np.flatnonzero(np.abs(taps) > share * np.abs(taps).max())
        if not strong.size or not marked.any():
            return np.zeros(len(marked), bool)
        return Kernel(np.ones(np.ptp(strong) + 1), lag + strong[0]).spread(marked * 1.0) > 0.5

    def made_of(self, marked: Mapping[str, Flags]) -> Flags:
        """Mark the residual's samples that the marked samples of any channel make up."""
        parts = [self.reached(c, marked[c], news=True) for c in self.channels if c in marked]
        return np.any(parts, axis=0) if parts else np.zeros(len(self.recording), bool)

    def in_band(self, white: Floats) -> Floats:
        """Return what the fit sees of a whitened series."""
        return in_band(white, *self.band)

    def used(self, frequencies: Floats) -> Flags:
        """Mark the frequencies, in cycles per sample, that the fit uses."""
        kept = (frequencies >= self.band[0]) & (frequencies <= self.band[1])
        return kept & outside(frequencies, self.notches)

    def _through(self, index: int, series: Floats) -> Floats:
        if not index:
            return series
        series, own = rest_before(series, self.at_rest)
        return -self.terms[index - 1].in_time(series, self.fs, self.passband)[own]

    def _factors(
        self, channel: str, recording: Recording
    ) -> Iterator[tuple[int, str, Floats | None]]:
        """Yield each row and factor that come from a channel, and the product of its others."""
        for index in self.rows_of(channel):
            parts = factors(recording, self.names[index])
            for place, part in enumerate(parts):
                if sources(recording, part) == [channel]:
                    rest = parts[:place] + parts[place + 1 :]
                    others = [channel_series(recording, name, self.passband) for name in rest]
                    yield index, part, np.nan_to_num(np.prod(others, axis=0)) if rest else None

    def _kernel(self, index: int, factor: str, at: int | None = None) -> Kernel:
        if (index, factor, at) not in self._kernels:
            recording, (channel,) = self.recording, sources(self.recording, factor)
            term = self.terms[index - 1] if index else None
            if term is None or (term.coupling.flat and not term.coupling.moving(term.values)):
                # Such a kernel is short, and the same at all times.
                enough = _PULSED + 4 * int(abs(term.lag if term else 0.0) * self.fs)
                recording = Recording({n: recording[n][:enough] for n in recording.names}, self.fs)
            length = len(recording)
            usual = (length // 2, length // 8, length - 1 - length // 8)
            for place in usual if at is None else (min(max(at, usual[1]), usual[2]), *usual):
                pulsed = replaced(recording, {channel: (np.arange(length) == place) * 1.0})
                series = channel_series(pulsed, factor, self.passband)
                if (response := np.nan_to_num(self._through(index, series))).any():
                    break  # Else a long delay has taken it past an end.
            self._kernels[index, factor, at] = _trimmed(response, -place)
        return self._kernels[index, factor, at]


def _trimmed(response: Floats, lag: int) -> Kernel:
    if not response.any():
        return Kernel(np.zeros(1))
    peak = int(np.abs(response).argmax())
    energy = np.cumsum((response / response[peak]) ** 2)
    first, last = np.searchsorted(energy, np.array([_TAIL, 1 - _TAIL]) * energy[-1])
    first, last = max(min(first, peak - _KEPT), 0), max(last, peak + _KEPT)
    kept = first + np.flatnonzero(response[first : last + 1])
    return Kernel(response[kept[0] : kept[-1] + 1], lag + int(kept[0]))
