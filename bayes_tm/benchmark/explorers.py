"""The ways of exploring a statistic that the dimension study compares, and how each is judged."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.errors import InputError, NotConvergedWarning
from bayes_tm.inference import Result, maximize, sample
from bayes_tm.inference.maximize import Fit
from bayes_tm.inference.sampling.run import Diagnostics, diagnose
from bayes_tm.likelihoods import Likelihood

FEWEST_PER_CHAIN = 50
"""emcee's own rule: a chain shorter than 50 autocorrelation times cannot measure that time."""

_SMALLEST = (2, 4)
"""Chains and steps: split R-hat compares chains, and needs a variance from each half of one."""

_AT_PEAK = 0.01
"""The most that a step of a tenth of an error bar may still gain, in log."""


@dataclass(frozen=True)
class Chains:
    """What a sampler of one's own returns.

    ``draws`` has shape (chains, steps, len(like.names)), without the warm-up. ``evaluations``
    counts every point evaluated, with the warm-up. Draws resampled from weighted points look
    independent and are not: give their effective number, ``1 / sum(weights^2)``, as ``worth``.
    """

    draws: Floats
    evaluations: int
    worth: float = math.inf


Sampler = Callable[[Likelihood, int, int, int], Result | Fit | Chains]
"""Called as ``sampler(like, seed, ess, max_evaluations)``."""


@dataclass(frozen=True)
class Estimate:
    """The ``centre`` and ``width`` of every amplitude, then every delay, and what they rest on."""

    centre: Floats
    width: Floats
    diagnostics: Diagnostics


def optimiser(like: Likelihood, seed: int, ess: int, max_evaluations: int) -> Fit:
    """`maximize`: the peak and its curvature, with no draws."""
    return maximize(like)


def stretch(like: Likelihood, seed: int, ess: int, max_evaluations: int) -> Result:
    """emcee's default move. Its walkers start from the fitted proposal, so in equilibrium."""
    return _sample(like, "emcee", seed, ess=ess, max_evaluations=max_evaluations, move="stretch")


def fit(like: Likelihood, seed: int, ess: int, max_evaluations: int) -> Result:
    """emcee with the move that is built from the best fit."""
    return _sample(like, "emcee", seed, ess=ess, max_evaluations=max_evaluations)


def dynesty(like: Likelihood, seed: int, ess: int, max_evaluations: int) -> Result:
    """dynesty, in the coordinates of the fitted proposal."""
    return _sample(like, "dynesty", seed, ess=ess, max_evaluations=max_evaluations)


SAMPLERS: dict[str, Sampler] = {f.__name__: f for f in (optimiser, stretch, fit, dynesty)}


def explore(
    sampler: Sampler, like: Likelihood, seed: int, ess: int, max_evaluations: int
) -> Estimate:
    """Run a sampler, and reduce whatever it returns to estimates and a verdict."""
    found = sampler(like, seed, ess, max_evaluations)
    if isinstance(found, Fit):
        return _from_fit(like, found)
    if isinstance(found, Result):
        draws, verdict = found.draws, found.diagnostics
    elif isinstance(found, Chains):
        draws = _completed(like, found, seed)
        verdict = diagnose(draws, int(found.evaluations), ess, found.worth)
    else:
        raise InputError(
            f"the sampler returned {type(found).__name__}, which the study cannot judge. Return "
            "Chains(draws, evaluations), or what sample or maximize returns."
        )
    # Walkers that start in equilibrium give the right mean and width before they have moved.
    if (sampler is stretch or isinstance(found, Chains)) and (
        verdict.ess < FEWEST_PER_CHAIN * len(draws)
    ):
        verdict = replace(verdict, converged=False)
    return Estimate(draws.mean(axis=(0, 1)), draws.std(axis=(0, 1), ddof=1), verdict)


def _sample(like: Likelihood, sampler: str, seed: int, **settings: Any) -> Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotConvergedWarning)  # The table says so.
        return sample(like, sampler, seed, progress=False, **settings)


def _completed(like: Likelihood, chains: Chains, seed: int) -> Floats:
    """Add the amplitudes to draws of F or Φ, so that every run is judged on all parameters."""
    draws, size = np.asarray(chains.draws, dtype=float), len(like.names)
    if draws.ndim != 3 or draws.shape[2] != size or np.less(draws.shape[:2], _SMALLEST).any():
        raise InputError(
            f"the sampler's draws have shape {draws.shape}: give (chains, steps, {size}), with at "
            f"least {_SMALLEST[0]} chains of {_SMALLEST[1]} steps. For emcee that is "
            "get_chain().swapaxes(0, 1)."
        )
    if not np.isfinite(draws).all() or not chains.evaluations >= 1:
        raise InputError(
            f"the sampler reports {chains.evaluations!r} evaluations and "
            f"{np.sum(~np.isfinite(draws))} draws that are not finite: give a count of one or "
            "more, and finite draws."
        )
    rng = np.random.default_rng([seed, 1])
    return like.complete(draws.reshape(-1, size), rng).reshape(*draws.shape[:2], -1)


def _from_fit(like: Likelihood, found: Fit) -> Estimate:
    """An optimiser has converged if no small step along any parameter climbs further."""
    steps = 0.1 * np.diag(found.errors)
    around = like.log_posterior(found.parameters + np.vstack([steps, -steps]))
    at_peak = bool(around.max() - like.log_posterior(found.parameters) < _AT_PEAK)
    centre = np.array([*found.amplitudes.values(), *found.delays.values()])
    width = np.array([*found.amplitude_errors.values(), *found.delay_errors.values()])
    verdict = Diagnostics(math.nan, math.nan, found.evaluations, at_peak)
    return Estimate(centre[width > 0], width[width > 0], verdict)
