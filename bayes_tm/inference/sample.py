"""Drawing from the posterior."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import InputError, NotConvergedWarning, OutOfReachWarning, SlowRunWarning
from bayes_tm.files import PathLike
from bayes_tm.inference.checks.all_checks import misfits
from bayes_tm.inference.results.analysis import Analysis
from bayes_tm.inference.results.description import describe
from bayes_tm.inference.results.provenance import Provenance
from bayes_tm.inference.results.result import Result
from bayes_tm.inference.sampling.checkpoint import Checkpoint
from bayes_tm.inference.sampling.dynesty_driver import SHORTEST_RUNS, run_dynesty
from bayes_tm.inference.sampling.emcee_driver import SHORTEST_CHAINS, WALKERS, run_emcee
from bayes_tm.inference.sampling.fit_proposal import fit_proposal
from bayes_tm.inference.sampling.run import Report, Run, Settings, ample_limit, not_converged
from bayes_tm.inference.sampling.sweeps import Sweeps
from bayes_tm.likelihoods.base import Likelihood, checked
from bayes_tm.progress import stage

SAMPLERS: dict[str, Callable[..., Run]] = {"emcee": run_emcee, "dynesty": run_dynesty}
MOVES = ("fit", "stretch")
_SHORTEST = {"emcee": SHORTEST_CHAINS, "dynesty": SHORTEST_RUNS}
_LONG_RUN, _SWEEP = 75_000, 10
"""So many evaluations take several seconds, and a fit that suits its data seldom needs them. A
sweep takes as long as so many."""

_BEST_LOCAL_YIELD = 0.5
"""Local moves can outdo a poor proposal, but not this many effective samples per evaluation."""


def sample(
    like: Likelihood,
    sampler: str = "emcee",
    seed: int | np.random.Generator | None = None,
    *,
    ess: int = 2000,
    max_evaluations: int = 500_000,
    move: str = "fit",
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 10.0,
    progress: bool | None = None,
) -> Result:
    """Sample until every parameter has ``ess`` effective samples and an R-hat under 1.01.

    Parameters
    ----------
    like : Phi, Lambda, FStatistic or Gaussian
        The statistic, on a `Model`.
    sampler : {"emcee", "dynesty"}, default "emcee"
        dynesty also gives the evidence.
    seed : int or numpy.random.Generator, optional
        Equal seeds give equal results.
    ess : int, default 2000
        The effective sample size to reach.
    max_evaluations : int, default 500000
        Give up after about this many, and return a result that is marked as not converged, with a
        `NotConvergedWarning`. If so many cannot give ``ess``, an `OutOfReachWarning` says so at the
        start.
    move : {"fit", "stretch"}, default "fit"
        For emcee: a move built from the best fit, or its own stretch move.
    checkpoint : str or path, optional
        A file in which the run is saved at intervals and on Ctrl-C. The same call then resumes from
        it. It is removed when the run ends.
    checkpoint_every : float, default 10
        That interval, in seconds.
    progress : bool, optional
        Whether to show a bar on standard error. By default, only on a terminal, after a second.

    Returns
    -------
    Result
    """
    settings = settings_of(sampler, move, ess, max_evaluations, seed)
    saved = Checkpoint(checkpoint, checkpoint_every)
    return result_of(like, *drawn(like, settings, seed is not None, saved, progress))


def settings_of(sampler: str, move: str, ess: int, max_evaluations: int, seed: Any) -> Settings:
    for name, value, choices in (("sampler", sampler, tuple(SAMPLERS)), ("move", move, MOVES)):
        if value not in choices:
            raise InputError(f"{name} is {value!r}: choose {' or '.join(map(repr, choices))}.")
    for name, count in (("ess", ess), ("max_evaluations", max_evaluations)):
        if not isinstance(count, int | float | np.number) or not 1 <= count < np.inf:
            raise InputError(f"{name} is {count!r}: give a count of one or more.")
    if sampler != "emcee" and move != "fit":
        raise InputError(f"move is {move!r}, but only emcee has moves. Leave it out.")
    return Settings(sampler, move, int(ess), int(max_evaluations), whole_seed(seed))


def drawn(
    like: Likelihood, settings: Settings, seeded: bool, saved: Checkpoint, progress: bool | None
) -> tuple[Run, Settings]:
    """Return the draws, with any hidden amplitudes, and the settings that they were made under."""
    like, sampler, move = checked(like).in_full(), settings.sampler, settings.move
    posterior = like.power.posterior
    learnt = like.model.references or (posterior and posterior.solution.priors)
    if sampler == "dynesty" and learnt:
        raise InputError(
            "a fit with a smooth coupling, a drift or references has no evidence for dynesty to "
            "give: its stiffness or its projection is learnt from the data, and so is no prior. "
            "Use emcee, and each signal's ln Bayes factor."
        )
    with (
        saved.running(like, settings, seeded) as settings,
        stage(sampler, "evaluations", progress) as report,
    ):
        density = sampler == "dynesty" or move == "stretch"
        proposal = fit_proposal(like.marginal(), settings.rng(0), WALKERS, density)
        # With no delay to sample, dynesty spends nothing; emcee still counts its draws.
        if like.names or (like.parameters.names and sampler == "emcee"):
            _warn_if_out_of_reach(settings, proposal.efficiency)
        plain_sweeps = isinstance(proposal, Sweeps) and not proposal.leaps
        heeding = _heeding_misfits(like, report, _SWEEP if plain_sweeps else 1)
        run = SAMPLERS[sampler](like, proposal, settings, saved, heeding)
    for warning in not_converged(run):
        warnings.warn(warning.message, NotConvergedWarning, stacklevel=3)
    if posterior and (found := run.log_evidence):
        run = replace(run, log_evidence=replace(found, value=found.value + posterior.log_evidence))
    return run, settings


def result_of(like: Likelihood, run: Run, settings: Settings, **described: Any) -> Result:
    """Return the result of a run. ``described`` replaces parts of its `Description`."""
    shown, like = like.shown, like.in_full()
    about = replace(describe(like, settings.sampler, settings.seed), **described)
    analysis = Analysis(like, about, run, settings.rng(3))
    run = replace(run, draws=run.draws[..., shown])
    return Result(about, run, analysis, Provenance.of_fit(like, settings))


def whole_seed(seed: int | np.random.Generator | None) -> int:
    """Return a seed that can be written down and used again."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed is {seed!r}: give a whole number, zero or more.")
    return int(seed)


