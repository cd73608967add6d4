"""Several targets' spectra, on the same bins and in the same bands."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats, Indices
from bayes_tm.dsp.autoregression import whitened
from bayes_tm.dsp.bands import MIN_BINS, band_sums, merged_edges
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.dsp.whitening import BEST, whitening_taps
from bayes_tm.engine.joint.levels import inverse_root
from bayes_tm.engine.model import Model
from bayes_tm.engine.search.recentre import recentred, valued
from bayes_tm.engine.spectra.bins import Spectra
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.engine.spectra.recorded import recorded
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.errors import InputError

_MORE_BINS = 16
"""A band needs so many more for each further target, or the errors come out too small."""

_OWN_COLOUR = 0.3
"""Where the logarithms of the targets' filters differ by this much within a band, as at one's line,
each keeps its own. Elsewhere they share one, which keeps their mixes as they were."""

_QUIET, _QUIETER = 3e-3, 0.03
"""Where a mix of the targets has under this share of their power, one filter for all is tried. It
must lower the logarithm of the matrix's determinant by so much in the mean."""

_CLEAR_GAIN = 3.0
"""A band is cut if that gains this much log-likelihood beyond the new parameters."""

_FEWEST_KNOWN, _KNOWN_COST = 4, 0.02
"""A given matrix is followed down to so many bins, until a part would gain less than this."""


