"""`Span`: some samples of a long table, and the rows that they are read from."""

import dataclasses
from bisect import bisect
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats, Indices
from bayes_tm.data.clock import Clock, Instant
from bayes_tm.data.limits import check_size
from bayes_tm.data.recording import Recording, frozen
from bayes_tm.data.tables import assemble
from bayes_tm.data.tables.blocks import Block, Table, Wanted, stacked
from bayes_tm.data.tables.numbers import without_markers
from bayes_tm.data.tables.scan import Scan
from bayes_tm.data.times.stretches import Stretches
from bayes_tm.errors import FitWarning, InputError


@dataclass(frozen=True)
class Span:
    """The samples from ``first`` to ``stop``, with what a `Scan` knows of them, as JSON values."""

    first: int
    stop: int
    fs: float
    start: list[float]
    clock: dict[str, Any]
    channels: list[list[Any]]
    stretches: str
    mark: list[Any]
    notes: list[str]
    warnings: list[dict[str, Any]]

    def read(self, table: Table) -> Recording:
        """Return the span of this table, which is all NaN if it has no row there."""
        count, stretches = self.stop - self.first, Stretches.unpacked(self.stretches)
        check_size(count, len(self.channels))
        warnings = [*table.warnings, *(FitWarning(**warning) for warning in self.warnings)]
        if len(stretches.rows):
            channels = self._channels(table, stretches, warnings)
        else:
            channels = {header: np.full(count, np.nan) for header, _ in self.channels}
        start = Instant(*self.start).later(self.first / self.fs)
        notes = [*table.notes, *self.notes]
        return Recording(channels, self.fs, start, None, warnings, notes, Clock(**self.clock))

    def _channels(
        self, table: Table, stretches: Stretches, warnings: list[FitWarning]
    ) -> dict[str, Floats]:
        rows, count = stretches.each_row(), self.stop - self.first
        block = self._load(table, int(rows[0]), int(rows[-1]) + 1)
        rows -= block.first
        warnings += block.warnings
        if not table.settled:
            warnings += assemble.without_ignored(block.columns, table.options, block.locate)[1]
        grid, lead = stretches.grid(self.fs, self.first)
        plain = len(stretches.rows) == 1 and len(rows) == count and not grid.runs
        untimed, timed, channels = np.zeros(len(block), dtype=bool), {}, {}
        for header, position in self.channels:
            column = block.at(position)
            values = without_markers(column.values, table.options)
            if column.problem and np.isnan(values).any():
                raise InputError(column.problem)
            if len(rows) < len(block):
                untimed |= ~np.isnan(values)
                values = values[rows]
            timed[column.name] = values
            if not plain:
                inside = grid.spread(values)[lead : lead + count]
                values = frozen(np.r_[inside, np.full(count - len(inside), np.nan)])
            channels[header] = values
        untimed[rows] = False

        def locate(row: int) -> str:
            return block.locate(int(rows[row]))

        warnings += assemble.count_untimed(untimed, block.locate)
        warnings += assemble.count_gaps(timed, locate)
        if not plain:
            warnings += self._missing(grid.rows - lead, locate) + grid.step_warnings(locate)
        return channels

    def _load(self, table: Table, first: int, stop: int) -> Block:
        # Times that are overruled are still looked at, for the steps that this closes.
        only = None if table.options.time is False else {k for _, k in self.channels}
        blocks = []
        for block in table.blocks(Wanted(first, stop, only, self.mark)):
            if block.stop > first:
                # What is said of a table's last lines is for the span that ends it.
                ended = block.warnings if block.stop <= stop else ()
                blocks.append(dataclasses.replace(block.between(first, stop), warnings=ended))
            if block.stop >= stop:
                return stacked(blocks)
        raise InputError("it has become shorter since it was cut into pieces. Start again.")

    def _missing(self, samples: Indices, locate: Any) -> list[FitWarning]:
        count = self.stop - self.first
        steps = np.diff(np.r_[-1, np.clip(samples, -1, count), count])
        if not (jumps := np.flatnonzero(steps > 1)).size:
            return []
        row = int(jumps[0])
        first = f"before {locate(row)}" if row < len(samples) else f"after {locate(row - 1)}"
        return [assemble.missing_rows(int((steps[jumps] - 1).sum()), count, len(jumps), first)]


def spans(scan: Scan, edges: Indices) -> Iterator[Span]:
    """Yield the span between each two of these samples."""
    firsts = [first for first, _ in scan.marks]
    start = [scan.start.origin, scan.start.seconds]
    clock = asdict(scan.clock) | {"assumed": list(scan.clock.assumed)}
    channels = [list(pair) for pair in scan.channels.items()]
    told = scan.notes, [asdict(warning) for warning in scan.warnings]
    for k, part in enumerate(scan.stretches.split(edges)):
        mark = scan.marks[bisect(firsts, part.rows[0]) - 1][1] if len(part.rows) else []
        first, stop = edges[k : k + 2].tolist()
        yield Span(first, stop, scan.fs, start, clock, channels, part.packed(), mark, *told)