def _heeding_misfits(like: Likelihood, report: Report, cost: int) -> Report:
    """Return a report that checks the peak once a run proves long, since a misfit makes it so."""
    checked_already = False

    def heeding(done: int, expected: int) -> None:
        nonlocal checked_already
        report(done, expected)
        if checked_already or expected * cost < _LONG_RUN:
            return
        checked_already = True
        fits = map(SettledFit.near_peak, getattr(like.model, "models", [like.model]))
        if found := next((one for fit in fits for one in misfits(fit) if one.signal), None):
            message = (
                "The sampler will take a while, most likely because the model does not fit. You "
                f"may stop it and mend that, or let --auto do so. {found.message}"
            )
            warnings.warn(message, SlowRunWarning, stacklevel=2)

    return heeding


def _warn_if_out_of_reach(settings: Settings, efficiency: float) -> None:
    """No sampler gets more from an evaluation than importance sampling from its proposal does."""
    best_yield = max(efficiency, _BEST_LOCAL_YIELD)
    reach = best_yield * max(settings.max_evaluations, _SHORTEST[settings.sampler])
    if settings.ess > reach:
        limit = ample_limit(settings.ess / max(efficiency, 1 / settings.ess))
        message = (
            f"{settings.ess} effective samples are out of reach: a limit of "
            f"{settings.max_evaluations} evaluations gives at most about {reach:.0f}. The run goes "
            "on to that limit. To get them all, raise max_evaluations "
            f"(--max-evaluations {limit}); or lower ess (--ess)."
        )
        warnings.warn(message, OutOfReachWarning, stacklevel=4)
