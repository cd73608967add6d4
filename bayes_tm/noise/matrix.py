"""The cross-spectra of several targets' residuals, band by band."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.arrays import TINY, Complexes, Floats
from bayes_tm.dsp.bands import band_sums, interpolate
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.engine.joint.bins import CommonBins, needs_one_filter
from bayes_tm.engine.joint.levels import inverse_root, wishart_root
from bayes_tm.engine.model import Model
from bayes_tm.noise.bands import within_reach

_DRAWS = 1000
_LIFT = 1e-14
"""Of the diagonal, so that a singular matrix can still be drawn."""


@dataclass(frozen=True)
class NoiseMatrix:
    """The one-sided cross-spectra ``S_mn = E[R_m conj(R_n)]`` of the residuals of some targets.

    Called with frequencies it gives the matrix there, so it can be the ``psd`` of a later fit.

    Attributes
    ----------
    names, units : list of str
        Of the targets, in the order of the matrix.
    frequency, low, high : ndarray, shape (bands,)
        Each band's mean frequency and its ends, in Hz.
    matrix : complex ndarray, shape (bands, targets, targets)
        The mean over each band, in the product of the two targets' units per Hz.
    averages : ndarray, shape (bands,)
        The number of independent bins behind each.
    """

    names: list[str]
    units: list[str]
    frequency: Floats
    low: Floats
    high: Floats
    matrix: Complexes
    averages: Floats

    def draws(self, count: int = _DRAWS, seed: int = 0) -> Complexes:
        """Return draws of the matrix.

        They are complex inverse-Wishart, with each PSD's own prior flat in its logarithm.

        Parameters
        ----------
        count : int, default 1000
            The number of draws.
        seed : int, default 0
            Equal seeds give equal draws.

        Returns
        -------
        complex ndarray, shape (count, bands, targets, targets)
        """
        size, sizes = len(self.names), np.sqrt(np.einsum("bmm->bm", self.matrix).real) + TINY**0.25
        scales = sizes[:, :, None] * sizes[:, None]
        sums = (self.matrix / scales + _LIFT * np.eye(size)) * self.averages[:, None, None]
        root = np.repeat(inverse_root(sums.transpose(1, 2, 0))[:, :, None], count, axis=2)
        drawn = wishart_root(root, self.averages + size - 1, np.random.default_rng(seed))
        back = np.linalg.inv(drawn.transpose(2, 3, 0, 1))
        return back @ back.conj().swapaxes(2, 3) * scales

    @cached_property
    def _quantiles(self) -> dict[str, Floats]:
        draws = self.draws()
        parts = {"real": draws.real, "imag": draws.imag, "coherence": _coherence(draws)}
        return {key: np.quantile(np.sort(v.T), [0.05, 0.95], axis=-1).T for key, v in parts.items()}

    def interval(self, part: str) -> tuple[Floats, Floats]:
        """Return the 90 % interval of a part of the matrix.

        Parameters
        ----------
        part : {"real", "imag", "coherence"}

        Returns
        -------
        low, high : ndarray, shape (bands, targets, targets)
        """
        return self._quantiles[part][..., 0], self._quantiles[part][..., 1]

    @property
    def coherence(self) -> Floats:
        """``|S_mn|^2 / (S_mm S_nn)``, of shape (bands, targets, targets)."""
        return _coherence(self.matrix)

    def __call__(self, frequencies: ArrayLike) -> Complexes:
        """Return the matrix at any frequencies. Each has the coherence of its band.

        Parameters
        ----------
        frequencies : array_like, shape (n,)
            In Hz.

        Returns
        -------
        complex ndarray, shape (n, targets, targets)
            It is NaN well outside the bands.
        """
        wanted = within_reach(frequencies, self.low, self.high)
        own = np.einsum("bmm->mb", self.matrix).real
        bands = np.searchsorted(self.high[:-1], wanted)
        logs = np.log(own + TINY)
        # One slope for all keeps a mix that cancels from leaking.
        common = interpolate(wanted, self.frequency, np.exp(logs.mean(axis=0)))
        return self.matrix[bands] * (common / np.exp(logs.mean(axis=0))[bands])[:, None, None]

    def _arrays(self) -> dict[str, Floats]:
        found = {"real": self.matrix.real, "imag": self.matrix.imag, "coherence": self.coherence}
        for key in list(found):
            found[f"{key}_q05"], found[f"{key}_q95"] = self.interval(key)
        return found

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON's ``noise_matrix``."""
        arrays = {"frequency": self.frequency, "low": self.low, "high": self.high} | self._arrays()
        return {"names": self.names} | {key: values.tolist() for key, values in arrays.items()}

    def columns(self) -> dict[str, Any]:
        """Return a table, with one row for each pair of targets and each band."""
        first, second = np.transpose([*combinations_with_replacement(range(len(self.names)), 2)])
        table: dict[str, Any] = {
            key: [self.names[k] for k in own for _ in self.frequency]
            for key, own in (("first", first), ("second", second))
        }
        table |= {k: np.tile(getattr(self, k), len(first)) for k in ("frequency", "low", "high")}
        return table | {key: v[:, first, second].T.ravel() for key, v in self._arrays().items()}


