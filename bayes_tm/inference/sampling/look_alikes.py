"""The moves that look-alike signals need: to join one another, trade places and slide together."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayes_tm.arrays import Floats, Indices
from bayes_tm.dsp.correlation import local_maxima
from bayes_tm.inference.sampling.loose import LOOK_ALIKE
from bayes_tm.inference.sampling.slices import delay_grid
from bayes_tm.inference.sampling.surrogate import Surrogate
from bayes_tm.inference.sampling.sweep_state import Site, SweepState
from bayes_tm.model.priors import Uniform

_MIN_SNR_TO_TRADE = 3.0
"""A term that is more errors from zero holds its place, so that only a trade moves it often."""

_BESIDE = 2.0
"""Radians of the highest frequency, beyond which two signals hardly overlap."""


@dataclass(frozen=True)
class Partners:
    """A density for one delay, around the places at which its signal coincides with others.

    Two signals in one place need not pay twice for their amplitudes, so the posterior rises there
    as ``1 / sqrt(width^2 + distance^2)``. So does this density, out to ``reach``.
    """

    delays: Indices
    lags: Floats
    widths: Floats
    reach: float

    def draw(self, points: Floats, count: int, rng: np.random.Generator) -> Floats:
        which = rng.integers(len(self.delays), size=(len(points), count))
        ends = np.arcsinh(self.reach / self.widths)[which]
        places = np.take_along_axis(points[:, self.delays] + self.lags, which, axis=1)
        return places + self.widths[which] * np.sinh(rng.uniform(-ends, ends))

    def density(self, points: Floats, values: Floats) -> Floats:
        away = values[..., None] - (points[:, self.delays] + self.lags)[:, None]
        each = (np.abs(away) <= self.reach) / np.hypot(away, self.widths)
        return each @ (0.5 / np.arcsinh(self.reach / self.widths)) / len(self.delays)


class LookAlikes:
    """Pairs of signals. Delayed by ``lags`` more, the first is most like ``ratios`` of the second.

    ``partners`` has the density for each of their delays.
    """

    def __init__(self, surrogate: Surrogate, sites: list[Site]) -> None:
        marginal, sites = surrogate.marginal, [site for site in sites if site.delay is not None]
        span = np.sort(marginal.power.allowed[surrogate.signals])[-2:].sum()
        top, scale = marginal.model.spectra.frequencies.max(), surrogate.scale
        grid = delay_grid(Uniform(-span, span), top)
        ramps, places, found = surrogate.ramps(0, surrogate.centre[0] + grid), [], []
        for number, first in enumerate(sites):
            i, sizes = first.column, np.abs(surrogate.likeness(first.column, ramps))
            for second in sites[number + 1 :]:
                j = second.column
                if sizes[j].max() < LOOK_ALIKE:
                    continue
                both = first.amplitude is not None and second.amplitude is not None
                amplitudes = [first.amplitude, second.amplitude] if both else [-1, -1]
                places.append([[i, j], [first.delay, second.delay], amplitudes])
                near = local_maxima(grid, sizes[j])[0][0] + np.linspace(-0.01, 0.01, 5) / top
                fine = surrogate.likeness(i, surrogate.ramps(0, surrogate.centre[0] + near))[j]
                lags, heights = local_maxima(near, np.abs(fine.astype(float)))
                lag = lags[0] + surrogate.centre[i] - surrogate.centre[j]
                found.append([lag, np.sign(fine[2]) * scale[j] / scale[i], heights[0]])
        table = np.array(places, int).reshape(-1, 3, 2)
        self.columns, self.delays, self.amplitudes = table.transpose(1, 2, 0)
        self.lags, self.ratios, likeness = np.array(found).reshape(-1, 3).T
        self._radian = radian = 1 / (2 * np.pi * top)
        self.partners = {}
        widths = radian * np.sqrt(np.maximum(1 - likeness**2, surrogate.digits.ridge))
        for delay in np.unique(self.delays).tolist():
            side, pair = np.nonzero(self.delays == delay)
            others, lags = self.delays[1 - side, pair], (1 - 2 * side) * self.lags[pair]
            self.partners[delay] = Partners(others, lags, widths[pair], _BESIDE * radian)

    def __len__(self) -> int:
        return len(self.lags)

    def trade(self, walkers: SweepState, rng: np.random.Generator) -> None:
        """Let one pair trade places in each chain.

        A trade is its own inverse and keeps volumes, so only the odds of choosing it enter.
        """
        old, pair = walkers.points, self._pick(walkers, rng)
        chains, new = np.arange(len(old)), old.copy()
        first, second = self.delays[:, pair]
        new[chains, first] = old[chains, second] + self.lags[pair]
        new[chains, second] = old[chains, first] - self.lags[pair]
        sampled = chains[self.amplitudes[0, pair] >= 0]
        (first, second), ratios = self.amplitudes[:, pair[sampled]], self.ratios[pair[sampled]]
        new[sampled, first] = old[sampled, second] / ratios
        new[sampled, second] = old[sampled, first] * ratios
        moved = walkers.moved(new, self.columns[:, pair])
        walkers.accept(moved, np.log(self._odds(moved) / self._odds(walkers))[chains, pair], rng)

    def slide(self, walkers: SweepState, rng: np.random.Generator) -> None:
        """Step one pair along the ridge on which its amplitudes times its delays sum the same."""
        new, pair = walkers.points.copy(), self._pick(walkers, rng)
        chains, length = np.arange(len(new)), self._radian * np.exp(rng.uniform(-2, 1, len(new)))

        def whitening(state: SweepState) -> tuple[Floats, Floats]:
            """Return a step's covariance as a root of its inverse, and the log odds of the pair."""
            across = state.mean[chains, self.columns[:, pair]]
            across[0] *= np.sign(self.ratios[pair])
            across = across.T + np.finfo(float).eps
            size = np.hypot(*across.T)[:, None]
            along = across[:, ::-1] * [1, -1] / size / length[:, None]
            root = np.stack([along, across * (1 + 1 / size) / (_BESIDE * self._radian)], axis=1)
            return root, np.log(self._odds(state)[chains, pair] * np.abs(np.linalg.det(root)))

        (root, there), noise = whitening(walkers), rng.standard_normal((len(new), 2, 1))
        steps = np.linalg.solve(root, noise)
        new[chains, self.delays[:, pair]] += steps[..., 0].T
        moved = walkers.moved(new, self.columns[:, pair])
        root, back = whitening(moved)
        squares = (noise**2 - (root @ steps) ** 2).sum(axis=(1, 2))
        walkers.accept(moved, back - there + 0.5 * squares, rng)

    def _pick(self, walkers: SweepState, rng: np.random.Generator) -> Indices:
        odds = self._odds(walkers)
        return (np.cumsum(odds[:, :-1], axis=1) < rng.random((len(odds), 1))).sum(axis=1)

    def _odds(self, walkers: SweepState) -> Floats:
        """Favour the pairs in which a signal holds a term, in this chain and just now."""
        held = 0.5 * np.minimum(walkers.significance(), _MIN_SNR_TO_TRADE) ** 2
        return softmax(held[:, self.columns].max(axis=1), axis=1)
