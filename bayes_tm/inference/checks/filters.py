"""long-memory and noise-subtracted: a filter looks too far into the past, or into the future.

A signal that the target drives, through a control loop or as a filtered copy, holds the noise. A
curve then undoes that filter. The data show it when the curve has to look into the signal's future,
as it must to undo a lag that changes with frequency.
"""

import numpy as np

from bayes_tm.arrays import Flags
from bayes_tm.engine.linear.knots import missed
from bayes_tm.engine.search.margins import CutTrial, typical_duration
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.model.couplings import Smooth
from bayes_tm.model.couplings.smooth import group_delay
from bayes_tm.phrases import assignment
from bayes_tm.significance import DETECTED

_RINGS_ON = 0.03
"""A shape that decays over this share of a stretch outlasts the taper's flank. Its errors then
depend on the ring-down, whose own poles are held."""

_EXCESS = 0.3
"""The share of a band's noise that the ends of a stretch may account for."""

_HUMP = 1.0
"""Noise this much above its neighbours, where the knots are too few, is the curve's doing."""

_DOMINANT = 3
"""A term counts where it has this many times the power of what is left."""

_RISE = 6
"""A gain that rises this much with frequency undoes a low-pass. Like sensors differ by less."""

_ANY_LEAD = 0.05
_CLEAR_LEAD = 0.3
"""The least lead, in radians at a typical frequency: with such a rise, and without one."""


def long_memory(fit: SettledFit) -> list[FitWarning]:
    return [] if fit.noiseless else [*_ringing_shapes(fit), *_unresolved_curves(fit)]


def _ringing_shapes(fit: SettledFit) -> list[FitWarning]:
    warnings, duration = [], typical_duration(fit.transformer)
    for signal, term in enumerate(fit.terms):
        poles = term.coupling.ringing(term.values)
        rates = -poles.real[poles.imag != 0]
        if rates.size and 1 / rates.min() > _RINGS_ON * duration and fit.snr(signal) > DETECTED:
            name, seconds = fit.names[signal], float(1 / rates.min())
            message = (
                f"The resonance of {name!r} rings for {seconds:.3g} s, and a stretch of the data "
                f"lasts {duration:.3g} s. The errors of its frequency and Q may be many times "
                f"too small. A recording of {seconds / _RINGS_ON:.2g} s without gaps would do."
            )
            warnings.append(FitWarning("long-memory", message, name, {"seconds": seconds}))
    return warnings


def _unresolved_curves(fit: SettledFit) -> list[FitWarning]:
    """Name the curves whose ends spoil a band even so, or that leave a hump they cannot resolve."""
    curves = {k: kind.steady for k, kind in enumerate(fit.kinds) if isinstance(kind.steady, Smooth)}
    if not curves or fit.blocks is None:
        return []
    trial, warnings = CutTrial(fit.transformer, fit.amplitudes, fit.nonlinear), []
    edges = fit.blocks.solution.designs[0].edges
    middles = ((edges[1:] + edges[:-1]) / 2)[missed(fit.blocks.solution, 0), None]
    coarse = ((middles >= trial.limits[0]) & (middles <= trial.limits[1])).any(axis=0)
    humps = coarse * (trial.noise / trial.floor - 1) / _HUMP
    humps = np.maximum(humps, fit.blocks.moved[trial.bands] / _EXCESS)
    strongest = np.argmax([fit.spectra.power(fit.term(k))[trial.bands] for k in curves], axis=0)
    for number, (signal, curve) in enumerate(curves.items()):
        error = trial.error(signal, curve.bare(fit.terms[signal].values).in_time)
        excess = trial.excess(error, np.array(curve.margins)) / _EXCESS
        excess = np.maximum(excess, (strongest == number) * humps)
        if excess.max() < 1:
            continue
        band = trial.limits[:, excess.argmax()].tolist()
        name = fit.names[signal]
        message = (
            f"From {band[0]:.3g} to {band[1]:.3g} Hz, a smooth curve cannot follow the coupling of "
            f"{name!r} closely enough on so short a recording, and the noise there is too high. "
            f"Fit a shape if one suits, as in {assignment('--coupling', name, 'resonance')}"
        )
        warnings.append(FitWarning("long-memory", message, name, {"band": band}))
    return warnings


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
