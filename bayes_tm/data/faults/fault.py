"""One kind of fault in one channel, and the small tools that the detectors share."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_tm.arrays import Flags, Floats, Indices

HABIT = 0.3
"""What a channel does for this share of the time may be its nature, as a command's rest is."""


@dataclass(frozen=True, eq=False)
class Fault:
    """``code`` is that of the warning, and ``kind`` says more, as ``"stuck"`` does of a dropout.

    ``spans`` has a row ``(start, stop)`` for each run of samples concerned, and ``figures`` the
    numbers that describe the fault. A ``doubtful`` one is what a command would show too.
    """

    code: str
    kind: str
    spans: Indices
    figures: dict[str, float] = field(default_factory=dict)
    doubtful: bool = False
    sizes: Floats | None = None
    """For outliers, how far each run lies from what its neighbours expect."""

    def only(self, chosen: Flags) -> "Fault":
        """Return the same fault in some of its runs."""
        sizes = None if self.sizes is None else self.sizes[chosen]
        return replace(self, spans=self.spans[chosen], sizes=sizes)

    @property
    def count(self) -> int:
        return int(np.diff(self.spans).sum())

    @property
    def samples(self) -> Indices:
        """The index of each sample concerned."""
        return within(self.spans)


def within(spans: Indices) -> Indices:
    """Return the index of each sample of some runs."""
    starts, lengths = spans[:, 0], np.diff(spans)[:, 0]
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def marked(faults: Iterable[Fault], length: int) -> Flags:
    flags = np.zeros(length, bool)
    for fault in faults:
        flags[fault.samples] = True
    return flags


def widened(spans: Indices, reach: int, length: int) -> Flags:
    """Mark the samples within ``reach`` of the spans."""
    edges = np.clip(np.add(spans, [-reach, reach]), 0, length)
    depth = np.bincount(edges[:, 0], None, length + 1) - np.bincount(edges[:, 1], None, length + 1)
    return np.cumsum(depth[:-1]) > 0


def touching(spans: Indices, flags: Flags) -> Flags:
    """Say of each span whether it holds a marked sample."""
    before = np.searchsorted(np.flatnonzero(flags), spans)
    return before[:, 1] > before[:, 0]
