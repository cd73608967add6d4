"""recordings-disagree: the recordings do not share an amplitude or a delay."""

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.linear.score import Cells, score
from bayes_tm.engine.search.maximiser import ESTIMATES, Maximiser
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.phrases import measurement
from bayes_tm.significance import false_alarm


def recordings_disagree(fit: SettledFit) -> tuple[list[FitWarning], list[Complexes]]:
    """Return the warnings, and what each recording's own fit would take out of its bins."""
    spectra, parameters = fit.spectra, fit.parameters
    owned = [spectra.owners == number for number in np.unique(spectra.owners)]
    if len(owned) < 2 or not len(parameters):
        return [], []
    maximisers = [fit.maximiser.within(bands) for bands in owned]
    if not (differing := _differing(maximisers, fit.point)):
        return [], []
    values, terms = [], []
    for maximiser, bands in zip(maximisers, owned, strict=True):
        point = maximiser.maximise(fit.point, tolerance=0.01)
        values.append(maximiser.estimates(point))
        change = fit.residual - spectra.residual(*parameters.expand(point))
        terms.append(change * spectra.per_bin(bands))
    signals = np.unique(parameters.owners[differing])
    return [_warning(fit.names[k], np.array(values)[:, :, k]) for k in signals], terms


def _differing(maximisers: list[Maximiser], point: Floats) -> list[int]:
    """Return the parameters that would have a value of their own in each recording.

    Each estimate is one linear step from the joint fit. A full search would give a signal that
    does not couple a chance peak of its own in every recording.
    """
    steps, weights = np.zeros((2, len(point), len(maximisers)))
    for index, maximiser in enumerate(maximisers):
        found = maximiser.derivatives(point, maximiser.power(point))
        covariance = Factor(found.fisher + maximiser.caps).inverse()
        steps[:, index], weights[:, index] = covariance @ found.gradient, 0.5 / np.diag(covariance)
    shared, alarm = np.ones((1, len(maximisers))), false_alarm("recording") / len(point)
    cells = map(Cells, steps * weights, weights, weights)
    return [k for k, own in enumerate(cells) if score(own, shared).p_value < alarm]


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
    details = {"recordings": [dict(zip(ESTIMATES, row, strict=True)) for row in rows.tolist()]}
    return FitWarning("recordings-disagree", message, name, details)
