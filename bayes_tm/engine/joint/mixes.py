"""The spectra and the moments of the targets' mixes, each of which has its own set of bands."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayes_tm.arrays import Complexes, Floats, Indices, altered
from bayes_tm.engine.spectra.bins import Spectra
from bayes_tm.engine.spectra.moments import Moments

_ROUNDING = 1e-12
"""Of a mix's power, which is about one in each bin."""


@dataclass(frozen=True)
class MixedSpectra(Spectra):
    """Stands for the spectra of the mixes, which would take M² times the memory.

    The bands are the mixes', but the bins are the targets' own: ``values[k]`` is the part that
    target ``parts[k, 0]`` has in row ``parts[k, 1]``, with row 0 the residual at the reference.
    Mix ``j`` of band ``b`` takes each target times ``mixing[b, j]``.
    """

    parts: Indices = field(kw_only=True)
    mixing: Complexes = field(kw_only=True)

    @cached_property
    def own_edges(self) -> Indices:
        return self.edges[: len(self.mixing) + 1]

    @cached_property
    def limits(self) -> Floats:
        own = self.frequencies[[self.own_edges[:-1], self.own_edges[1:] - 1]]
        return np.tile(own, self.mixing.shape[1])

    @cached_property
    def floor(self) -> Floats:
        return _ROUNDING * self.counts


class MixedMoments(Moments):
    """The bins are summed once, for every pair of parts. Each mix is then a sum of those sums."""

    spectra: MixedSpectra

    def __init__(self, spectra: MixedSpectra, reference: Floats, window: Floats) -> None:
        count, (bands, mixes, targets) = len(spectra.values) - 1, spectra.mixing.shape
        centre = np.r_[np.zeros(count), spectra.centre[len(reference) :]]
        shapes, edges = altered(spectra.shapes, count=count), spectra.own_edges
        bins = spectra.frequencies, spectra.values, spectra.colour, edges, spectra.owners[:bands]
        widest = np.sort(np.r_[0.0, 0.0, window[spectra.sources]])[-2:]
        own_window = np.r_[widest[::-1], np.zeros(count)][:count]
        super().__init__(Spectra(*bins, centre, shapes), np.zeros(count), own_window)
        size, (target, row) = 1 + len(spectra.sources), spectra.parts.T
        sums = np.zeros((len(self.omega), targets, targets, size, size), complex)
        sums[:, target[:, None], target, row[:, None], row] = self.cross
        mixing = np.repeat(spectra.mixing, self.counts, axis=0)
        pairs = (mixing[..., None] * mixing.conj()[:, :, None]).reshape(len(sums), mixes, -1)
        self.cross = np.empty((mixes * len(sums), size, size), complex)
        by_node = self.cross.reshape(mixes, len(sums), -1).swapaxes(0, 1)
        np.matmul(pairs, sums.reshape(len(sums), targets**2, -1), out=by_node)
        self.omega, self.counts, self.spare = (
            np.tile(values, mixes) for values in (self.omega, self.counts, self.spare)
        )
        self.spectra, self.reference, self.window = spectra, reference, window
        self.centre, self.floor = spectra.centre, spectra.floor
        self.edges, self.signals = np.r_[0, np.cumsum(self.counts)], slice(1, len(reference) + 1)

    @property
    def bins(self) -> Spectra:
        spectra, mixes = self.spectra, self.spectra.mixing.shape[1]
        mixing = np.repeat(spectra.mixing, np.diff(spectra.own_edges), axis=0).T
        rows = np.zeros((self.cross.shape[1], mixes, len(spectra.frequencies)), complex)
        for (target, row), part in zip(spectra.parts, spectra.values, strict=True):
            rows[row] += mixing[target] * part
        values = rows.reshape(len(rows), -1)
        values[0] += self.reference @ values[self.signals]
        frequencies, colour = (np.tile(v, mixes) for v in (spectra.frequencies, spectra.colour))
        plain = Spectra(frequencies, values, colour, spectra.edges, spectra.owners, spectra.centre)
        return replace(plain, shapes=spectra.shapes, slipping=spectra.slipping)
