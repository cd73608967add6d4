"""The faults that channels show with no fit to ask. A reference, being in no term, never has."""

from collections.abc import Container, Mapping

import numpy as np

from bayes_tm.arrays import Flags, Floats, Indices
from bayes_tm.data.faults import Fault
from bayes_tm.data.faults.fault import marked, touching
from bayes_tm.data.faults.samples import glance
from bayes_tm.dsp.autoregression import whitened
from bayes_tm.engine.mending.suspects import Found, Suspects

_TOGETHER = 16
"""An event that another channel shows within this many samples is taken to be real."""

_EVENT, _LOUDER = 4.5, 2.5
"""There it needs one sample of this many times its noise, or this many times its power."""

_RESTING = 0.4
"""A channel that is at rest, or at a rail, for more of the time is taken for a command."""

_NOISELESS = 1e-3
"""So is one whose unpredictable part is under this share of its changes, like a sine."""

_OFTEN = 0.05
"""Bursts that fill more of the time are taken for injections."""

_COARSE = 0.01
"""Rounding is named from this share of a channel's power."""


def unfitted_faults(suspects: Mapping[str, Suspects], channels: Container[str]) -> Found:
    """Return some channels' suspects, less those that look like commands or shared events."""
    events = {name: _large(one) for name, one in suspects.items() if name in channels}
    sizes = {name: _surprise(one) for name, one in suspects.items()} if any(events.values()) else {}
    found: Found = []
    for name, one in ((name, suspects[name]) for name in events):
        others = [size for other, size in sizes.items() if other != name]
        faults = [fault for fault in one.faults if not _habit(fault, one)]
        faults += [fault.only(~_shared(fault.spans, others)) for fault in events[name]]
        found += [(name, fault) for fault in faults if len(fault.spans)]
    return found


def _surprise(suspects: Suspects) -> Floats:
    """Return the size of a channel's unpredictable part, over its usual size."""
    if suspects.search is None or not suspects.search.scale:
        return np.zeros(len(suspects.values))
    return np.abs(whitened(suspects.sound, suspects.search.taps).output) / suspects.search.scale


def _shared(spans: Indices, others: list[Floats]) -> Flags:
    """Say of each span whether another channel has an event then, or is louder."""
    shared = np.zeros(len(spans), bool)
    for sizes in others:
        windows = np.clip(np.add(spans, [-_TOGETHER, _TOGETHER]), 0, len(sizes))
        sums = np.r_[0.0, np.cumsum(np.minimum(sizes, _EVENT) ** 2)]
        power = np.diff(sums[windows]) / np.diff(windows)
        shared |= touching(windows, sizes > _EVENT) | (power[:, 0] > _LOUDER)
    return shared


def _large(suspects: Suspects) -> list[Fault]:
    """Return the outliers that are larger than the channel's usual change from sample to sample."""
    if not suspects.outliers:
        return []
    changes = np.abs(np.diff(suspects.sound, prepend=np.nan))
    usual, kept = np.mean(np.minimum(seen := glance(changes), np.quantile(seen, 0.99))), []
    for fault in suspects.outliers:
        if fault.count > _OFTEN * len(changes):
            continue
        if fault.sizes is None:
            kept.append(fault.only(touching(fault.spans, changes > 4 * usual)))
        else:
            kept.append(fault.only(np.abs(fault.sizes) > usual))
    return [fault for fault in kept if len(fault.spans)]


def _habit(fault: Fault, suspects: Suspects) -> bool:
    if not fault.doubtful:
        return False
    if fault.code == "quantised":
        return fault.figures["share"] < _COARSE
    alike = marked((f for f in suspects.faults if f.code == fault.code), len(suspects.values))
    changes = np.abs(glance(np.diff(suspects.sound)))
    if alike.mean() > _RESTING or suspects.search is None or not changes.size:
        return True
    return bool(suspects.search.scale <= _NOISELESS * np.median(changes))
