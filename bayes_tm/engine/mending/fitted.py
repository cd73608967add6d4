"""What the mending needs to know of a fit, whatever its couplings are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tm.data import Recording
from bayes_tm.engine.mending.information import Freedom
from bayes_tm.engine.search.settle import Peak
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.model.coupling import Coupling, Values
from bayes_tm.model.signals import Signal


@dataclass(frozen=True)
class Fitted:
    """Each signal's coupling with its best values, and the ways in which the fit may move them."""

    experiments: Sequence[Experiment]
    couplings: Mapping[str, tuple[Coupling, Values]]
    freedoms: Sequence[Freedom] = ()

    def equations(self, recordings: Sequence[Recording]) -> list[Equation]:
        pairs = zip(recordings, self.experiments, strict=True)
        return [Equation(recording, e, self.couplings) for recording, e in pairs]


def best_fit(signals: Sequence[Signal], experiments: Sequence[Experiment], settled: Peak) -> Fitted:
    parameters = settled.parameters
    amplitudes, delays = parameters.expand(settled.point)
    kinds = [signal.kind for signal in signals]
    values = [{"amplitude": size, "delay": delays[k]} for k, size in enumerate(amplitudes)]
    for signal, shape, own in parameters.shapes:
        values[signal] |= dict(zip(shape.keys, np.exp(delays[own]), strict=True))
    scaled = parameters.owners[: parameters.amplitude_count].tolist()
    delayed = [members.tolist() for members in parameters.groups]
    if settled.curves:
        curves = settled.curves.curves
        rows = zip(curves.signals, curves.couplings, curves.splines.coefficients.T, strict=True)  # type: ignore[union-attr]
        for signal, curve, coefficients in rows:
            kinds[signal], values[signal] = curve, {"coefficients": coefficients}
        scaled, delayed = scaled + curves.signals, delayed + [[k] for k in curves.signals]
    if settled.drifts:
        drifts = settled.drifts.drifts
        for signal in drifts.signals:
            kinds[signal], values[signal] = (
                drifts.coupling(kinds[signal]),
                {**values[signal], **drifts.values(signal)},
            )
    freedoms: list[Freedom] = [([k + 1], False) for k in scaled]
    freedoms += [([k + 1 for k in members], True) for members in delayed]
    couplings = {
        s.name: pair for s, pair in zip(signals, zip(kinds, values, strict=True), strict=True)
    }
    return Fitted(experiments, couplings, freedoms)
