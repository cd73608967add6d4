"""shared-line: one line in the target and a signal decides the fit, or is all that they share."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp.bands import outside
from bayes_tm.engine.linear.score import Cells, score
from bayes_tm.engine.lines import Line
from bayes_tm.engine.search.maximiser import ESTIMATES, Maximiser
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.engine.spectra.noise_levels import FreeLevels
from bayes_tm.errors import FitWarning
from bayes_tm.phrases import measurement, rounded_down, rounded_up
from bayes_tm.significance import DETECTED

_DECIDES = 0.5
"""A line with more of the information outvotes the rest of the band."""

_SKIRTS = 1e-6
"""A pure tone leaks less than this share of its power past its own span."""

_FALLS = 2
"""A switched sine's power falls as the inverse square of the distance, and so by about 12."""

_FEWEST_BINS = 8
"""What is left of a band beside a line is used if it has so many bins."""

_BAND_BINS = 12
"""A band around a line reaches this many bins either way, which is enough to fit."""


def shared_line(fit: SettledFit) -> list[FitWarning]:
    """Several lines that agree with the fit vouch for it, as a square wave's do. One cannot."""
    warnings = []
    for signal, name in enumerate(fit.names):
        lines = [line for line in fit.lines if line.signal == name]
        if not lines or fit.noiseless:
            continue
        if not fit.kinds[signal].scaled:
            warnings += [_beside_curve(line) for line in lines if _breaks_curve(fit, signal, line)]
            continue
        line = max(lines, key=_snr)
        others = [one for one in lines if not line.span[0] <= one.frequency <= line.span[1]]
        second = max(others, key=_snr, default=None)
        if second and max(line.misfit, second.misfit) < DETECTED:
            continue
        share = sum(one.share for one in lines if one not in others)
        seen = fit.detected(np.array([signal]))
        missed = line.misfit > DETECTED and not (others and seen)
        decides = _DECIDES < share < 1 - _SKIRTS and not _only_skirts(fit, signal, line)
        if not (missed or decides):
            continue
        rest = _without(fit, signal, [one.span for one in lines])
        coupled = rest is not None and abs(rest[0]) > DETECTED * rest[2] > 0
        if rest is not None and coupled and decides:
            warnings.append(_deciding(fit, signal, line, share, rest))
        elif missed and not coupled and signal in fit.parameters.owners:
            warnings.append(_alone(fit, line))
    return warnings


def _snr(line: Line) -> float:
    return line.gain / line.gain_error


def _only_skirts(fit: SettledFit, signal: int, line: Line) -> bool:
    """Say whether a signal falls away on both sides of its line, as a switched sine does."""
    spectra, width = fit.spectra, line.span[1] - line.frequency
    power = np.abs(spectra.values[signal + 1]) ** 2 * spectra.colour
    falls = []
    for side in (-1, 1):
        away = side * (spectra.frequencies - line.frequency) / width
        near, far = power[(away > 1) & (away <= 2)], power[(away > 3) & (away <= 8)]
        if min(len(near), len(far)) >= _FEWEST_BINS:
            falls.append(near.mean() > _FALLS * far.mean())
    return bool(falls) and all(falls)


def _without(fit: SettledFit, signal: int, spans: list[Any]) -> Floats | None:
    """Return a signal's `ESTIMATES`, with the lines left out."""
    spectra = fit.spectra
    inside = ~outside(spectra.frequencies, spans)
    edges = np.union1d(spectra.edges, np.flatnonzero(np.diff(inside)) + 1)
    owners = spectra.owners[np.searchsorted(spectra.edges, edges[:-1], "right") - 1]
    kept = ~inside[edges[:-1]] & (np.diff(edges) >= _FEWEST_BINS)
    if not kept.any():
        return None
    rest = replace(spectra, edges=edges, owners=owners).select(kept)
    moments = Moments(rest, fit.moments.reference, fit.moments.window)
    maximiser = Maximiser(moments, FreeLevels(rest), fit.parameters)
    return maximiser.estimates(maximiser.maximise(fit.point, tolerance=0.01))[:, signal]


