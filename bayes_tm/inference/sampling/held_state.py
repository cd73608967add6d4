"""Chains on the `Surrogate` with every amplitude drawn and held, for signals that stand alone.

A visit to a `SweepState` lets the other amplitudes follow, at the cost of their covariance. Those
hardly move for a signal that resembles none of them, and to hold them is several times cheaper.
"""

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.inference.sampling.sweep_state import Site, SweepState, choose


class HeldState:
    """It moves the delays of a `SweepState` in place, which must then `renew` their columns."""

    def __init__(self, state: SweepState, rng: np.random.Generator) -> None:
        self.surrogate, self.points, self.ramps = state.surrogate, state.points, state.ramps
        linear, count = self.surrogate.linear, len(self.surrogate.signals)
        drawn, noise = state.mean.copy(), rng.standard_normal((len(self.points), len(linear)))
        drawn[:, linear] += Factor(state.matrix[:, linear[:, None], linear]).colour(noise)
        shape = len(self.surrogate.omega), len(drawn), self.surrogate.size + 1
        self._terms = np.ones(shape, self.ramps.dtype)
        """What each column adds to the residual, by node, chain and column. The target is last."""
        self._terms[..., :-1] = -drawn
        self._terms[..., :count] *= self.ramps.transpose(2, 0, 1)

    def update(
        self, site: Site, delays: Floats | None, log_weights: Floats, rng: np.random.Generator
    ) -> None:
        """Choose a delay as `SweepState.update` does, and then draw the signal's own amplitude."""
        assert delays is not None
        surrogate, column, real = self.surrogate, site.column, self.surrogate.digits.real
        self._terms[..., column] = 0.0
        overlaps = np.ascontiguousarray(surrogate.overlaps(column, self._terms).T)
        ramps, precision = surrogate.ramps(column, delays), surrogate.fixed[column, column]
        drive = np.vecdot(ramps.view(real), overlaps.view(real)[:, None])
        drive = drive + surrogate.fixed[column, -1]
        chosen = np.arange(len(drive)), choose(0.5 * drive**2 / precision + log_weights, rng)
        amplitudes = rng.normal(drive[chosen] / precision, precision**-0.5)
        self.points[:, site.delay], self.ramps[:, column] = delays[chosen], ramps[chosen]
        self._terms[..., column] = -amplitudes * self.ramps[:, column].T
