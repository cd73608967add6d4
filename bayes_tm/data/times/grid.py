"""`Grid`: the sample on which each row falls, and one grid for runs that are out of step."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.data import limits
from bayes_tm.data.clock import NEGLIGIBLE, Clock
from bayes_tm.data.options import option
from bayes_tm.data.resample import HALF_WIDTH, resample
from bayes_tm.data.times.steps import wander
from bayes_tm.errors import FitWarning, InputError

JITTER = 0.1
"""How far a stamp may lie from the grid, in sampling intervals, unless rounding explains more."""


RATE_TOLERANCE = 1e-3
"""How far a stated rate may differ from that of the stamps."""


AFFORDABLE = 1 / 3
"""The share of the rows that resampling may cost. Steps any denser are jitter, or are refused."""

EMPTIEST, ALWAYS_FITS = 100, 1e6
"""A grid may have so many samples for each row, or so many in all. More means a wrong stamp."""


Locate = Callable[[int], str]
"""Says where a row is, in the terms of its file: ``line 12``."""


IGNORE_THEM = f"If the rows are evenly spaced anyway, give {option('no_time')} and {option('fs')}."


class Run(NamedTuple):
    """The rows from ``first`` to the next run, which were taken ``offset`` samples off the grid."""

    first: int
    offset: float


@dataclass(frozen=True)
class Grid:
    """Row ``k`` of a table was taken at ``start + (rows[k] + offset) / fs`` seconds.

    The offset is that of the row's run, and zero if there are no ``runs``.
    """

    fs: float
    start: float
    rows: Indices
    runs: tuple[Run, ...] = ()
    clock: Clock = field(default_factory=Clock)
    notes: tuple[str, ...] = ()

    @property
    def length(self) -> int:
        return int(self.rows[-1] + (max(self.runs[-1].offset, 0) if self.runs else 0)) + 1

    def spread(self, values: Floats) -> Floats:
        """Return a column on the whole grid, with NaN in gaps. Runs off the grid are resampled."""
        whole = np.full(self.length, np.nan, dtype=np.result_type(values, float))
        whole[self.rows] = values
        if not self.runs:
            return whole
        result = np.full_like(whole, np.nan)
        for (first, offset), end in zip(self.runs, self._ends(), strict=True):
            low, high = int(self.rows[first]), int(self.rows[end - 1])
            begin, stop = max(math.ceil(low + offset), 0), math.floor(high + offset) + 1
            if stop > begin and offset.is_integer():
                result[begin:stop] = whole[begin - int(offset) : high + 1]
            elif stop > begin:
                result[begin:stop] = resample(
                    whole[low : high + 1], begin - low - offset, 1, stop - begin
                )
        return result

    def _ends(self) -> list[int]:
        return [run.first for run in self.runs[1:]] + [len(self.rows)]

    def lost(self) -> int:
        """Return the rows within the resampling filter's reach of a gap or of the end of a run."""
        lost = 0
        for (first, offset), end in zip(self.runs, self._ends(), strict=False):
            if not offset.is_integer():
                gaps = np.flatnonzero(np.diff(self.rows[first:end]) > 1) + 1
                lost += int(
                    np.minimum(np.diff(np.r_[0, gaps, end - first]), 2 * HALF_WIDTH - 1).sum()
                )
        return lost

    def step_warnings(self, locate: Locate) -> list[FitWarning]:
        if len(self.runs) < 2:
            return []
        size = self.runs[1].offset - self.runs[0].offset
        message = (
            f"the times step off their grid {len(self.runs) - 1:,} time(s), first at "
            f"{locate(self.runs[1].first)} by {size / self.fs:.3g} s ({size:.2g} samples). The "
            f"runs were resampled onto one grid, at a cost of {self.lost():,} rows, and are as "
            "right as their stamps."
        )
        details = {"steps": len(self.runs) - 1, "closed": False}
        return [FitWarning("clock-steps", message, details=details)]


