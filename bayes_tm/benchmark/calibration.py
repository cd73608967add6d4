"""Whether the posterior's intervals hold the truth as often as they claim.

Each simulation draws its amplitudes and delays from the prior that the fit then uses. If the
posterior is right, the share of the draws below the truth is uniform from 0 to 1.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_tm.arrays import Floats
from bayes_tm.benchmark.limits import check_study
from bayes_tm.dsp.bands import band_sums
from bayes_tm.engine.model import Model
from bayes_tm.errors import InputError, NotConvergedWarning
from bayes_tm.inference.sample import SAMPLERS, sample, whole_seed
from bayes_tm.instruments.generic import PowerLaw, simulate
from bayes_tm.likelihoods import NEED_PSD, STATISTICS, statistic
from bayes_tm.model import Signal
from bayes_tm.running.runner import StudyOptions, run_study
from bayes_tm.version import SCHEMA

KINDS = ("amplitude", "delay", "noise")
UNCOUPLED = "uncoupled"
"""A further kind: whether the interval of a signal that does not couple holds zero."""
LEVEL = 0.9

_TOLERANCE = 0.03
"""A coverage this near to `LEVEL` passes in any study: it misstates an error bar by under 10 %."""
_FALSE_ALARM = 1 / 3000
"""Of one check, so that a right posterior fails one of the twelve in about 1 study of 250."""
_MOST_FAILED = 0.01
"""The share of fits that may fail: too few to hide a shift as large as the tolerance."""
_FEWEST_SIMULATIONS = 10
"""With fewer, a 90 % interval is not expected to miss even once."""
_FEWEST_SAMPLES = 256
"""A shorter recording has too few bins, once its ends are trimmed for the delays."""
_NOISE = PowerLaw(slope=-2, pivot=0.02, floor=1.0)
_AMPLITUDE_SD = 0.3
_MAX_DELAY = 3.0


@dataclass(frozen=True)
class Setup:
    signals: int
    samples: int
    sampler: str
    psd_scale: float
    ess: int
    uncoupled: int = 0


@dataclass(frozen=True)
class Calibration:
    """``ranks[statistic][kind]`` is the share of the draws below each true amplitude or delay.

    ``covered`` holds, for these and for each noise band, whether the 90 % interval held the
    truth. ``failures`` lists the fits that raised or did not converge, which count against a pass.
    """

    simulations: int
    ranks: dict[str, dict[str, Floats]]
    covered: dict[str, dict[str, Floats]]
    failures: list[str] = field(default_factory=list)

    def coverage(self, name: str, kind: str) -> float:
        """Return the share of the 90 % intervals that held the truth.

        Parameters
        ----------
        name, kind : str
            The statistic and the kind of quantity, as in ``covered[name][kind]``.

        Returns
        -------
        float
        """
        return float(self.covered[name][kind].mean())

    def margin(self, name: str, kind: str) -> float:
        """Return how far the coverage may be from 90 %: 3 points, or more in a small study.

        A small study allows the scatter that a right posterior exceeds once in 3,000 checks.

        Parameters
        ----------
        name, kind : str
            As for `coverage`.

        Returns
        -------
        float
        """
        count = self.covered[name][kind].size
        scatter = math.sqrt(LEVEL * (1 - LEVEL) / count)
        return max(_TOLERANCE, -float(ndtri(_FALSE_ALARM / 2)) * scatter)

    def holds(self, name: str, kind: str) -> bool:
        """Say whether a coverage is within its `margin` of 90 %.

        An uncoupled signal's zero is no draw from the prior, so its intervals may hold it more
        often than they claim.

        Parameters
        ----------
        name, kind : str
            As for `coverage`.

        Returns
        -------
        bool
        """
        excess = self.coverage(name, kind) - LEVEL
        return (-excess if kind == UNCOUPLED else abs(excess)) <= self.margin(name, kind)

    @property
    def passed(self) -> bool:
        """Whether every coverage `holds`, and few enough fits failed."""
        allowed = _MOST_FAILED * self.simulations * max(len(self.covered), 1)
        checks = [self.holds(name, kind) for name, kinds in self.covered.items() for kind in kinds]
        return len(self.failures) <= allowed and bool(checks) and all(checks)

    def to_dict(self) -> dict[str, Any]:
        """Return each coverage, with its margin and its verdict, as JSON values."""
        coverage = {
            name: {
                kind: {
                    "coverage": self.coverage(name, kind),
                    "margin": self.margin(name, kind),
                    "passed": self.holds(name, kind),
                }
                for kind in kinds
            }
            for name, kinds in self.covered.items()
        }
        summary = {"schema": SCHEMA, "simulations": self.simulations, "passed": self.passed}
        return summary | {"statistics": coverage, "failures": self.failures}


def calibrate(
    statistics: Sequence[str] = tuple(STATISTICS),
    simulations: int = 200,
    *,
    signals: int = 2,
    samples: int = 4096,
    sampler: str = "emcee",
    psd_scale: float = 1.0,
    ess: int = 400,
    seed: int = 1,
    options: StudyOptions | None = None,
    uncoupled: int = 0,
) -> Calibration:
    """Fit many simulated recordings with each statistic, and count how often the truth is held.

    Each recording has white signals in noise that rises as f^-2 below 0.02 of the rate. Amplitudes
    are normal with a width of 0.3, so that some signals are too weak to detect, and delays are
    uniform within 3 samples.

    Parameters
    ----------
    statistics : list of str, optional
        Any of ``"phi"``, ``"lambda"``, ``"f"`` and ``"gaussian"``; all by default.
    simulations : int, default 200
        The number of recordings.
    signals, samples : int, default 2 and 4096
        The size of each.
    sampler : {"emcee", "dynesty"}, default "emcee"
    psd_scale : float, default 1
        L and F are given the true PSD times this. Any value but 1 is a control that should fail.
    ess : int, default 400
        The effective sample size of each fit.
    seed : int, default 1
        Equal seeds give equal studies.
    options : StudyOptions, optional
        Where the work runs and is kept. By default it runs on every core, and is not kept.
    uncoupled : int, default 0
        So many of the signals, the last ones, have an amplitude of zero, which their intervals must
        hold at least as often as they claim.

    Returns
    -------
    Calibration
        The ``ranks`` of the true values, the coverage of the intervals, and whether it ``passed``.
    """
    names = [statistics] if isinstance(statistics, str) else list(statistics)
    if not names or not set(names) <= set(STATISTICS) or sampler not in SAMPLERS:
        raise InputError(
            f"cannot calibrate {names} with {sampler!r}: choose statistics from "
            f"{list(STATISTICS)} and a sampler from {list(SAMPLERS)}."
        )
    too_small = simulations < _FEWEST_SIMULATIONS or signals < 1 or samples < _FEWEST_SAMPLES
    if too_small or not 0 < psd_scale < math.inf:
        raise InputError(
            f"cannot calibrate on {simulations} simulations of {signals} signals and {samples} "
            f"samples with the PSD scaled by {psd_scale}: give at least {_FEWEST_SIMULATIONS}, 1 "
            f"and {_FEWEST_SAMPLES}, and a positive scale."
        )
    if not isinstance(uncoupled, int | np.integer) or not 0 <= uncoupled < signals:
        raise InputError(
            f"cannot calibrate with {uncoupled} of {signals} signals uncoupled: give 0 to "
            f"{signals - 1}, or more signals."
        )
    check_study("simulations", simulations, len(names), signals, samples, options)
    setup, seed = Setup(signals, samples, sampler, psd_scale, ess, int(uncoupled)), whole_seed(seed)
    tasks = [(name, seed, number) for number in range(simulations) for name in names]
    rows: dict[str, list[dict[str, Any]]] = {}
    failures = []
    for outcome in run_study(partial(_one_fit, setup), tasks, options, label="calibrate"):
        name, _, number = outcome.task
        if outcome.ok and outcome.result["converged"]:
            rows.setdefault(name, []).append(outcome.result)
        else:
            failures.append(f"{name}, simulation {number}: {outcome.error or 'not converged'}")
    ranks = {
        name: {kind: np.array([row[kind] for row in rows[name]]) for kind in KINDS[:2]}
        for name in names
        if name in rows
    }
    covered = {
        name: {kind: np.abs(values - 0.5) < LEVEL / 2 for kind, values in ranks[name].items()}
        | {
            kind: np.concatenate([row[kind] for row in rows[name]])
            for kind in ["noise", *[UNCOUPLED] * bool(uncoupled)]
        }
        for name in ranks
    }
    return Calibration(simulations, ranks, covered, failures)


def _one_fit(setup: Setup, task: tuple[str, int, int]) -> dict[str, Any]:
    import scipy.stats

    name, seed, number = task
    rng = np.random.default_rng([seed, number])
    amplitudes = rng.normal(0, _AMPLITUDE_SD, setup.signals)
    delays = rng.uniform(-_MAX_DELAY, _MAX_DELAY, setup.signals)
    count = setup.signals - setup.uncoupled
    amplitudes[count:] = 0.0
    made = simulate(rng, amplitudes, delays, setup.samples, noise=_NOISE)
    prior = scipy.stats.norm(0, _AMPLITUDE_SD)
    signals = [Signal(signal, amplitude=prior) for signal in made.truth]
    model = Model(made.recording, made.target, signals, max_delay=_MAX_DELAY)
    psd = (lambda f: setup.psd_scale * _NOISE(f)) if name in NEED_PSD else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotConvergedWarning)
        result = sample(
            statistic(name, model, psd), setup.sampler, rng, ess=setup.ess, progress=False
        )
    spectra, noise = model.spectra, result.noise()
    true_asd = np.sqrt(band_sums(_NOISE(spectra.frequencies), spectra.edges) / spectra.counts)
    sizes = [np.mean(result.amplitudes[s] < v["amplitude"]) for s, v in made.truth.items()]
    return {
        "converged": result.diagnostics.converged,
        "amplitude": sizes[:count],
        "delay": [np.mean(result.delays[s] < v["delay"]) for s, v in made.truth.items()][:count],
        UNCOUPLED: np.abs(np.array(sizes[count:]) - 0.5) < LEVEL / 2,
        "noise": (noise.asd_q05 < true_asd) & (true_asd < noise.asd_q95),
    }
