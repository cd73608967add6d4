"""What was fitted, in plain values that outlive the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.inference.sampling.run import Settings
from bayes_tm.likelihoods import Likelihood


@dataclass(frozen=True)
class Description:
    """``parameters`` names the free parameters, and ``priors`` describes each.

    ``amplitudes`` and ``delays`` hold, per signal, the name of the free parameter or the fixed
    value. ``best`` is the most probable value of each free parameter, and ``digest`` is
    `Model.digest`. ``couplings`` holds each signal's `Coupling.to_record`.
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
    amplitudes: list[str | float]
    delays: list[str | float]
    best: list[float]
    digest: str
    couplings: list[dict[str, Any]]

    def sources(self, signal: str) -> dict[str, str | float]:
        """Return, for each of a signal's values, its free parameter or the fixed number."""
        index = self.signals.index(signal)
        return {"amplitude": self.amplitudes[index], "delay": self.delays[index]}

    def values(self, signal: str, rows: Floats) -> dict[str, Floats]:
        """Return a signal's values at one or more rows of the free parameters."""
        return {
            key: rows[..., self.parameters.index(source)].copy()
            if isinstance(source, str)
            else np.full(rows.shape[:-1], source)
            for key, source in self.sources(signal).items()
        }


def describe(like: Likelihood, settings: Settings) -> Description:
    model, parameters = like.model, like.parameters
    sources: list[str | float] = [
        parameters.names[int(column.argmax())] if column.any() else float(fixed)
        for column, fixed in zip(parameters.spread.T, parameters.fixed, strict=True)
    ]
    return Description(
        statistic=like.statistic,
        sampler=settings.sampler,
        seed=settings.seed,
        target=model.target,
        signals=parameters.signals,
        units=model.units,
        band=[float(edge) for edge in model.band],
        notches=[list(notch) for notch in model.notches],
        parameters=parameters.names,
        priors=[str(prior) for prior in parameters.priors],
        amplitudes=sources[: len(parameters.signals)],
        delays=sources[len(parameters.signals) :],
        best=like.power.peak.tolist(),
        digest=model.digest,
        couplings=[coupling.to_record() for coupling in model.couplings],
    )
