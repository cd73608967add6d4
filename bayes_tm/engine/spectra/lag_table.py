"""The lag table: residual power per band, at a cost that does not grow with the data."""

from dataclasses import dataclass
from itertools import pairwise, starmap

import numpy as np

from bayes_tm.arrays import CACHED, Complexes, Floats, Indices
from bayes_tm.dsp import chebyshev
from bayes_tm.dsp.bands import band_sums
from bayes_tm.engine.spectra.moments import Moments

_SMALLEST_PHASE = 1 / 32

_LONG = 16
"""A series with more terms is summed once for each band, and then serves any amplitudes."""

_GRADES = 3
"""Bands are grouped by whether they need all of the terms, half of them or a quarter."""

_MANY = 12
"""For fewer pairs than this, one product over all their terms is quicker however long they are."""

_MOST_PAIRS = 512
"""Of one group. Larger arrays come as fresh pages, which cost as much as the sums in them."""


@dataclass(frozen=True)
class _Pairs:
    """Pairs of channels whose lag stays within ``reach``, and their rows of the table."""

    first: Indices
    second: Indices
    reach: float
    terms: int
    rows: slice


class _LongPairs:
    """Pairs with a long series. ``values`` has shape (terms, pairs, bands), of which each band
    has ``needed`` so many terms. A low band needs few, so the bands are summed in some groups."""

    def __init__(
        self, first: Indices, second: Indices, reach: float, values: Floats, needed: Indices
    ) -> None:
        self.first, self.second, self.reach, self.shape = first, second, reach, values.shape
        grades = np.floor(np.log2(len(values) / needed)).clip(max=_GRADES - 1)
        spans = starmap(slice, pairwise([0, *np.flatnonzero(np.diff(grades)) + 1, len(needed)]))
        self._groups = [
            (span, np.ascontiguousarray(values[: needed[span].max(), :, span].swapaxes(0, 1)))
            for span in spans
        ]
        self._last = np.empty(0), np.empty(0)

    def bends(self, lags: Floats) -> Floats:
        """Return ``sum_p c_p T_p`` at each lag, of shape (points, pairs, bands).

        The last answer is kept, since a sampler both evaluates and draws at the same delays.
        """
        last = self._last
        if not np.array_equal(last[0], lags):
            last = self._last = lags, self._bends(lags)
        return last[1]

    def _bends(self, lags: Floats) -> Floats:
        (terms, pairs, bands), points = self.shape, lags.shape[1]
        bends, step = np.empty((points, pairs, bands)), 4 * CACHED // max(terms * points, 1) | 1
        # The step is odd, since rows that lie a power of two apart share lines of the cache.
        room = np.empty((terms, min(step, pairs), points))
        for start in range(0, pairs, step):
            part = slice(start, start + step)
            places = lags[part] / self.reach
            basis = chebyshev.polynomials(places, room[:, : len(places)])
            for span, values in self._groups:
                own = basis[: values.shape[1]].transpose(1, 2, 0)
                np.matmul(own, values[part], bends[:, part, span].swapaxes(0, 1))
        return bends


