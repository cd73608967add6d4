"""The residual power per band at any parameters, from the cheapest table that covers them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_tm.arrays import LARGEST_ARRAY, Flags, Floats, Indices
from bayes_tm.engine.linear.posterior import BlockPosterior
from bayes_tm.engine.search.block_fit import BlockFit
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.search.modes import centred_moments
from bayes_tm.engine.search.settle import Peak
from bayes_tm.engine.search.wide_scan import full_window
from bayes_tm.engine.spectra.lag_table import LagTable, TableBatch, table_size
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.engine.spectra.noise_levels import FreeLevels, KnownLevels, Levels
from bayes_tm.engine.spectra.sums import DirectBatch, DirectSum, NodeBatch, NodeSum

Table = LagTable | NodeSum | DirectSum
Batch = TableBatch | NodeBatch | DirectBatch
Rows = slice | Indices

_LARGEST_PHASE = 4000.0
_NEAR_ERRORS = 12.0

_NARROW_PHASE = 0.12
"""With a phase error under this, in radians, a peak is a normal curve out to four errors."""

_KEPT_BYTES = 2**30
"""Re-centred spectra beyond this size are made again when they are needed."""


class _Tables:
    """What one centring of the spectra serves: a short table where the posterior is, a long one
    for the rest of the allowed range, and the direct sum beyond. Each is built on first use."""

    def __init__(self, moments: Moments, near: Floats, allowed: Floats) -> None:
        self.moments, self.near, self.allowed = moments, near, allowed

    @cached_property
    def direct(self) -> Table:
        return DirectSum(self.moments.bins, self.moments.reference)

    @cached_property
    def near_table(self) -> Table:
        return self._table(self.near)

    @cached_property
    def wide_table(self) -> Table:
        return self._table(self.allowed)

    def _table(self, window: Floats) -> Table:
        moments, top = self.moments, self.moments.omega.max()
        if top * window.max(initial=0) > _LARGEST_PHASE:
            return self.direct
        if moments.spectra.shapes:
            return NodeSum(moments.within(window))
        if table_size(window[moments.spectra.sources], top) * len(moments.counts) > LARGEST_ARRAY:
            return self.direct
        return LagTable(moments.covering(window), window)

    def split(self, nonlinear: Floats) -> Iterator[tuple[Rows, Table]]:
        lags = np.abs(nonlinear - self.moments.centre)[:, : len(self.near)]
        if self.moments.spectra.shapes:
            lags[~self.moments.serves(nonlinear)] = np.inf
        inside = lags <= self.near
        if inside.all():
            yield slice(None), self.near_table
            return
        near, allowed = inside.all(axis=1), (lags <= self.allowed).all(axis=1)
        if near.any():
            yield np.flatnonzero(near), self.near_table
        if (allowed & ~near).any():
            yield np.flatnonzero(allowed & ~near), self.wide_table
        if not allowed.all():
            yield np.flatnonzero(~allowed), self.direct


class ResidualPower:
    """``Q_b(theta, tau) = sum_k weights_k |R_k|^2`` over each band, for batches of points.

    ``peak`` is the best point under these weights and ``levels``, ``covariance`` its inverse
    Fisher matrix, and ``narrow`` marks the free delays whose posterior is one narrow peak.
    Those that are ``tight`` have, besides, no other peak of comparable height. ``settled`` has the
    hidden columns of any blocks, whose ``posterior`` gives the rest of them.
    """

    def __init__(
        self, settled: Peak, levels: Levels, weights: Floats | None = None, like: Self | None = None
    ) -> None:
        """With ``like``, tabulate where that one does instead of looking for a peak."""
        self.posterior: BlockPosterior | None = None
        if settled.blocks and like is None:
            settled, self.posterior = with_hidden(settled, levels, weights)
        self.settled, self.levels, self.weights = settled, levels, weights
        parameters, moments = settled.parameters, settled.moments
        self.allowed = full_window(parameters, moments.centre)
        if weights is not None:
            window = np.minimum(like.near, moments.window) if like else moments.window
            moments = Moments(moments.spectra.weighted(weights), moments.reference, window)
        self.moments = moments
        self.tight: Flags
        self.near: Floats = like.near if like else self._locate(levels)
        self.tight = (like or self).tight
        self._main = _Tables(moments, self.near, self.allowed)
        self._recentred: dict[tuple[int, ...], _Tables] = {}

    def _locate(self, levels: Levels) -> Floats:
        settled, parameters = self.settled, self.settled.parameters
        maximiser = Maximiser(self.moments, levels, parameters)
        self.peak = settled.point if self.weights is None else maximiser.maximise(settled.point)
        self.evaluations = maximiser.evaluations
        self.covariance = maximiser.covariance(self.peak)
        errors = np.sqrt(np.diag(self.covariance))[maximiser.delays]
        rates = maximiser.rates(maximiser.power(self.peak))[parameters.owners[maximiser.delays]]
        self.narrow = (errors * rates < _NARROW_PHASE) & ~settled.modes.contested
        self.tight = self.narrow & ~settled.modes.ambiguous
        offsets = np.abs(parameters.expand(self.peak)[1] - self.moments.centre)
        near = self.allowed.copy()
        for members, error, tight in zip(parameters.groups, errors, self.tight, strict=True):
            if tight:
                near[members] = np.minimum(offsets[members] + _NEAR_ERRORS * error, near[members])
        return near

    def reweighted(self, weights: Floats) -> "ResidualPower":
        """Return the same sums under other weights, tabulated where these are."""
        return type(self)(self.settled, KnownLevels(), weights, self)

    def __call__(self, amplitudes: Floats, nonlinear: Floats) -> Floats:
        """Return the power, of shape (points, bands), for arrays of shape (points, signals)."""
        return self.map(lambda batch, rows: batch.power(amplitudes[rows]), nonlinear)

    def by_bin(self, amplitudes: Floats, nonlinear: Floats, bands: Flags) -> Floats:
        """Return the same for each bin of some ``bands``, as a PSD in the user's units."""
        power = np.empty((len(nonlinear), self.moments.spectra.counts[bands].sum()))
        for rows, tables in self._cells(nonlinear):
            spectra = tables.moments.spectra.select(bands)
            floor = spectra.per_bin(spectra.rounding / spectra.counts)
            floor += 0.0 if spectra.absorbed is None else spectra.absorbed
            for row in rows:
                residual = spectra.residual(amplitudes[row], nonlinear[row])
                power[row] = (np.abs(residual) ** 2 + floor) * spectra.colour
        return power

    def batch_at(self, nonlinear: Floats) -> Batch:
        """Return the table at one set of delays."""
        return next(self._pieces(nonlinear[None]))[1].at(nonlinear[None])

    def map(self, function: Callable[[Batch, Rows], Floats], nonlinear: Floats) -> Floats:
        """Gather ``function(batch, rows)`` over pieces of ``nonlinear``, each from its table."""
        pieces = list(self._pieces(nonlinear))
        if len(pieces) == 1:
            return function(pieces[0][1].at(nonlinear), slice(None))
        values = np.concatenate([function(table.at(nonlinear[k]), k) for k, table in pieces])
        gathered = np.empty_like(values)
        gathered[np.concatenate([rows for rows, _ in pieces])] = values
        return gathered

    def _pieces(self, nonlinear: Floats) -> Iterator[tuple[Indices, Table]]:
        for cell, tables in self._cells(nonlinear):
            for inside, table in tables.split(nonlinear[cell]):
                rows = cell[inside]
                for start in range(0, max(len(rows), 1), table.batch):
                    yield rows[start : start + table.batch], table

    def _cells(self, nonlinear: Floats) -> Iterator[tuple[Indices, _Tables]]:
        """Send each point to the spectra that are centred on the centres nearest to it."""
        centres, groups = self.settled.modes.centres, self.settled.parameters.groups
        if not centres or not len(nonlinear):
            yield np.arange(len(nonlinear)), self._main
            return
        middles = {groups[delay][0]: (c[1:] + c[:-1]) / 2 for delay, c in centres.items()}
        nearest = np.column_stack([m.searchsorted(nonlinear[:, k]) for k, m in middles.items()])
        keys, which = np.unique(nearest, axis=0, return_inverse=True)
        for index, key in enumerate(keys):
            yield np.flatnonzero(which.ravel() == index), self._recentre(tuple(key))

    def _recentre(self, key: tuple[int, ...]) -> _Tables:
        if key not in self._recentred:
            settled = self.settled
            centre, near = self.moments.centre.copy(), self.near.copy()
            for choice, (delay, places) in zip(key, settled.modes.centres.items(), strict=True):
                members = settled.parameters.groups[delay]
                centre[members] = places[choice]
                if not self.tight[delay]:
                    beside = places[max(choice - 1, 0) : choice + 2]
                    near[members] = np.abs(beside - places[choice]).max()
            allowed = full_window(settled.parameters, centre)
            near = np.minimum(near, allowed)
            if len(self._recentred) * self.moments.spectra.values.nbytes > _KEPT_BYTES:
                del self._recentred[next(iter(self._recentred))]
            moments = centred_moments(settled.transformer, centre, near, self.weights)
            self._recentred[key] = _Tables(moments, near, allowed)
        return self._recentred[key]


