"""The residual's power, bin by bin or in cells, as the smooth spectrum and the formulas take it."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_tm.arrays import TINY, Flags, Floats, Indices
from bayes_tm.dsp.bands import band_sums

_PER_CELL = ("frequency", "spread", "power", "shape", "band")


@dataclass(frozen=True)
class Periodogram:
    """Cells whose mean PSD is ``power``, and follows a gamma law of this ``shape``.

    ``frequency`` is the mean of a cell's bins, in Hz, and ``spread`` their standard deviation.
    Under a draw of the couplings, the power is ``factors[draw, band]`` times as large.
    """

    frequency: Floats
    spread: Floats
    power: Floats
    shape: Floats
    band: Indices
    factors: Floats

    @classmethod
    def of_bins(cls, frequency: Floats, power: Floats, shape: Floats) -> "Periodogram":
        """Return single bins, which no coupling leaves in doubt."""
        zeros = np.zeros(len(power))
        return cls(frequency, zeros, power, shape, zeros.astype(int), np.ones((1, 1)))

    def merged(self, edges: Indices) -> "Periodogram":
        """Return the cells that begin at these ``edges``, each a band of its own."""
        shape, total = band_sums(self.shape, edges), self.shape * self.power
        frequency = band_sums(self.shape * self.frequency, edges) / shape
        squares = self.spread**2 + (self.frequency - np.repeat(frequency, np.diff(edges))) ** 2
        spread = np.sqrt(band_sums(self.shape * squares, edges) / shape)
        pieces = np.union1d(edges, np.flatnonzero(np.diff(self.band)) + 1)
        drawn = self.factors[:, self.band[pieces[:-1]]] * band_sums(total, pieces)
        total = band_sums(total, edges) + TINY
        factors = band_sums(drawn, np.searchsorted(pieces, edges)) / total
        return Periodogram(frequency, spread, total / shape, shape, np.arange(len(shape)), factors)

    def only(self, kept: Flags) -> "Periodogram":
        return replace(self, **{key: getattr(self, key)[kept] for key in _PER_CELL})
