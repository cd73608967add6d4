"""The profile of the posterior along one delay, with the amplitudes solved at every step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats, Indices
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.model.parameters import Parameters

_MIN_SCANS_TO_MERGE = 3
"""Summing the bands into one costs about as much as it saves on so many scans."""


@dataclass(frozen=True)
class Scan:
    """At each of ``places``: the log posterior gained over leaving the delay's signals out,
    the best amplitudes, and the overlap of those signals with every signal."""

    places: Floats
    gains: Floats
    amplitudes: Floats
    overlaps: Floats


class _Rest(NamedTuple):
    """The fit without one delay's signals: the ``others`` whose amplitudes can move, the inverse
    of their matrix, how far they would move, and what the residual shares with those signals."""

    delay: int
    amplitudes: Floats
    others: Indices
    inverse: Floats
    slack: Floats
    overlaps: Complexes


class Scanner:
    """Scans from one point, with the band weights held fixed and the signals' slip left out."""

    def __init__(
        self, moments: Moments, parameters: Parameters, point: Floats, weights: Floats
    ) -> None:
        if len(parameters.groups) >= _MIN_SCANS_TO_MERGE and not moments.spectra.shapes:
            moments, weights = moments.merged(weights), np.ones(1)
        self.moments, self.parameters, self.point = moments, parameters, point.copy()
        self.weights = np.repeat(weights, moments.counts)
        self.amplitudes, self.nonlinear = parameters.expand(point)
        self.ramps, self.gram = moments.ramps(self.nonlinear), moments.gram(self.nonlinear, weights)
        self._rest: _Rest | None = None
        # A fixed amplitude is treated as one with a very narrow prior.
        self.free = parameters.owners[: parameters.amplitude_count]
        spread = parameters.spread[: len(self.free), : len(self.amplitudes)]
        index, signal = np.nonzero(spread)
        self.low, self.high, self.mean = np.tile(self.amplitudes, (3, 1))
        self.ridge = 1e12 * np.diag(self.gram)
        self.ridge[signal] = parameters.describe("precision")[index] / 2
        for values, name in ((self.low, "low"), (self.high, "high"), (self.mean, "mean")):
            values[signal] = parameters.describe(name)[index]

    def scan(self, delay: int, places: Floats) -> Scan:
        members, (turn, overlaps) = self.parameters.groups[delay], self._overlaps(delay, places)
        if self._rest is None or self._rest.delay != delay:
            self._rest = self._without(delay)
        _, amplitudes, others, inverse, slack, with_rest = self._rest
        # Let the other amplitudes adjust: a Schur complement of the normal equations.
        response = overlaps[:, :, others] @ inverse
        gram = overlaps[:, :, members] - response @ overlaps[:, :, others].transpose(0, 2, 1)
        drive = (turn @ with_rest).real - overlaps[:, :, others] @ slack

        ridge, mean = self.ridge[members], self.mean[members]
        own = Factor(gram + np.diag(ridge + 1e-12 * np.diag(self.gram)[members]))
        best = np.clip(own.solve(drive + ridge * mean), self.low[members], self.high[members])
        gains = np.einsum("gi,gi->g", best, 2 * drive - np.einsum("gij,gj->gi", gram, best))
        prior = self.parameters.priors[self.parameters.amplitude_count + delay]
        gains -= (best - mean) ** 2 @ ridge + 0.5 * prior.precision * (places - prior.mean) ** 2

        solved = np.tile(amplitudes, (len(places), 1))
        solved[:, members] = best
        solved[:, others] += slack - np.einsum("gi,gij->gj", best, response)
        return Scan(places, gains, np.clip(solved, self.low, self.high), overlaps)

    def likeness(self, delay: int, places: Floats) -> Floats:
        """Return how well the delay's signals, at each place, correlate with each other signal."""
        members = self.parameters.groups[delay]
        norms = np.sqrt(np.maximum(np.diag(self.gram), TINY))
        likeness = np.abs(self._overlaps(delay, places)[1]) / norms[members, None] / norms
        likeness[:, :, members] = 0.0
        return likeness.max(axis=1)

    def misfit(self, point: Floats) -> float:
        """Return the weighted residual power at other delays, with the best amplitudes there."""
        moments, nonlinear = self.moments, self.parameters.expand(point)[1]
        weights, offset = self.weights[moments.edges[:-1]], self.amplitudes - self.mean
        drive = (weights @ moments.band_overlaps(self.amplitudes, nonlinear)).real
        drive -= self.ridge * offset
        step = Factor(moments.gram(nonlinear, weights) + np.diag(self.ridge)).solve(drive)
        return float(weights @ moments.power(self.amplitudes, nonlinear) - step @ drive)

    def move(self, delay: int, scan: Scan, index: int) -> None:
        """Go to one of the scanned places."""
        members = self.parameters.groups[delay]
        self.amplitudes = scan.amplitudes[index]
        self.point[: len(self.free)] = self.amplitudes[self.free]
        self.point[len(self.free) + delay] = scan.places[index]
        self.nonlinear[members] = scan.places[index]
        self.ramps = self.moments.ramps(self.nonlinear)
        self.gram[members] = scan.overlaps[index]
        self.gram[:, members] = scan.overlaps[index].T
        self._rest = None

    def _shaped(self, members: Indices) -> Complexes:
        """A shape that has moved from the centre goes along with its signal."""
        if not self.moments.spectra.shapes:
            return np.ones((1, 1), complex)
        still = self.nonlinear.copy()
        still[members] = self.moments.centre[members]
        return self.moments.ramps(still)[:, members]

    def _overlaps(self, delay: int, places: Floats) -> tuple[Complexes, Floats]:
        """Return the weighted ramp to each place, and the overlaps of `Scan`."""
        moments, members = self.moments, self.parameters.groups[delay]
        turn = _ramps(places - moments.centre[members[0]], moments.omega) * self.weights
        with_signals = moments.cross[:, members + 1, moments.signals] * self.ramps.conj()[:, None]
        overlaps = np.tensordot(turn, with_signals * self._shaped(members)[:, :, None], 1).real
        overlaps[:, :, members] = self.gram[np.ix_(members, members)]
        return turn, overlaps

    def _without(self, delay: int) -> _Rest:
        members, amplitudes = self.parameters.groups[delay], self.amplitudes.copy()
        amplitudes[members] = 0.0
        movable = (amplitudes > self.low) & (amplitudes < self.high)
        movable[members] = False
        others = np.flatnonzero(movable)
        with_rest = self.moments.overlaps_without(members, self.amplitudes, self.nonlinear)
        inverse = Factor((self.gram + np.diag(self.ridge))[np.ix_(others, others)]).inverse()
        pull = (self.weights @ (self.ramps * with_rest)).real
        slack = inverse @ (pull - self.ridge * (amplitudes - self.mean))[others]
        own = self._shaped(members) * with_rest[:, members]
        return _Rest(delay, amplitudes, others, inverse, slack, own)


def _ramps(lags: Floats, omega: Floats) -> Complexes:
    """Return ``exp(-i lag omega)``. On a regular grid, products replace most exponentials."""
    steps = np.diff(lags)
    if len(lags) < 9 or np.ptp(steps) > 1e-12 * np.ptp(lags):
        return np.exp(-1j * lags[:, None] * omega)
    coarse = np.exp(-1j * lags[::8, None] * omega)
    fine = np.exp(-1j * (lags[:8, None] - lags[0]) * omega)
    return (coarse[:, None] * fine).reshape(-1, len(omega))[: len(lags)]
