"""Spikes, steps and bursts in a series of any spectrum.

The series' differences are whitened. A spike and a step then each leave a known shape, and
matching pursuit places them one by one, with all their sizes, and any missing samples, solved anew.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import maximum_filter1d

from bayes_tm.arrays import Flags, Floats, Indices
from bayes_tm.dsp.autoregression import joined_up, short_gaps, whitening_taps
from bayes_tm.dsp.fir import filter_aligned
from bayes_tm.dsp.stretches import stretches
from bayes_tm.dsp.unknowns import Kernel, Precision, Relation, Unknowns

LONGEST_FILL = 64
"""A longer gap is cut at. That costs the filters' length, which is about twice this."""

SPIKE, STEP = "\0spike", "\0step"
"""Keys that no channel is named by."""

_ORDER = 16
_FITTED = 4096
"""So short a filter on so few samples whitens well enough to see an outlier, and is quick."""

_BLOCK = 64
"""The median of this many samples is blind to the shape of one spike."""

_CHANCE = 1e-4
"""How often steady Gaussian noise may show an outlier."""

_FEWEST_TAILS, _HEAVY, _TAIL = 10, 0.002, 4.0
"""With so many spikes, and in this share of the samples, the tails are heavy. What stands out by
this much is then more likely an outlier than not."""

_BURST = 4
"""A block with this many times the usual scale is loud."""

_TOGETHER = 8
"""A step and another event within this many samples are one event."""

_CROWD = 5
"""So many events, each that close to the next, are a burst."""

_CANCEL = 0.25
"""Steps whose sum is under this share of the largest are the two ends of an excursion."""

_CLEARLY = 0.2
"""Another shape is preferred to a spike if it explains this much of the squared threshold more.
A further shape must explain twice that."""

_PASSES, _PURSUITS = 4, 12
"""Each pass whitens for what the last one left. Each pursuit adds a layer of smaller events."""

_SETTLED = 0.8
"""A pass that leaves this share of the last one's scale has uncovered nothing."""


@dataclass(frozen=True)
class Outliers:
    """``spikes`` and ``bursts`` mark samples. ``steps`` has the first sample after each jump.

    ``sizes`` are the jumps, and ``excess`` is how far each spike lies from what its neighbours
    expect. ``others`` has the places of any further shapes. ``taps`` whiten the series, and
    leave noise of the usual ``scale``.
    """

    spikes: Flags
    bursts: Flags
    steps: Indices
    sizes: Floats
    excess: Floats
    taps: Floats
    scale: float
    others: Mapping[str, Indices] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.steps.size or self.spikes.any() or self.bursts.any() or self.others)


