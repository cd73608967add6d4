"""Whether one model explains the data better than another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_tm.data import Recording
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.engine.model import Model
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.inference.results.result import Result
from bayes_tm.model import Signal
from bayes_tm.model.plan import Plan


@dataclass(frozen=True)
class Trial:
    """A ``plan``, its ``model`` and the ``result`` of sampling that.

    If that was a short run, ``in_full`` makes the whole one.
    """

    plan: Plan
    model: Model
    result: Result
    in_full: Callable[[], "Trial"] | None = None

    @property
    def freedom(self) -> float:
        """The effective number of real parameters."""
        blocks = self.model.settled.blocks
        return len(self.model.parameters) + (blocks.solution.freedom.sum() if blocks else 0.0)


def advantage(new: Trial, old: Trial) -> float:
    """Return the log-likelihood that ``new`` should gain over ``old`` on data left out of the fit.

    That is its gain on the fitted data, less one for each further effective parameter (Akaike).
    Both residuals come from the same samples, and are whitened and cut into bands alike.
    """
    pairs = []
    recordings = zip(new.model.experiments, new.model.examined, strict=True)
    for index, (experiment, one) in enumerate(recordings):
        terms = ([found.term for found in t.result.couplings.values()] for t in (new, old))
        ours, theirs = (Equation.of(experiment, t, index, one.recording).residual() for t in terms)
        pairs.append(Recording({"new": ours, "old": theirs}, experiment.fs))
    band = None if new.plan.band is None else new.model.band
    both = Model(pairs, "new", [Signal("old", 0, 0)], band, notches=new.plan.notches).spectra
    after, before = both.power(both.values) + both.floor
    return float(GAMMA * both.counts @ np.log(before / after)) - (new.freedom - old.freedom)


def noise_ratio(new: Result, old: Result) -> float:
    """Return the ASD after over that before, as a geometric mean over log frequency."""
    logs = []
    for index in range(new.recording_count):
        after, before = new.noise(index), old.noise(index)
        low, high = max(after.low[0], before.low[0]), min(after.high[-1], before.high[-1])
        places = np.linspace(np.log(low), np.log(high), 200)
        first, second = (np.interp(places, *np.log([s.frequency, s.asd])) for s in (after, before))
        logs.append(np.mean(first - second))
    return float(np.exp(np.mean(logs)))