class CommonBins:
    """Each model's residual and signals, about a ``point`` and a ``centre`` of its own.

    ``rows[m]`` are the bins of target ``m``, laid out as in ``spectra[m]``. Times the root of
    ``colours[m]``, they are those of the channels as recorded, in phase too. Each recording's bins
    end at one of the ``ends``. Each target is whitened by its own filter, or all by ``one_filter``.
    """

    def __init__(
        self,
        models: Sequence[Model],
        points: Sequence[Floats],
        centres: Sequence[Floats],
        one_filter: bool = False,
    ) -> None:
        self._made = made = _transformers(models, points, centres, one_filter)
        self.spectra: list[Spectra] = [one.spectra for one in made]
        self.slip, first = max(one.slip for one in made), self.spectra[0]
        self.frequencies, gains = first.frequencies, [one.gains for one in made]
        self.fraction = min(one.information_fraction for one in self.spectra)
        self.ends = first.edges[np.searchsorted(first.owners, np.arange(first.owners[-1] + 2))]
        self.fewest = MIN_BINS + _MORE_BINS * (len(models) - 1)
        self.edges = self.bands(self.fewest)
        counts, logs = np.diff(self.edges), 2 * np.log(np.abs(gains) + TINY)
        logs -= logs.mean(axis=0)
        means = band_sums(logs, self.edges) / counts
        apart = (band_sums(logs**2, self.edges) / counts - means**2).max(axis=0) > _OWN_COLOUR**2
        own = np.log([one.colour for one in self.spectra])
        shared = own.mean(axis=0) - np.repeat(means, counts, axis=1)
        self.colours = np.exp(np.where(np.repeat(apart, counts), own, shared))
        self.rows: list[Complexes] = [
            one.values * (np.sqrt(one.colour / colour) * np.exp(-1j * np.angle(gain)))
            for one, colour, gain in zip(self.spectra, self.colours, gains, strict=True)
        ]

    def bands(self, fewest: int) -> Indices:
        """Return the edges of bands that are 10 % wide, and hold at least so many bins."""
        edges = [np.zeros(1, int)]
        for start, stop in pairwise(self.ends):
            own, before = self.frequencies[start:stop], np.arange(stop - start + 1)
            edges.append(start + merged_edges(own, own, before, fewest)[1:])
        return np.concatenate(edges)

    def recolour(self, colours: Floats) -> None:
        """Whiten by other spectra."""
        factors = np.sqrt(self.colours / colours)
        self.rows, self.colours = [r * f for r, f in zip(self.rows, factors, strict=True)], colours

    @property
    def whitened(self) -> list[Spectra]:
        """Each target's spectra, with its ``rows`` as their values."""
        return [replace(s, values=rows) for s, rows in zip(self.spectra, self.rows, strict=True)]

    def residuals(self, values: Sequence[tuple[Floats, Floats]]) -> Complexes:
        """Return each target's, given its amplitudes and its nonlinear values."""
        return np.array([s.residual(*at) for s, at in zip(self.whitened, values, strict=True)])

    def recorded(self, values: Sequence[tuple[Floats, Floats]]) -> Complexes:
        """Return the same in the user's units, with any line at its true power."""
        each = zip(self._made, self.residuals(values) * np.sqrt(self.colours), values, strict=True)
        return np.array(
            [recorded(one, undone, partial(one.unwhitened, *at)).bins for one, undone, at in each]
        )

    def weights(self, residuals: Complexes) -> tuple[Indices, Complexes]:
        """Return the edges of bands that follow some residuals' matrix, and each bin's ``W``.

        Under that matrix, minus the log-likelihood is ``sum R^H W R``.
        """
        matrices = residuals[:, None] * residuals.conj()
        counts = np.diff(edges := self.followed(matrices, known=False))
        root = inverse_root(band_sums(matrices, edges) / counts)
        precision = GAMMA * self.fraction * np.einsum("imb,inb->mnb", root.conj(), root)
        return edges, np.repeat(precision, counts, axis=2)

    def followed(self, matrices: Complexes, known: bool) -> Indices:
        """Cut each band until its matrix is steady. The last axis of ``matrices`` has the bins.

        A delay between two noises turns their cross-spectrum, maybe many times within a band.
        """
        sums, size = np.cumsum(np.pad(matrices, ((0, 0), (0, 0), (1, 0))), axis=2), len(matrices)
        fewest, cost = (_FEWEST_KNOWN, _KNOWN_COST) if known else (self.fewest, size**2)
        edges = [self.edges[:1]]
        for start, stop in pairwise(self.edges):
            tried, scores = [], []
            for parts in 2 ** np.arange(int(np.log2(max((stop - start) / fewest, 1))) + 1):
                tried.append(cuts := start + (stop - start) * np.arange(parts + 1) // parts)
                means = (np.diff(sums[..., cuts]) / np.diff(cuts)).transpose(2, 0, 1)
                height = -GAMMA * self.fraction * np.diff(cuts) @ np.linalg.slogdet(means)[1]
                scores.append(height - cost * parts - _CLEAR_GAIN * (parts > 1 and not known))
            edges.append(tried[int(np.argmax(scores))][1:])
        return np.concatenate(edges)


def needs_one_filter(bins: CommonBins, models: Sequence[Model], points: Sequence[Floats]) -> bool:
    """Say whether the targets' own filters leave more in the ``bins`` than one for all would.

    No filter commutes with the taper, so a noise that cancels in a mix does so only under one
    filter. What is left otherwise lies in the taper's flanks, and passes for further data. But
    targets that have the same noise in different colours need their own.
    """
    values = [model.parameters.expand(point) for model, point in zip(models, points, strict=True)]

    def level(found: CommonBins) -> tuple[float, float]:
        left, counts = found.residuals(values), np.diff(found.edges)
        means = band_sums(left[:, None] * left.conj(), found.edges) / counts
        sizes = np.sqrt(np.einsum("mmb->mb", means).real) + TINY**0.5
        shares = np.linalg.eigvalsh((means / sizes / sizes[:, None]).T).clip(TINY)
        logs = np.log(shares).sum(axis=1) + 2 * np.log(sizes).sum(axis=0)
        return (logs @ counts + np.log(found.colours).sum()) / counts.sum(), shares.min()

    own, quietest = level(bins)
    if quietest > _QUIET:
        return False
    centres = [nonlinear for _, nonlinear in values]
    return level(CommonBins(models, points, centres, one_filter=True))[0] < own - _QUIETER


def _transformers(
    models: Sequence[Model], points: Sequence[Floats], centres: Sequence[Floats], one_filter: bool
) -> list[Transformer]:
    """Transform each model over the samples that all have."""
    recordings, each, made = range(len(models[0].experiments)), [], []
    for model, point in zip(models, points, strict=True):
        peak, values = model.settled, model.parameters.expand(point)
        fitted = valued(peak.terms, model.parameters, point), values, peak.start.sizes
        each.append([recentred(model.experiments[k], k, *fitted)[0] for k in recordings])
    filters = [model.settled.transformer.whiteners for model in models]
    if one_filter:
        at = [model.parameters.expand(point) for model, point in zip(models, points, strict=True)]
        filters = [[_pooled_filter([own[k] for own in each], at) for k in recordings]] * len(models)
    lengths = np.max([[*map(len, own)] for own in filters], axis=0)
    for model, point, centre, own, whiteners in zip(
        models, points, centres, each, filters, strict=True
    ):
        try:
            cut = [own[k].cut_like([one[k] for one in each], lengths[k] - 1) for k in recordings]
        except InputError as error:
            raise InputError(
                f"the targets have too few samples and frequencies in common: {error} Or fit them "
                "one at a time."
            ) from None
        taps = [np.pad(one, (0, n - len(one))) for one, n in zip(whiteners, lengths, strict=True)]
        parameters = model.parameters
        movable = [int(k) for members in parameters.groups for k in members]
        made.append(
            Transformer(cut, *parameters.expand(point), centre, movable, taps, parameters.shapes)
        )
    return made


def _pooled_filter(
    experiments: Sequence[Experiment], values: Sequence[tuple[Floats, Floats]]
) -> Floats:
    """Return the filter for all the residuals in a row, each scaled to innovations of one size."""
    series = []
    for experiment, at in zip(experiments, values, strict=True):
        residual = experiment.residual(*at)
        white = whitened(residual, whitening_taps(residual))
        series += [residual / (white.output[white.known].std() + TINY**0.5), [np.nan]]
    return whitening_taps(np.concatenate(series), BEST)
