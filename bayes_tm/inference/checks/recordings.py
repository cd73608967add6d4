"""recordings-disagree: the recordings do not share an amplitude or a delay."""

import numpy as np
from scipy.special import chdtrc

from bayes_tm.arrays import Flags, Floats
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.coherence import coherent_at
from bayes_tm.inference.checks.fitted import FALSE_ALARM, Fitted
from bayes_tm.inference.octaves import octave_of_band
from bayes_tm.model.climb import Climber
from bayes_tm.model.levels import FreeLevels
from bayes_tm.model.linalg import Factor
from bayes_tm.phrases import measurement

_KEYS = ("amplitude", "delay", "amplitude_error", "delay_error")


def recordings_disagree(fitted: Fitted) -> tuple[list[FitWarning], list[str]]:
    """Return the warnings, and the signals whose coherence with the residual they explain."""
    spectra, parameters = fitted.spectra, fitted.parameters
    owned = [spectra.owners == number for number in np.unique(spectra.owners)]
    if len(owned) < 2 or fitted.noiseless or not len(parameters):
        return [], []
    climbers = [
        Climber(fitted.moments.select(bands), FreeLevels(spectra, bands), parameters)
        for bands in owned
    ]
    differing = _differing(climbers, fitted.point)
    if not differing.any():
        return [], []
    octaves, values, coherent = octave_of_band(spectra), [], set()
    for climber, bands in zip(climbers, owned, strict=True):
        point = climber.climb(fitted.point, tolerance=0.01)
        errors = np.sqrt(np.diag(climber.covariance(point))) @ parameters.spread
        values.append([*parameters.expand(point), *np.split(errors, 2)])
        coherent.update(coherent_at(climber, point, octaves[bands], FALSE_ALARM / len(owned)))
    warnings = [
        _warning(fitted.names[signal], np.array(values)[:, :, signal])
        for signal in np.unique(parameters.owners[differing])
    ]
    return warnings, [name for k, name in enumerate(fitted.names) if k not in coherent]


def _differing(climbers: list[Climber], point: Floats) -> Flags:
    """Mark the parameters on which the recordings differ, by Cochran's Q.

    Each estimate is one linear step from the joint fit. A full search would give a signal that
    does not couple a chance peak of its own in every recording.
    """
    steps, weights = [], []
    for climber in climbers:
        found = climber.derivatives(point, climber.power(point))
        covariance = Factor(found.fisher + climber.caps).inverse()
        steps.append(covariance @ found.gradient)
        weights.append(1 / np.diag(covariance))
    scatter = (weights * (steps - np.average(steps, axis=0, weights=weights)) ** 2).sum(axis=0)
    return chdtrc(len(climbers) - 1, scatter) * len(point) < FALSE_ALARM


def _warning(name: str, rows: Floats) -> FitWarning:
    told = "; ".join(
        f"{measurement(amplitude, amplitude_error)} at {measurement(delay, delay_error)} s in "
        f"recording {number}"
        for number, (amplitude, delay, amplitude_error, delay_error) in enumerate(rows, start=1)
    )
    message = (
        f"The recordings disagree on the coupling of {name!r}. On their own they give {told}. The "
        "shared value describes none of them, and the noise is too high. Fit each on its own."
    )
    details = {"recordings": [dict(zip(_KEYS, row, strict=True)) for row in rows.tolist()]}
    return FitWarning("recordings-disagree", message, name, details)
