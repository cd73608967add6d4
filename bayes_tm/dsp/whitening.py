"""Autoregressive prewhitening: the one choice of a filter, its order and its samples."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg.blas import daxpy

from bayes_tm.arrays import Floats, Span
from bayes_tm.dsp.empty_bands import empty_bands
from bayes_tm.dsp.fourier import detrend
from bayes_tm.dsp.stretches import stretches

MAX_ORDER = 64

QUICK, GOOD, BEST = 2**12, 2**13, 2**16
"""The samples that a filter is fitted to: to see an outlier, for a test or a prediction, and for
the fit itself. It has a tap for each 256 of them, up to the `MAX_ORDER`."""

_LOUD = 0.5
"""Noise that has been given a lower weight may be of another colour."""

_SAMPLED = 4
"""The means of so many spans give a run's line, and leave some of its slow noise."""

_STRAINED = 1000
"""A filter has a mean log gain of zero. Only an empty part of the band drives its taps' sum so
high: a spectrum that falls as the eighth power of the frequency needs 16."""

_FLOOR = 1e-2
"""It then whitens down to this share of the lowest PSD of the rest, and no further."""

_EPSILON = float(np.finfo(float).eps)


def whitening_taps(series: Floats, samples: int = GOOD, weights: Floats | None = None) -> Floats:
    """Return the filter for a series that may have gaps."""
    return whitening_filter(series.__getitem__, stretches(np.isfinite(series)), samples, weights)


def whitening_filter(
    read: Callable[[slice], Floats], runs: list[slice], samples: int, weights: Floats | None
) -> Floats:
    """Return the filter for some runs of a series, of which it will ``read`` a few spans."""
    pieces = _levelled(read, runs, sample_spans(runs, samples, weights), samples >= BEST)
    taps = burg(pieces, order := order_for(runs, samples)) if pieces else np.ones(1)
    if np.abs(taps).sum() < _STRAINED:
        return taps
    # To whiten an empty part of the band would take all the digits that the rest needs.
    empty, lowest = empty_bands(_longest(read, runs))
    if not empty:
        return taps
    rng, floor = np.random.default_rng(0), np.sqrt(_FLOOR * lowest)
    return burg([piece + floor * rng.standard_normal(len(piece)) for piece in pieces], order)


def _levelled(
    read: Callable[[slice], Floats], runs: list[slice], spans: list[slice], slow: bool
) -> list[Floats]:
    """Return the spans' samples, each less its own line or, to see ``slow`` noise, its run's.

    Short spans of a long run have no other sign of how the spectrum goes on below their length.
    """
    pieces = []
    for run in runs if slow else ():
        own = [span for span in spans if run.start <= span.start < run.stop]
        if len(own) < _SAMPLED:
            pieces += [detrend(read(span)) for span in own]
            continue
        values, middles = [*map(read, own)], [(span.start + span.stop - 1) / 2 for span in own]
        line = np.polynomial.Polynomial.fit(middles, [v.mean() for v in values], 1)
        pieces += [v - line(np.arange(s.start, s.stop)) for v, s in zip(values, own, strict=True)]
    return pieces if slow else [detrend(read(span)) for span in spans]


def unwhitenable(series: Floats) -> list[Span]:
    """Return the parts of the band, in cycles per sample, in which a series is empty."""
    runs = stretches(np.isfinite(series))
    pieces = [detrend(series[span]) for span in sample_spans(runs, GOOD, None)]
    if not pieces or np.abs(burg(pieces, order_for(runs, BEST))).sum() < _STRAINED:
        return []
    return empty_bands(_longest(series.__getitem__, runs))[0]


def _longest(read: Callable[[slice], Floats], runs: list[slice]) -> Floats:
    run = max(runs, key=lambda run: run.stop - run.start)
    return detrend(read(slice(run.start, min(run.stop, run.start + BEST))))


def order_for(runs: list[slice], samples: int) -> int:
    return min(MAX_ORDER, samples // 256, max((r.stop - r.start for r in runs), default=0) // 8)


def sample_spans(runs: list[slice], samples: int, weights: Floats | None) -> list[slice]:
    """Return spans from all over the runs that hold about so many samples, but no loud ones."""
    order = order_for(runs, samples)
    calm = [] if weights is None else [(r.start, stretches(weights[r] > _LOUD)) for r in runs]
    quiet = [slice(first + p.start, first + p.stop) for first, parts in calm for p in parts]
    quiet = [run for run in quiet if run.stop - run.start >= 3 * order]
    runs = [run for run in quiet or runs if order and run.stop - run.start >= max(1.5 * order, 16)]
    share, spans = samples / max(sum(run.stop - run.start for run in runs), 1), []
    for run in runs:
        length = run.stop - run.start
        wanted = min(length, max(round(share * length), 8 * order))
        parts = 1 if share > 0.5 else max(1, 8 * wanted // samples)
        starts = np.linspace(run.start, run.stop - wanted // parts, parts, dtype=int)
        spans += [slice(start, start + wanted // parts) for start in starts]
    return spans[:: max(1, sum(span.stop - span.start for span in spans) // (2 * samples))]


def differences(pieces: Sequence[Floats], max_order: int = 4) -> Floats:
    """Return the taps of as many first differences as each halve the power.

    They tame a falling spectrum like an autoregression does, but they never notch a line.
    """
    taps, power = np.ones(1), sum(piece @ piece for piece in pieces)
    for _ in range(max_order):
        pieces = [np.diff(piece) for piece in pieces]
        before, power = power, sum(piece @ piece for piece in pieces)
        if not power < before / 2:
            break
        taps = np.convolve(taps, [1.0, -1.0])
    return taps


def burg(pieces: Sequence[Floats], max_order: int = MAX_ORDER) -> Floats:
    """Return the taps ``[1, a_1, ..., a_p]`` that whiten pieces of one process.

    This is Burg's lattice, pooled over the pieces, with the order ``p`` chosen by BIC. The
    lattice works on the samples themselves: methods that go through the autocorrelation
    square the dynamic range, and fail on steep spectra.
    """
    forward, backward = np.concatenate(pieces), np.concatenate(pieces)
    joints = np.cumsum([len(piece) for piece in pieces[:-1]], dtype=int)
    count = len(forward)
    taps, best = np.r_[1.0, np.zeros(max_order)], np.ones(1)
    criterion = lowest = 0.0
    for order in range(1, min(max_order, min(map(len, pieces)) - 1) + 1):
        forward, backward = forward[1:], backward[:-1]
        # Errors that would straddle two pieces take no part.
        if len(pieces) > 1:
            forward[joints - order] = backward[joints - order] = 0.0
            forward[joints - 1] = backward[joints - 1] = 0.0
        power = forward @ forward + backward @ backward
        if power == 0:
            break
        reflection = -2 * (forward @ backward) / power
        ahead = daxpy(backward, forward.copy(), a=reflection)
        forward, backward = ahead, daxpy(forward, backward, a=reflection)
        taps[: order + 1] += reflection * taps[order::-1]
        criterion += count * math.log(max(1 - reflection**2, _EPSILON)) + math.log(count)
        if criterion < lowest:
            best, lowest = taps[: order + 1].copy(), criterion
    return best