def _deciding(fit: SettledFit, signal: int, line: Line, share: float, rest: Floats) -> FitWarning:
    amplitude, delay, amplitude_error, delay_error = rest.tolist()
    apart = abs(amplitude - fit.amplitudes[signal]) > DETECTED * amplitude_error
    apart |= abs(delay - fit.nonlinear[signal]) > DETECTED * delay_error > 0
    notch = _edges(*line.span)
    verdict = (
        "That disagrees, so the line is probably picked up by both channels. Leave it out"
        if apart
        else "If you injected the line, the fit stands. If both channels pick it up, its errors "
        "are far too small: leave the line out"
    )
    percent = "over 99.9" if share > 0.999 else f"{100 * share:.1f}"
    message = (
        f"The fit of {line.signal!r} rests on one line: {percent} % of its information is at "
        f"{line.frequency:.6g} Hz, where {_ratio(line)}. Without the line the amplitude is "
        f"{measurement(amplitude, amplitude_error)} and the delay "
        f"{measurement(delay, delay_error)} s. {verdict} "
        f"with --notch {notch[0]:.9g} {notch[1]:.9g}."
    )
    details = _details(line, "disagrees" if apart else "agrees") | {"share": share, "notch": notch}
    details["without"] = dict(zip(ESTIMATES, rest.tolist(), strict=True))
    return FitWarning("shared-line", message, line.signal, details)


def _alone(fit: SettledFit, line: Line) -> FitWarning:
    experiment = fit.experiments[line.recording]
    reach = _BAND_BINS * experiment.fs / experiment.longest
    band = _edges(max(line.frequency - reach, 0.0), min(line.frequency + reach, experiment.band[1]))
    message = (
        f"{line.signal!r} shares one line with the target, at {line.frequency:.6g} Hz, and the "
        f"rest of the band shows no coupling. So the line is the measurement: {_ratio(line)}. The "
        "fitted amplitude and delay do not describe it. To fit the line alone, give "
        f"--band {band[0]:.9g} {band[1]:.9g}."
    )
    details = _details(line, "uncoupled") | {"band": band}
    return FitWarning("shared-line", message, line.signal, details)


def _breaks_curve(fit: SettledFit, signal: int, line: Line) -> bool:
    """Say whether a line's ratio stands apart from a clear coupling on both sides of it."""
    spectra, (low, high) = fit.spectra, line.span
    first = spectra.edges[np.searchsorted(spectra.owners, [line.recording, line.recording + 1])]
    own = spectra.frequencies[slice(*first)]
    cuts = first[0] + np.searchsorted(own, low + (high - low) * np.arange(-1, 3))
    if np.diff(cuts).min() < _FEWEST_BINS:
        return False
    source = spectra.values[signal + 1] * fit.root
    target = (fit.residual + fit.term(signal)) * fit.root
    found = score(Cells.of(source[: cuts[-1]], target[: cuts[-1]], cuts[:-1]))
    below, inside, above = found.estimate
    beside, error = (below + above) / 2, np.sqrt(found.error**2 @ [0.5, 2, 0.5])
    # A curve may bend between its two sides by as much as they differ.
    return bool(min(abs(beside), abs(inside - beside) - abs(above - below)) > DETECTED * error)


def _beside_curve(line: Line) -> FitWarning:
    notch = _edges(*line.span)
    message = (
        f"The curve of {line.signal!r} bends to one line, at {line.frequency:.6g} Hz, where "
        f"{_ratio(line)}. The coupling either side disagrees, so both channels probably pick the "
        f"line up. Leave it out with --notch {notch[0]:.9g} {notch[1]:.9g}."
    )
    details = _details(line, "disagrees") | {"notch": notch}
    return FitWarning("shared-line", message, line.signal, details)


def _ratio(line: Line) -> str:
    phase = measurement(math.degrees(line.phase), math.degrees(line.phase_error))
    return f"the gain is {measurement(line.gain, line.gain_error)} and the phase {phase}°"


def _edges(low: float, high: float) -> list[float]:
    figures = 2 + math.ceil(math.log10(high / (high - low)))
    return [rounded_down(low, figures), rounded_up(high, figures)]


def _details(line: Line, rest: str) -> dict[str, object]:
    record = line.to_dict()
    del record["signal"]
    return record | {"rest": rest}
