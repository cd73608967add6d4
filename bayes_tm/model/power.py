"""The residual power per band at any parameters, from the cheapest table that covers them."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from bayes_tm.arrays import Flags, Floats, Indices
from bayes_tm.model.climb import Climber
from bayes_tm.model.direct import DirectBatch, DirectSum
from bayes_tm.model.levels import Levels
from bayes_tm.model.moments import Moments
from bayes_tm.model.prepare import Prepared
from bayes_tm.model.rivals import centred_moments
from bayes_tm.model.search import full_window
from bayes_tm.model.table import LagTable, TableBatch, table_size

Batch = TableBatch | DirectBatch
Rows = slice | Indices

_LARGEST_TABLE = 2**25
_LARGEST_PHASE = 4000.0
_NEAR_ERRORS = 12.0


class _Patch:
    """What one centring of the spectra serves: a short table where the posterior is, a long one
    for the rest of the allowed range, and the direct sum beyond. Each is built on first use."""

    def __init__(self, moments: Moments, near: Floats, allowed: Floats) -> None:
        self.moments, self.near, self.allowed = moments, near, allowed
        self.direct = DirectSum(moments.spectra, moments.reference)

    @cached_property
    def near_table(self) -> LagTable | DirectSum:
        return self._table(self.near)

    @cached_property
    def wide_table(self) -> LagTable | DirectSum:
        return self._table(self.allowed)

    def _table(self, window: Floats) -> LagTable | DirectSum:
        moments, top = self.moments, self.moments.omega.max()
        if top * window.max(initial=0) > _LARGEST_PHASE:
            return self.direct
        if table_size(window[moments.spectra.sources], top) * len(moments.counts) > _LARGEST_TABLE:
            return self.direct
        if np.any(window > moments.window):
            moments = Moments(moments.spectra, moments.reference, window)
        return LagTable(moments, window)

    def split(self, delays: Floats) -> Iterator[tuple[Rows, LagTable | DirectSum]]:
        lags = np.abs(delays - self.moments.centre)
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
    Those that are ``tight`` have, besides, no other peak of comparable height.
    """

    def __init__(
        self,
        prepared: Prepared,
        levels: Levels,
        weights: Floats | None = None,
        like: "ResidualPower | None" = None,
    ) -> None:
        """With ``like``, tabulate where that one does instead of looking for a peak."""
        self.prepared, self.weights = prepared, weights
        parameters, moments = prepared.parameters, prepared.moments
        self.allowed = full_window(parameters, moments.centre)
        if weights is not None:
            window = np.minimum(like.near, moments.window) if like else moments.window
            moments = Moments(moments.spectra.weighted(weights), moments.reference, window)
        self.moments = moments
        self.tight: Flags
        self.near: Floats = like.near if like else self._locate(levels)
        self.tight = (like or self).tight
        self._main = _Patch(moments, self.near, self.allowed)
        self._patches: dict[tuple[int, ...], _Patch] = {}

    def _locate(self, levels: Levels) -> Floats:
        prepared, parameters = self.prepared, self.prepared.parameters
        climber = Climber(self.moments, levels, parameters)
        self.peak = prepared.point if self.weights is None else climber.climb(prepared.point)
        self.evaluations = climber.evaluations
        self.covariance = climber.covariance(self.peak)
        delays = climber.delays
        errors = np.sqrt(np.diag(self.covariance))[delays]
        rates = climber.rates(climber.power(self.peak))[parameters.owners[delays]]
        self.narrow = (errors * rates < 0.12) & ~prepared.rivals.contested
        self.tight = self.narrow & ~prepared.rivals.ambiguous
        offsets = np.abs(parameters.expand(self.peak)[1] - self.moments.centre)
        near = self.allowed.copy()
        for members, error, tight in zip(parameters.groups, errors, self.tight, strict=True):
            if tight:
                near[members] = np.minimum(offsets[members] + _NEAR_ERRORS * error, near[members])
        return near

    def __call__(self, amplitudes: Floats, delays: Floats) -> Floats:
        """Return the power, of shape (points, bands), for arrays of shape (points, signals)."""
        return self.map(lambda batch, rows: batch.power(amplitudes[rows]), delays)

    def batch_at(self, delays: Floats) -> Batch:
        """Return the table at one set of delays."""
        return next(self._pieces(delays[None]))[1].at(delays[None])

    def map(self, function: Callable[[Batch, Rows], Floats], delays: Floats) -> Floats:
        """Gather ``function(batch, rows)`` over pieces of ``delays``, each with its own table."""
        pieces = list(self._pieces(delays))
        if len(pieces) == 1:
            return function(pieces[0][1].at(delays), slice(None))
        values = np.concatenate([function(table.at(delays[rows]), rows) for rows, table in pieces])
        gathered = np.empty_like(values)
        gathered[np.concatenate([rows for rows, _ in pieces])] = values
        return gathered

    def _pieces(self, delays: Floats) -> Iterator[tuple[Indices, LagTable | DirectSum]]:
        for cell, patch in self._cells(delays):
            for inside, table in patch.split(delays[cell]):
                rows = cell[inside]
                for start in range(0, max(len(rows), 1), table.batch):
                    yield rows[start : start + table.batch], table

    def _cells(self, delays: Floats) -> Iterator[tuple[Indices, _Patch]]:
        """Send each point to the spectra that are centred on the anchors nearest to it."""
        anchors, groups = self.prepared.rivals.anchors, self.prepared.parameters.groups
        if not anchors or not len(delays):
            yield np.arange(len(delays)), self._main
            return
        nearest = np.column_stack(
            [
                np.searchsorted((places[1:] + places[:-1]) / 2, delays[:, groups[delay][0]])
                for delay, places in anchors.items()
            ]
        )
        keys, which = np.unique(nearest, axis=0, return_inverse=True)
        for index, key in enumerate(keys):
            yield np.flatnonzero(which.ravel() == index), self._patch(tuple(key))

    def _patch(self, key: tuple[int, ...]) -> _Patch:
        if key not in self._patches:
            prepared = self.prepared
            centre, near = self.moments.centre.copy(), self.near.copy()
            for choice, (delay, places) in zip(key, prepared.rivals.anchors.items(), strict=True):
                members = prepared.parameters.groups[delay]
                centre[members] = places[choice]
                if not self.tight[delay]:
                    beside = places[max(choice - 1, 0) : choice + 2]
                    near[members] = np.abs(beside - places[choice]).max()
            allowed = full_window(prepared.parameters, centre)
            near = np.minimum(near, allowed)
            if len(self._patches) * self.moments.spectra.values.nbytes > 2**30:
                del self._patches[next(iter(self._patches))]
            moments = centred_moments(prepared.transformer, centre, near, self.weights)
            self._patches[key] = _Patch(moments, near, allowed)
        return self._patches[key]
