"""residual-coherent: a coupling is not what the model says, so its signal stays in the residual."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtrc

from bayes_tm.arrays import Complexes, Flags, Floats, Indices
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.settled_fit import DETECTED, FALSE_ALARM, SettledFit
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.engine.spectra.noise_levels import FreeLevels
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.octaves import (
    Octaves,
    claimed_bands,
    fit_octaves,
    octave_limits,
    octave_of_band,
)
from bayes_tm.inference.choice.simpler_coupling import simpler_coupling
from bayes_tm.inference.choice.step import Step, step
from bayes_tm.model.plan import Plan
from bayes_tm.phrases import assignment, rounded_down, rounded_up


def residual_coherent(fit: SettledFit) -> list[FitWarning]:
    if fit.noiseless or not fit.names:
        return []
    numbers = octave_of_band(fit.spectra)
    culprits = coherent_at(fit.maximiser, fit.point, numbers, FALSE_ALARM)
    if not culprits:
        return []
    octaves = fit_octaves(fit)
    band = _band_that_holds(fit, numbers, culprits)
    return [_warning(fit, octaves, signal, band) for signal in culprits]


_STRICT = 0.1
"""A suggested band passes at this false-alarm rate, so that a new fit passes with room."""

_MOST_FAILURES = 3
"""So strict a test fails now and then by chance."""

_MEASURED = 0.05
_TIMED = 30
"""An octave is quoted if it has the amplitude to this share, and the delay within this factor of
the best."""


def coherent_at(maximiser: Maximiser, point: Floats, numbers: Indices, alarm: float) -> list[int]:
    """Return the `coherent_signals` of a fit, over the bands in which it makes a claim."""
    moments, (amplitudes, delays) = maximiser.moments, maximiser.parameters.expand(point)
    weights = maximiser.levels.weights(maximiser.power(point))
    level, bend = (moments.signal_power(np.diag(weights), order) for order in (0, 2))
    tested = claimed_bands(level, bend, amplitudes)
    return coherent_signals(moments, amplitudes, delays, weights, tested, numbers, alarm)


def coherent_signals(
    moments: Moments,
    amplitudes: Floats,
    delays: Floats,
    weights: Floats,
    tested: Flags,
    numbers: Indices,
    alarm: float,
) -> list[int]:
    """Return the signals that the residual still follows, the clearest first.

    Each is projected out once it is named, so that a signal is not blamed for resembling it.
    Octaves are keenest on a slow drift of the coupling, single bands on a resonance or an echo.
    """
    grams = moments.band_grams(delays) * weights[:, None, None]
    overlaps = moments.band_overlaps(amplitudes, delays) * weights[:, None]
    in_octave = (numbers == np.unique(numbers)[:, None]).astype(float)
    grams, overlaps = grams * tested[:, :, None] * tested[:, None, :], overlaps * tested
    views = [(grams, overlaps), (np.tensordot(in_octave, grams, 1), in_octave @ overlaps)]
    floors = [1e-9 * np.einsum("bii->bi", gram).real + np.finfo(float).tiny for gram, _ in views]
    found: list[int] = []
    while len(found) < len(amplitudes):
        chance, excess = np.ones(len(amplitudes)), np.zeros(len(amplitudes))
        for (gram, overlap), floor in zip(views, floors, strict=True):
            terms = 2 * np.abs(overlap) ** 2 / np.maximum(np.einsum("bii->bi", gram).real, floor)
            count = np.maximum(np.count_nonzero(terms, axis=0), 1)
            total = chdtrc(2 * count, terms.sum(axis=0))
            chance = np.minimum(chance, np.minimum(total, count * np.exp(-terms.max(0) / 2)))
            excess = np.maximum(excess, terms.sum(axis=0) - 2 * count)
        suspects = 2 * len(amplitudes) * chance < alarm
        suspects[found] = False
        if not suspects.any():
            break
        found.append(int(np.where(suspects, excess, -1).argmax()))
        views = [
            _without(*view, floor, found[-1]) for view, floor in zip(views, floors, strict=True)
        ]
    return found


def _without(
    gram: Complexes, overlap: Complexes, floor: Floats, signal: int
) -> tuple[Complexes, Complexes]:
    share = gram[:, :, signal] / np.maximum(gram[:, signal, signal].real, floor[:, signal])[:, None]
    return gram - share[:, :, None] * gram[:, None, signal], overlap - share * overlap[:, [signal]]


def _band_that_holds(fit: SettledFit, numbers: Indices, culprits: list[int]) -> list[float] | None:
    """Return the longest run of octaves that passes the test with room to spare, if any does."""
    best: tuple[int, int] | None = None
    for first in range(numbers.max() + 1):
        point, failures = fit.point, 0
        for last in range(first + (best[1] - best[0] + 1 if best else 0), numbers.max() + 1):
            bands = (numbers >= first) & (numbers <= last)
            levels = FreeLevels(fit.spectra, bands)
            maximiser = Maximiser(fit.moments.select(bands), levels, fit.parameters)
            point = maximiser.polish(point, tolerance=0.01)
            failed = bool(coherent_at(maximiser, point, numbers[bands], _STRICT))
            failures += failed
            if failures == _MOST_FAILURES:
                break
            # A band where the signals have faded into the noise passes, but is of no use.
            power = maximiser.moments.signal_power(levels.weights(maximiser.power(point)))
            strengths = 2 * power * fit.parameters.expand(point)[0] ** 2
            if not failed and np.any(strengths[culprits] > DETECTED**2):
                best = (first, last)
    if best is None:
        return None
    low, high = octave_limits(fit.spectra, numbers)
    if best == (0, numbers.max()):
        return None
    return [rounded_up(low[best[0]], 3), rounded_down(high[best[1]], 3)]


def _warning(
    fit: SettledFit, octaves: Octaves, signal: int, band: list[float] | None
) -> FitWarning:
    name, errors = fit.names[signal], octaves.amplitude_error[:, signal]
    amplitudes, delays = octaves.amplitude[:, signal], octaves.delay[:, signal]
    # Octaves that measure next to nothing would only add their own scatter to the spread.
    scale = np.maximum(np.abs(amplitudes), abs(fit.amplitudes[signal]))
    clear = errors <= np.maximum(
        _MEASURED * scale, scale * (errors / np.maximum(scale, errors)).min()
    )
    clear[np.argmin(errors)] = True
    timed = clear & (
        octaves.delay_error[:, signal] <= _TIMED * octaves.delay_error[clear, signal].min()
    )
    spans = [[float(v.min()), float(v.max())] for v in (amplitudes[clear], delays[timed])]
    sds = [float(draws[:, signal].std()) for draws in (fit.amplitude_draws, fit.delay_draws)]
    kind = fit.kinds[signal]
    expected = "one gain and one delay" if kind.flat else f"a {kind.name}"
    message = (
        f"The residual is still coherent with {name!r}: its coupling is not {expected}. In the "
        f"octaves that measure them, the amplitude {_spread(*spans[0])} and the delay "
        f"{_spread(*spans[1])} s, against statistical errors of {sds[0]:.2g} and {sds[1]:.2g} s."
        if kind.scaled
        else f"The residual is still coherent with {name!r}, which no {kind.name} curve follows."
    )
    loop = kind.scaled and _injections(fit, signal) > 1
    message += _LOOP if loop else _remedy(fit, signal, band)
    details = {
        "amplitude_range": spans[0],
        "delay_range": spans[1],
        "amplitude_sd": sds[0],
        "delay_sd": sds[1],
        "suggested_band": band,
        "loop": loop,
    }
    return FitWarning("residual-coherent", message, name, details)


_LOOP = (
    " Yet the peaks of its spectrum agree with the fit. If you injected those, the rest is "
    "probably "
    "the target's noise, fed back by a control loop, and a free curve would subtract that noise. "
    "Inject harder, or give the set points as --references."
)

_STANDS_OUT = 5
"""An injection has this many times the signal-to-noise ratio, in power, of the valleys beside
it."""


def _injections(fit: SettledFit, signal: int) -> int:
    """Count the clear peaks of a term's spectrum, if the fitted coupling holds at every one."""
    from scipy.signal import find_peaks

    grams = fit.moments.band_grams(fit.nonlinear)[:, signal, signal].real * fit.weights
    overlaps = fit.moments.band_overlaps(fit.amplitudes, fit.nonlinear)[:, signal] * fit.weights
    clarity = 2 * grams * fit.amplitudes[signal] ** 2 + np.finfo(float).tiny
    peaks, _ = find_peaks(np.log(clarity / fit.spectra.counts), prominence=np.log(_STANDS_OUT))
    peaks = peaks[clarity[peaks] > (2 * DETECTED) ** 2]
    agree = np.all(2 * np.abs(overlaps[peaks]) ** 2 < DETECTED**2 * grams[peaks])
    return len(np.unique(np.round(np.log2(fit.moments.limits[1, peaks]), 0))) if agree else 0


