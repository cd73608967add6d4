"""noise-subtracted: a free curve may be taking out the noise itself.

A signal that the target drives, through a control loop or as a filtered copy, holds the noise. A
curve then undoes that filter. The data show it when the curve has to look into the signal's future,
as it must to undo a lag that changes with frequency.
"""

import numpy as np

from bayes_tm.arrays import Flags
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.model.couplings.smooth import group_delay
from bayes_tm.phrases import assignment

_DOMINANT = 3
"""A term counts where it has this many times the power of what is left."""

_RISE = 6
"""A gain that rises this much with frequency undoes a low-pass. Like sensors differ by less."""

_ANY_LEAD = 0.05
_CLEAR_LEAD = 0.3
"""The least lead, in radians at a typical frequency: with such a rise, and without one."""


def noise_subtracted(fit: SettledFit) -> list[FitWarning]:
    warnings = []
    for signal in fit.unscaled:
        dominant = fit.spectra.power(fit.term(signal)) > _DOMINANT * fit.power
        name = fit.names[signal]
        if not dominant.any():
            continue
        if (equation := fit.model.examined[0].equation).target in equation.sources[signal + 1]:
            finding, details = "comes from the same channel as the target", {}
        elif (lead := _lead(fit, signal, dominant)) is not None:
            finding = f"follows the target through a filter, about {lead:.2g} s late"
            details = {"lead": lead}
        else:
            continue
        message = (
            f"{name!r} {finding}, and its {fit.kinds[signal].name} coupling takes out most of the "
            "target. Unless it is merely a slower sensor, it holds the noise itself, as in a "
            "control loop, and the reported noise is too low. Fit a plain gain on a run with "
            f"injections ({assignment('--coupling', name, 'gain')}), or leave the signal out."
        )
        warnings.append(FitWarning("noise-subtracted", message, name, details))
    return warnings


def _lead(fit: SettledFit, signal: int, dominant: Flags) -> float | None:
    """Return by how much the target leads, unless that may be no more than an offset of clocks."""
    spectra, term, lag = fit.spectra, fit.terms[signal], fit.terms[signal].lag
    places = spectra.frequencies[spectra.per_bin(dominant)]
    step = 1e-3 / fit.transformer.duration
    values = term.response(places)
    slopes = (term.response(places + step) - values) / step
    # Each octave counts alike, but for the lowest, where a few bins give only a rough slope.
    weights = 1 / (places + spectra.frequencies[spectra.edges[1] - 1])
    lead = -group_delay(values, slopes, weights)
    typical, gains = np.exp(np.average(np.log(places), weights=weights)), np.abs(values)
    if gains[places > typical].max(initial=0) > _RISE * np.median(gains[places <= typical]):
        return lead if 2 * np.pi * typical * lead > _ANY_LEAD else None
    return lead if 2 * np.pi * typical * (lead + min(lag, 0.0)) > _CLEAR_LEAD else None
