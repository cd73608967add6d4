"""The four statistics on one recording, as in Table I of Congedo (2015)."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from bayes_tm.benchmark.cold_start import cold_start
from bayes_tm.data import Recording, as_recording
from bayes_tm.engine.model import Model
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.inference import maximize
from bayes_tm.inference.checks.all_checks import misfits
from bayes_tm.inference.checks.noise_level import psd_mismatch
from bayes_tm.inference.results.subtraction import subtract, with_channels
from bayes_tm.likelihoods import (
    NEED_PSD,
    Gaussian,
    Lambda,
    PaperF,
    PaperPhi,
    statistic,
)
from bayes_tm.likelihoods.psd import KnownNoise
from bayes_tm.running.runner import StudyOptions, run_study
from bayes_tm.version import SCHEMA

FORMS = {
    "exact": ("gaussian", "lambda", "f", "phi"),
    "paper": ("gaussian", "lambda", "paper-f", "paper-phi"),
}
OPTIMISERS = ("maximize", "paper")

_PAPER = {kind.statistic: kind for kind in (PaperF, PaperPhi)}
_SHORT = 0.5
"""A search that ends this far under the top of the log value is an error bar from it."""


@dataclass(frozen=True)
class Column:
    """One fit. ``psd`` is ``"assumed"``, ``"measured"``, or None where the noise is integrated out.

    ``values`` and ``errors`` follow the comparison's ``parameters``. ``shortfall`` is how far
    the log value lies under that which `maximize` reaches. A fit that failed has only a
    ``failure``.
    """

    statistic: str
    psd: str | None
    values: list[float] | None = None
    errors: list[float] | None = None
    evaluations: int | None = None
    shortfall: float | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Comparison:
    """``parameters`` names the free amplitudes, then the free delays. ``units`` are the channels'.

    The errors come from the curvature at the peak. `bayes_tm.report.comparison.comparison_table`
    lays the columns out.
    """

    target: str
    units: dict[str, str]
    parameters: list[str]
    optimiser: str
    columns: list[Column]
    warnings: list[FitWarning]

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayes-tm compare --json`` prints."""
        return {"schema": SCHEMA, **asdict(self)}

    def to_columns(self) -> dict[str, list[Any]]:
        """Return a long table, for `pandas.DataFrame`: one row per fit and parameter."""
        headers = ("statistic", "psd", "parameter", "value", "error", "evaluations")
        rows = [
            (fit.statistic, fit.psd or "none", *entry, fit.evaluations)
            for fit in self.columns
            for entry in zip(self.parameters, fit.values or [], fit.errors or [], strict=False)
        ]
        return {header: [row[k] for row in rows] for k, header in enumerate(headers)}


def compare(
    model: Model,
    assumed: Any = None,
    quiet: Recording | Any = None,
    *,
    forms: str = "exact",
    optimiser: str = "maximize",
    options: StudyOptions | None = None,
) -> Comparison:
    """Maximise L, Λ, F and Φ on one model, once with each PSD that a statistic can take.

    Parameters
    ----------
    model : Model
        The data and the signals.
    assumed : optional
        A PSD, in any form that `Gaussian` takes. By default it is white, at the residual's mean
        level, which is what plain least squares assumes.
    quiet : Recording, optional
        A noise-only run, on which the second PSD is measured. If it holds the signals, they are
        first subtracted at the model's best fit: the raw target of a closed loop is not its noise.
    forms : {"exact", "paper"}, default "exact"
        ``"paper"`` takes F without its determinant, and Φ as Λ at F's amplitudes.
    optimiser : {"maximize", "paper"}, default "maximize"
        ``"paper"`` is `cold_start`, whose counts compare with the paper's.
    options : StudyOptions, optional
        Where the fits run. They are short, so by default they run in this process.

    Returns
    -------
    Comparison
        Its ``columns`` have each fit's values, errors and number of evaluations.
    """
    if not isinstance(model, Model):
        raise InputError(f"compare takes a Model, not {type(model).__name__}.")
    for name, value, choices in (("forms", forms, FORMS), ("optimiser", optimiser, OPTIMISERS)):
        if value not in choices:
            raise InputError(f"{name} is {value!r}: choose {' or '.join(map(repr, choices))}.")
    if not len(model.parameters):
        raise InputError("the model has no free amplitude or delay to compare: free at least one.")
    psds = {"assumed": _white(model) if assumed is None else assumed}
    if quiet is not None:
        psds["measured"] = _noise_alone(model, as_recording(quiet))
    for psd in psds.values():
        KnownNoise(model, psd)  # A bad PSD is the caller's error, not a failed fit.

    given = (*NEED_PSD, *_PAPER)
    tasks = [(name, psd) for name in FORMS[forms] for psd in (psds if name in given else [None])]
    outcomes = run_study(
        partial(_fit, model, psds, optimiser),
        tasks,
        options or StudyOptions(workers=1),
        label="compare",
    )
    columns = [Column(*done.task, **done.result, failure=done.error) for done in outcomes]
    warnings = [*_search_warnings(columns), *_model_warnings(model, psds)]
    return Comparison(
        model.target, model.units, model.parameters.names, optimiser, columns, warnings
    )