def _spread(low: float, high: float) -> str:
    """Say how far values range, with enough digits to tell the ends apart."""
    for digits in range(4, 10):
        if f"{low:.{digits}g}" != f"{high:.{digits}g}":
            return f"runs from {low:.{digits}g} to {high:.{digits}g}"
    return f"is {low:.4g}"


def _remedy(fit: SettledFit, signal: int, band: list[float] | None) -> str:
    remedy = ""
    if fit.kinds[signal].scaled:
        remedy += f" Let it be any filter: {assignment('--coupling', fit.names[signal], 'smooth')}"
        remedy += " (in Python, Signal(name, coupling='smooth'))."
    if band:
        low, high = band
        remedy += f" The model as it is holds from {low:g} to {high:g} Hz: --band {low:g} {high:g}."
    if not fit.notches:
        remedy += " If a line is picked up by both channels, leave it out with --notch."
    return remedy


def free_coupling(warning: FitWarning, plan: Plan) -> Step | None:
    """A curve has a phase of its own, so it would override a delay that the user has fixed."""
    if plan.fixes("delay", name := warning.signal):
        return None
    found = step(
        plan, name, f"Let {name!r} couple through any filter", coupling="smooth", drift=None
    )
    return found and replace(found, simpler=partial(simpler_coupling, plan.signal(name)))
