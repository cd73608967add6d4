"""long-memory: a filter looks further into the past than the recording can show."""

import numpy as np

from bayes_tm.engine.linear.knots import missed
from bayes_tm.engine.search.margins import CutTrial, typical_duration
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.model.couplings import Smooth
from bayes_tm.phrases import assignment
from bayes_tm.significance import DETECTED

_RINGS_ON = 0.03
"""A shape that decays over this share of a stretch outlasts the taper's flank. Its errors then
depend on the ring-down, whose own poles are held."""

_EXCESS = 0.3
"""The share of a band's noise that the ends of a stretch may account for."""

_HUMP = 1.0
"""Noise this much above its neighbours, where the knots are too few, is the curve's doing."""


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
            f"Fit that band with a shape if one suits, as in --band {band[0]:.3g} {band[1]:.3g} "
            + assignment("--coupling", name, "resonance")
        )
        warnings.append(FitWarning("long-memory", message, name, {"band": band}))
    return warnings
