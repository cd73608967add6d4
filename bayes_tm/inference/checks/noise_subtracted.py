"""noise-subtracted: a free curve may be taking out the noise itself.

A signal that the target drives, through a control loop or as a filtered copy, holds the noise. A
curve then undoes that filter. The data show it when the curve has to look into the signal's future,
as it must to undo a lag that changes with frequency.
"""

import numpy as np

from bayes_tm.arrays import Flags
from bayes_tm.dsp import splines
from bayes_tm.engine.search.bulk_lag import group_delay
from bayes_tm.engine.search.curves import CurveFit
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.phrases import assignment

_DOMINANT = 3
"""A term counts where it has this many times the power of what is left."""

_RISE = 6
"""A gain that rises this much with frequency undoes a low-pass. Like sensors differ by less."""

_ANY_LEAD = 0.05
_CLEAR_LEAD = 0.3
"""The least lead, in radians at a typical frequency: with such a rise, and without one."""


def noise_subtracted(fit: SettledFit) -> list[FitWarning]:
    if fit.curves is None:
        return []
    warnings = []
    for curve, signal in enumerate(fit.curves.curves.signals):
        dominant = fit.spectra.power(fit.curves.terms[curve]) > _DOMINANT * fit.power
        name = fit.names[signal]
        if not dominant.any():
            continue
        if _channel(fit.target) in map(_channel, name.split("*")):
            finding, details = "comes from the same channel as the target", {}
        elif (lead := _lead(fit, fit.curves, curve, dominant)) is not None:
            finding, details = (
                f"follows the target through a filter, about {lead:.2g} s late",
                {"lead": lead},
            )
        else:
            continue
        message = (
            f"{name!r} {finding}, and its smooth coupling takes out most of the target. Unless it "
            "is merely a slower sensor, it holds the noise itself, as in a control loop, and the "
            "reported noise is too low. Fit a plain gain on a run with injections "
            f"({assignment('--coupling', name, 'gain')}), or leave the signal out."
        )
        warnings.append(FitWarning("noise-subtracted", message, name, details))
    return warnings


def _channel(name: str) -> str:
    return name.removesuffix(":d1").removesuffix(":d2")


def _lead(fit: SettledFit, fitted: CurveFit, curve: int, dominant: Flags) -> float | None:
    """Return by how much the target leads, unless that may be no more than an offset of clocks."""
    spectra, found = fit.spectra, fitted.solution.splines
    places = spectra.frequencies[np.repeat(dominant, spectra.counts)]
    spline, lag = (
        splines.curve(found.edges, found.coefficients[:, curve]),
        fitted.curves.lags[curve],
    )
    # Each octave counts alike, but for the lowest, where a few bins give only a rough slope.
    weights = 1 / (places + spectra.frequencies[spectra.edges[1] - 1])
    lead = -lag - group_delay(spline(places), spline(places, 1), weights)
    typical, gains = np.exp(np.average(np.log(places), weights=weights)), np.abs(spline(places))
    if gains[places > typical].max(initial=0) > _RISE * np.median(gains[places <= typical]):
        return lead if 2 * np.pi * typical * lead > _ANY_LEAD else None
    return lead if 2 * np.pi * typical * (lead + min(lag, 0.0)) > _CLEAR_LEAD else None
