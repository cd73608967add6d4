"""`Stretches`: a grid that lists its gaps and not its rows, and so stays small in a long record."""

import base64
import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.data.faults.fault import within
from bayes_tm.data.resample import HALF_WIDTH
from bayes_tm.data.times.grid import Grid, Run


@dataclass(frozen=True)
class Stretches:
    """From each of a table's ``rows``, ``counts`` rows fall on consecutive ``samples``.

    They were taken ``offsets`` samples off the grid, as the rows of a `Run` are.
    """

    rows: Indices
    samples: Indices
    counts: Indices
    offsets: Floats

    @classmethod
    def of(cls, rows: Indices, samples: Indices, runs: tuple[Run, ...] = ()) -> "Stretches":
        """Return the stretches of ``rows`` that fall on these ``samples``."""
        firsts, offsets = (np.array(part) for part in zip(*runs or [Run(0, 0.0)], strict=True))
        jumps = np.flatnonzero((np.diff(rows) > 1) | (np.diff(samples) > 1)) + 1
        opening = np.union1d(jumps, np.r_[0, firsts])
        offsets = offsets[np.searchsorted(firsts, opening, "right") - 1]
        return cls(rows[opening], samples[opening], np.diff(np.r_[opening, len(rows)]), offsets)

    @property
    def length(self) -> int:
        return int(self.samples[-1] + self.counts[-1] - 1 + max(self.offsets[-1], 0)) + 1

    def lost(self) -> int:
        """Return the rows within the resampling filter's reach of a gap or of the end of a run."""
        return int(np.minimum(self.counts[self.offsets % 1 != 0], 2 * HALF_WIDTH - 1).sum())

    def split(self, edges: Indices) -> list["Stretches"]:
        """Return the rows that the samples between each two ``edges`` are made from."""
        reach = np.where(self.offsets % 1 != 0, HALF_WIDTH, 0)
        begins = self.samples + np.floor(self.offsets).astype(np.int64)
        lows = np.searchsorted(np.maximum.accumulate(begins + self.counts + reach), edges[:-1])
        highs = np.searchsorted(np.minimum.accumulate((begins - reach)[::-1])[::-1], edges[1:])
        parts = []
        for first, stop, low, high in zip(edges[:-1], edges[1:], lows, highs, strict=True):
            near = np.arange(low, high)
            skipped = np.maximum(first - reach[near] - begins[near], 0)
            counts = np.minimum(stop + reach[near] - begins[near], self.counts[near]) - skipped
            near, skipped, counts = (part[counts > 0] for part in (near, skipped, counts))
            rows, samples = self.rows[near] + skipped, self.samples[near] + skipped
            parts.append(Stretches(rows, samples, counts, self.offsets[near]))
        return parts

    def each_row(self) -> Indices:
        return self._counted_from(self.rows)

    def grid(self, fs: float, first: int) -> tuple[Grid, int]:
        """Return the grid of `each_row`, and where on it the sample ``first`` is."""
        base = min(first, int(self.samples[0]) + min(math.floor(self.offsets.min()), 0))
        opening = np.r_[0, np.flatnonzero(np.diff(self.offsets)) + 1]
        firsts = (np.cumsum(self.counts) - self.counts)[opening]
        runs = tuple(map(Run, firsts.tolist(), self.offsets[opening].tolist()))
        samples = self._counted_from(self.samples - base)
        return Grid(fs, 0.0, samples, runs if self.offsets.any() else ()), first - base

    def _counted_from(self, starts: Indices) -> Indices:
        return within(np.c_[starts, starts + self.counts])

    def packed(self) -> str:
        """Return them as text, at a few bytes for each gap."""
        table = np.stack([self.rows, self.samples, self.counts, self.offsets]).astype("<f8")
        table[:2] = np.diff(table[:2], prepend=0)
        return base64.b64encode(zlib.compress(table.tobytes(), 1)).decode()

    @classmethod
    def unpacked(cls, text: str) -> "Stretches":
        table: Any = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8").reshape(4, -1)
        rows, samples, counts = table[:3].astype(np.int64)
        return cls(np.cumsum(rows), np.cumsum(samples), counts, table[3])
