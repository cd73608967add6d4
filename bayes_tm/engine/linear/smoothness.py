"""The prior of a family of splines, whose stiffness is learnt from knot to knot.

It is ``exp(-sum_j stiffness_j |bend_j|^2)``, with ``bend_j`` a second difference of one curve's
coefficients, times a wide normal curve that makes it proper. The stiffness maximises the evidence
by MacKay's update, averaged over neighbouring knots.
"""

from dataclasses import replace

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats
from bayes_tm.dsp import splines
from bayes_tm.engine.linear.designs import Design
from bayes_tm.model.priors import DEFAULT_WIDTH

_WINDOW = 4.0
"""The stiffness is averaged over a normal curve of this many knots. One knot says too little."""

_LOOSEST, _FIRST, STIFFEST = 1e-9, 1e-2, 1e6
"""The stiffness, over the information at a knot. Rounding spoils the update beyond this range."""


class Smoothness:
    """``gram`` is the design's own, and ``target_power`` the weighted one at each of its places."""

    def __init__(self, design: Design, gram: Complexes, target_power: Floats) -> None:
        self.splines, self._count = design.family.splines, len(design.rows)
        self._share = 0.5 if design.family.real else 1.0
        self._rows, knots = splines.bends(design.edges), np.arange(len(design.edges) + 2)
        window = np.exp(-0.5 * ((knots[:, None] - knots) / _WINDOW) ** 2)
        window = (window + 1e-12) / window.sum(axis=1, keepdims=True)
        self.information = window @ gram[0].real.reshape(-1, self._count) + TINY**0.5
        carried = np.diff(np.r_[0, np.cumsum(target_power)][design.limits])
        carried = window @ np.convolve(carried, np.full(4, 0.25)) + TINY**0.5
        self._ridge = self.information / carried[:, None] / (DEFAULT_WIDTH**2 * len(knots))
        if design.family.sd is not None:
            self._ridge = np.maximum(self._ridge, self._share / design.family.sd**2)
        self._window, self._local = window[1:-1, 1:-1], self.information[1:-1]
        given = self.splines.stiffness
        self._stiffen(np.where(np.isnan(given), _FIRST * self._local, given))
        self.freedom = np.full(given.shape, np.inf)
        """For each bend, how far the data rather than the prior determine it."""

    def _stiffen(self, stiffness: Floats) -> None:
        stiffness = np.clip(stiffness, _LOOSEST * self._local, STIFFEST * self._local)
        self.splines = replace(self.splines, stiffness=stiffness)
        self.precision = splines.bend_precision(self._rows, stiffness)
        """The banded matrix ``P`` of ``exp(-c^H P c)``, over the coefficients knot by knot."""
        self.precision[0] += self._ridge.ravel()

    def solved(self, coefficients: Complexes, inverse: Complexes) -> float:
        """Take a solution, with the band of its precision's inverse. Return the freedom moved."""
        coefficients = coefficients.real if self._share < 1 else coefficients
        self.splines = replace(self.splines, coefficients=coefficients.reshape(-1, self._count))
        variance, before = splines.bend_variance(self._rows, inverse, self._count), self.freedom
        self.freedom = np.clip(1 - self.splines.stiffness * variance, 1e-9, 1.0)
        return float(np.abs(self.freedom - before).sum() / self._count)

    def update(self) -> None:
        bent = self._window @ np.abs(self.splines.bends()) ** 2 + 1e-12 / (STIFFEST * self._local)
        self._stiffen(self._share * (self._window @ self.freedom) / bent)

    @property
    def penalty(self) -> float:
        """``c^H P c``, summed so that nothing cancels."""
        bent = (self.splines.stiffness * np.abs(self.splines.bends()) ** 2).sum()
        return float(bent + (self._ridge * np.abs(self.splines.coefficients) ** 2).sum())