def grid_of_runs(
    fs: float, rows: Indices, firsts: Indices, starts: Floats, within: float
) -> Grid | None:
    """Return one grid for runs that each put sample zero at another time, in ``starts``.

    A run ``within`` so many seconds of the grid is on it. Returns None if resampling the others
    would cost too much of the record.
    """
    start, offsets = offsets_of_runs(fs, np.diff(np.r_[firsts, len(rows)]), starts, within)
    runs = tuple(map(Run, firsts.tolist(), offsets.tolist())) if offsets.any() else ()
    grid = Grid(fs, start, rows, runs)
    return grid if grid.lost() <= AFFORDABLE * len(rows) else None


def offsets_of_runs(
    fs: float, sizes: Indices, starts: Floats, within: float
) -> tuple[float, Floats]:
    """Return the start of the first long run, and the samples by which each is off its grid."""
    start = float(starts[(2 * sizes >= sizes.max()).argmax()])
    offsets = (starts - start) * fs
    near = np.abs(offsets - np.rint(offsets)) <= within * fs
    return start, np.where(near, np.rint(offsets), offsets)


def grid_of_pieces(
    fs: float, times: Floats, counts: Indices, within: float, locate: Locate
) -> Grid:
    """Return the grid of pieces that each state their start, to ``within`` seconds."""
    firsts = np.cumsum(counts) - counts
    absent = np.r_[0, np.cumsum(np.maximum(np.rint(np.diff(times) * fs - counts[:-1]), 0))]
    if absent[-1] > max(EMPTIEST * counts.sum(), ALWAYS_FITS):
        raise InputError(
            f"the time jumps to {locate(int(firsts[np.diff(absent).argmax() + 1]))}, which leaves "
            "over 99 % of the record empty. Correct that time, or save each run apart."
        )
    limits.check_size(int(counts.sum() + absent[-1]), 1)
    rows = np.arange(counts.sum()) + np.repeat(absent.astype(np.int64), counts)
    starts, opening = times - rows[firsts] / fs, [0]
    within = max(within, NEGLIGIBLE / fs)
    for k in range(1, len(starts)):
        if abs(starts[k] - starts[opening[-1]]) > within:
            opening.append(k)
    if (grid := grid_of_runs(fs, rows, firsts[opening], starts[opening], within)) is not None:
        return grid
    start = float(starts.mean())
    # The rate is stated, so small steps must not add up either.
    check_small(2 * (starts[opening] - start) * fs, firsts[[opening[1], *opening[1:]]], locate)
    return Grid(fs, start, rows, (), vagueness(np.repeat(starts - start, counts), 1 / fs, 0.0, 1.0))


def check_small(steps: Floats, rows: Indices, locate: Locate) -> None:
    """Refuse steps, in samples, that are too many to resample and too large to be jitter."""
    if (large := np.abs(steps) > 2 * JITTER).any():
        raise InputError(
            f"the sampling is irregular: the times step off their grid at "
            f"{locate(int(rows[large.argmax()]))}, and too often to resample between the steps. "
            f"{IGNORE_THEM}"
        )


def vagueness(offsets: Floats, step: float, quantum: float, unit: float) -> Clock:
    """Return how far the grid may be off, given the ``offsets`` of the stamps from it."""
    spread = float(np.ptp(offsets))
    # Rounding that takes only a few values leaves the true times free to lie anywhere between.
    rounded = NEGLIGIBLE * step < spread and quantum < 0.999 * step
    if spread > quantum > 8 * np.median(np.abs(offsets[:: len(offsets) // 10_000 + 1])):
        spread = 0.0  # Even rounding has a median of a quarter, so these are a few stray stamps.
    slack = quantum - spread if rounded else 0.0
    if slack > (drift := wander(offsets)):
        return Clock(doubt=slack * unit, cause=f"its stamps are rounded to {quantum * unit:.2g} s")
    return Clock(doubt=drift * unit, cause="its stamps stray that far from an even spacing")
