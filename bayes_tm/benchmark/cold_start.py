"""The optimiser of Congedo (2015): conjugate gradient, then direct search, from a cold start."""

from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.likelihoods import Likelihood

TOLERANCE = 1e-3
"""Either stage stops when it gains less than this in the log value: 0.05 of an error bar."""

_WORTH_A_RESTART = 10 * TOLERANCE
"""A fresh simplex gains a few tolerances even at the peak, so it must gain more to go on."""
_GRADIENT_STEP = 1e-7
_SIMPLEX_STEP = 1e-3
_MOST_RESTARTS = 20


@dataclass(frozen=True)
class Search:
    """The best ``point``, in the order of the statistic's ``names``, and what it cost."""

    point: Floats
    gradient_evaluations: int
    direct_evaluations: int

    @property
    def evaluations(self) -> int:
        return self.gradient_evaluations + self.direct_evaluations


def cold_start(like: Likelihood) -> Search:
    """Maximise a statistic as a black box, from zero amplitudes and delays, counting every call.

    Polak-Ribière steps on finite-difference gradients come first. Nelder-Mead follows, and
    starts afresh until that gains nothing, since one simplex often collapses short of the peak.
    The paper gives neither scales nor tolerances, and the counts depend on both.
    """
    from scipy.optimize import OptimizeResult, minimize

    parameters = like.parameters
    low, high = (parameters.describe(edge)[like.kept] for edge in ("low", "high"))
    scale = _scales(like)[like.kept]
    calls, last = 0, np.inf

    def cost(scaled: Floats) -> float:
        nonlocal calls
        calls += 1
        point = scaled * scale
        inside = np.clip(point, low, high)
        # Outside the priors the value is that of the edge, with a slope that leads back.
        return float(np.sum(((point - inside) / scale) ** 2) - like(inside))

    def stalled(intermediate_result: OptimizeResult) -> None:
        nonlocal last
        gain, last = last - intermediate_result.fun, intermediate_result.fun
        if gain < TOLERANCE:
            raise StopIteration

    start = np.clip(np.zeros(len(scale)), low, high) / scale
    if not len(start):
        return Search(start, 0, 0)
    best = minimize(cost, start, method="CG", callback=stalled, options={"eps": _GRADIENT_STEP})
    first = calls
    for _ in range(_MOST_RESTARTS):
        simplex = best.x + np.vstack([0 * start, _SIMPLEX_STEP * np.eye(len(start))])
        options = {"initial_simplex": simplex, "fatol": TOLERANCE, "xatol": np.inf}
        before, best = best.fun, minimize(cost, best.x, method="Nelder-Mead", options=options)
        if before - best.fun < _WORTH_A_RESTART:
            break
    return Search(np.clip(best.x * scale, low, high), first, calls - first)


def _scales(like: Likelihood) -> Floats:
    """Return a unit for each parameter that owes nothing to a fit.

    An amplitude's is the value at which its signal would carry the target's power in the band.
    A delay's is the time of one radian at the top of the band.
    """
    spectra, parameters = like.model.spectra, like.parameters
    sizes = np.sqrt(np.abs(spectra.values) ** 2 @ spectra.colour)
    scale = sizes[0] / sizes[1:][parameters.owners]
    scale[parameters.amplitude_count :] = 1 / (2 * np.pi * spectra.frequencies.max())
    return scale
