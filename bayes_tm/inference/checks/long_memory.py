"""long-memory: a filter's memory is too long for the stretches of the recording."""

import numpy as np

from bayes_tm.engine.linear.knots import missed
from bayes_tm.engine.search.margins import CutTrial, typical_duration
from bayes_tm.engine.settled_fit import DETECTED, SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.choice.step import Step, step
from bayes_tm.model.plan import Plan
from bayes_tm.phrases import assignment

_RINGS_ON = 0.03
"""A shape that decays over this share of a stretch outlasts the taper's flank. Its errors then
depend on the ring-down, which is fitted but not sampled."""

_EXCESS = 0.3
"""The share of a band's noise that the ends of a stretch may account for."""

_HUMP = 1.0
"""Noise this much above its neighbours, where the knots are too few, is the curve's doing."""


def long_memory(fit: SettledFit) -> list[FitWarning]:
    return [] if fit.noiseless else [*_ringing_shapes(fit), *_unresolved_curves(fit)]


def _ringing_shapes(fit: SettledFit) -> list[FitWarning]:
    warnings, duration = [], typical_duration(fit.transformer)
    for signal, shape, own in fit.parameters.shapes:
        values = dict(zip(shape.keys, np.exp(fit.nonlinear[own]), strict=True)) | {"amplitude": 1.0}
        poles = shape.ringing(values)
        rates = -poles.real[poles.imag != 0]
        if (
            rates.size
            and 1 / rates.min() > _RINGS_ON * duration
            and fit.strength(signal) > DETECTED
        ):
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
    if fit.curves is None:
        return []
    curves, solution, spectra, warnings = fit.curves.curves, fit.curves.solution, fit.spectra, []
    trial, edges = (
        CutTrial(curves, fit.transformer, fit.amplitudes, fit.nonlinear),
        solution.splines.edges,
    )
    middles = ((edges[1:] + edges[:-1]) / 2)[missed(solution), None]
    coarse = ((middles >= trial.limits[0]) & (middles <= trial.limits[1])).any(axis=0)
    humps = coarse * (trial.noise / trial.floor - 1) / _HUMP
    strongest = spectra.power(fit.curves.terms)[:, trial.bands].argmax(axis=0)
    for curve, (signal, coupling) in enumerate(zip(curves.signals, curves.couplings, strict=True)):
        excess = trial.excess(curve, np.array(coupling.margins)) / _EXCESS
        excess = np.maximum(
            excess,
            (strongest == curve) * np.maximum(humps, fit.curves.moved[trial.bands] / _EXCESS),
        )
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


def try_resonance(warning: FitWarning, plan: Plan) -> Step | None:
    action = f"Gave {warning.signal!r} a resonance"
    return step(plan, warning.signal, action, coupling="resonance")
