"""What was fitted, in plain values that outlive the data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_tm.likelihoods import Likelihood


@dataclass(frozen=True)
class Description:
    """``parameters`` names the free parameters, and ``priors`` describes each.

    ``amplitudes`` and ``delays`` hold, per signal, the name of the free parameter or the fixed
    value, or None if its coupling has no such thing; ``shapes`` likewise. ``best`` is the most
    probable value of each free parameter, and ``digest`` is `Model.digest`. ``couplings`` holds
    each signal's `Coupling.to_record`.
    """

    statistic: str
    sampler: str
    seed: int
    target: str
    signals: list[str]
    units: dict[str, str]
    band: list[float]
    notches: list[list[float]]
    parameters: list[str]
    priors: list[str]
    amplitudes: list[str | float | None]
    delays: list[str | float | None]
    best: list[float]
    digest: str
    couplings: list[dict[str, Any]]
    shapes: list[dict[str, str | float]]
    references: list[str] = field(default_factory=list)

    def sources(self, signal: str) -> dict[str, str | float]:
        """Return, for each of a signal's single values, its free parameter or the fixed number.

        Those of a shape stand for their logarithms.
        """
        index = self.signals.index(signal)
        pairs = {"amplitude": self.amplitudes[index], "delay": self.delays[index]}
        return {k: source for k, source in pairs.items() if source is not None} | self.shapes[index]


def describe(like: Likelihood, sampler: str = "", seed: int = 0) -> Description:
    model, parameters = like.model, like.model.parameters
    sources = parameters.sources()
    count, couplings = len(parameters.signals), [t.coupling for t in like.power.settled.terms]
    shapes: list[dict[str, str | float]] = [{} for _ in couplings]
    for signal, shape, own in parameters.shapes:
        shapes[signal] = dict(zip(shape.keys, sources[count:][own], strict=True))
    values = [sources[k] if couplings[k % count].scaled else None for k in range(2 * count)]
    return Description(
        statistic=like.statistic,
        sampler=sampler,
        seed=seed,
        target=model.target,
        signals=parameters.signals,
        units=model.units,
        band=[float(edge) for edge in model.band],
        notches=[list(notch) for notch in model.notches],
        parameters=parameters.names,
        priors=[str(prior) for prior in parameters.priors],
        amplitudes=values[:count],
        delays=values[count:],
        best=np.delete(like.power.peak, like.parameters.hidden).tolist(),
        digest=model.digest,
        couplings=[coupling.to_record() for coupling in couplings],
        shapes=shapes,
        references=model.references,
    )
