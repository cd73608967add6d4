"""Matching pursuit: placing templates in white noise, with all sizes solved anew each time."""

import math
from collections.abc import Mapping
from itertools import product

import numpy as np

from bayes_tm.arrays import Flags, Floats, Indices, pieces
from bayes_tm.dsp.banded import Precision
from bayes_tm.dsp.sliding import sliding_max
from bayes_tm.dsp.unknowns import Kernel, Path, Relation, Unknowns
from bayes_tm.dsp.whitening import QUICK

SPIKE, STEP = "\0spike", "\0step"
"""Keys that no channel is named by."""

MEDIAN_SIZE = 0.6745
"""The median size of normal noise, in standard deviations."""

_APART = 16
"""Events this many samples apart do not meet under a quick whitening filter."""

BLOCK = 64
"""The median of this many samples is blind to the template of one spike."""

_OUTLIER_RATE = 1e-4
"""How often steady Gaussian noise may show an outlier."""

_FEWEST_TAILS, _HEAVY, _TAIL = 10, 0.002, 4.0
"""With so many spikes, and in this share of the samples, the tails are heavy. What stands out by
this much is then more likely an outlier than not."""

_MIN_ADVANTAGE = 0.2
"""Another template is preferred to a spike if it explains this much of the squared threshold more.
A further template must explain twice that."""

_NEAR_BLOCKS = 9

_SPILT = 0.1
"""An event that a template, or a fit, gets slightly wrong leaves under this share nearby."""

_LAYERS = 12
"""Each look finds a layer of smaller events."""

Kernels = Mapping[str, Kernel]
ByKey = Mapping[str, Floats]


