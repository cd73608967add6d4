"""The simulated problems on which the dimension study measures the cost of a fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_tm.arrays import Floats, Spectrum
from bayes_tm.engine.model import Model
from bayes_tm.errors import InputError
from bayes_tm.instruments import lpf
from bayes_tm.instruments.generic import random_experiment
from bayes_tm.model import Signal

BAND = (1e-4, 0.1)

_MOST_COUPLED, _COUPLED_SHARE = 5, 0.25
"""Of a real file's columns only a few reach the target, however many there are."""

_LPF_SAMPLES = 7200
"""The slowest injected tone needs a whole cycle within its share of the run."""


@dataclass(frozen=True)
class Problem:
    """``model()`` builds the model, whose noise is ``psd``.

    The true ``amplitudes`` and ``delays`` are those of the signals that are fitted. A signal
    that does not couple has no delay: it is NaN.
    """

    model: Callable[[], Model]
    psd: Spectrum
    amplitudes: Floats
    delays: Floats


def coupled(rng: np.random.Generator, signals: int, samples: int, idle: int = 0) -> Problem:
    """Independent white signals, all of which reach the target but for the last ``idle``."""
    made = random_experiment(rng, signals, samples, uncoupled=idle)
    return _problem(partial(Model, made.recording, made.target, band=BAND), made.psd, made.truth)


def uncoupled(rng: np.random.Generator, signals: int, samples: int) -> Problem:
    """The same, with only a quarter of the signals coupled, and at most five."""
    count = min(math.ceil(_COUPLED_SHARE * signals), _MOST_COUPLED)
    return coupled(rng, signals, samples, signals - count)


def pathfinder(rng: np.random.Generator, signals: int, samples: int) -> Problem:
    """The first so many of LISA Pathfinder's correlated signals. The rest are held at the truth."""
    data, truth = lpf.simulate(samples, full=True, seed=rng), lpf.truth(full=True)
    fitted = list(dict.fromkeys([*lpf.SIGNALS, *lpf.FULL_SIGNALS]))[:signals]
    held = [
        Signal(name, true["amplitude"], true["delay"])
        for name, true in truth.items()
        if true["amplitude"] and name not in fitted
    ]
    model = partial(Model, data, lpf.TARGET, [*fitted, *held], lpf.BAND, lpf.MAX_DELAY)
    return _problem(model, lpf.Pathfinder().psd, {name: truth[name] for name in fitted})


PROBLEMS: dict[str, Callable[[np.random.Generator, int, int], Problem]] = {
    "coupled": coupled,
    "uncoupled": uncoupled,
    "lpf": pathfinder,
}


def check_problem(name: str, signals: int, samples: int) -> None:
    """Refuse a problem that does not exist, or not at this size."""
    if not isinstance(name, str) or name not in PROBLEMS:
        raise InputError(f"there is no problem {name!r}: choose from {', '.join(PROBLEMS)}.")
    if name == "lpf" and signals > (most := len(lpf.FULL_SIGNALS)):
        raise InputError(f"the problem 'lpf' has no {signals} signals. Give at most {most}.")
    if name == "lpf" and samples < _LPF_SAMPLES:
        raise InputError(
            f"samples is {samples}, which leaves no room for the injections of the problem 'lpf'. "
            f"Give at least {_LPF_SAMPLES}."
        )


def _problem(
    model: Callable[[], Model], psd: Spectrum, truth: dict[str, dict[str, float]]
) -> Problem:
    amplitudes, delays = np.array([[true["amplitude"], true["delay"]] for true in truth.values()]).T
    return Problem(model, psd, amplitudes, np.where(amplitudes, delays, np.nan))
