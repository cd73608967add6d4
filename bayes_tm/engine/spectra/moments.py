"""The data, reduced to a few cross-spectral matrices per band."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from bayes_tm.arrays import Complexes, Flags, Floats, Indices, altered, pieces
from bayes_tm.dsp import chebyshev
from bayes_tm.dsp.bands import band_sums
from bayes_tm.engine.spectra.bins import Spectra

T = TypeVar("T")


class Moments:
    """Stands in for all the bins while each delay stays within ``window`` of its centre.

    Across one band, ``exp(-2 pi i f d)`` is a polynomial of low degree in ``f``. A sum over the
    band's bins is therefore a sum over a few Chebyshev nodes, with matrices ``cross[q]`` that
    are weighted sums of ``Z_i conj(Z_j)``. ``Z_0`` is the residual at the ``reference``
    amplitudes rather than the target: the strong signals then cancel once, bin by bin, and
    not as a difference of squares.
    """

    def __init__(self, spectra: Spectra, reference: Floats, window: Floats) -> None:
        self.spectra, self.reference, self.window = spectra, reference, window
        self.centre, self.floor = spectra.centre, spectra.floor
        self.signals = slice(1, len(reference) + 1)
        self._last: dict[str, tuple[list[bytes], Any]] = {}
        self.reach, size = float(np.sort(window[spectra.sources])[-2:].sum()), len(spectra.values)
        rows, columns = np.triu_indices(size)
        self.spare = np.zeros(len(spectra.counts), int)
        """The nodes that each band has for its shapes to move, within their reach."""
        if shapes := spectra.shapes:
            needed = shapes.terms(shapes.around(self.centre), *spectra.limits).max(axis=0)
            self.spare = np.ceil(np.minimum(needed, spectra.counts)).astype(int)
        spans = zip(pairwise(spectra.edges), self.spare, strict=True)
        bands = [self._reduce(slice(*span), len(rows), spare) for span, spare in spans]
        self.omega = 2 * np.pi * np.concatenate([nodes for nodes, _ in bands])
        self.counts = np.array([len(nodes) for nodes, _ in bands])
        self.edges = np.r_[0, np.cumsum(self.counts)]
        packed = np.concatenate([sums for _, sums in bands], axis=1).T
        self.cross = np.empty((len(packed), size, size), complex)
        self.cross[:, columns, rows] = packed.conj()
        self.cross[:, rows, columns] = packed

    def _reduce(self, band: slice, pairs: int, spare: int) -> tuple[Floats, Complexes]:
        frequencies = self.spectra.frequencies[band]
        low, high = float(frequencies[0]), float(frequencies[-1])
        middle, half = (high + low) / 2, (high - low) / 2
        # Two more terms carry the factor f^2 of a second derivative in the lag.
        count = chebyshev.terms_for(2 * np.pi * half * self.reach) + 2 + spare
        if count >= len(frequencies):
            return frequencies, self._products(band, pairs)
        sums = np.zeros((pairs, count), complex)
        for part in pieces(band, pairs, least=64):
            place = (self.spectra.frequencies[part] - middle) / (half or 1.0)
            basis = chebyshev.polynomials(place, np.empty((count, len(place))))
            products = self._products(part, pairs)
            sums.real += np.ascontiguousarray(products.real) @ basis.T
            sums.imag += np.ascontiguousarray(products.imag) @ basis.T
        return middle + half * chebyshev.nodes(count), sums @ chebyshev.interpolation_matrix(count)

    def _products(self, bins: slice, pairs: int) -> Complexes:
        values = self.spectra.values[:, bins].copy()
        values[0] -= self.reference @ values[self.signals]
        conjugates = values.conj()
        products = np.empty((pairs, values.shape[1]), complex)
        done = 0
        for row, channel in enumerate(values):
            np.multiply(channel, conjugates[row:], out=products[done : done + len(values) - row])
            done += len(values) - row
        return products

    def covering(self, window: Floats) -> "Moments":
        """Return these moments if they serve a window, and else new ones that do."""
        return self.within(window) if np.any(window > self.window) else self

    def within(self, window: Floats) -> "Moments":
        """Return new moments of the same bins, for another window."""
        return type(self)(self.spectra, self.reference, window)

    @property
    def bins(self) -> Spectra:
        """The spectra, bin by bin."""
        return self.spectra

    def select(self, bands: Flags) -> "Moments":
        """Return the moments of some of the bands."""
        nodes, counts = np.repeat(bands, self.counts), self.counts[bands]
        return self._on(self.omega[nodes], self.cross[nodes], counts, self.floor[bands])

    def _on(self, omega: Floats, cross: Complexes, counts: Floats, floor: Floats) -> "Moments":
        nodes = {"omega": omega, "cross": cross, "edges": np.r_[0, np.cumsum(counts)]}
        return altered(self, _last={}, counts=counts, floor=floor, **nodes)

    def merging(self, weights: Floats, accuracy: float = 1e-14) -> tuple[Floats, Floats]:
        """Return nodes for all the bands as one, and the matrix that takes weighted sums to them.

        They follow any ramp within the window, with a tenth as many nodes, but follow no shape.
        """
        weights, half = np.repeat(weights, self.counts), np.ptp(self.omega) / 2
        count = chebyshev.terms_for(half * self.reach, accuracy) + 2
        if count >= len(self.omega):
            return self.omega, np.diag(weights)
        middle = self.omega.min() + half
        basis = chebyshev.polynomials((self.omega - middle) / half, np.empty((count, len(weights))))
        matrix = chebyshev.interpolation_matrix(count).T @ basis
        return middle + half * chebyshev.nodes(count), matrix * weights

    def merged(self, weights: Floats) -> "Moments":
        """Return the moments of one band, which is the weighted sum of these; see `merging`."""
        omega, matrix = self.merging(weights)
        sums = matrix @ self.cross.reshape(len(self.cross), -1).view(float)
        cross = sums.view(complex).reshape(-1, *self.cross.shape[1:])
        return self._on(omega, cross, np.array([len(sums)]), np.array([weights @ self.floor]))

    def serves(self, nonlinear: Floats) -> Flags:
        """Mark the rows of ``nonlinear`` whose shapes the nodes can follow."""
        needed = self.spectra.shapes.terms(nonlinear, *self.spectra.limits)
        return np.asarray((np.minimum(needed, self.spectra.counts) <= self.spare).all(axis=1))

    def ramps(self, nonlinear: Floats) -> Complexes:
        """Return what takes each signal from the centre to ``nonlinear``, by node and signal.

        That is ``exp(-i omega_q (tau_i - centre_i))``, times any change of shape. With rows of
        ``nonlinear``, they come first.
        """
        lags = (nonlinear - self.centre)[..., None, : len(self.reference)]
        phases = -self.omega[:, None] * lags
        ramps = np.empty(phases.shape, complex)
        ramps.real, ramps.imag = np.cos(phases), np.sin(phases)
        frequencies = self.omega / (2 * np.pi)
        for signal, change in self.spectra.shapes.changes(nonlinear, self.centre, frequencies):
            ramps[..., signal] *= change
        return ramps

    def power(self, amplitudes: Floats, nonlinear: Floats) -> Floats:
        """Return ``Q_b`` at one point."""
        mix, overlaps = self._kept(self._residual, amplitudes, nonlinear)
        power = band_sums((mix * overlaps).real.sum(axis=1), self.edges)
        return np.maximum(power, 0.0) + self.floor

    def overlaps(self, amplitudes: Floats, nonlinear: Floats) -> Complexes:
        """Return ``sum S_i conj(R)`` at each node, for the signals at their centres."""
        return self._kept(self._residual, amplitudes, nonlinear)[1][:, self.signals]

    def overlaps_without(
        self, signals: Indices, amplitudes: Floats, nonlinear: Floats
    ) -> Complexes:
        """Return the same with some signals left out. For each in turn, most of it is kept."""
        mix, whole = self._kept(self._residual, amplitudes, nonlinear)
        rows = 1 + np.flatnonzero(np.isin(self.spectra.sources, signals))
        unmoved = np.r_[1.0, self.reference, np.zeros(len(self.spectra.slipping))]
        change = (unmoved[rows] - mix[:, rows]).conj()[:, :, None]
        return (whole + (self.cross[:, :, rows] @ change)[:, :, 0])[:, self.signals]

    def band_overlaps(self, amplitudes: Floats, nonlinear: Floats) -> Complexes:
        """Return ``sum S_i conj(R)`` of the delayed signals in each band."""
        overlaps = self.ramps(nonlinear) * self.overlaps(amplitudes, nonlinear)
        return np.add.reduceat(overlaps, self.edges[:-1], axis=0)

    def band_grams(self, nonlinear: Floats) -> Complexes:
        """Return ``sum S_i conj(S_j)`` of the delayed signals in each band."""
        ramps = self.ramps(nonlinear)
        turned = self.cross[:, self.signals, self.signals] * ramps[:, :, None]
        turned *= ramps.conj()[:, None, :]
        return np.add.reduceat(turned, self.edges[:-1], axis=0)

    def gram(self, nonlinear: Floats, weights: Floats) -> Floats:
        """Return the real part of the weighted sum of the `band_grams`."""
        return self._grams(self.ramps(nonlinear), np.repeat(weights, self.counts)[None])[0].real

    def signal_power(self, weights: Floats, order: int = 0) -> Floats:
        """Return ``sum w omega^order |S_i|^2`` for each signal; ``weights`` may be a stack."""
        own = np.einsum("qii->qi", self.cross)[:, self.signals].real
        return (np.repeat(weights, self.counts, axis=-1) * self.omega**order) @ own

    def information(self, weights: Floats, orders: tuple[int, ...] = (0, 2)) -> Floats:
        """Return the same by order, band and signal: by default, on amplitudes and on delays."""
        return np.array([self.signal_power(np.diag(weights), order) for order in orders])

    def derivatives(
        self, amplitudes: Floats, nonlinear: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return each band's gradient, and the Fisher matrix and Hessian, of ``weights_b Q_b``.

        They run over every signal's amplitude, then over the ``nonlinear``.
        """
        found = self._kept(self._gain_derivatives, amplitudes, nonlinear, weights)
        if not self.spectra.shapes:
            return found[0].copy(), found[1].copy(), found[2].copy()
        count, ramps = len(amplitudes), self.ramps(nonlinear)
        frequencies = self.omega / (2 * np.pi)
        signals, slopes = zip(*self.spectra.shapes.slopes(nonlinear, frequencies), strict=True)
        owners = np.r_[np.tile(np.arange(count), 2), signals]
        turns = np.outer(-1j * self.omega, amplitudes)
        reshaping = np.transpose(slopes) * amplitudes[[*signals]]
        factors = np.hstack([np.ones(ramps.shape), turns, reshaping])
        new, twice = slice(2 * count, None), 2 * np.repeat(weights, self.counts)[:, None]
        factors *= ramps[:, owners]
        pulls = (twice * factors * self.overlaps(amplitudes, nonlinear)[:, owners])[:, new].real
        cross = self.cross[:, 1 + owners[new]][:, :, 1 + owners]
        border = np.einsum("qi,qij,qj->ij", twice * factors[:, new], cross, factors.conj()).real
        # The shapes' rows are Gauss and Newton's in both matrices, and leave out the slips.
        fisher, hessian = (np.block([[m, border[:, : 2 * count].T], [border]]) for m in found[1:])
        return np.hstack([found[0], -np.add.reduceat(pulls, self.edges[:-1])]), fisher, hessian

    def _gain_derivatives(
        self, amplitudes: Floats, nonlinear: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        sources, weights = self.spectra.sources, 2 * np.repeat(weights, self.counts)
        rows = self.spectra.row_amplitudes(amplitudes, nonlinear)
        ramps = self.ramps(nonlinear)[:, sources]
        centred = self._kept(self._residual, amplitudes, nonlinear)[1][:, 1:]
        overlaps = weights[:, None] * ramps * centred
        per_node = np.hstack([overlaps.real, rows * self.omega[:, None] * overlaps.imag])
        gradients = -np.add.reduceat(per_node, self.edges[:-1], axis=0)
        powers = self.omega ** np.arange(3)[:, None]
        gram = self._grams(ramps, weights * powers)
        mixed = -gram[1].imag * rows
        fisher = np.block([[gram[0].real, mixed], [mixed.T, gram[2].real * np.outer(rows, rows)]])
        _, slope, bend = powers @ overlaps
        twist = np.diag(-slope.imag)
        hessian = fisher + np.block([[0 * twist, twist], [twist, np.diag(rows * bend.real)]])
        if not self.spectra.slipping:
            return gradients, fisher, hessian

        # So far each slip was a signal of its own. The chain rule ties it to its source.
        count, size = len(amplitudes), len(rows)
        slips, slipping = np.arange(count, size), sources[count:]
        chain = np.kron(np.eye(2), np.eye(count)[sources])
        chain[slips, slipping] = (nonlinear - self.centre)[slipping]
        chain[slips, count + slipping] = amplitudes[slipping]
        hessian = chain.T @ hessian @ chain
        hessian[slipping, count + slipping] += gradients[:, slips].sum(axis=0)
        hessian[count + slipping, slipping] += gradients[:, slips].sum(axis=0)
        return gradients @ chain, chain.T @ fisher @ chain, hessian

    def mix(self, amplitudes: Floats, nonlinear: Floats) -> Complexes:
        """Return ``v`` in ``R = sum_j v[q, j] Z_j``, at each node."""
        mix = np.ones(self.cross.shape[:2], complex)
        mix[:, 1:] = self.ramps(nonlinear)[:, self.spectra.sources]
        mix[:, 1:] *= -self.spectra.row_amplitudes(amplitudes, nonlinear)
        mix[:, self.signals] += self.reference
        return mix

    def _residual(self, amplitudes: Floats, nonlinear: Floats) -> tuple[Complexes, Complexes]:
        """Return the `mix`, and ``sum Z_i conj(R)``, at each node."""
        mix = self.mix(amplitudes, nonlinear)
        return mix, (self.cross @ mix.conj()[:, :, None])[:, :, 0]

    def _kept(self, method: Callable[..., T], *arrays: Floats) -> T:
        """Return a method's answer, which is its last one if the point is the same.

        A climb asks for the power at a point, then for the derivatives, and its caller again.
        """
        key, last = [array.tobytes() for array in arrays], self._last.get(method.__name__)
        if last is None or last[0] != key:
            last = self._last[method.__name__] = key, method(*arrays)
        return last[1]

    def _grams(self, ramps: Complexes, weights: Floats) -> Complexes:
        """Return ``sum S_i conj(S_j)`` of the turned rows, under each row of the nodes' weights.

        It takes a few rows at a time, and only on and above the diagonal.
        """
        size, back = ramps.shape[1], ramps.conj()
        sums = np.zeros((len(weights), size, size), complex)
        for start, stop in ((rows.start, rows.stop) for rows in pieces(size, 1 + ramps.size)):
            upper = self.cross[:, 1 + start : 1 + stop, 1 + start : 1 + size]
            turned = upper * back[:, None, start:]
            part = (ramps.T[start:stop, None] * weights) @ turned.swapaxes(0, 1)
            sums[:, start:, start:stop] = part.conj().transpose(1, 2, 0)
            sums[:, start:stop, start:] = part.swapaxes(0, 1)
        return sums
