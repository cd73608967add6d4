"""Efficiency against dimension: each statistic under each sampler, as signals are added."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from itertools import product
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_tm.benchmark.explorers import SAMPLERS, Sampler, explore
from bayes_tm.benchmark.limits import check_study
from bayes_tm.benchmark.problems import PROBLEMS, check_problem
from bayes_tm.engine.model import Model
from bayes_tm.errors import InputError
from bayes_tm.instruments.generic import random_experiment
from bayes_tm.likelihoods import Likelihood, Phi, statistic
from bayes_tm.likelihoods.base import checked
from bayes_tm.running.runner import StudyOptions, run_study

if TYPE_CHECKING:
    from pandas import DataFrame

Statistic = Callable[[Model, Any], Likelihood]
"""Called as ``statistic(model, psd)``, with the true spectrum of the noise."""

STATISTICS: dict[str, Statistic] = {
    name: partial(statistic, name) for name in ("gaussian", "lambda", "f", "phi")
}
SAMPLES_PER_SIGNAL = 100
"""A tenth of the samples become bins in the band, and each signal is given ten of those."""
_FEWEST_COUNTED = 10
"""Fewer signals count as this many: the noise itself takes a hundred bins to learn."""

CONVERGED, NOT_CONVERGED, FAILED, NOT_RUN = "converged", "not converged", "failed", "not run"
KEYS = ["signals", "statistic", "sampler"]
SPENT = ["parameters", "evaluations", "seconds", "cpu_seconds", "setup_seconds", "r_hat"]
QUOTED = [
    *("ess", "ess_per_evaluation", "ess_per_second", "ess_per_cpu_second"),
    *("error", "worst_error", "amplitude_error", "delay_error"),
]
"""These columns are empty unless the run converged."""


@dataclass(frozen=True)
class Design:
    """What a study runs: every combination of ``signals``, ``statistics`` and ``samplers``.

    Parameters
    ----------
    signals : list of int, default (1, 3, 6, 12, 33)
        The numbers of signals.
    statistics, samplers : list of str, or mapping of str to callable, optional
        Built-in names, by default all of them, or your own functions by name.
    repeats : int, default 5
        The number of simulations of each combination.
    seed : int, default 1
        That of the first simulation. The others count up from it.
    samples : int, default 86400
        The length of each simulation, at 1 Hz.
    ess : int, default 2000
        Each run ends at so many effective samples and an R-hat under 1.01.
    max_evaluations : int, default 8000000
        Each run gives up after about this many.
    stretch_up_to : int, default 12
        The stretch move is not run on more signals than this.
    problem : {"coupled", "uncoupled", "lpf"}, default "coupled"
        Every signal is coupled, or most are not, or the data are Pathfinder's.
    """

    signals: Iterable[int] = (1, 3, 6, 12, 33)
    statistics: Iterable[str] | Mapping[str, Statistic] = tuple(STATISTICS)
    samplers: Iterable[str] | Mapping[str, Sampler] = tuple(SAMPLERS)
    repeats: int = 5
    seed: int = 1
    samples: int = 86_400
    ess: int = 2000
    max_evaluations: int = 8_000_000
    stretch_up_to: int = 12
    problem: str = "coupled"

    def __post_init__(self) -> None:
        for name in ("repeats", "samples", "ess", "max_evaluations", "stretch_up_to", "seed"):
            least = 0 if name in ("seed", "stretch_up_to") else 1
            object.__setattr__(self, name, _count(name, getattr(self, name), least))
        given = self.signals if isinstance(self.signals, Iterable) else [self.signals]
        signals = tuple(sorted({_count("a number of signals", count, 1) for count in given}))
        if not signals:
            raise InputError("signals is empty: give at least one number of signals.")
        check_problem(self.problem, signals[-1], self.samples)
        if self.samples < (needed := SAMPLES_PER_SIGNAL * max(signals[-1], _FEWEST_COUNTED)):
            raise InputError(
                f"samples is {self.samples}, which leaves too few frequency bins for "
                f"{signals[-1]} signal(s). Give at least {needed}."
            )
        object.__setattr__(self, "signals", signals)
        object.__setattr__(self, "statistics", _named("statistic", self.statistics, STATISTICS))
        object.__setattr__(self, "samplers", _named("sampler", self.samplers, SAMPLERS))


QUICK: dict[str, Any] = {"signals": (1, 3, 12), "repeats": 2, "stretch_up_to": 3}
"""``Design(**QUICK)`` is the quick mode."""


@dataclass(frozen=True)
class _Run:
    signals: int
    statistic: Statistic
    sampler: Sampler
    seed: int
    samples: int
    ess: int
    max_evaluations: int
    problem: str


def dimension_study(
    design: Design | None = None, options: StudyOptions | None = None
) -> "DataFrame":
    """Measure the cost of sampling against the number of signals.

    Runs of one size and seed see the same data, so they can be compared in pairs.

    Parameters
    ----------
    design : Design, optional
        What to run. By default, ``Design()``.
    options : StudyOptions, optional
        Where the work runs and is kept. By default it runs on every core, and is not kept.

    Returns
    -------
    pandas.DataFrame
        One row for each run, with its ``signals``, ``statistic``, ``sampler`` and ``seed``, its
        cost in ``evaluations`` and ``seconds``, and its ``ess`` and errors if it converged.
        ``status`` is "converged", "not converged", "failed" (``note`` says why) or "not run".
    """
    import pandas as pd

    design = Design() if design is None else design
    if not isinstance(design, Design):
        raise InputError(f"the design is {design!r}: give a Design, such as Design(signals=[3]).")
    statistics = _named("statistic", design.statistics, STATISTICS)
    samplers = _named("sampler", design.samplers, SAMPLERS)
    sizes = list(design.signals)
    fits = len(sizes) * len(statistics) * len(samplers)
    check_study("repeats", design.repeats, fits, max(sizes), design.samples, options)
    seeds = range(design.seed, design.seed + design.repeats)
    limits = design.samples, design.ess, design.max_evaluations, design.problem
    rows, runs = [], {}
    for index, key in enumerate(product(design.signals, statistics, samplers, seeds)):
        signals, name, sampler, seed = key
        rows.append(dict(zip([*KEYS, "seed"], key, strict=True)))
        if samplers[sampler] is SAMPLERS["stretch"] and signals > design.stretch_up_to:
            rows[-1] |= {"status": NOT_RUN, "note": f"over {design.stretch_up_to} signals"}
        else:
            runs[index] = _Run(signals, statistics[name], samplers[sampler], seed, *limits)
    outcomes = run_study(_measure, runs.values(), options, label="benchmark")
    for index, outcome in zip(runs, outcomes, strict=True):
        rows[index] |= outcome.result if outcome.ok else {"status": FAILED, "note": outcome.error}
    table = pd.DataFrame(rows, columns=[*KEYS, "seed", "status", *SPENT, *QUOTED, "note"])
    return table.assign(problem=design.problem)


def _measure(run: _Run) -> dict[str, Any]:
    _warm_up()
    rng = np.random.default_rng([run.seed, run.signals])
    problem = PROBLEMS[run.problem](rng, run.signals, run.samples)
    wall, cpu = time.perf_counter(), time.process_time()
    # Every run builds its own model: a shared one would lend later runs its tables.
    like = checked(run.statistic(problem.model(), problem.psd))
    setup = time.perf_counter() - wall
    found = explore(run.sampler, like, run.seed, run.ess, run.max_evaluations)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    verdict = found.diagnostics
    row = {
        "status": CONVERGED if verdict.converged else NOT_CONVERGED,
        "note": "",
        "parameters": len(like.names),
        "evaluations": verdict.evaluations,
        "seconds": wall,
        "cpu_seconds": cpu,
        "setup_seconds": setup,
        "r_hat": verdict.r_hat,
    }
    if not verdict.converged:
        return row
    misses = found.centre - np.r_[problem.amplitudes, problem.delays]
    return row | {
        "ess": verdict.ess,
        "ess_per_evaluation": verdict.ess / verdict.evaluations,
        "ess_per_second": verdict.ess / wall,
        # Some systems count CPU time in steps that are longer than a fit.
        "ess_per_cpu_second": verdict.ess / cpu if cpu else math.nan,
        "error": _rms(misses / found.width),
        "worst_error": np.nanmax(np.abs(misses / found.width)),
        "amplitude_error": _rms(misses[: run.signals]),
        "delay_error": _rms(misses[run.signals :]),
    }


@cache
def _warm_up() -> None:
    """Make one tiny fit per process, so that no run is charged for the imports."""
    import_module("dynesty")
    recording = random_experiment(np.random.default_rng(0), 1, 1024).recording
    explore(SAMPLERS["fit"], Phi(Model(recording, "x")), 0, 100, 1000)


def _rms(values: Any) -> float:
    return math.sqrt(np.nanmean(np.square(values)))


def _count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}: give a whole number, {least} or more.")
    return int(value)


def _named(kind: str, given: Any, known: Mapping[str, Any]) -> dict[str, Any]:
    """Return a function for each name."""
    if not isinstance(given, Mapping):
        names = (
            list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        )
        for name in names:
            if not isinstance(name, str) or name not in known:
                raise InputError(
                    f"there is no {kind} {name!r}: choose from {', '.join(known)}. In Python, a "
                    "mapping from names to functions adds your own."
                )
        given = {name: known[name] for name in names}
    if not given:
        raise InputError(f"no {kind} is given: choose from {', '.join(known)}.")
    for name, function in given.items():
        if not isinstance(name, str) or not callable(function):
            raise InputError(f"the {kind} {name!r} is {function!r}: map a name to a function.")
    return dict(given)
