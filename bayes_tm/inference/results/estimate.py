"""What a fit found of each signal's coupling."""

from dataclasses import dataclass, field

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.inference.results.description import Description
from bayes_tm.model import Model
from bayes_tm.model.coupling import Coupling, Values


@dataclass(frozen=True)
class Estimate:
    """A ``coupling``, with its ``best`` values and its ``draws``."""

    coupling: Coupling
    best: Values
    draws: Values = field(default_factory=dict)

    def term(self, series: Floats, fs: float, passband: float) -> Floats:
        """Return what a signal adds to the target at the best fit."""
        return self.coupling.term(self.best, series, fs, passband)


def best_estimates(model: Model, point: Floats) -> dict[str, Estimate]:
    """Return each signal's coupling at one point of the free parameters, with no draws."""
    rows = zip(model.signals, model.couplings, *model.parameters.expand(point), strict=True)
    return {
        signal.name: Estimate(coupling, {"amplitude": amplitude, "delay": delay})
        for signal, coupling, amplitude, delay in rows
    }


def estimates(about: Description, draws: Floats) -> dict[str, Estimate]:
    """Deal rows of the free parameters out to the signals."""
    best, found = np.array(about.best), {}
    for name, record in zip(about.signals, about.couplings, strict=True):
        values = (about.values(name, rows) for rows in (best, draws))
        found[name] = Estimate(Coupling.from_record(record), *values)
    return found
