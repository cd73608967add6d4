"""The search by FFT over delay ranges that are too wide for the moments."""

import math

import numpy as np

from bayes_tm.arrays import Complexes, Floats, Indices
from bayes_tm.dsp.correlation import SAME_HEIGHT, correlate, lag_step, local_maxima
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.spectra.bins import Spectra
from bayes_tm.engine.spectra.noise_levels import Levels
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.model.parameters import Parameters

_WINDOW_CYCLES = 16
"""Moments serve this many of the shortest cycles either way; FFTs search what lies beyond."""

_SCANS_PER_STRETCH = 4
"""A phase ramp shifts a stretch in a circle, so a lag of ``d`` keeps ``1 - d / T`` of a match.
With this many centres to a stretch's length, no lag loses over an eighth."""


def full_window(parameters: Parameters, centre: Floats) -> Floats:
    """Return how far each signal's delay may lie from its centre."""
    low, high = parameters.delay_range()
    return np.maximum(high - centre[: len(low)], centre[: len(low)] - low)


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
    weighted = signals * spectra.per_bin(weights)
    lags, drive = correlate(spectra.frequencies, weighted * series.conj(), reach)
    best = drive.T @ Factor((weighted @ signals.conj().T).real).inverse()
    return spectra.centre[members[0]] + lags, np.einsum("gi,ig->g", best, drive), best


def wide_scan(
    transformer: Transformer,
    levels: Levels,
    parameters: Parameters,
    point: Floats,
    delay: int,
    known: Floats | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Run the `matched_filter` over one delay's whole range, with all else held.

    A range that is not short beside the data is taken in pieces, each shifted in time. A
    ``known`` noise spectrum comes as a weight for each bin.
    """

    def about(centre: Floats) -> Spectra:
        spectra = transformer.about(centre)
        return spectra if known is None else spectra.weighted(known)

    spectra, members = about(transformer.spectra.centre), parameters.groups[delay]
    amplitudes, nonlinear = parameters.expand(point)
    residual = spectra.residual(amplitudes, nonlinear)
    weights = levels.weights(spectra.power(residual) + spectra.floor)
    for signal in members:
        residual += amplitudes[signal] * spectra.delayed(signal, nonlinear)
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
        scan = matched_filter(about(moved), members, residual, weights, reach)
        pieces.append([part[wanted - middle + len(part) // 2] for part in scan])
    grid, gains, best = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    return grid, gains - 0.5 * prior.precision * (grid - prior.mean) ** 2, best


def coarse_search(
    transformer: Transformer, levels: Levels, parameters: Parameters, point: Floats
) -> tuple[Floats, Transformer]:
    """Move each wide delay to its best correlation, strongest first, unless it is there already.

    Returns the new point, and spectra in which the delays that moved are centred on it.
    """
    spectra = transformer.spectra
    point, waiting = point.copy(), wide_delays(spectra, parameters)
    window = search_window(spectra, parameters)
    free = list(parameters.owners[: parameters.amplitude_count])
    low, high = parameters.describe("low"), parameters.describe("high")
    while waiting:
        scans = {d: wide_scan(transformer, levels, parameters, point, d) for d in waiting}
        waiting.sort(key=lambda delay: scans[delay][1].max())
        # A strong signal hides weak ones, so those are scanned again once it is subtracted.
        for _ in range((len(waiting) + 1) // 2):
            delay = waiting.pop()
            grid, gains, best = scans[delay]
            members, index = parameters.groups[delay], len(free) + delay
            place = local_maxima(grid, gains)[0][0]
            near = np.abs(grid - point[index]) <= window[members[0]]
            if gains[near].max() > SAME_HEIGHT * gains.max() and point[: len(free)].any():
                continue
            point[index] = place
            for signal, value in zip(members, best[np.argmax(gains)], strict=True):
                if signal in free:
                    point[free.index(signal)] = value
            point = np.clip(point, low, high)
            centre = transformer.spectra.centre.copy()
            centre[members] = point[index]
            transformer = transformer.holding(transformer.about(centre))
    return point, transformer
