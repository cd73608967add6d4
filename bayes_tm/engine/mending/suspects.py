"""What each channel's own samples suggest, before any fit has a say."""

import math
from functools import cached_property

import numpy as np

from bayes_tm.arrays import TINY, Flags, Floats, Indices, runs
from bayes_tm.data.faults import Fault, survey
from bayes_tm.data.faults.fault import marked, touching, widened, within
from bayes_tm.data.faults.samples import Samples, ranked
from bayes_tm.data.faults.wrapping import unwrapped
from bayes_tm.dsp.autoregression import short_gaps, whitened
from bayes_tm.dsp.outliers import LONGEST_FILL, Outliers, find_outliers
from bayes_tm.dsp.pursuit import MEDIAN_SIZE
from bayes_tm.dsp.whitening import MAX_ORDER, whitening_taps
from bayes_tm.engine.mending.filling import own_fill

Found = list[tuple[str, Fault]]
"""Faults, each with its channel."""

DOMINANT = 0.05
"""Events with this share of a signal's power move its gain, and may hide that they do."""

BRIEF = 8
"""An event of so few samples in two channels at once may be one glitch in the logger."""

_SEARCH_RATE = 0.01
"""How often a sound channel may cost a search for outliers."""

_HIDDEN = 10
"""The search finds spikes from about 7 times the noise, to which the noise itself may add 3."""

_TONAL = 2
"""A tone is predicted to within this many times the noise. A burst of noise is far louder."""

_QUANTA = 1.5
"""An outlier is larger than this many steps between levels."""

_PRINTED = 1e-5
"""What lies under this share of a channel's range may be the rounding of its digits."""

_TRAIN = 4
"""So many like steps, up and down in turn, are a square wave."""

_MAX_SPREAD = 0.25
"""The spread of the sizes of like steps."""


class Suspects:
    """One channel's ``faults`` by its samples alone, and on demand its `outliers`.

    ``sound`` has the samples that no fault concerns, unwrapped. A quick look finds ``sharp`` bends
    among them: with none, there is no event that could decide a fit. It is ``spiky`` if brief
    events hold enough of its power to do so.
    """

    def __init__(self, values: Floats) -> None:
        samples = Samples(values)
        self.values, self.faults = values, survey(samples)
        samples = samples.without([fault for fault in self.faults if fault.code in LOCAL])
        for fault in (fault for fault in self.faults if fault.code == "wrapped"):
            samples = Samples(unwrapped(samples.values, fault.figures["period"]))
        usual = ranked(samples.seen_bends, 0.5) / MEDIAN_SIZE
        limit = math.sqrt(2 * math.log(len(values) / _SEARCH_RATE)) * usual
        sharp = samples.bends > limit
        self.sound, self.sharp = samples.values, int(np.count_nonzero(sharp))
        self.spiky = bool(self.sharp) and _brief_share(samples.bends, sharp) > DOMINANT
        extent = ranked(samples.seen, 0.75) - ranked(samples.seen, 0.25)
        self._least = max(_QUANTA * samples.quantum, _PRINTED * extent)

    @cached_property
    def search(self) -> Outliers | None:
        if np.isnan(self.sound).all() or any(f.code == "slower-channel" for f in self.faults):
            return None
        return find_outliers(self.sound, self._least)

    @cached_property
    def calm(self) -> Floats:
        """The `sound` samples with no steps, and with spikes and short gaps filled in."""
        spikes = marked((f for f in self.outliers if f.kind == "spike"), len(self.values))
        values = np.where(spikes, np.nan, self.sound - self.stairs)
        return own_fill(values, short_gaps(np.isnan(values), LONGEST_FILL))

    def share(self, spans: Indices, apart: Indices) -> float:
        """Return the share of the changes' power that events add, with those ``apart`` left out."""
        power = np.nan_to_num(np.diff(self.sound, prepend=np.nan)) ** 2
        power *= ~widened(apart, 1, len(power))
        own = power[widened(spans, 1, len(power))]
        return float((own - np.median(power)).sum() / (power.sum() + TINY))

    def tonal(self, start: int, stop: int) -> bool:
        """Say whether a burst is as predictable as the rest of the channel, as an injection is."""
        if self.search is None or stop - start < 2 * MAX_ORDER:
            return False
        white = whitened(piece := self.sound[start:stop], whitening_taps(piece))
        return bool(np.median(np.abs(white.output)) / MEDIAN_SIZE < _TONAL * self.search.scale)

    @property
    def stairs(self) -> Floats:
        """What the steps among the `outliers` add to the samples."""
        jumps = np.zeros(len(self.values))
        for fault in (fault for fault in self.outliers if fault.kind == "step"):
            jumps[fault.spans[:, 0]] = fault.sizes
        return np.cumsum(jumps)

    @property
    def hidden(self) -> float:
        """The largest spike that the channel's own noise could hide."""
        if self.search is None:
            return 0.0
        return _HIDDEN * self.search.scale / float(np.linalg.norm(self.search.taps))

    @cached_property
    def outliers(self) -> list[Fault]:
        """Spikes, steps and bursts, but not the edges of a square wave."""
        if not self.search:
            return []
        faults = outlier_faults(self.search)
        if _square(self.search.sizes):
            near = widened(self.search.steps[:, None] + [0, 1], 8, len(self.values))
            faults = [fault.only(~touching(fault.spans, near)) for fault in faults]
        return [fault for fault in faults if len(fault.spans)]


LOCAL = ("outlier", "dropout", "clipped")
"""The faults that concern some samples, and not the whole channel."""


def outlier_faults(found: Outliers) -> list[Fault]:
    """Sort events by kind. A spike within a burst is part of it."""
    spans, figures = runs(found.spikes | found.bursts), {"noise": found.scale}
    sizes, owners = np.zeros(len(spans)), spans[:, 1].searchsorted(np.flatnonzero(found.spikes))
    np.maximum.at(sizes, owners, np.abs(found.excess))
    events = Fault("outlier", "spike", spans, figures, True, sizes)
    loud = touching(spans, found.bursts)
    steps = Fault("outlier", "step", found.steps[:, None] + [0, 1], figures, True, found.sizes)
    faults = [events.only(~loud), steps, Fault("outlier", "burst", spans[loud], figures, True)]
    return [fault for fault in faults if len(fault.spans)]


def _brief_share(bends: Floats, sharp: Flags) -> float:
    spans, power = runs(widened(runs(sharp), BRIEF, len(bends))), np.nan_to_num(bends) ** 2
    brief = spans[np.diff(spans)[:, 0] <= 3 * BRIEF + 2]
    return float(power[within(brief)].sum() / power.sum())


def _square(jumps: Floats) -> bool:
    if len(jumps) < _TRAIN:
        return False
    turning = np.mean(jumps[1:] * jumps[:-1] < 0) > 1 - _MAX_SPREAD
    return bool(turning and np.abs(jumps).std() < _MAX_SPREAD * np.abs(jumps).mean())
