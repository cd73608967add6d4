"""The dynesty driver: nested sampling in the coordinates of the fitted proposal.

With ``x(u)`` the map from the unit cube to the proposal ``q``, the evidence is

    Z = ∫ L(x) p(x) dx = ∫ [L p / q](x(u)) du

so dynesty integrates a nearly flat function, and has a nat or two to compress instead of tens.
Several independent runs serve as the chains that R-hat compares.
"""

import itertools
import math
import warnings
from functools import partial

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_tm.arrays import Floats
from bayes_tm.inference.sampling.checkpoint import Block, Checkpoint
from bayes_tm.inference.sampling.learning import Draws, relearnt
from bayes_tm.inference.sampling.proposal import Conditional, FittedProposal
from bayes_tm.inference.sampling.run import Evidence, Report, Run, Settings, diagnose
from bayes_tm.likelihoods import Likelihood

_FEWEST_RUNS = 4
_LIVE_POINTS, _BATCH = 500, 128
SHORTEST_RUNS = 4 * _LIVE_POINTS
"""About the evaluations that the first two runs make whatever the limit."""

_SLOW, _MOST_REFITS = 8 * _LIVE_POINTS, 3
"""A run that takes so many evaluations has found a place where the proposal is thin. A better one
is learnt from it, at most so often, and the runs begin anew."""


class _Cube:
    """The weighted likelihood on the unit cube."""

    def __init__(self, like: Likelihood, proposal: FittedProposal) -> None:
        self.like, self.mixture = like, proposal.mixture
        self.conditional = None if like is like.marginal() else Conditional(like.marginal())
        self.size = self.mixture.cube_size + (self.conditional.count + 1 if self.conditional else 0)

    def points(self, levels: Floats) -> tuple[Floats, Floats]:
        """Return parameters and their log density under the proposal."""
        points = self.mixture.from_cube(levels[:, : self.mixture.cube_size])
        density = self.mixture.log_density(points)
        if self.conditional is None:
            return points, density
        points, allowed = self.conditional.placed(points)
        density = np.where(allowed, density, np.inf)
        whole, extra = self.conditional.from_cube(points, levels[:, self.mixture.cube_size :])
        return whole, density + extra

    def log_weights(self, levels: Floats) -> Floats:
        points, density = self.points(levels)
        usable = np.isfinite(density)
        return np.where(usable, self.like.log_posterior(points) - density.clip(-1e300), -np.inf)


