"""A formula for the noise, with its posterior."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.arrays import Floats
from bayes_tm.errors import InputError
from bayes_tm.inference.results.storage import as_arviz
from bayes_tm.inference.sampling.formula_driver import SAMPLERS
from bayes_tm.inference.sampling.run import Diagnostics
from bayes_tm.noise.formula import KNEE, Formula, Sum, Values, formula_of
from bayes_tm.noise.formula_fit import FormulaLikelihood
from bayes_tm.noise.periodogram import Periodogram
from bayes_tm.noise.spectrum import Spectrum, asd_quantiles
from bayes_tm.significance import pressed_bound, statistics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REJECTED = 1e-3
"""A formula with a lower p-value does not describe the noise."""

_UNSEEN = 10
"""A level whose 90 % interval spans over this factor is not measured."""


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The posterior of a formula for the PSD of the residual, without its lines.

    Called with frequencies, it gives the median PSD there, so it can be the ``psd`` of a later fit.

    Attributes
    ----------
    p_value : float
        The chance of a fit this poor if the formula is right.
    log_evidence, log_evidence_error : float
        ln Z and its error, which compare formulas that were fitted to one spectrum.
    doubts : list of str
        Why the values should not be quoted, if they should not.
    diagnostics : Diagnostics
        How far the sampler converged.
    unit : str
        The target's unit.
    """

    form: Formula
    values: Values
    chains: int
    p_value: float
    log_evidence: float
    log_evidence_error: float
    diagnostics: Diagnostics
    doubts: list[str]
    unit: str = ""

    @property
    def formula(self) -> str:
        """The formula's name, such as ``"white+power"``."""
        return self.form.name

    @property
    def parameters(self) -> Values:
        """The draws of each parameter by name, of shape (draws,). Each is also an attribute.

        A term's level is its PSD at 1 Hz, or at a Lorentzian's peak, in ``unit``²/Hz.
        ``white+power`` has ``white`` (an ASD), ``knee`` (Hz) and ``index`` instead.
        """
        return self.form.shown(self.values)

    @property
    def terms(self) -> Values:
        """Draws of the PSD at 1 Hz of ``white``, and of each power law."""
        return {t.name: self.values[t.name] for t in self.form.terms if t.kind != "lorentzian"}

    def __getattr__(self, name: str) -> Floats:
        if "values" in vars(self) and name in self.parameters:
            return self.parameters[name]
        raise AttributeError(f"a noise model has no {name!r}: see its `parameters`.")

    @property
    def fits(self) -> bool:
        """Whether the formula describes the noise: its ``p_value`` is 0.001 or more."""
        return self.p_value >= _REJECTED

    def draws(self, frequencies: ArrayLike) -> Floats:
        """Return draws of the PSD.

        Parameters
        ----------
        frequencies : array_like, shape (n,)
            In Hz.

        Returns
        -------
        ndarray, shape (draws, n)
            One-sided, in ``unit``²/Hz.
        """
        wanted = np.asarray(frequencies, dtype=float)
        return self.form.psd(self.values, wanted.ravel()).reshape(-1, *wanted.shape)

    def asd(self, frequencies: ArrayLike, levels: ArrayLike = 0.5) -> Floats:
        """Return quantiles of the ASD; by default, its median.

        Parameters
        ----------
        frequencies : array_like, shape (n,)
            In Hz.
        levels : float or array_like, default 0.5
            The levels of the quantiles, from 0 to 1.

        Returns
        -------
        ndarray, shape (n,) or (levels, n)
            In ``unit``/√Hz.
        """
        return asd_quantiles(self.draws, frequencies, levels)

    def __call__(self, frequencies: ArrayLike) -> Floats:
        """Return the median PSD in ``unit``²/Hz, in the shape of the ``frequencies`` (Hz)."""
        return self.asd(frequencies) ** 2

    def to_dict(self) -> dict[str, Any]:
        """Return the parameters' statistics, the evidence and the doubts as JSON values."""
        parameters = {name: statistics(draws) for name, draws in self.parameters.items()}
        record = {"formula": self.formula, "parameters": parameters}
        record |= {"terms": {name: statistics(draws) for name, draws in self.terms.items()}}
        keys = ("log_evidence", "log_evidence_error", "p_value", "doubts")
        return (
            (parameters if self.formula == KNEE else {}) | record | {k: vars(self)[k] for k in keys}
        )

    def to_arviz(self) -> Any:
        """Return the draws as the installed ArviZ likes them, in a ``posterior`` group."""
        pairs = self.parameters.items()
        group = {name: (("chain", "draw"), v.reshape(self.chains, -1)) for name, v in pairs}
        sizes = {"chain": self.chains, "draw": len(next(iter(self.values.values()))) // self.chains}
        return as_arviz(group | {key: (key, np.arange(size)) for key, size in sizes.items()})  # type: ignore[operator]

    def plot_corner(self, fig: "Figure | None" = None) -> "Figure":
        """Plot the posterior of the parameters, singly and in pairs.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one from pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.plots.posterior import plot_formula_corner

        return plot_formula_corner(self, fig)


def fit_noise(
    spectrum: Spectrum, model: Any, priors: Any, sampler: str, rng: np.random.Generator
) -> NoiseModel:
    if not isinstance(sampler, str) or sampler not in SAMPLERS:
        raise InputError(f"the sampler is {sampler!r}: choose from {list(SAMPLERS)}.")
    cells = spectrum.cells
    like = FormulaLikelihood(formula := formula_of(model, priors, cells), cells)
    run = SAMPLERS[sampler](like, rng)
    draws, evidence = np.concatenate(run.draws), run.log_evidence
    assert evidence is not None
    values, chance = formula.values(like.mixed(draws, rng)), like.p_value(like(draws).max())
    doubts = list(_doubts(formula, values, chance, cells))
    if not run.diagnostics.converged:
        doubts.append(
            f"The sampler got only {run.diagnostics.ess:.0f} effective samples, so the intervals "
            "and the evidence are rough. Leave out a term that the data do not need."
        )
    found = chance, evidence.value, evidence.error, run.diagnostics, doubts, spectrum.unit
    return NoiseModel(formula, values, len(run.draws), *found)


def _doubts(formula: Formula, values: Values, chance: float, cells: Periodogram) -> Iterator[str]:
    if chance < _REJECTED:
        name = "A white level plus a power law" if formula.name == KNEE else repr(formula.name)
        yield (
            f"{name} does not describe this noise, so do not quote its parameters. Add a term, or "
            "narrow the band."
        )
        return
    unseen = [t for t in formula.terms if _spread(formula, values, t.name, cells) > _UNSEEN]
    if formula.name == KNEE:
        first, last = np.quantile(formula.shown(values)["knee"], [0.05, 0.95])
        if first < cells.frequency[0]:
            yield (
                "The band shows too little of a rise to measure the knee and the index: the knee "
                "has only an upper limit."
            )
            return
        if last > cells.frequency[-1]:
            yield (
                "The band shows too little of a white level to measure it and the knee: the level "
                "has only an upper limit."
            )
            return
    for term in unseen if formula.name != KNEE else ():
        yield f"The band shows too little of {term.name!r} for more than an upper limit."
    idle = {key for term in unseen for key in term.others}
    for key, (low, high) in formula.bounds().items():
        scale = np.log if low > 0 and key.split("_")[0] != "index" else np.asarray
        if key not in idle and pressed_bound(*map(scale, (values[key], low, high))) is not None:  # type: ignore[arg-type]
            yield f"The {key} presses against its prior, which runs from {low:.3g} to {high:.3g}."


def _spread(formula: Formula, values: Values, term: str, cells: Periodogram) -> float:
    """Return the factor that a term's 90 % interval spans, where it is best measured."""
    assert isinstance(formula, Sum)
    some = {key: draws[::8] for key, draws in values.items()}
    low, high = np.quantile(formula.parts(some, cells.frequency)[term], [0.05, 0.95], axis=0)
    return float(np.min(high / low))
