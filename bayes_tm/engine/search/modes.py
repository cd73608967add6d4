"""The other peaks of the posterior, judged on equal terms with the best one.

A phase ramp delays the taper along with the signal, which marks down every peak but the one
that the spectra are centred on. For a sinusoid, whose peaks are all alike, that alone would
pick a winner. So each mode is compared on spectra that are centred on it.
"""

from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Flags, Floats
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.correlation import local_maxima
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.search.exchanges import exchanges
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.search.wide_scan import wide_delays, wide_scan
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.model.parameters import Parameters

MARGIN = 20.0
"""A peak this far down in log posterior holds no mass that matters."""

_MOST_MODES = 512

_COMPARABLE = 0.5
"""A side peak with this share of the gain may win once the other parameters move."""

_SCAN_ACCURACY = 0.97
"""A scan by FFT gets a peak's gain to within 3 %."""

_RAMP_LOSS = 4
"""A phase ramp over ``d`` loses under this many times ``d / T`` of the gain."""

_TAPER_SLOPE = 7
"""A Tukey(0.1) taper moved by ``d`` differs from itself by this many times ``d / T``, in r.m.s."""

_UNFAIR = 0.04
"""A loss of log posterior that changes a peak's share by less than 2,000 draws can tell."""

_CLEARLY_HIGHER = 3
"""Peaks closer than this in log posterior may trade places at each whitening."""

_MUCH_POWER = 0.5
"""An unweighted fit that removes less of the residual than this is the same peak."""

_OTHER_AMPLITUDE = 0.3
"""So is one whose amplitudes differ by less than this share."""


@dataclass(frozen=True)
class Modes:
    """``ambiguous`` marks the free delays that have a second peak of half the height or more,
    and ``contested`` those whose second peak is high enough to matter.

    ``centres`` gives, for a free delay, the sorted places that need spectra of their own.
    ``exchanged`` holds peaks that differ in several delays at once. ``better`` is set if a
    mode turns out to be the highest. A phase ramp from one centre alone would mark some mode down
    by the ``ramp_loss``, in log posterior.
    """

    ambiguous: Flags
    contested: Flags
    centres: dict[int, Floats]
    exchanged: list[Floats]
    better: Floats | None
    ramp_loss: float = 0.0


def find_modes(transformer: Transformer, maximiser: Maximiser, point: Floats) -> Modes:
    parameters, levels, spectra = maximiser.parameters, maximiser.levels, transformer.spectra
    duration = min(e.longest / e.fs for e in transformer.experiments)
    wide = wide_delays(spectra, parameters)
    scanner, value = maximiser.scanner(point), maximiser.value(point)
    others = [*exchanges(maximiser, point), *unweighted_restart(maximiser, point)]
    exchanged = [(maximiser.value(peak), peak) for peak in others]
    found = list(exchanged)
    ambiguous, contested = np.zeros((2, len(parameters.groups)), bool)
    centres, ramp_loss = {}, 0.0
    for delay, members in enumerate(parameters.groups):
        index = parameters.amplitude_count + delay
        if delay in wide:
            grid, gains, _ = wide_scan(transformer, levels, parameters, point, delay)
        else:
            grid = maximiser.grid(delay)
            gains = scanner.scan(delay, grid).gains
        places, heights = local_maxima(grid, gains)
        top, distance = heights[0], np.abs(places - point[index])
        other = distance > grid[1] - grid[0]
        ambiguous[delay] = np.any(other & (heights > min(_COMPARABLE * top, top - MARGIN)))
        contested[delay] = np.any(other & (heights > top - MARGIN))
        if top > MARGIN and (spaced := _unwrapping(transformer, parameters, delay)).size:
            centres[delay], ramp_loss = spaced, np.inf
        lowest = top * (_SCAN_ACCURACY - _RAMP_LOSS * distance / duration) - MARGIN
        close = other & (heights > lowest)
        marked_down = top * (_TAPER_SLOPE * distance / duration) ** 2
        if top < MARGIN or not np.any(close & (marked_down > _UNFAIR)):
            continue
        tried = places[close][:_MOST_MODES]
        peaks = [_centred_peak(transformer, maximiser, point, index, place) for place in tried]
        found += peaks
        kept = [peak[index] for height, peak in peaks if height > value - MARGIN]
        contested[delay] = bool(kept)
        if kept:
            ramp_loss = max(ramp_loss, marked_down[close].max())
            centres[delay] = np.unique([spectra.centre[members[0]], *kept, *centres.get(delay, [])])
    height, best = max(found, key=lambda entry: entry[0], default=(value, point))
    rivals = [peak for level, peak in exchanged if level > value - MARGIN]
    better = best if height > value + _CLEARLY_HIGHER else None
    return Modes(ambiguous, contested, centres, rivals, better, ramp_loss)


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
    transformer: Transformer, nonlinear: Floats, window: Floats, weights: Floats | None = None
) -> Moments:
    """Return moments about new delays, referred to the least-squares amplitudes there."""
    spectra = transformer.about(nonlinear)
    signals = spectra.values[1 : spectra.signal_count + 1]
    norms = np.linalg.norm(signals, axis=1)
    gram = (signals.conj() @ signals.T).real / np.outer(norms, norms)
    drive = (signals.conj() @ spectra.values[0]).real / norms
    reference = np.linalg.lstsq(gram, drive, rcond=1e-10)[0] / norms
    return Moments(spectra if weights is None else spectra.weighted(weights), reference, window)


def _centred_peak(
    transformer: Transformer, maximiser: Maximiser, point: Floats, index: int, place: float
) -> tuple[float, Floats]:
    parameters, spectra = maximiser.parameters, transformer.spectra
    start = point.copy()
    start[index] = place
    nonlinear = parameters.expand(start)[1]
    centre = np.where(nonlinear == parameters.expand(point)[1], spectra.centre, nonlinear)
    window = np.abs(nonlinear - centre)[: spectra.signal_count] + 0.25 / spectra.frequencies.max()
    moments = centred_moments(transformer, centre, window)
    free = slice(parameters.amplitude_count)
    start[free] = moments.reference[parameters.owners[free]]
    local = Maximiser(moments, maximiser.levels, parameters)
    peak = local.polish(start)
    return local.value(peak), peak


def unweighted_restart(maximiser: Maximiser, point: Floats) -> list[Floats]:
    """Return the peak reached from plain least squares, which heeds the loudest bands alone.

    Where a signal is noisy over most of the band, subtracting nothing is a peak of its own, and
    reweighting from zero never leaves it.
    """
    moments, parameters = maximiser.moments, maximiser.parameters
    spectra, count = moments.spectra, parameters.amplitude_count
    free, (amplitudes, nonlinear) = parameters.owners[:count], parameters.expand(point)
    weights = band_sums(spectra.colour, spectra.edges) / spectra.counts
    drive = (weights @ moments.band_overlaps(amplitudes, nonlinear)).real[free]
    step = Factor(moments.gram(nonlinear, weights)[np.ix_(free, free)]).solve(drive)
    # The two fits always differ by their noise. A mode differs by a good part of an amplitude.
    gain = step @ drive / (weights @ maximiser.power(point))
    if gain < _MUCH_POWER or np.all(np.abs(step) < _OTHER_AMPLITUDE * np.abs(point[:count])):
        return []
    return [maximiser.maximise(np.r_[point[:count] + step, point[count:]])]
