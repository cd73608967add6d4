"""Least squares for a scattering of unknown samples, which filters tie to white noise.

Each `Relation` is ``e = w sum_c k_c * (g_c u_c) + ...``, of unit variance. Its normal matrix
couples only unknowns that lie within a filter's length of one another, so it is banded in time.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_tm.arrays import Floats, Indices, pieces

_ROWS = 256
"""Rows of a relation that are taken in one matrix product."""


class Kernel(NamedTuple):
    """The filter ``y[n] = sum_m taps[m] u[n - lag - m]``."""

    taps: Floats
    lag: int = 0

    @property
    def peak(self) -> int:
        """The delay of the largest tap."""
        return self.lag + int(np.abs(self.taps).argmax())

    def then(self, taps: Floats) -> "Kernel":
        return Kernel(np.convolve(self.taps, taps), self.lag)

    def spread(self, series: Floats) -> Floats:
        """Return the filtered series, with zeros taken beyond its ends."""
        return _cut(np.convolve(series, self.taps), -self.lag, len(series))

    def gather(self, series: Floats, places: Indices | None = None) -> Floats:
        """Return the transpose of `spread`, everywhere or at some places."""
        size = len(self.taps)
        if places is None or 8 * len(places) >= len(series) or size > len(series):
            whole = np.empty(len(series))
            for part in pieces(len(series)):
                whole[part] = self.gather_over(series, part)
            return whole if places is None else whole[places]
        starts = places + self.lag
        inside = starts.clip(0, len(series) - size)
        sums = sliding_window_view(series, size)[inside] @ self.taps
        if (ends := np.flatnonzero(inside != starts)).size:
            rows = starts[ends, None] + np.arange(size)
            known = (rows >= 0) & (rows < len(series))
            sums[ends] = (series.take(rows, mode="clip") * known) @ self.taps
        return sums

    def gather_over(self, series: Floats, span: slice) -> Floats:
        """Return the same over one span."""
        count = span.stop - span.start + len(self.taps) - 1
        return np.correlate(_cut(series, self.lag + span.start, count), self.taps)


class Path(NamedTuple):
    """The series of this ``key``, times any ``gain`` in time, goes through a ``kernel``."""

    key: str
    kernel: Kernel
    gain: Floats | None = None

    def then(self, taps: Floats, lag: int = 0) -> "Path":
        return self._replace(kernel=Kernel(self.kernel.then(taps).taps, self.kernel.lag + lag))


class Relation(NamedTuple):
    """``output`` is ``e`` as the samples stand. Where it is not known, it and ``weights`` are 0."""

    output: Floats
    weights: Floats
    paths: Sequence[Path]


class Unknowns:
    """The ``places`` of each series' unknowns, as one vector in the order of their effects.

    ``shifts`` has the samples by which each series' effect comes late.
    """

    def __init__(self, places: Mapping[str, Indices], shifts: Mapping[str, int]) -> None:
        self.places, self.shifts = places, {key: shifts.get(key, 0) for key in places}
        times = np.concatenate([rows + self.shifts[key] for key, rows in places.items()])
        self._order = np.argsort(times, kind="stable")
        self._times = times[self._order]
        self._counts = [len(rows) for rows in places.values()]
        self._owners = np.repeat(np.arange(len(places)), self._counts)[self._order]

    def __len__(self) -> int:
        return len(self._times)

    def joined(self, parts: Mapping[str, Floats]) -> Floats:
        """Return one vector from each series' values at its places; zero for a series left out."""
        rows = [parts.get(key, np.zeros(len(rows))) for key, rows in self.places.items()]
        return np.concatenate(rows)[self._order]

    def parted(self, vector: Floats) -> dict[str, Floats]:
        """Undo `joined`."""
        plain = np.empty_like(vector)
        plain[self._order] = vector
        return dict(zip(self.places, np.split(plain, np.cumsum(self._counts)[:-1]), strict=True))

    def gathered(self, paths: Sequence[Path], series: Floats) -> Floats:
        """Return each unknown's overlap with a series."""
        parts: dict[str, Floats] = {}
        for key, kernel, gain in (path for path in paths if path.key in self.places):
            own = kernel.gather(series, places := self.places[key])
            parts[key] = parts.get(key, 0.0) + (own if gain is None else own * gain[places])
        return self.joined(parts)

    def gradient(self, relations: Sequence[Relation]) -> Floats:
        """Return the gradient of half the summed squares."""
        return np.sum([self.gathered(r.paths, r.output * r.weights) for r in relations], axis=0)

    def normal_matrix(self, relations: Sequence[Relation]) -> Floats:
        """Return the curvature of half the summed squares: ``band[j, d]`` is at ``(j + d, j)``."""
        blocks = [block for relation in relations for block in self._blocks(relation)]
        band = np.zeros((len(self), max((len(gram) for _, gram in blocks), default=1)))
        for first, gram in blocks:
            size = len(gram)
            skewed = np.zeros(size * (2 * size + 1))
            skewed[: 2 * size**2].reshape(size, -1)[:, :size] = gram
            band[first : first + size, :size] += skewed.reshape(size, -1)[:, :size]
        return band[:, : 1 + np.flatnonzero(band.any(axis=0)).max(initial=0)]

    def _blocks(self, relation: Relation) -> list[tuple[int, Floats]]:
        """Return the first unknown and the Gram matrix of those that reach each batch of rows."""
        paths = [path for path in relation.paths if path.key in self.places]
        if not paths:
            return []
        lags = [kernel.lag - self.shifts[key] for key, kernel, _ in paths]
        early = min(lags)
        late = max(lag + len(p.kernel.taps) for lag, p in zip(lags, paths, strict=True))
        # A series with several paths has one in each layer.
        depths = [[p.key for p in paths[:k]].count(path.key) for k, path in enumerate(paths)]
        table = np.zeros((max(depths) + 1, len(self.places), late - early + 2 * _ROWS))
        gains = np.zeros((len(table), len(self)))
        for (key, (taps, _), gain), lag, layer in zip(paths, lags, depths, strict=True):
            table[layer, list(self.places).index(key), _ROWS + lag - early :][: len(taps)] = taps
            places = self.places[key]
            factors = np.ones(len(places)) if gain is None else gain[places]
            gains[layer] += self.joined({key: factors})
        windows = sliding_window_view(table, _ROWS, axis=2)
        starts = np.arange(0, len(relation.weights), _ROWS)
        firsts, stops = np.searchsorted(self._times, [starts - late + 1, starts + _ROWS - early])
        blocks = []
        for batch in np.flatnonzero(stops > firsts).tolist():
            if not (weights := _cut(relation.weights, starts[batch], _ROWS)).any():
                continue
            some = slice(firsts[batch], stops[batch])
            offsets = starts[batch] + _ROWS - early - self._times[some]
            columns = (windows[:, self._owners[some], offsets] * gains[:, some, None]).sum(axis=0)
            columns *= weights
            blocks.append((some.start, columns @ columns.T))
        return blocks


def _cut(series: Floats, first: int, count: int) -> Floats:
    """Return ``count`` samples from ``first`` on, with zeros beyond the ends."""
    result = np.zeros(count)
    start, stop = max(first, 0), min(first + count, len(series))
    if start < stop:
        result[start - first : stop - first] = series[start:stop]
    return result
