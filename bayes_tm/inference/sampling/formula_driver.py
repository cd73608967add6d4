"""Sampling a formula for the noise, in variables whose prior is a standard normal."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, ndtri

from bayes_tm.arrays import Floats
from bayes_tm.errors import InputError
from bayes_tm.inference.sampling.run import QUOTABLE_ESS, Evidence, Run, diagnose
from bayes_tm.noise.formula_fit import HOPELESS, FormulaLikelihood

_WALKERS, _STEPS, _MOST_STEPS, _KEPT = 64, 150, 2400, 64
"""The chains double in length until they are worth enough. So many steps of each are kept."""

_REACH, _SEARCHES = 3.5, 3
"""The peak is sought so many standard deviations into the prior's tails, and so many times: a
narrow Lorentzian can hide from one search."""

_LIVE_POINTS, _CHAINS = 300, 4

_FEW = 2
"""Ellipsoids bound the posterior of so many parameters well. More can form funnels."""

_BRIDGE_DRAWS = 4000


def _log_posterior(like: FormulaLikelihood, points: Floats) -> Floats:
    return like(points) - 0.5 * (points**2 + np.log(2 * np.pi)).sum(axis=1)


def run_emcee(like: FormulaLikelihood, rng: np.random.Generator) -> Run:
    """Start an ensemble at the highest peak. The evidence follows by bridge sampling."""
    import emcee

    moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.DEMove(gamma0=0.15), 0.3)]
    sampler = emcee.EnsembleSampler(_WALKERS, like.size, print, moves=moves, vectorize=True)
    # emcee's wrapper prints every exception, Ctrl-C too, partly on standard output.
    sampler.log_prob_fn = lambda points: _log_posterior(like, points)
    seed = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(_near_the_peak(like, rng), random_state=seed)
    while True:
        steps = max(sampler.iteration, 2 * _STEPS)
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        chains = sampler.get_chain(discard=sampler.iteration // 3).swapaxes(0, 1)
        found = diagnose(chains, _WALKERS * sampler.iteration, QUOTABLE_ESS / 2)
        # R-hat asks more of so many short chains than their number of effective samples does.
        found = replace(found, converged=found.ess > QUOTABLE_ESS / 2)
        if found.converged or sampler.iteration >= _MOST_STEPS:
            kept = chains[:, np.linspace(0, chains.shape[1] - 1, _KEPT).astype(int)]
            return Run(kept, found, _bridge(like, kept, found.ess, rng))


def _near_the_peak(like: FormulaLikelihood, rng: np.random.Generator) -> Floats:
    """Return points that are within about one of the peak's log posterior."""
    from scipy.optimize import differential_evolution

    def search() -> tuple[float, Floats]:
        start = rng.standard_normal((16 * _WALKERS, like.size)).clip(-_REACH, _REACH)
        if not (usable := like(start) > HOPELESS).any():
            raise InputError("the noise function gives no positive, finite PSD within its priors.")
        found = differential_evolution(
            lambda points: -_log_posterior(like, np.atleast_2d(points.T)),
            [(-_REACH, _REACH)] * like.size,
            strategy="randtobest1bin",
            tol=0,
            atol=1.0,
            recombination=0.9,
            seed=rng,
            polish=False,
            init=start[np.argsort(~usable, kind="stable")[:_WALKERS]],
            updating="deferred",
            vectorized=True,
        )
        return found.fun, found.population

    searches = [search() for _ in range(_SEARCHES if like.size > 1 else 1)]
    return min(searches, key=lambda found: found[0])[1]


def _bridge(
    like: FormulaLikelihood, chains: Floats, ess: float, rng: np.random.Generator
) -> Evidence:
    """Meng and Wong's estimate, between half the chains and a normal curve fitted to the rest."""
    first, second = (np.concatenate(half) for half in np.array_split(chains, 2))
    mean, root = first.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(first.T)))
    volume = np.log(np.diag(root)).sum() + like.size / 2 * np.log(2 * np.pi)

    def log_ratios(points: Floats) -> Floats:
        away = np.linalg.solve(root, (points - mean).T)
        return _log_posterior(like, points) + 0.5 * (away**2).sum(axis=0) + volume

    ours = log_ratios(second)
    theirs = log_ratios(mean + rng.standard_normal((_BRIDGE_DRAWS, like.size)) @ root.T)
    value = float(np.median(ours))
    for _ in range(50):
        above, below = theirs - np.logaddexp(theirs, value), -np.logaddexp(ours, value)
        means = [logsumexp(logs) - np.log(len(logs)) for logs in (above, below)]
        value = float(means[0] - means[1])
    spreads = np.exp(above - means[0]).var(), np.exp(below - means[1]).var()
    return Evidence(value, float(np.sqrt(spreads[0] / len(above) + spreads[1] / max(ess / 2, 1))))


def run_dynesty(like: FormulaLikelihood, rng: np.random.Generator) -> Run:
    import dynesty

    def value(point: Floats) -> float:
        return float(like(point[None])[0])

    with warnings.catch_warnings():
        # It warns of plateaus, which a term under the noise has by nature.
        warnings.simplefilter("ignore")
        way = "unif" if like.size <= _FEW else "rwalk"
        sampler = dynesty.NestedSampler(
            value, ndtri, like.size, nlive=_LIVE_POINTS, sample=way, rstate=rng
        )
        sampler.run_nested(dlogz=0.1, print_progress=False)
    results = sampler.results
    weights = results.importance_weights()
    points = results.samples[rng.choice(len(weights), _WALKERS * _KEPT, p=weights)]
    chains, worth = points.reshape(_CHAINS, -1, like.size), float(1 / (weights @ weights))
    found = diagnose(chains, int(results.ncall.sum()), QUOTABLE_ESS / 2, most=worth)
    return Run(chains, found, Evidence(float(results.logz[-1]), float(results.logzerr[-1])))


SAMPLERS = {"emcee": run_emcee, "dynesty": run_dynesty}
