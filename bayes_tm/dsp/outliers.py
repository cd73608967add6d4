"""Spikes, steps and bursts in a series of any spectrum.

The series' differences are whitened. A spike and a step then each leave a known template, and
matching pursuit places them one by one, with all their sizes, and any missing samples, solved anew.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayes_tm.arrays import Flags, Floats, Indices
from bayes_tm.dsp.autoregression import joined_up, short_gaps
from bayes_tm.dsp.fir import filter_aligned
from bayes_tm.dsp.pursuit import BLOCK, SPIKE, STEP, drawn, marked, pursue, spill
from bayes_tm.dsp.sliding import sliding_max
from bayes_tm.dsp.stretches import stretches
from bayes_tm.dsp.unknowns import Kernel
from bayes_tm.dsp.whitening import QUICK, whitening_taps

LONGEST_FILL = 64
"""A longer gap is cut at. That costs the filters' length, which is about twice this."""


_PLAIN = {SPIKE: Kernel(np.array([1.0, -1.0])), STEP: Kernel(np.ones(1))}
"""What a spike and a step leave in the differences."""

_BURST = 4
"""A block with this many times the usual scale is loud."""

_GLARING = 2 * _BURST
"""Noise that is short of loud seldom has a sample of this many times the usual scale."""

_TOGETHER = 8
"""A step and another event within this many samples are one event."""

_CROWD = 5
"""So many events, each that close to the next, are a burst."""

_CANCEL = 0.25
"""Steps whose sum is under this share of the largest are the two ends of an excursion."""


_PASSES = 4
"""Each pass whitens for what the last one left."""

_SETTLED = 0.8
"""A pass that leaves this share of the last one's scale has uncovered nothing."""


@dataclass(frozen=True)
class Outliers:
    """``spikes`` and ``bursts`` mark samples. ``steps`` has the first sample after each jump.

    ``sizes`` are the jumps, and ``excess`` is how far each spike lies from what its neighbours
    expect. ``others`` has the places of any further templates. ``taps`` whiten the series, and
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
    series: Floats, least: float = 0.0, templates: Mapping[str, Kernel] | None = None
) -> Outliers:
    """Find what stands out from the local noise, and is larger than ``least``.

    ``templates`` are further forms that an event may take, such as a spike behind a filter, each at
    the largest size that it may have.
    """
    missing, gaps, changes = _changes(series)
    cleaned, raw = changes, dict(_PLAIN)
    raw |= {key: kernel.then(raw[SPIKE].taps) for key, kernel in (templates or {}).items()}
    before = math.inf
    for _ in range(_PASSES):
        taps = whitening_taps(cleaned, QUICK)
        kernels = {key: kernel.then(taps) for key, kernel in raw.items()}
        output = filter_aligned(changes, taps, 0)
        places, sizes, left, scales = pursue(output, kernels, gaps, least)
        level = float(np.median(scales))
        usual = level and max(level, least)
        bursts, (loud, glaring) = _bursts(output, scales, usual), _unplaced(output, left, usual)
        del left
        if level >= _SETTLED * before or not (bursts.any() or any(len(p) for p in places.values())):
            break
        before = level
        cleaned = changes - drawn(raw, places, sizes, len(series))
        cleaned[bursts] = np.nan
    excess = np.zeros(len(series))
    excess[places[SPIKE]] = sizes[SPIKE]
    excess[gaps] = 0.0
    spikes = marked(places[SPIKE], len(series)) & ~missing
    seen = {key: places[key] + raw[key].peak for key in templates or ()}
    events = np.concatenate([np.flatnonzero(spikes), places[STEP], *seen.values(), glaring])
    for first, last in _crowds(events, loud):
        bursts[max(first - _TOGETHER // 2, 0) : last + _TOGETHER // 2 + 1] = True
    steps, jumps = _merge(spikes, bursts, places[STEP], sizes[STEP], excess)
    others = {k: places[k][~bursts[rows.clip(0, len(series) - 1)]] for k, rows in seen.items()}
    others = {key: rows for key, rows in others.items() if rows.size}
    white = np.convolve(taps, raw[SPIKE].taps)
    spikes, bursts = spikes & ~missing, bursts & ~missing
    return Outliers(spikes, bursts, steps, jumps, excess[spikes], white, level, others)


def any_outlier(series: Floats, least: float = 0.0) -> bool:
    """Say whether `find_outliers` would have anything to do, at the cost of its first look."""
    _, gaps, changes = _changes(series)
    taps = whitening_taps(changes, QUICK)
    kernels = {key: kernel.then(taps) for key, kernel in _PLAIN.items()}
    output = filter_aligned(changes, taps, 0)
    places, _, left, scales = pursue(output, kernels, gaps, least, layers=1)
    found, level = sum(len(rows) for rows in places.values()) > len(gaps), float(np.median(scales))
    if found or scales.max() > _BURST * level > 0:
        return True
    return len(_unplaced(output, left, level and max(level, least))[1]) >= _CROWD


def _changes(series: Floats) -> tuple[Flags, Indices, Floats]:
    """Return the missing samples, those in short gaps, and the differences with these bridged."""
    missing = np.isnan(series)
    short = short_gaps(missing, LONGEST_FILL) if missing.any() else missing
    start = joined_up(series, short) if short.any() else series
    changes = np.full(len(start), np.nan)
    np.subtract(start[1:], start[:-1], out=changes[1:])
    return missing, np.flatnonzero(short), changes


def _bursts(output: Floats, scales: Floats, level: float) -> Flags:
    """Mark each run of loud blocks, from the first loud sample near it to the last."""
    bursts, loud = np.zeros(len(output), bool), scales > _BURST * level
    if level > 0 and loud.any():
        for blocks in stretches(sliding_max(loud, 3)):
            start = blocks.start * BLOCK
            large = np.abs(output[start : blocks.stop * BLOCK]) > _BURST * level
            rows = start + np.flatnonzero(large)
            if rows.size:
                bursts[max(rows[0] - _TOGETHER // 2, 0) : rows[-1] + 1] = True
    return bursts


def _unplaced(output: Floats, left: Floats, level: float) -> tuple[Indices, Indices]:
    """Return the loud samples that a pursuit has ``left``, and the glaring ones, which are events.

    A burst that fills half a block raises the scale there, and so hides its own samples.
    """
    loud = np.flatnonzero(np.abs(left) > _BURST * (level or math.inf))
    glaring = loud[np.abs(left[loud]) > _GLARING * level]
    if glaring.size:
        sizes = np.abs(np.nan_to_num(output - np.nanmedian(output)))
        glaring = glaring[np.abs(left[glaring]) > spill(sizes)[glaring]]
    return loud, glaring


def _crowds(events: Indices, loud: Indices) -> list[tuple[int, int]]:
    """Return the first and the last place of each group of events that is a short burst.

    A group reaches over the ``loud`` samples beside it.
    """
    places = np.sort(np.r_[events, loud])
    starts = np.flatnonzero(np.diff(places, prepend=-2 * _TOGETHER) > _TOGETHER)
    stops = np.r_[starts[1:], len(places)][: len(starts)]
    groups = np.searchsorted(places[starts], events, "right") - 1
    large = np.bincount(groups, minlength=len(starts)) >= _CROWD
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
