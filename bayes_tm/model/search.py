"""The search for the highest peak over the whole range of every delay."""

import math

import numpy as np

from bayes_tm.arrays import Complexes, Floats, Indices
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.correlation import correlate, lag_step
from bayes_tm.dsp.peaks import local_maxima
from bayes_tm.model.climb import Climber
from bayes_tm.model.levels import Levels
from bayes_tm.model.linalg import Factor
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.spectra import Spectra
from bayes_tm.model.transformer import Transformer

_WINDOW_CYCLES = 16
"""Moments serve this many of the shortest cycles either way; FFTs search what lies beyond."""

_SCANS_PER_STRETCH = 4
"""A phase ramp shifts a stretch in a circle, so a lag of ``d`` keeps ``1 - d / T`` of a match.
With this many centres to a stretch's length, no lag loses over an eighth."""


def full_window(parameters: Parameters, centre: Floats) -> Floats:
    """Return how far each signal's delay may lie from its centre."""
    low, high = parameters.delay_range()
    return np.maximum(high - centre, centre - low)


def search_window(spectra: Spectra, parameters: Parameters) -> Floats:
    limit = _WINDOW_CYCLES / spectra.frequencies.max()
    return np.minimum(full_window(parameters, spectra.centre), limit)


def wide_delays(spectra: Spectra, parameters: Parameters) -> list[int]:
    """Return the free delays whose range does not fit in the `search_window`."""
    wide = full_window(parameters, spectra.centre) > search_window(spectra, parameters)
    return [delay for delay, members in enumerate(parameters.groups) if wide[members[0]]]


def matched_filter(
    spectra: Spectra, members: Indices, series: Complexes, weights: Floats, reach: float
) -> tuple[Floats, Floats, Floats]:
    """Fit signals that share a delay to ``series``, at every delay within ``reach`` of the centre.

    Returns the delays, the log-likelihood gained at each, and the amplitudes that gain it.
    """
    signals = spectra.values[members + 1]
    weighted = signals * np.repeat(weights, spectra.counts)
    lags, drive = correlate(spectra.frequencies, weighted * series.conj(), reach)
    best = drive.T @ Factor((weighted @ signals.conj().T).real).inverse()
    return spectra.centre[members[0]] + lags, np.einsum("gi,ig->g", best, drive), best


