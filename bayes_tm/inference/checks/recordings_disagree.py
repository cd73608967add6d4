"""recordings-disagree: the recordings do not share an amplitude or a delay."""

import numpy as np
from scipy.special import chdtrc

from bayes_tm.arrays import Flags, Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.settled_fit import FALSE_ALARM, SettledFit
from bayes_tm.engine.spectra.noise_levels import FreeLevels
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.octaves import octave_of_band
from bayes_tm.inference.checks.residual_coherent import coherent_at
from bayes_tm.phrases import measurement

_KEYS = ("amplitude", "delay", "amplitude_error", "delay_error")


def recordings_disagree(fit: SettledFit) -> tuple[list[FitWarning], list[str]]:
    """Return the warnings, and the signals whose coherence with the residual they explain."""
    spectra, parameters = fit.spectra, fit.parameters
    owned = [spectra.owners == number for number in np.unique(spectra.owners)]
    if len(owned) < 2 or fit.noiseless or not len(parameters):
        return [], []
    maximisers = [
        Maximiser(fit.moments.select(bands), FreeLevels(spectra, bands), parameters)
        for bands in owned
    ]
    differing = _differing(maximisers, fit.point)
    if not differing.any():
        return [], []
    octaves, values, coherent = octave_of_band(spectra), [], set()
    for maximiser, bands in zip(maximisers, owned, strict=True):
        point = maximiser.maximise(fit.point, tolerance=0.01)
        errors = parameters.per_signal(np.sqrt(np.diag(maximiser.covariance(point))))
        values.append([row[: len(fit.names)] for row in (*parameters.expand(point), *errors)])
        coherent.update(coherent_at(maximiser, point, octaves[bands], FALSE_ALARM / len(owned)))
    warnings = [
        _warning(fit.names[signal], np.array(values)[:, :, signal])
        for signal in np.unique(parameters.owners[differing])
    ]
    return warnings, [name for k, name in enumerate(fit.names) if k not in coherent]


def _differing(maximisers: list[Maximiser], point: Floats) -> Flags:
    """Mark the parameters on which the recordings differ, by Cochran's Q.

    Each estimate is one linear step from the joint fit. A full search would give a signal that
    does not couple a chance peak of its own in every recording.
    """
    steps, weights = [], []
    for maximiser in maximisers:
        found = maximiser.derivatives(point, maximiser.power(point))
        covariance = Factor(found.fisher + maximiser.caps).inverse()
        steps.append(covariance @ found.gradient)
        weights.append(1 / np.diag(covariance))
    scatter = (weights * (steps - np.average(steps, axis=0, weights=weights)) ** 2).sum(axis=0)
    return chdtrc(len(maximisers) - 1, scatter) * len(point) < FALSE_ALARM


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