def with_hidden(peak: Peak, levels: Levels, weights: Floats | None) -> tuple[Peak, BlockPosterior]:
    """Return a peak as one statistic sees it: with the blocks' hidden columns as further signals.

    Per-bin ``weights`` stand for a known noise spectrum, under which the blocks are fitted anew.
    """
    fit, parameters, point = peak.blocks, peak.parameters, peak.point
    assert fit is not None
    if weights is not None:
        free = Maximiser(peak.moments, FreeLevels(fit.spectra), parameters)
        fit = BlockFit(peak.terms, fit.nuisances, peak.transformer, free, point, levels, weights)
        point = fit.point
    posterior, spectra, count = BlockPosterior(fit.solution), fit.spectra, len(parameters.signals)
    columns, extra = posterior.columns, len(posterior.priors)
    places = [parameters.amplitude_count] * extra
    parameters = parameters.with_columns(posterior.priors)
    values = np.insert(spectra.values, [count + 1] * extra, columns, axis=0)
    centre, shapes = np.insert(spectra.centre, [count] * extra, 0.0), parameters.shapes
    absorbed = np.maximum(fit.solution.absorbed - (np.abs(columns) ** 2).sum(axis=0), 0.0)
    spectra = replace(spectra, values=values, centre=centre, shapes=shapes, absorbed=absorbed)
    padded = (np.r_[v, np.zeros(extra)] for v in (peak.moments.reference, peak.moments.window))
    moments, point = Moments(spectra, *padded), np.insert(point, places, 0.0)
    if weights is None:
        point = Maximiser(moments, levels, parameters).polish(point)
    exchanged = [np.insert(other, places, 0.0) for other in peak.modes.exchanged]
    transformer, modes = peak.transformer.holding(spectra), replace(peak.modes, exchanged=exchanged)
    terms = list(fit.terms)
    return Peak(transformer, moments, parameters, point, modes, terms, peak.start, fit), posterior