def pursue(
    output: Floats, kernels: Kernels, gaps: Indices, least: float, layers: int = _LAYERS
) -> tuple[dict[str, Indices], dict[str, Floats], Floats, Floats]:
    """Return each template's places and sizes, what they leave, and each block's scale in that."""
    known = np.isfinite(output)
    places: dict[str, Indices] = {key: np.zeros(0, int) for key in kernels} | {SPIKE: gaps}
    sizes: dict[str, Floats] = {key: np.zeros(0) for key in kernels}
    if not known.any():
        return places | {SPIKE: gaps[:0]}, sizes, known * 0.0, np.zeros(-(-len(known) // BLOCK))
    some = output[:: 1 + len(output) // QUICK]
    drift = np.median(some[np.isfinite(some)]) if np.isfinite(some).any() else 0.0
    output = left = np.subtract(output, drift, out=np.zeros(len(output)), where=known)
    threshold = strict = math.sqrt(2 * math.log(2 * len(output) / _OUTLIER_RATE))
    shifts = {key: 0 if key in (SPIKE, STEP) else kernel.peak for key, kernel in kernels.items()}

    def solved() -> tuple[dict[str, Floats], Floats, Unknowns, Precision]:
        unknowns = Unknowns(places, shifts)
        relation = [Relation(output, known * 1.0, [Path(*pair) for pair in kernels.items()])]
        band = unknowns.normal_matrix(relation)
        precision = Precision(band, 1e-10 * band[:, 0])
        found = unknowns.parted(precision.solve(unknowns.gradient(relation)))
        remaining = drawn(kernels, places, found, len(output))
        np.subtract(output, remaining, out=remaining)[~known] = 0.0
        return found, remaining, unknowns, precision

    added = False
    if gaps.size:
        sizes, left, unknowns, precision = solved()
    for _ in range(layers):
        scales = _block_scales(left, known & ~marked(gaps, len(known)) if gaps.size else known)
        local = sliding_max(np.maximum(scales, np.median(scales)), 3)
        new = _strongest(left, kernels, shifts, threshold * local, strict / threshold, least)
        if not new:
            break
        places |= {key: np.union1d(places[key], rows) for key, rows in new.items()}
        sizes, left, unknowns, precision = solved()
        added = True
        apart = np.diff(np.setdiff1d(places[SPIKE], gaps)) > _APART
        if np.count_nonzero(apart) > max(_FEWEST_TAILS, _HEAVY * len(output)):
            threshold = min(threshold, _TAIL)
    if added and layers > 1:
        # A template that was placed early may have been only part of a larger event.
        errors = unknowns.parted(np.sqrt(precision.variances()))
        for key, rows in places.items():
            scale = local[np.clip(rows + shifts[key], 0, len(left) - 1) // BLOCK]
            kept = np.abs(sizes[key]) > threshold / 2 * scale * errors[key]
            kept |= (key == SPIKE) & np.isin(rows, gaps)
            # Shapes that stand in for one another all have large errors, and must stay.
            kept |= errors[key] * np.linalg.norm(kernels[key].taps) > threshold
            places[key] = rows[kept]
        if sum(map(len, places.values())):
            sizes = solved()[0]
        else:
            sizes = {key: np.zeros(0) for key in kernels}
    return places, sizes, left, scales


def _strongest(
    left: Floats,
    kernels: Mapping[str, Kernel],
    shifts: Mapping[str, int],
    limits: Floats,
    stricter: float,
    least: float,
) -> dict[str, Indices]:
    """Return where each template matches better than any other nearby, and above the block's limit.

    For all but a spike, that limit is so many times ``stricter``.
    """
    some, usual = np.arange(0, len(left), 1 + len(left) // QUICK), {}
    units = {}
    for key, (taps, lag) in kernels.items():
        units[key] = Kernel(taps / np.linalg.norm(taps), lag - shifts[key])
        # Noise that is not quite white matches a long template better than its level says.
        matched = np.median(np.abs(units[key].gather(left, some)))
        usual[key] = max(1.0, matched / (np.median(np.abs(left[some])) or np.inf))
    # A further template is tried only near where a plain one has shown.
    shown = np.zeros(len(limits), bool)
    for key, part in product((SPIKE, STEP), pieces(len(limits), BLOCK)):
        span = slice(part.start * BLOCK, min(part.stop * BLOCK, len(left)))
        match = np.abs(units[key].gather_over(left, span))
        highest = np.maximum.reduceat(match, np.arange(0, len(match), BLOCK))
        shown[part] |= highest > limits[part] * usual[key]
    if not shown.any():
        return {}
    near = np.flatnonzero(np.repeat(sliding_max(shown, _NEAR_BLOCKS), BLOCK)[: len(left)])
    scores: list[Floats] = []
    for key, kernel in kernels.items():
        if len(scores) == 2 and not any(map(np.any, scores)):
            return {}
        norm, limit = float(np.linalg.norm(kernel.taps)), limits[near // BLOCK] * usual[key]
        score = np.abs(units[key].gather(left, near))
        score[(score <= limit) | (score <= least * norm)] = 0.0
        if key not in (SPIKE, STEP):
            score[score > norm] = 0.0
        if key != SPIKE:
            score[score <= stricter * limit] = 0.0
            handicap = _MIN_ADVANTAGE * limit**2 * (1 + (key != STEP))
            score = np.sqrt(np.maximum(score**2 - handicap, 0.0))
        scores.append(score)
    if not any(map(np.any, scores)):
        return {}
    best = np.max(scores, axis=0)
    peaks = np.flatnonzero((best > 0) & (best == sliding_max(best, 2 * _APART + 3)))
    peaks = peaks[best[peaks] > spill(best)[peaks]]
    which, peaks = np.argmax([score[peaks] for score in scores], axis=0), near[peaks]
    found = {key: peaks[which == k] - shifts[key] for k, key in enumerate(kernels)}
    return {key: rows[(rows >= 0) & (rows < len(left))] for key, rows in found.items()}


def spill(sizes: Floats) -> Floats:
    """Return the size under which an event may be a far larger one's, and go when that does."""
    return _SPILT * sliding_max(sizes, 4 * BLOCK)


def _block_scales(output: Floats, known: Flags) -> Floats:
    """Return each block's standard deviation, from its median size. An empty one has the usual."""
    count = -(-len(output) // BLOCK)
    sizes = np.full((count, BLOCK), np.inf)
    np.abs(output, out=sizes.ravel()[: len(output)], where=known)
    sizes.sort()
    counts = np.count_nonzero(sizes < np.inf, axis=1)
    scales = sizes[np.arange(count), counts // 2] / MEDIAN_SIZE
    full = counts >= min(BLOCK // 4, counts.max())
    return np.where(full, scales, np.median(scales[full]))


def drawn(kernels: Kernels, places: ByKey, sizes: ByKey, length: int) -> Floats:
    """Return the sum of the templates."""
    total = np.zeros(length)
    for key, (taps, lag) in kernels.items():
        rows = places[key][:, None] + lag + np.arange(len(taps))
        inside = (rows >= 0) & (rows < length)
        np.add.at(total, rows[inside], np.outer(sizes[key], taps)[inside])
    return total


def marked(places: Indices, length: int) -> Flags:
    flags = np.zeros(length, bool)
    flags[places] = True
    return flags