def _fit(
    model: Model, psds: dict[str, Any], optimiser: str, task: tuple[str, str | None]
) -> dict[str, Any]:
    name, psd = task
    known = None if psd is None else psds[psd]
    like = _PAPER[name](model, known) if name in _PAPER else statistic(name, model, known)
    top = maximize(like)
    found = cold_start(like) if optimiser == "paper" else None
    point = top.parameters if found is None else found.point
    marginal = like.marginal()
    values = marginal.complete(point[None], None)[0] if marginal is like else point
    errors = np.sqrt(np.diag(like.power.covariance))
    if isinstance(like, PaperPhi):
        # Its amplitudes are F's, but Λ sets its delays.
        errors[like.kept] = np.sqrt(np.diag(model.residual_power.covariance))[like.kept]
    return {
        "values": values,
        "errors": errors,
        "evaluations": (found or top).evaluations,
        "shortfall": float(like.log_posterior(top.parameters) - like.log_posterior(point)),
    }


def _white(model: Model) -> list[float]:
    spectra = model.spectra
    residual = spectra.residual(*model.parameters.expand(model.settled.point))
    power = np.abs(residual) ** 2 * spectra.colour
    owners = spectra.per_bin(spectra.owners)
    return (np.bincount(owners, power) / np.bincount(owners)).tolist()


def _noise_alone(model: Model, quiet: Recording) -> Recording:
    """Return the quiet run's target less the best-fit signals, if it has them."""
    if len(quiet.names) == 1:
        return quiet
    try:
        quiet = with_channels(quiet, model.units)
    except InputError as error:
        raise InputError(
            f"the noise-only run needs the target and every signal, or one channel alone: {error}"
        ) from None
    best = dict(zip(model.parameters.signals, model.settled.terms, strict=True))
    return subtract(quiet, model.target, best, model.experiments[0].passband)


def _search_warnings(columns: list[Column]) -> list[FitWarning]:
    warnings = []
    for column in columns:
        label = column.statistic + (f" with the {column.psd} PSD" if column.psd else "")
        if column.failure is not None:
            warnings.append(FitWarning("not-converged", f"{label} failed: {column.failure}"))
        elif column.shortfall is not None and column.shortfall > _SHORT:
            message = (
                f"The search on {label} stopped {column.shortfall:.3g} under the top of the log "
                "value, so its column is not the best fit. The default optimiser scans every delay."
            )
            warnings.append(FitWarning("not-converged", message))
    return warnings


def _model_warnings(model: Model, psds: dict[str, Any]) -> list[FitWarning]:
    """Return the checks that need no draws: those of each PSD, and of the model itself."""
    warnings = []
    for name, psd in psds.items():
        like = Gaussian(model, psd)
        for found in psd_mismatch(like.settled_fit(like.power.peak[None]), like.known):
            message = f"In the columns headed {name!r}: {found.message}"
            warnings.append(FitWarning(found.code, message, details=found.details | {"psd": name}))
    # The checks quote the spread of draws: these two have the mean and errors of the peak.
    errors = np.sqrt(np.diag(model.residual_power.covariance))
    fit = Lambda(model).settled_fit(model.residual_power.peak + np.outer([-1, 1], errors))
    warnings += misfits(fit)
    parameters = model.parameters
    for members, narrow in zip(parameters.groups, model.residual_power.narrow, strict=True):
        if not narrow:
            name = parameters.signals[members[0]]
            message = (
                f"The delay of {name!r} has no single narrow peak, so the curvature misstates its "
                "error and perhaps its amplitude's. Sample the posterior with `fit` instead."
            )
            warnings.append(FitWarning("delay-unconstrained", message, name))
    return warnings + model.warnings
