"""The noise budget, which shows what was taken out of the target."""

from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp.welch import welch
from bayes_tm.engine.spectra.equation import Equation


@dataclass(frozen=True)
class Budget:
    """Welch amplitude spectral densities of the target, each subtracted term, and the residual.

    Attributes
    ----------
    frequency : ndarray, shape (n,)
        In Hz.
    target, residual : ndarray, shape (n,)
        In the target's unit per √Hz.
    terms : dict of str to ndarray, shape (n,)
        The same for each signal's term.
    """

    frequency: Floats
    target: Floats
    terms: dict[str, Floats]
    residual: Floats

    def columns(self) -> dict[str, Floats]:
        """Return the budget as a table. A term's header is ``from NAME``, so none is ambiguous."""
        own = {key: getattr(self, key) for key in ("frequency", "target", "residual")}
        return own | {f"from {name}": asd for name, asd in self.terms.items()}


def budget(equation: Equation, residual: Floats) -> Budget:
    """Compare the spectra over the samples at which the ``residual`` and every term are known."""
    rows = [equation.row(index) for index in range(len(equation.names))]
    # A faint signal may be left in the residual, which is then known where its term is not.
    unknown = np.logical_or.reduce([np.isnan(series) for series in (residual, *rows)])
    spectra = [welch(np.where(unknown, np.nan, s), equation.fs) for s in (residual, *rows)]
    frequency, (low, high) = spectra[0][0], np.multiply(equation.band, equation.fs)
    shown = (frequency >= low) & (frequency <= high)
    left, target, *terms = (np.sqrt(psd[shown]) for _, psd in spectra)
    return Budget(frequency[shown], target, dict(zip(equation.names[1:], terms, strict=True)), left)
