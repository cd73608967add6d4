"""One pass over a long table, to learn its channels and the sample on which each row falls.

The opening rows say which column is what, by the rules of `to_recording`. Of the others, only the
times are read.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np

from bayes_tm.arrays import Indices
from bayes_tm.data.clock import Clock, Instant
from bayes_tm.data.options import Options
from bayes_tm.data.tables import assemble
from bayes_tm.data.tables.blocks import Block, OnlyWhole, Table, Wanted, gathered, stacked
from bayes_tm.data.tables.columns import Column
from bayes_tm.data.tables.own_clocks import columns_by_clock
from bayes_tm.data.tables.time_axis import TimeAxis, find_axis, stamps_in
from bayes_tm.data.tables.time_column import is_index
from bayes_tm.data.times.dates import likely_order, orders_of, short_dates
from bayes_tm.data.times.grid import Locate
from bayes_tm.data.times.long_grid import LongGrid
from bayes_tm.data.times.stretches import Stretches
from bayes_tm.errors import FitWarning, InputError

_OVERLAP = 1024
"""Rows with a time that two blocks share: more than the finder of steps compares across one."""


@dataclass(frozen=True)
class Scan:
    """What holds for a whole table. ``channels`` maps headers to the positions of their columns.

    ``marks`` has the first row and the mark of each block.
    """

    channels: dict[str, int]
    fs: float
    start: Instant
    stretches: Stretches
    clock: Clock
    notes: list[str]
    warnings: list[FitWarning]
    marks: list[tuple[int, list[Any]]]


def scan(table: Table) -> Scan:
    options, warnings, notes = table.options, list[FitWarning](), list[str]()
    reading = _Pass(table)
    head, axis = reading.head, None
    if not table.settled:
        columns = assemble.present(head.columns, options)
        if columns_by_clock(columns, options):
            raise OnlyWhole
        if options.time is not False:
            options = dataclasses.replace(options, date_order=_date_order(table, head))
            axis = find_axis(columns, options, head.locate)
    if axis is None:
        assert options.fs is not None
        fs, start, clock = options.fs, Instant.of(table.start), table.clock or Clock()
        zero, told = np.zeros(1, dtype=np.int64), [assemble.UNTIMED]
        stretches = Stretches(zero, zero, zero + _count_rows(reading), np.zeros(1))
    else:
        fs, start, stretches, clock, told = _follow_times(reading, axis, options)
    if table.settled:
        chosen = head.columns
    else:  # Only now is it known which columns stay empty.
        columns = assemble.present(head.columns, options)
        columns = assemble.without_ignored(columns, options, head.locate)[0]
        chosen = assemble.choose_channels(columns, axis, options, warnings, notes)
        notes += told
        warnings += [w for w in axis.warnings if w.code != "clock-steps"] if axis else []
    channels = {header: c.position for header, c in assemble.by_header(chosen).items()}
    return Scan(channels, fs, start, stretches, clock, notes, warnings, reading.marks)


class _Pass:
    """A table's opening rows, the ``head``, which is ``all`` if there are no more."""

    def __init__(self, table: Table) -> None:
        self.table, self.marks = table, list[tuple[int, list[Any]]]()
        blocks = self._marked(Wanted())
        if not (opening := list(islice(gathered(blocks), 1))):
            raise InputError("it holds no complete row of numbers. Check that it is whole.")
        self.head = opening[0]
        self.all = len(self.head) == table.length or next(blocks, None) is None
        self.empty = [c for c in self.head.columns if c.unusable == "is empty"]

    def _marked(self, wanted: Wanted) -> Iterator[Block]:
        self.marks = []
        for block in self.table.blocks(wanted):
            self.marks.append((block.first, block.mark))
            yield block

    def blocks(self, needed: list[Column]) -> Iterator[Block]:
        """Yield all rows of some columns, and note which of the empty ones begin later."""
        if self.all:
            yield self.head
            return
        only = {column.position for column in [*needed, *self.empty]}
        for block in gathered(self._marked(Wanted(only=only))):
            for column in self.empty:
                if column.unusable:
                    column.unusable = block.at(column.position).unusable
            yield block


