"""References: channels that follow a signal's source, but neither its noise nor the target's.

Band by band, each signal is replaced by what the references explain of it, and the rest is taken
out of the target at the present fit. The residual stays as it was, but only the references' part
of it now pulls on the parameters. This is two-stage least squares with Nagar's correction.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincc

from bayes_tm.arrays import TINY, Complexes, Floats, Indices
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.linalg import ROUNDING

_COHERENT = 1e-3
"""References count in a band if chance explains as much of a signal less often than this."""


class Projection:
    """Splits bins into the part that some ``rows`` explain, and the rest.

    The references are used in the ``referenced`` bands. A signal that they follow in none is
    ``unfollowed``: it joins the rows, and so is fitted as it would be without references.
    """

    def __init__(self, references: Complexes, signals: Complexes, edges: Indices) -> None:
        self.edges, self.counts = edges, np.diff(edges)
        self._use(references)
        chances = np.array([self._chance(signal) for signal in signals])
        followed = chances.min(axis=1) * len(self.counts) < _COHERENT
        self.unfollowed: list[int] = np.flatnonzero(~followed).tolist()
        self.referenced = chances[followed].min(axis=0, initial=1.0) * followed.sum() < _COHERENT
        references = references * np.repeat(self.referenced, self.counts)
        self._use(np.vstack([references, signals[~followed]]))

    def __call__(self, values: Complexes) -> Complexes:
        """Return the explained part, less what so many rows explain of any noise by chance."""
        explained = self._explained(values)
        chance = np.repeat(self.ranks / np.maximum(self.counts - self.ranks, 1), self.counts)
        return explained - chance * (values - explained)

    def _use(self, rows: Complexes) -> None:
        """Make the rows orthonormal within each band."""
        grams = np.moveaxis(band_sums(rows.conj()[:, None] * rows, self.edges), -1, 0)
        norms = np.sqrt(np.einsum("bii->bi", grams).real) + TINY**0.5
        values, vectors = np.linalg.eigh(grams / norms[:, :, None] / norms[:, None])
        kept = values > ROUNDING
        scales = kept / np.sqrt(np.maximum(values, ROUNDING))
        mixes = vectors / norms[:, :, None] * scales[:, None]
        self.ranks = kept.sum(axis=1)
        parts = zip(mixes, np.split(rows, self.edges[1:-1], axis=1), strict=True)
        self._basis = np.hstack([mix.T @ part for mix, part in parts])

    def _explained(self, values: Complexes) -> Complexes:
        sizes = band_sums(self._basis.conj() * values, self.edges)
        return (np.repeat(sizes, self.counts, axis=1) * self._basis).sum(axis=0)

    def _chance(self, signal: Complexes) -> Floats:
        explained, total = band_sums(np.abs([self._explained(signal), signal]) ** 2, self.edges)
        share = np.minimum(explained / (total + TINY), 1.0)
        return betaincc(np.maximum(self.ranks, 1), np.maximum(self.counts - self.ranks, 1), share)


def distinct_lags(lags: Sequence[float | None], top: float) -> list[float]:
    """Keep the lags that differ by over half of the shortest cycle, or else a lag of zero.

    A smaller difference turns the phase by under 0.3 rad across a band, and loses next to nothing.
    """
    kept: list[float] = []
    for lag in lags:
        if lag is not None and all(abs(lag - other) * top > 0.5 for other in kept):
            kept.append(lag)
    return kept or [0.0]
