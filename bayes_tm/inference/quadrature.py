"""The integral of a normal curve against a prior that is not normal."""

import numpy as np
from scipy.special import expit, logsumexp

from bayes_tm.arrays import Floats
from bayes_tm.model.priors import Distribution, Uniform

_HALF = np.r_[np.geomspace(1e-4, 0.2, 24), np.linspace(0.4, 8, 39)]
_ERRORS = np.r_[-_HALF, 0.0, _HALF]
"""Finest in the middle: a curve that peaks far beyond a bound falls steeply from that bound."""

_LEVELS = expit(np.linspace(-20, 20, 81))


def log_integral(
    prior: Uniform | Distribution, origin: float, slopes: Floats, precision: float
) -> Floats:
    """Return ``log ∫ p(x) exp(slope d - precision d^2 / 2) dx``, with ``d = x - origin``.

    There is one value for each of the ``slopes``. The steps follow both the curve and the prior,
    and each counts by its prior mass, so neither can be too narrow for the other.
    """
    tops = np.clip(origin + slopes / precision, prior.low, prior.high)[:, None]
    parts = [
        tops + _ERRORS / np.sqrt(precision),
        np.tile(prior.quantile(_LEVELS), (len(tops), 1)),
        prior.mean + (tops - prior.mean) * np.linspace(0, 1, 33),
    ]
    edges = np.sort(np.clip(np.hstack(parts), prior.low, prior.high))
    left, right = edges[:, :-1], edges[:, 1:]
    away = (left + right) / 2 - origin
    with np.errstate(divide="ignore"):
        masses = prior.log_mass(left, right)
    return logsumexp(masses + away * (slopes[:, None] - 0.5 * precision * away), axis=1)
