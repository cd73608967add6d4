"""Fitting a grid to more stamps than memory should hold, by the rules of ``fit_stamps``.

Gaps and steps are found in each block of stamps. The rate and the starts follow from sums over
all of them, and the checks from a few stamps of each block, which include its farthest.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.data.clock import NEGLIGIBLE, Clock
from bayes_tm.data.times import fit_stamps as fit
from bayes_tm.data.times.grid import (
    AFFORDABLE,
    Grid,
    Locate,
    check_small,
    offsets_of_runs,
    vagueness,
)
from bayes_tm.data.times.rounding import quantum_of
from bayes_tm.data.times.steps import find_steps
from bayes_tm.data.times.stretches import Stretches

_KEPT = 32
"""Evenly spread stamps that are kept of each block, beside the farthest from its line."""

_ROUNDED_SPREAD = 1.1
"""Stamps within so many last digits of one line are only rounded, however their steps look."""


@dataclass
class _Run:
    """What is kept of the stamps between two steps, from the table's ``row``, at ``place``.

    ``sums`` has, for each block, the count and the means of the sample numbers and of the stamps
    less a trial line, and then their three centred products.
    """

    row: int
    place: str
    sums: list[tuple[float, ...]] = field(default_factory=list)
    samples: list[Indices] = field(default_factory=list)
    stamps: list[Floats] = field(default_factory=list)

    def moments(self) -> tuple[float, ...]:
        count, x, y, xx, xy, yy = np.array(self.sums).T
        means = [float(count @ v / count.sum()) for v in (x, y)]
        x, y = x - means[0], y - means[1]
        products = (xx + count * x * x, xy + count * x * y, yy + count * y * y)
        return float(count.sum()), *means, *(float(v.sum()) for v in products)


class LongGrid:
    """Takes stamps in blocks that overlap. ``opening`` is the grid of the first of them."""

    def __init__(self, opening: Grid, unit: float, fs: float | None, written: fit.Written) -> None:
        self.opening, self.unit, self.fs, self.written = opening, unit, fs, written
        self.step, self.repeating = 1 / (opening.fs * unit), fit.REPEATING in opening.notes
        self.runs: list[_Run] = []
        self.parts: list[Stretches] = []
        self.zero, self.quantum, self.last = math.nan, 0.0, 0

    def add(self, stamps: Floats, rows: Indices, new: slice, locate: Locate) -> None:
        """Take the ``new`` ones of the stamps of these ``rows``, among their neighbours."""
        if new.stop == new.start:
            return
        if not self.runs:
            self.zero = float(stamps[0])
            self.runs.append(_Run(int(rows[0]), locate(0)))
        samples, breaks = self._count(stamps, locate)
        samples += self.last - samples[new.start - 1] if new.start else 0
        self.last = int(samples[new.stop - 1])
        opening = [] if breaks is None else [k for k in breaks.tolist() if k < new.stop]
        for first, stop in pairwise([0, *opening, new.stop]):
            if stop <= new.start:
                continue
            if first and first >= new.start:
                self.runs.append(_Run(int(rows[first]), locate(first)))
            if breaks is not None and stop - (low := max(first, new.start - 1)) > 1:
                self._check(stamps[low:stop], samples[low:stop], locate, low)
            taken = slice(max(first, new.start), stop)
            self._keep(stamps[taken], samples[taken])
            self.parts.append(Stretches.of(rows[taken], samples[taken]))

    def _count(self, stamps: Floats, locate: Locate) -> tuple[Indices, Indices | None]:
        """Return the sample of each stamp, from the first, and the steps if they need a check."""
        samples, step = np.arange(len(stamps)), self.step
        spread = np.ptp(stamps - stamps[0] - step * samples)
        self.quantum = quantum = max(self.quantum, quantum_of(stamps))
        if spread < NEGLIGIBLE * step / 2:
            return samples, None
        fit.check_order(stamps, locate, self.written)
        steps = np.diff(stamps)
        if self.repeating or not steps.all():
            grid = fit.find_grid(stamps, self.unit, self.opening.fs, locate, self.written)
            return grid.rows, None
        if not (quantum < 0.999 * step and spread <= _ROUNDED_SPREAD * quantum):
            counts = np.maximum(np.rint(steps / step), 1)
            fit.check_jumps(stamps, counts, self.last + len(stamps), locate, self.written)
            samples = np.r_[0, np.cumsum(counts.astype(np.int64))]
        step, residuals = fit.line(samples, stamps)
        return samples, find_steps(stamps, samples, step, residuals, quantum)

    def _check(self, stamps: Floats, samples: Indices, locate: Locate, first: int) -> None:
        samples = samples - samples[0]
        step, residuals = fit.line(samples, stamps)
        if fault := fit.irregularity(stamps, samples, step, residuals, self.quantum, self.unit):
            raise fit.irregular(self.written(stamps[fault[0]]), locate(first + fault[0]), fault[1])

    def _keep(self, stamps: Floats, samples: Indices) -> None:
        x = samples.astype(float)
        y = stamps - self.zero - self.step * x
        means = float(x.mean()), float(y.mean())
        x -= means[0]
        y -= means[1]
        xx, xy, run = float(x @ x), float(x @ y), self.runs[-1]
        run.sums.append((len(x), *means, xx, xy, float(y @ y)))
        y -= x * (xy / xx if xx else 0.0)
        even = np.linspace(0, len(x) - 1, _KEPT).astype(int)
        kept = np.unique(np.r_[even, y.argmin(), y.argmax()])
        run.samples.append(samples[kept])
        run.stamps.append(stamps[kept])

    def finish(self) -> tuple[float, float, Stretches, Clock, tuple[str, ...]]:
        """Return the rate, the start, where the rows fall, the clock, and notes."""
        rows, samples, counts = (
            np.concatenate([getattr(part, name) for part in self.parts])
            for name in ("rows", "samples", "counts")
        )
        # A stretch that only a block's end has cut must be whole, or resampling would cost more.
        firsts = [run.row for run in self.runs]
        jumps = (np.diff(rows) != counts[:-1]) | (np.diff(samples) != counts[:-1])
        opening = np.flatnonzero(np.r_[True, jumps] | np.isin(rows, firsts))
        rows, samples, counts = rows[opening], samples[opening], np.add.reduceat(counts, opening)
        if self.repeating:
            grid, offsets = self.opening, np.zeros(len(rows))
            stretches = Stretches(rows, samples, counts, offsets)
            return grid.fs, grid.start, stretches, grid.clock, grid.notes
        runs = self.runs
        while True:
            rate, starts, clock, notes = self._fit(runs)
            sizes = np.array([run.moments()[0] for run in runs])
            start, offsets = offsets_of_runs(rate, sizes, starts, NEGLIGIBLE / rate)
            which = np.searchsorted([run.row for run in runs], rows, "right") - 1
            stretches = Stretches(rows, samples, counts, offsets[which])
            if stretches.lost() <= AFFORDABLE * sizes.sum():
                return rate, start, stretches, clock, notes
            places = [run.place for run in runs]
            check_small(np.diff(starts) * rate, np.arange(1, len(runs)), places.__getitem__)
            runs = [_merged(runs)]

    def _fit(self, runs: list[_Run]) -> tuple[float, Floats, Clock, tuple[str, ...]]:
        """Fit parallel lines. Return their rate, each one's time of sample zero, and the clock."""
        moments = np.array([run.moments() for run in runs])
        count, _, _, xx, xy, yy = moments.sum(axis=0)
        slope = xy / xx
        scatter = math.sqrt(max(yy - slope * xy, 0) / max(count - len(runs) - 1, 1))
        every = _merged(runs)
        stamps, samples = np.concatenate(every.stamps), np.concatenate(every.samples)
        error = scatter / math.sqrt(xx)
        rate, notes = fit.rate_of(stamps, samples, self.unit, self.step + slope, error, self.fs)
        step, starts, lefts = 1 / (rate * self.unit), [], []
        tilt = step - self.step
        for run, (count, x, y, xx, xy, yy) in zip(runs, moments, strict=True):
            stamps, samples = np.concatenate(run.stamps), np.concatenate(run.samples)
            mean = y - tilt * x - (stamps[0] - self.zero - step * samples[0])
            scatter = math.sqrt(max(yy - 2 * tilt * xy + tilt**2 * xx, 0)) / count
            start, left = fit.start_of(stamps, samples, 1 / step, self.quantum, (mean, scatter))
            if np.ptp(left) / 2 > fit.allowance(step, self.quantum):
                worst = int(np.abs(left).argmax())
                how = f"has drifted {abs(left[worst]) / step:.2g} steps from an even spacing"
                raise fit.irregular(self.written(stamps[worst]), f"sample {samples[worst]:,}", how)
            starts.append(start * self.unit)
            lefts.append(left)
        clock = vagueness(np.concatenate(lefts), step, self.quantum, self.unit)
        return rate, np.array(starts), clock, notes


def _merged(runs: list[_Run]) -> _Run:
    whole = _Run(runs[0].row, runs[0].place)
    for run in runs:
        whole.sums += run.sums
        whole.samples += run.samples
        whole.stamps += run.stamps
    return whole