def _date_order(table: Table, head: Block) -> str | None:
    """Return the order of day and month, which the opening rows alone may leave in doubt."""
    texts = (c for c in head.columns if c.values.dtype.kind in "TU")
    column = next((c for c in texts if short_dates(c.values)), None)
    if table.options.date_order or column is None:
        return table.options.date_order
    places: dict[str, str] = {}
    for block in table.blocks(Wanted(only={column.position})):
        cells = block.at(column.position).values
        for date in short_dates(cells) if cells.dtype.kind in "TU" else ():
            if date not in places:
                places[date] = block.locate(int(np.strings.startswith(cells, date).argmax()))
        if len(orders_of(list(places))) < 2:
            break
    return likely_order(list(places), lambda k: list(places.values())[k])


def _count_rows(reading: _Pass) -> int:
    """Return the rows of a table with no times, whose row numbers must not jump."""
    table, head = reading.table, reading.head
    indexes = [c for c in head.columns if not table.settled and len(head.columns) > 1]
    indexes = [c for c in indexes if is_index(c) and assemble.must_count_on(c, table.options)]
    if table.length is not None and not (indexes or reading.empty):
        return table.length
    # Empty lines under a table are not samples.
    named = table.options.channels is not None
    samples = [c for c in head.columns if not c.is_dated and (named or not is_index(c))]
    samples = samples if head.lines is not None else []
    count, filled, last = 0, 0, list[Block]()
    for block in reading.blocks([*indexes, *samples] or head.columns[:1]):
        for index in indexes:
            assemble.check_numbering(stacked([*last, block]).at(index.position))
        for column in samples:
            known = np.flatnonzero(~np.isnan(block.at(column.position).values))
            filled = max(filled, block.first + int(known[-1]) + 1) if known.size else filled
        count, last = block.stop, [block.between(block.stop - 1, block.stop)]
    return filled or count


def _follow_times(
    reading: _Pass, axis: TimeAxis, options: Options
) -> tuple[float, Instant, Stretches, Clock, list[str]]:
    """Return the rate, the start, the rows' places, the clock and the notes of a table's times."""
    grid, counting = axis.grid, axis.counting
    if reading.all:
        stretches = Stretches.of(np.flatnonzero(axis.timed), grid.rows, grid.runs)
        return grid.fs, Instant.of(grid.start), stretches, grid.clock, axis.notes
    opening = dataclasses.replace(grid, start=counting.start, clock=Clock())
    long = LongGrid(opening, counting.unit, options.fs, counting.written)
    notes = [note for note in axis.notes if note not in grid.notes]
    tail: list[Block] = []
    shared, known, link = np.zeros(0, dtype=np.int64), 0, None
    for new, following in pairwise(chain(reading.blocks(axis.columns), [None])):
        assert new is not None
        block = stacked([*tail, new])
        source = {role: block.at(column.position) for role, column in counting.source.items()}
        stamps = stamps_in(source, options, block.locate)[0]
        timed = np.flatnonzero(np.isfinite(stamps.seconds))
        values = stamps.seconds if len(timed) == len(block) else stamps.seconds[timed]
        values = (values - counting.least).astype(float, copy=False)
        if link is not None:
            # Each block counts from its own date or midnight, and knows only its own leap seconds.
            values += np.rint(link - values[0])
        rows = block.first + timed
        rows[: len(shared)] = shared
        # A step shows only with rows on both its sides, so the last wait for the next block.
        stop = len(rows) if following is None else max(len(rows) - _OVERLAP // 2, known)
        long.add(values, rows, slice(known, stop), _among(timed, block))
        notes += stamps.notes
        shared, tail = rows[-_OVERLAP:].copy(), [_bridged(block, timed[-_OVERLAP:])]
        known, link = stop - (len(rows) - len(shared)), float(values[-len(shared)])
    fs, first, stretches, clock, told = long.finish()
    start = counting.origin.later(first)
    exact = start if isinstance(grid.start, Instant) else Instant.of(float(start))
    clock = grid.clock if long.repeating else Clock.of_all([counting.clock, clock])
    return fs, exact, stretches, clock, list(dict.fromkeys([*notes, *told]))


def _among(rows: Indices, block: Block) -> Locate:
    return lambda k: block.locate(int(rows[k]))


def _bridged(block: Block, shared: Indices) -> Block:
    """Return a block's ``shared`` rows, as if they were its last."""
    columns = [dataclasses.replace(c, values=c.values[shared]) for c in block.columns]
    lines = None if block.lines is None else block.lines[shared]
    return Block(block.stop - len(shared), columns, lines)