def wide_scan(
    transformer: Transformer,
    spectra: Spectra,
    levels: Levels,
    parameters: Parameters,
    point: Floats,
    delay: int,
) -> tuple[Floats, Floats, Floats]:
    """Run the `matched_filter` over one delay's whole range, with all else held.

    A range that is not short beside the data is taken in pieces, each shifted in time.
    """
    members = parameters.groups[delay]
    amplitudes, delays = parameters.expand(point)
    residual = spectra.residual(amplitudes, delays)
    weights = levels.weights(spectra.power(residual) + spectra.floor)
    for signal in members:
        residual += amplitudes[signal] * spectra.delayed(signal, delays[signal])
    prior = parameters.priors[parameters.amplitude_count + delay]
    centre, step = spectra.centre[members[0]], lag_step(spectra.frequencies)
    first, last = math.ceil((prior.low - centre) / step), math.floor((prior.high - centre) / step)
    half = math.ceil(transformer.duration / (2 * _SCANS_PER_STRETCH) / step)
    pieces = []
    for number in range((first + half) // (2 * half), (last + half) // (2 * half) + 1):
        middle = 2 * half * number
        wanted = np.arange(max(middle - half, first), min(middle + half - 1, last) + 1)
        middle = min(max(middle, first), last) if number else 0
        moved = spectra.centre.copy()
        moved[members] += middle * step
        reach = max(np.abs(wanted - middle).max() - 0.5, 0.5) * step
        scan = matched_filter(transformer.about(moved, spectra), members, residual, weights, reach)
        pieces.append([part[wanted - middle + len(part) // 2] for part in scan])
    grid, gains, best = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    return grid, gains - 0.5 * prior.precision * (grid - prior.mean) ** 2, best


def leap(
    transformer: Transformer, levels: Levels, parameters: Parameters, point: Floats
) -> tuple[Floats, Spectra]:
    """Move each wide delay to its best correlation, strongest first, unless it is there already.

    Returns the new point, and spectra in which the delays that moved are centred on it.
    """
    spectra = transformer.spectra
    point, waiting = point.copy(), wide_delays(spectra, parameters)
    window = search_window(spectra, parameters)
    free = list(parameters.owners[: parameters.amplitude_count])
    low, high = parameters.describe("low"), parameters.describe("high")
    while waiting:
        scans = {d: wide_scan(transformer, spectra, levels, parameters, point, d) for d in waiting}
        waiting.sort(key=lambda delay: scans[delay][1].max())
        # A strong signal hides weak ones, so those are scanned again once it is subtracted.
        for _ in range((len(waiting) + 1) // 2):
            delay = waiting.pop()
            grid, gains, best = scans[delay]
            members, index = parameters.groups[delay], len(free) + delay
            place = local_maxima(grid, gains)[0][0]
            near = np.abs(grid - point[index]) <= window[members[0]]
            if gains[near].max() > 0.8 * gains.max() and point[: len(free)].any():
                continue
            point[index] = place
            for signal, value in zip(members, best[np.argmax(gains)], strict=True):
                if signal in free:
                    point[free.index(signal)] = value
            point = np.clip(point, low, high)
            centre = spectra.centre.copy()
            centre[members] = point[index]
            spectra = transformer.about(centre, spectra)
    return point, spectra


def unweighted_restart(climber: Climber, point: Floats) -> list[Floats]:
    """Return the peak reached from plain least squares, which heeds the loudest bands alone.

    Where a signal is noisy over most of the band, subtracting nothing is a peak of its own, and
    reweighting from zero never leaves it.
    """
    moments, parameters = climber.moments, climber.parameters
    spectra, count = moments.spectra, parameters.amplitude_count
    free, (amplitudes, delays) = parameters.owners[:count], parameters.expand(point)
    weights = band_sums(spectra.colour, spectra.edges) / spectra.counts
    drive = (weights @ moments.band_overlaps(amplitudes, delays)).real[free]
    step = Factor(moments.gram(delays, weights)[np.ix_(free, free)]).solve(drive)
    # The two fits always differ by their noise. A rival differs by a good part of an amplitude.
    gain = step @ drive / (weights @ climber.power(point))
    if gain < 0.5 or np.all(np.abs(step) < 0.3 * np.abs(point[:count])):
        return []
    return [climber.climb(np.r_[point[:count] + step, point[count:]])]


def exchanges(climber: Climber, point: Floats) -> list[Floats]:
    """Return the peaks reached by letting two look-alike signals trade places.

    One delay at a time cannot get there: each signal is held by the other.
    """
    parameters = climber.parameters
    if len(parameters.groups) < 2:
        return []
    scanner, offset = climber.scanner(point), parameters.amplitude_count
    strong = scanner.amplitudes**2 * np.diag(scanner.gram) > 9
    rates = climber.rates(climber.power(point))
    trades = []
    for first, members in enumerate(parameters.groups):
        if not strong[members].any():
            continue
        grid = climber.grid(first)
        with_each = scanner.likeness(first, grid)
        for second, partners in enumerate(parameters.groups):
            likeness = with_each[:, partners].max(axis=1)
            if likeness.max() < 0.5:
                continue
            shift = local_maxima(grid, likeness)[0][0] - point[offset + first]
            if abs(shift) * rates[members[0]] > 0.3:
                trades.append((-likeness.max(), first, second, shift))
    peaks = []
    for _, first, second, shift in sorted(trades)[:6]:
        start = point.copy()
        start[offset + first] += shift
        start[offset + second] -= shift
        start[:offset] = 0.0
        peaks.append(climber.climb(start))
    return peaks