def run_dynesty(
    like: Likelihood, proposal: FittedProposal, settings: Settings, saved: Checkpoint, tell: Report
) -> Run:
    cube, runs, evaluations = _Cube(like, proposal), list[Block](), proposal.evaluations
    budget, refits = max(settings.max_evaluations // _FEWEST_RUNS, 2 * _LIVE_POINTS), 0
    for number in itertools.count():
        patient = refits == _MOST_REFITS or 2 * evaluations > settings.max_evaluations
        most, rng = budget if patient else min(budget, _SLOW), settings.rng(1, number)
        runs.append(saved.get(number, partial(_one_run, cube, most, rng)))
        evaluations += int(runs[-1]["calls"])
        if runs[-1]["calls"] > most and most < budget:
            points, weights = runs[-1]["points"], runs[-1]["weights"]
            points = points[:, np.isin(like.kept, like.marginal().kept)]
            seen, rng = Draws.levelled(points, weights), settings.rng(5, refits)
            proposal = relearnt(like.marginal(), proposal, seen, rng)
            cube, runs, refits = _Cube(like, proposal), [], refits + 1
            evaluations += proposal.evaluations
            continue
        worth = sum(1 / float((run["weights"] ** 2).sum()) for run in runs)
        ahead = max(_FEWEST_RUNS / len(runs), settings.ess / worth, 1.0)
        tell(evaluations, round(evaluations * ahead))
        spent = evaluations >= settings.max_evaluations and len(runs) > 1
        if ahead > 1 and not spent:
            continue
        rng, length = settings.rng(2, len(runs)), max(8, math.ceil(1.5 * worth / len(runs)))
        points = np.concatenate([_resampled(run, length, rng) for run in runs])
        draws = like.complete(points, rng).reshape(len(runs), length, -1)
        verdict = diagnose(draws, evaluations, settings.ess, most=worth)
        if verdict.converged or spent:
            return Run(draws, verdict, _evidence(runs, like.accuracy), settings.ess)
    raise AssertionError("the count has no end")


def _one_run(cube: _Cube, budget: int, rng: np.random.Generator) -> Block:
    import dynesty

    if not cube.like.names:
        count, value = 4 * _LIVE_POINTS, cube.like(np.empty(0))
        block = {"points": np.empty((count, 0)), "weights": np.full(count, 1 / count)}
        return block | {"evidence": np.array([value, 0.0]), "calls": np.array(1)}
    # dynesty asks for one uniform point at a time. Any other will do, so they are made in batches.
    live = rng.random((_LIVE_POINTS, cube.size))
    first = cube.log_weights(live)
    offset = float(first.max())
    calls, ahead, value = len(live), list[tuple[Floats, float]](), 0.0

    def next_point(_: Floats) -> Floats:
        """Pass over those that dynesty would refuse, unless the budget is spent on them."""
        nonlocal calls, value
        least = sampler.live_logl.min()
        while True:
            if not ahead:
                batch = rng.random((_BATCH, cube.size))
                ahead.extend(zip(batch, (cube.log_weights(batch) - offset).tolist(), strict=True))
                calls += _BATCH
            levels, value = ahead.pop()
            if value > least or not ahead:
                return levels

    def log_weight(_: Floats) -> float:
        return value

    with warnings.catch_warnings():
        # It warns of plateaus and of stopping early. The diagnostics judge the outcome.
        warnings.simplefilter("ignore")
        sampler = dynesty.NestedSampler(
            log_weight,
            next_point,
            cube.size,
            nlive=_LIVE_POINTS,
            bound="none",
            sample="unif",
            rstate=rng,
            live_points=[live, live.copy(), first - offset],
        )
        # dynesty's wrappers print every exception, Ctrl-C too, partly on standard output.
        sampler.loglikelihood.loglikelihood, sampler.prior_transform = log_weight, next_point
        for _ in sampler.sample(dlogz=1.0, maxcall=budget):
            if calls > budget:
                break
        sampler.add_final_live(print_progress=False)
    results = sampler.results
    # dynesty's trapezoids rise from a likelihood of zero, and stop at the last point. Here the
    # integrand is nearly flat, so those two ends would take 1 / nlive from every ln Z.
    masses, levels, volumes = results.logwt.copy(), results.logl, results.logvol
    masses[0] = levels[0] + np.log(-np.expm1(volumes[0]))
    masses[-1] = np.logaddexp(masses[-1], levels[-1] + volumes[-1])
    return {
        "points": cube.points(results.samples)[0],
        "weights": softmax(masses),
        "evidence": np.array([logsumexp(masses) + offset, results.logzerr[-1]]),
        "calls": np.array(calls),
    }


def _resampled(run: Block, count: int, rng: np.random.Generator) -> Floats:
    """Resample systematically. dynesty's own routine cannot be asked for a ``count``."""
    places = (np.arange(count) + rng.random()) / count
    return run["points"][rng.permutation(np.searchsorted(np.cumsum(run["weights"])[:-1], places))]


def _evidence(runs: list[Block], accuracy: float) -> Evidence:
    """Average the runs. The error is dynesty's own, or their scatter if that is larger."""
    values, errors = np.array([run["evidence"] for run in runs]).T
    error = max(np.sqrt(np.mean(errors**2)), values.std(ddof=1)) / math.sqrt(len(runs))
    return Evidence(float(logsumexp(values) - math.log(len(runs))), math.hypot(error, accuracy))
