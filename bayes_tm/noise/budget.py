"""The noise budget, which shows what was taken out of the target."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp.welch import welch
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.inference.results.estimate import Estimate


@dataclass(frozen=True)
class Budget:
    """Welch amplitude spectral densities of the target, each subtracted term, and the residual."""

    frequency: Floats
    target: Floats
    terms: dict[str, Floats]
    residual: Floats

    def columns(self) -> dict[str, Floats]:
        """Return the budget as a table. A term's header is ``from NAME``, so none is ambiguous."""
        own = {key: getattr(self, key) for key in ("frequency", "target", "residual")}
        return own | {f"from {name}": asd for name, asd in self.terms.items()}


def budget(experiment: Experiment, couplings: Mapping[str, Estimate], residual: Floats) -> Budget:
    """Compare the spectra over the samples at which the ``residual`` and every term are known."""
    terms = {
        name: couplings[name].term(series, experiment.fs, experiment.passband)
        for name, series in experiment.signals.items()
    }
    # A faint signal may be left in the residual, which is then known where its term is not.
    unknown = np.logical_or.reduce([np.isnan(series) for series in (residual, *terms.values())])
    frequency, psd = welch(np.where(unknown, np.nan, residual), experiment.fs)
    shown = (frequency >= experiment.band[0]) & (frequency <= experiment.band[1])

    def asd(series: Floats) -> Floats:
        return np.sqrt(welch(np.where(unknown, np.nan, series), experiment.fs)[1][shown])

    spectra = {name: asd(term) for name, term in terms.items()}
    return Budget(frequency[shown], asd(experiment.series[0]), spectra, np.sqrt(psd[shown]))