class LagTable:
    """``Q_b = sum_ij a_i a_j C_bij(d_i - d_j)``, for delays within ``window`` of the centre.

    The target is channel 0, with ``a_0 = -1`` and ``d_0 = 0``; the other ``a`` are amplitudes,
    and the other ``d`` are delays from the centre. Each cross-correlation is stored as

        C(d) = C(0) + C'(0) d + d^2 sum_p c_p T_p(d / reach)

    The first two terms are summed about the reference amplitudes, where the strong signals
    have already cancelled. The third is small wherever the posterior is. So no step subtracts
    numbers that grow as the square of the signal-to-noise ratio.
    """

    def __init__(self, moments: Moments, window: Floats) -> None:
        self.spectra, self.reference, self.floor = moments.spectra, moments.reference, moments.floor
        self.row_reference = self.spectra.row_amplitudes(self.reference, self.spectra.centre)
        window = window[self.spectra.sources]
        self.size = size = len(window) + 1
        self.upper = np.triu_indices(size)
        cross, omega, edges = moments.cross, moments.omega, moments.edges
        packed = cross[:, *self.upper].T
        twice = np.where(self.upper[0] == self.upper[1], 1.0, 2.0)[:, None]
        blocks = [twice * band_sums(part, edges) for part in (packed.real, packed.imag * omega)]
        done = 2 * len(packed)
        self.groups: list[_Pairs] = []
        self.long: list[_LongPairs] = []
        target = cross[:, 0] + moments.reference @ cross[:, moments.signals]
        for first, second, reach in _group_pairs(window, omega.max()):
            terms = chebyshev.terms_for(omega.max() * reach)
            pairs = np.where(first == 0, target[:, second], cross[:, first, second])
            values = 2 * _coefficients(pairs, omega, edges, reach, terms)
            if terms > _LONG and len(first) >= _MANY:
                tops = np.maximum.reduceat(omega, edges[:-1])
                needed = np.array([chebyshev.terms_for(top * reach) for top in tops])
                self.long.append(_LongPairs(first, second, reach, values, needed))
                continue
            blocks.append(values.reshape(-1, len(moments.counts)))
            columns = slice(done, done + len(blocks[-1]))
            self.groups.append(_Pairs(first, second, reach, terms, columns))
            done += len(blocks[-1])
        self.values = np.concatenate(blocks)
        done += sum(len(pairs.first) for pairs in self.long) * len(moments.counts)
        self.batch = int(np.clip(2**17 // done, 64, 1024))
        """How many points to take at once, so that the work stays in the cache."""

    def at(self, nonlinear: Floats) -> "TableBatch":
        return TableBatch(self, nonlinear)


class TableBatch:
    """The table at a batch of delays, of shape (points, signals), for any amplitudes."""

    def __init__(self, table: LagTable, nonlinear: Floats) -> None:
        self.table, self.reference, self.delays = table, table.reference, nonlinear
        # Points run along the last axis, which keeps every product contiguous.
        self.lags = _with_target((nonlinear - table.spectra.centre)[:, table.spectra.sources], 0.0)
        self.bases = []
        for pairs in table.groups:
            lag = self.lags[pairs.first] - self.lags[pairs.second]
            basis = chebyshev.polynomials(lag / pairs.reach, np.empty((pairs.terms, *lag.shape)))
            self.bases.append((basis, lag**2))
        self.bends = []
        for long in table.long:
            lag = self.lags[long.first] - self.lags[long.second]
            self.bends.append((long.bends(lag), lag**2))

    def power(self, amplitudes: Floats) -> Floats:
        """Return ``Q_b``, of shape (points, bands). One set of delays serves any number."""
        table = self.table
        amplitudes = table.spectra.row_amplitudes(amplitudes, self.delays)
        whole = _with_target(amplitudes, -1.0)
        change = _with_target(amplitudes - table.row_reference, -1.0)
        moved = whole * self.lags
        first, second = table.upper
        features = np.empty((len(table.values), len(amplitudes)))
        left, right = change[first], change[second]
        np.multiply(left, right, out=features[: len(first)])
        features[len(first) : 2 * len(first)] = moved[first] * right - moved[second] * left
        for pairs, (basis, square) in zip(table.groups, self.bases, strict=True):
            factor = whole[pairs.first] * whole[pairs.second] * square
            np.multiply(basis, factor, out=features[pairs.rows].reshape(-1, *factor.shape))
        power = features.T @ table.values
        for long, (bends, square) in zip(table.long, self.bends, strict=True):
            factor = np.ascontiguousarray((whole[long.first] * whole[long.second] * square).T)
            power += factor @ bends[0] if len(bends) == 1 else (factor[:, None] @ bends)[:, 0]
        np.maximum(power, 0.0, out=power)
        power += table.floor
        return power

    def normal_equations(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return ``G`` and ``h`` in ``sum_b w_b Q_b = const - 2 h.c + c.G.c``.

        ``c`` is the amplitudes less the reference. ``weights`` has shape (bands,), or
        (points, bands) to give each point its own.
        """
        table = self.table
        sums = table.values @ np.atleast_2d(weights).T
        first, second = table.upper
        level, slope = np.empty((2, table.size, table.size, sums.shape[1]))
        halves = np.where(first == second, 1.0, 0.5)[:, None]
        level[first, second] = level[second, first] = halves * sums[: len(first)]
        slope[first, second] = 0.5 * sums[len(first) : 2 * len(first)]
        slope[second, first] = -slope[first, second]
        bend = np.zeros((table.size, table.size, self.lags.shape[1]))
        for pairs, (basis, square) in zip(table.groups, self.bases, strict=True):
            coefficients = sums[pairs.rows].reshape(pairs.terms, len(pairs.first), -1)
            value = 0.5 * square * np.einsum("pkw,pkw->kw", coefficients, basis)
            bend[pairs.first, pairs.second] = bend[pairs.second, pairs.first] = value
        for long, (bends, square) in zip(table.long, self.bends, strict=True):
            value = 0.5 * square * (bends @ weights[..., None])[..., 0].T
            bend[long.first, long.second] = bend[long.second, long.first] = value
        lags = self.lags[1:]
        turned = slope[1:, 1:] * lags[:, None]
        gram = level[1:, 1:] + turned + turned.transpose(1, 0, 2) + bend[1:, 1:]
        pull = level[1:, 0] + lags * slope[1:, 0] + bend[1:, 0]
        pull -= np.tensordot(table.row_reference, turned + bend[1:, 1:], 1)
        if table.spectra.slipping:
            # A slip's amplitude is its signal's times the lag, so its row folds into that one.
            count, slipping = len(self.reference), list(table.spectra.slipping)
            slips = self.reference[slipping, None] * lags[count:]
            pull -= np.einsum("ijw,jw->iw", gram[:, count:], slips)
            pull[slipping] += lags[count:] * pull[count:]
            gram[slipping] += lags[count:, None] * gram[count:]
            gram[:, slipping] += lags[count:] * gram[:, count:]
            gram, pull = gram[:count, :count], pull[:count]
        return gram.transpose(2, 0, 1), pull.T


def table_size(window: Floats, top: float) -> int:
    """Return the rows that a table needs, for a band that ends at angular frequency ``top``."""
    groups = _group_pairs(window, top)
    return sum(len(first) * chebyshev.terms_for(top * reach) for first, _, reach in groups)


def _with_target(values: Floats, target: float) -> Floats:
    extended = np.empty((values.shape[1] + 1, len(values)))
    extended[0], extended[1:] = target, values.T
    return extended


def _group_pairs(window: Floats, top: float) -> list[tuple[Indices, Indices, float]]:
    """Sort pairs by the size of their lag, so that a tight pair does not pay for a loose one."""
    first, second = np.triu_indices(len(window) + 1, 1)
    extended = np.r_[0.0, window]
    reach = extended[first] + extended[second]
    grade = np.ceil(np.log(np.maximum(top * reach / _SMALLEST_PHASE, 1.0)) / np.log(4))
    groups = [(grade == value) & (reach > 0) for value in np.unique(grade)]
    return [
        (first[part], second[part], float(reach[g].max()))
        for g in groups
        if g.any()
        for part in np.array_split(np.flatnonzero(g), -(-g.sum() // _MOST_PAIRS))
    ]


def _coefficients(
    pairs: Complexes, omega: Floats, edges: Indices, reach: float, terms: int
) -> Floats:
    """Return the ``c_p`` of each pair and band, of shape (terms, pairs, bands)."""
    pairs, spans, rows = pairs * omega[:, None] ** 2, [*starmap(slice, pairwise(edges))], []
    for lags in np.array_split(reach * chebyshev.nodes(terms), 1 + terms * len(omega) // 2**20):
        phase = lags[:, None] * omega
        even, odd = -0.5 * np.sinc(phase / (2 * np.pi)) ** 2, _sine_remainder(phase)
        rows.append([even[:, k] @ pairs[k].real + odd[:, k] @ pairs[k].imag for k in spans])
    return chebyshev.coefficients(np.moveaxis(np.concatenate(rows, axis=1), 0, -1))


def _sine_remainder(phase: Floats) -> Floats:
    """Return ``(sin x - x) / x^2``, by its series where the difference would cancel."""
    small = np.abs(phase) < 0.5
    safe = np.where(small, 1.0, phase)
    square, series = np.where(small, phase, 0.0) ** 2, 1.0
    for order in (14, 12, 10, 8, 6, 4):
        series = 1 - square * series / (order * (order + 1))
    return np.where(small, -phase * series / 6, (np.sin(safe) - safe) / safe**2)
