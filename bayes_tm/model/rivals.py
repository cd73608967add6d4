"""The other peaks of the posterior, judged on equal terms with the best one.

A phase ramp delays the taper along with the signal, which marks down every peak but the one
that the spectra are centred on. For a sinusoid, whose peaks are all alike, that alone would
pick a winner. So each rival is compared on spectra that are centred on it.
"""

from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Flags, Floats
from bayes_tm.dsp.peaks import local_maxima
from bayes_tm.model.climb import Climber
from bayes_tm.model.moments import Moments
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.search import exchanges, unweighted_restart, wide_delays, wide_scan
from bayes_tm.model.transformer import Transformer

_MARGIN = 20.0
"""A peak this far down in log posterior holds no mass that matters."""

_MOST_RIVALS = 512


@dataclass(frozen=True)
class Rivals:
    """``ambiguous`` marks the free delays that have a second peak of half the height or more,
    and ``contested`` those whose second peak is high enough to matter.

    ``anchors`` gives, for a free delay, the sorted places that need spectra of their own.
    ``exchanged`` holds peaks that differ in several delays at once. ``better`` is set if a
    rival turns out to be the highest.
    """

    ambiguous: Flags
    contested: Flags
    anchors: dict[int, Floats]
    exchanged: list[Floats]
    better: Floats | None


def find_rivals(transformer: Transformer, climber: Climber, point: Floats) -> Rivals:
    parameters, spectra = climber.parameters, transformer.spectra
    duration = min(e.longest / e.fs for e in transformer.experiments)
    wide = wide_delays(spectra, parameters)
    scanner, value = climber.scanner(point), climber.value(point)
    others = [*exchanges(climber, point), *unweighted_restart(climber, point)]
    exchanged = [(climber.value(peak), peak) for peak in others]
    found = list(exchanged)
    ambiguous, contested = np.zeros((2, len(parameters.groups)), bool)
    anchors = {}
    for delay, members in enumerate(parameters.groups):
        index = parameters.amplitude_count + delay
        if delay in wide:
            grid, gains, _ = wide_scan(
                transformer, spectra, climber.levels, parameters, point, delay
            )
        else:
            grid = climber.grid(delay)
            gains = scanner.scan(delay, grid).gains
        places, heights = local_maxima(grid, gains)
        top, distance = heights[0], np.abs(places - point[index])
        other = distance > grid[1] - grid[0]
        ambiguous[delay] = np.any(other & (heights > min(0.5 * top, top - _MARGIN)))
        contested[delay] = np.any(other & (heights > top - _MARGIN))
        if top > _MARGIN and (spaced := _unwrapping(transformer, parameters, delay)).size:
            anchors[delay] = spaced
        close = other & (heights > top * (0.97 - 4 * distance / duration) - _MARGIN)
        # A Tukey(0.1) taper moved by d differs from itself by 7 d / T in r.m.s.
        if top < _MARGIN or not np.any(close & (top * (7 * distance / duration) ** 2 > 0.005)):
            continue
        peaks = [
            _centred_peak(transformer, climber, point, index, place)
            for place in places[close][:_MOST_RIVALS]
        ]
        found += peaks
        kept = [peak[index] for height, peak in peaks if height > value - _MARGIN]
        contested[delay] = bool(kept)
        if kept:
            anchors[delay] = np.unique([spectra.centre[members[0]], *kept, *anchors.get(delay, [])])
    height, best = max(found, key=lambda entry: entry[0], default=(value, point))
    return Rivals(
        ambiguous,
        contested,
        anchors,
        [peak for level, peak in exchanged if level > value - _MARGIN],
        best if height > value + 3 else None,
    )


def _unwrapping(transformer: Transformer, parameters: Parameters, delay: int) -> Floats:
    """Return centres half a stretch apart, if the range is so wide that a peak would wrap into it.

    A phase ramp repeats every peak one stretch further on.
    """
    prior = parameters.priors[parameters.amplitude_count + delay]
    centre, step = transformer.spectra.centre[parameters.groups[delay][0]], transformer.duration / 2
    if max(prior.high - centre, centre - prior.low) <= step:
        return np.empty(0)
    numbers = np.arange(round((prior.low - centre) / step), round((prior.high - centre) / step) + 1)
    return np.clip(centre + step * numbers, prior.low, prior.high)


def centred_moments(
    transformer: Transformer, delays: Floats, window: Floats, weights: Floats | None = None
) -> Moments:
    """Return moments about new delays, referred to the least-squares amplitudes there."""
    spectra = transformer.about(delays)
    signals = spectra.values[1 : len(delays) + 1]
    norms = np.linalg.norm(signals, axis=1)
    gram = (signals.conj() @ signals.T).real / np.outer(norms, norms)
    drive = (signals.conj() @ spectra.values[0]).real / norms
    reference = np.linalg.lstsq(gram, drive, rcond=1e-10)[0] / norms
    return Moments(spectra if weights is None else spectra.weighted(weights), reference, window)


def _centred_peak(
    transformer: Transformer, climber: Climber, point: Floats, index: int, place: float
) -> tuple[float, Floats]:
    parameters, spectra = climber.parameters, transformer.spectra
    start = point.copy()
    start[index] = place
    delays = parameters.expand(start)[1]
    centre = np.where(delays == parameters.expand(point)[1], spectra.centre, delays)
    window = np.abs(delays - centre) + 0.25 / spectra.frequencies.max()
    moments = centred_moments(transformer, centre, window)
    start[: parameters.amplitude_count] = moments.reference[
        parameters.owners[: parameters.amplitude_count]
    ]
    local = Climber(moments, climber.levels, parameters)
    peak = local.polish(start)
    return local.value(peak), peak