def find_outliers(
    series: Floats, least: float = 0.0, shapes: Mapping[str, Kernel] | None = None
) -> Outliers:
    """Find what stands out from the local noise, and is larger than ``least``.

    ``shapes`` are further forms that an event may take, such as a spike behind a filter, each at
    the largest size that it may have.
    """
    missing = np.isnan(series)
    gaps = np.flatnonzero(short_gaps(missing, LONGEST_FILL)) if missing.any() else np.zeros(0, int)
    start = joined_up(series, _marked(gaps, len(series))) if gaps.size else series
    changes = cleaned = np.diff(start, prepend=np.nan)
    raw = {SPIKE: Kernel(np.array([1.0, -1.0])), STEP: Kernel(np.ones(1))}
    raw |= {key: kernel.then(raw[SPIKE].taps) for key, kernel in (shapes or {}).items()}
    before = math.inf
    for _ in range(_PASSES):
        taps = whitening_taps(cleaned, _ORDER, _FITTED)
        kernels = {key: kernel.then(taps) for key, kernel in raw.items()}
        output = filter_aligned(changes, taps, 0)
        places, sizes, scales = _pursue(output, kernels, gaps, least)
        level = float(np.median(scales))
        if not sum(map(len, places.values())) or level >= _SETTLED * before:
            break
        before = level
        cleaned = changes - _drawn(raw, places, sizes, len(series))
    bursts = _bursts(output, scales, level)
    excess = np.zeros(len(series))
    excess[places[SPIKE]] = sizes[SPIKE]
    excess[gaps] = 0.0
    spikes = _marked(places[SPIKE], len(series)) & ~missing
    seen = {key: places[key] + raw[key].peak for key in shapes or ()}
    crowds = _crowds(np.concatenate([np.flatnonzero(spikes), places[STEP], *seen.values()]))
    for first, last in crowds:
        bursts[max(first - _TOGETHER // 2, 0) : last + _TOGETHER // 2 + 1] = True
    steps, jumps = _merge(spikes, bursts, places[STEP], sizes[STEP], excess)
    others = {
        key: places[key][~bursts[np.clip(rows, 0, len(series) - 1)]] for key, rows in seen.items()
    }
    others = {key: rows for key, rows in others.items() if rows.size}
    white = np.convolve(taps, raw[SPIKE].taps)
    return Outliers(
        spikes & ~missing, bursts & ~missing, steps, jumps, excess, white, level, others
    )


def _pursue(
    output: Floats, kernels: Mapping[str, Kernel], gaps: Indices, least: float
) -> tuple[dict[str, Indices], dict[str, Floats], Floats]:
    """Return the places and the sizes of each shape, and each block's scale without them."""
    known = np.isfinite(output)
    places: dict[str, Indices] = {key: np.zeros(0, int) for key in kernels} | {SPIKE: gaps}
    sizes: dict[str, Floats] = {key: np.zeros(0) for key in kernels}
    if not known.any():
        return places | {SPIKE: gaps[:0]}, sizes, np.zeros(-(-len(output) // _BLOCK))
    some = output[:: 1 + len(output) // _FITTED]
    drift = np.median(some[np.isfinite(some)]) if np.isfinite(some).any() else 0.0
    output = left = np.where(known, output - drift, 0.0)
    threshold = math.sqrt(2 * math.log(2 * len(output) / _CHANCE))
    shifts = {key: 0 if key in (SPIKE, STEP) else kernel.peak for key, kernel in kernels.items()}

    def solved() -> tuple[dict[str, Floats], Floats, Unknowns, Precision]:
        unknowns, relation = Unknowns(places, shifts), [Relation(output, known * 1.0, kernels)]
        band = unknowns.normal_matrix(relation)
        precision = Precision(band, 1e-10 * band[:, 0])
        found = unknowns.parted(precision.solve(unknowns.gradient(relation)))
        return (
            found,
            (output - _drawn(kernels, places, found, len(output))) * known,
            unknowns,
            precision,
        )

    added = False
    if gaps.size:
        sizes, left, unknowns, precision = solved()
    for _ in range(_PURSUITS):
        scales = _block_scales(left, known & ~_marked(gaps, len(known)) if gaps.size else known)
        local = maximum_filter1d(np.maximum(scales, np.median(scales)), 3)
        new = _strongest(left, kernels, shifts, threshold * local, least)
        if not new:
            break
        places |= {key: np.union1d(places[key], rows) for key, rows in new.items()}
        sizes, left, unknowns, precision = solved()
        added = True
        if len(places[SPIKE]) - len(gaps) > max(_FEWEST_TAILS, _HEAVY * len(output)):
            threshold = min(threshold, _TAIL)
    if added:
        # A shape that was placed early may have been only part of a larger event.
        errors = unknowns.parted(np.sqrt(precision.variances()))
        for key, rows in places.items():
            scale = local[np.clip(rows + shifts[key], 0, len(left) - 1) // _BLOCK]
            kept = np.abs(sizes[key]) > threshold / 2 * scale * errors[key]
            kept |= (key == SPIKE) & np.isin(rows, gaps)
            # Shapes that stand in for one another all have large errors, and must stay.
            kept |= errors[key] * np.linalg.norm(kernels[key].taps) > threshold
            places[key] = rows[kept]
        if sum(map(len, places.values())):
            sizes = solved()[0]
        else:
            sizes = {key: np.zeros(0) for key in kernels}
    return places, sizes, scales


def _strongest(
    left: Floats,
    kernels: Mapping[str, Kernel],
    shifts: Mapping[str, int],
    limits: Floats,
    least: float,
) -> dict[str, Indices]:
    """Return where each shape matches better than any other nearby, and above the block's limit."""
    scores: list[Floats] = []
    limit = np.repeat(limits, _BLOCK)[: len(left)]
    for key, kernel in kernels.items():
        norm = float(np.linalg.norm(kernel.taps))
        score = np.abs(Kernel(kernel.taps / norm, kernel.lag - shifts[key]).gather(left))
        # A further shape is tried only where a plain one has shown.
        if len(scores) == 2 and not any(map(np.any, scores)):
            return {}
        score[(score <= limit) | (score <= least * norm)] = 0.0
        if key not in (SPIKE, STEP):
            score[score > norm] = 0.0
        if key != SPIKE:
            score = np.sqrt(np.maximum(score**2 - _CLEARLY * limit**2 * (1 + (key != STEP)), 0.0))
        scores.append(score)
    if not any(map(np.any, scores)):
        return {}
    best = np.max(scores, axis=0)
    peaks = np.flatnonzero((best > 0) & (best == maximum_filter1d(best, 2 * _ORDER + 3)))
    # What a far larger event spills on its neighbours goes once it is taken out.
    peaks = peaks[best[peaks] > 0.1 * maximum_filter1d(best, 4 * _BLOCK)[peaks]]
    which = np.argmax([score[peaks] for score in scores], axis=0)
    found = {key: peaks[which == k] - shifts[key] for k, key in enumerate(kernels)}
    return {key: rows[(rows >= 0) & (rows < len(left))] for key, rows in found.items()}


def _block_scales(output: Floats, known: Flags) -> Floats:
    """Return each block's standard deviation, from its median size. An empty one has the usual."""
    count = -(-len(output) // _BLOCK)
    sizes = np.full(count * _BLOCK, np.inf, np.float64)
    np.abs(output, out=sizes[: len(output)], where=known)
    sizes = np.sort(sizes.reshape(count, _BLOCK))
    counts = np.count_nonzero(sizes < np.inf, axis=1)
    scales = sizes[np.arange(count), counts // 2] / 0.6745
    full = counts >= min(_BLOCK // 4, counts.max())
    return np.where(full, scales, np.median(scales[full]))


def _bursts(output: Floats, scales: Floats, level: float) -> Flags:
    """Mark each run of loud blocks, from the first loud sample near it to the last."""
    bursts, loud = np.zeros(len(output), bool), scales > _BURST * level
    if level > 0 and loud.any():
        for blocks in stretches(maximum_filter1d(loud, 3)):
            start = blocks.start * _BLOCK
            rows = start + np.flatnonzero(
                np.abs(output[start : blocks.stop * _BLOCK]) > _BURST * level
            )
            if rows.size:
                bursts[max(rows[0] - _TOGETHER // 2, 0) : rows[-1] + 1] = True
    return bursts


def _crowds(places: Indices) -> list[tuple[int, int]]:
    """Return the first and the last place of each group of events that is a short burst."""
    places = np.sort(places)
    starts = np.flatnonzero(np.diff(places, prepend=-2 * _TOGETHER) > _TOGETHER)
    stops = np.r_[starts[1:], len(places)][: len(starts)]
    large = stops - starts >= _CROWD
    return list(zip(places[starts[large]].tolist(), places[stops[large] - 1].tolist(), strict=True))


def _merge(
    spikes: Flags, bursts: Flags, steps: Indices, sizes: Floats, excess: Floats
) -> tuple[Indices, Floats]:
    """Return the steps that last. Mark the samples between those that cancel, or lie together."""
    lasting, jumps, index = [], [], 0
    while index < len(steps):
        reach = int(np.searchsorted(steps, steps[index] + LONGEST_FILL, "right"))
        sums = np.cumsum(sizes[index:reach])
        back = np.flatnonzero(np.abs(sums) < _CANCEL * np.maximum.accumulate(np.abs(sums)))
        last = index + int(back[0]) if back.size else index
        while last + 1 < len(steps) and steps[last + 1] - steps[last] <= _TOGETHER:
            last += 1
        sums = np.cumsum(sizes[index : last + 1])
        span = slice(steps[index], steps[last])
        spikes[span] = True
        excess[span] += np.repeat(sums[:-1], np.diff(steps[index : last + 1]))
        if abs(sums[-1]) >= _CANCEL * np.abs(sums).max() and not bursts[steps[last]]:
            lasting.append(steps[last])
            jumps.append(sums[-1])
        index = last + 1
    return np.array(lasting, int), np.array(jumps)


def _drawn(
    kernels: Mapping[str, Kernel],
    places: Mapping[str, Indices],
    sizes: Mapping[str, Floats],
    length: int,
) -> Floats:
    """Return the sum of the shapes."""
    total = np.zeros(length)
    for key, (taps, lag) in kernels.items():
        rows = places[key][:, None] + lag + np.arange(len(taps))
        inside = (rows >= 0) & (rows < length)
        total += np.bincount(rows[inside], np.outer(sizes[key], taps)[inside], length)
    return total


def _marked(places: Indices, length: int) -> Flags:
    flags = np.zeros(length, bool)
    flags[places] = True
    return flags