def _coherence(matrix: Complexes) -> Floats:
    sizes = np.sqrt(np.einsum("...mm->...m", matrix).real) + TINY**0.5
    return np.minimum(np.abs(matrix / sizes[..., None] / sizes[..., None, :]) ** 2, 1.0)


def noise_matrices(
    models: Sequence[Model], points: Sequence[Floats], bins: CommonBins | None = None
) -> list[NoiseMatrix]:
    """Return one for each recording, with each model at its point. Its ``bins`` may be at hand."""
    values = [model.parameters.expand(point) for model, point in zip(models, points, strict=True)]
    if bins is None:
        bins = CommonBins(models, points, centres := [nonlinear for _, nonlinear in values])
        if needs_one_filter(bins, models, points):
            bins = CommonBins(models, points, centres, one_filter=True)
    left, taken = bins.residuals(values), np.array([_absorbed(m, bins) for m in models])
    edges = bins.followed(left[:, None] * left.conj(), known=False)
    counts, plain = np.diff(edges), bins.recorded(values) / np.sqrt(1 - taken)
    matrix = band_sums(plain[:, None] * plain.conj(), edges).transpose(2, 0, 1)
    # A band's mean rests on fewer bins where they differ in size, or a curve has taken some.
    shares = band_sums(bins.colours, edges) ** 2 / band_sums(bins.colours**2, edges)
    averages = GAMMA * bins.fraction * (shares * band_sums(1 - taken, edges) / counts).min(axis=0)
    spans = bins.frequencies[edges[:-1]], bins.frequencies[edges[1:] - 1]
    arrays = band_sums(bins.frequencies, edges) / counts, *spans, matrix / counts[:, None, None]
    names, units = [m.target for m in models], [m.units[m.target] for m in models]
    return [
        NoiseMatrix(names, units, *(array[first:last] for array in (*arrays, averages)))
        for first, last in pairwise(np.searchsorted(edges, bins.ends))
    ]


def _absorbed(model: Model, bins: CommonBins) -> Floats:
    """Return the share of the noise that a model's blocks have taken, in each of the bins."""
    spectra, shares = model.spectra, np.zeros(len(bins.frequencies))
    if spectra.absorbed is not None:
        power = model.settled.moments.power(*model.parameters.expand(model.settled.point))
        own = np.minimum((spectra.floor - spectra.rounding) / power, 0.9)
        for index, (first, last) in enumerate(pairwise(bins.ends)):
            mine = spectra.owners == index
            places = np.searchsorted(spectra.limits[1, mine][:-1], bins.frequencies[first:last])
            shares[first:last] = own[mine][places]
    return shares
