"""What a fit found of each signal's coupling."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.inference.results.description import Description
from bayes_tm.model.coupling import Coupling, Term, Values

MOST_DRAWS = 1000
"""Of whole arrays. So many place the ends of a 90 % band to 0.07 of an error."""

Arrays = Mapping[str, Mapping[str, Floats]]
"""By signal and name, values that are whole arrays: the best one first, and then the draws."""


@dataclass(frozen=True)
class Estimate:
    """A ``coupling``, with its ``best`` values and its ``draws``.

    Values that are whole arrays have fewer draws, which go with `evenly` spaced ones of the rest.
    """

    coupling: Coupling
    best: Values
    draws: Values

    @property
    def term(self) -> Term:
        """The coupling at the best fit."""
        return Term(self.coupling, self.best)

    @property
    def moving(self) -> list[str]:
        """Which of its amplitude and its delay change with time."""
        return self.coupling.moving(self.best)

    def during(self, recording: int) -> "Estimate":
        best, draws = (self.coupling.during(v, recording) for v in (self.best, self.draws))
        return Estimate(best.coupling, best.values, draws.values)

    def thinned(self, count: int, among: int | None = None) -> Values:
        """Return so many draws, out of ``among`` that every value of every signal has."""
        among = among or min(map(len, self.draws.values()))
        chosen = evenly(among, count)
        return {key: v[evenly(len(v), among)[chosen]] for key, v in self.draws.items()}


def evenly(total: int, count: int) -> Indices:
    return np.linspace(0, total - 1, count).astype(int) if count != total else np.arange(total)


def estimates(about: Description, draws: Floats, arrays: Arrays) -> dict[str, Estimate]:
    """Deal rows of the free parameters, and the ``arrays``, out to the signals."""
    rows, found = np.vstack([about.best, draws]), {}
    free = dict(zip(about.parameters, rows.T.copy(), strict=True))
    for name, record in zip(about.signals, about.couplings, strict=True):
        coupling = Coupling.from_record(record)
        pairs = about.sources(name).items()
        values = {k: free[v] if isinstance(v, str) else np.full(len(rows), v) for k, v in pairs}
        values = coupling.reported(values | dict(arrays.get(name, {})))
        best, drawn = ({key: v[part] for key, v in values.items()} for part in (0, slice(1, None)))
        found[name] = Estimate(coupling, best, drawn)
    return found
