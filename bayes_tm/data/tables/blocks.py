"""`Table`: columns that are loaded a block of rows at a time, so that none is in memory whole."""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_tm.data.clock import Clock
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.columns import Column, sample_number
from bayes_tm.errors import FitWarning

ROWS = 1 << 17
"""Rows in a block: all those that a column is judged by, and few enough to stay in the cache."""

_CELLS, _FEWEST = 1 << 22, 1 << 13
"""A wide table's blocks have about so many cells, but no fewer rows than this."""


class OnlyWhole(Exception):
    """A file cannot be read in part, as when its channels have to be joined."""


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a table, from row ``first``.

    ``lines`` has the line of each row in a text. Reading can resume here from the ``mark``.
    """

    first: int
    columns: list[Column]
    lines: Any = None
    mark: list[Any] = field(default_factory=list)
    warnings: Sequence[FitWarning] = ()

    def __len__(self) -> int:
        return len(self.columns[0].values)

    @property
    def stop(self) -> int:
        return self.first + len(self)

    def locate(self, row: int) -> str:
        """Say where the block's ``row`` is in the file."""
        return sample_number(self.first + row) if self.lines is None else f"line {self.lines[row]}"

    def at(self, position: int) -> Column:
        return next(column for column in self.columns if column.position == position)

    def between(self, first: int, stop: int) -> "Block":
        """Return those of the table's rows from ``first`` to ``stop`` that it holds."""
        rows = slice(max(first - self.first, 0), max(stop - self.first, 0))
        columns = [dataclasses.replace(c, values=c.values[rows]) for c in self.columns]
        lines = None if self.lines is None else self.lines[rows]
        return dataclasses.replace(self, first=max(first, self.first), columns=columns, lines=lines)


@dataclass(frozen=True)
class Wanted:
    """The rows and the positions of the columns that are needed. A table may yield more.

    ``mark`` is that of the block which holds row ``first``.
    """

    first: int = 0
    stop: int | None = None
    only: Collection[int] | None = None
    mark: Sequence[Any] = ()


@dataclass(frozen=True)
class Table:
    """The ``blocks`` of a file's columns, and the rest of what `to_recording` takes.

    ``length`` counts the rows, if that is known unread. If ``settled``, all columns are channels.
    """

    blocks: Callable[[Wanted], Iterator[Block]]
    options: Options
    length: int | None = None
    warnings: Sequence[FitWarning] = ()
    notes: Sequence[str] = ()
    start: float = 0.0
    clock: Clock | None = None
    settled: bool = False


InPart = Callable[[Table], Recording]
"""What a reader hands its table to, in place of loading it, if only a part is to be read."""


def rows_at_once(width: int) -> int:
    return min(ROWS, max(_CELLS // width, _FEWEST))


def array_blocks(
    load: Callable[[slice, Collection[int] | None], list[Column]], length: int, width: int
) -> Callable[[Wanted], Iterator[Block]]:
    """Return the blocks of a table of which any rows can be loaded."""

    def blocks(wanted: Wanted) -> Iterator[Block]:
        stop = length if wanted.stop is None else min(wanted.stop, length)
        size = rows_at_once(width) if wanted.stop is None else wanted.stop - wanted.first
        for first in range(wanted.first, stop, size):
            yield Block(first, load(slice(first, min(first + size, stop)), wanted.only))

    return blocks


def stacked(blocks: Sequence[Block]) -> Block:
    """Return consecutive blocks as one."""
    if len(blocks) == 1:
        return blocks[0]
    columns = [_stacked(parts) for parts in zip(*(b.columns for b in blocks), strict=True)]
    lines = None if blocks[0].lines is None else np.concatenate([b.lines for b in blocks])
    warnings = [warning for block in blocks for warning in block.warnings]
    return Block(blocks[0].first, columns, lines, blocks[0].mark, warnings)


def _stacked(parts: Sequence[Column]) -> Column:
    like = next((part for part in parts if not part.unusable), parts[-1])
    # Text that is all empty is not known for dates.
    values = [
        np.full(len(part.values), "", like.values.dtype)
        if like.is_dated and not part.is_dated
        else part.values
        for part in parts
    ]
    problem = next((part.problem for part in parts if part.problem), "")
    return dataclasses.replace(like, values=np.concatenate(values), problem=problem)


def gathered(blocks: Iterable[Block]) -> Iterator[Block]:
    """Stack small blocks, so that all but the last have the usual number of rows or more."""
    held: list[Block] = []
    for block in blocks:
        held.append(block)
        if block.stop - held[0].first >= rows_at_once(len(block.columns)):
            yield stacked(held)
            held = []
    if held:
        yield stacked(held)
