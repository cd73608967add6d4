"""Text tables, read a block at a time."""

import copy
import io
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import IO

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import limits
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording, dropped
from bayes_tm.data.tables.blocks import Block, InPart, Table, Wanted
from bayes_tm.data.tables.encoding import check_code_page, decode
from bayes_tm.data.tables.header import filled, is_value
from bayes_tm.data.tables.preamble import read_preamble
from bayes_tm.data.tables.rows import Collector, layout_of_one_table
from bayes_tm.data.tables.separators import SEPARATORS, find_separator, split_lines
from bayes_tm.errors import InputError

BLOCK = 1 << 20
"""Characters converted at a time, so that the text is never in memory as a whole."""

_OPENING_LINES = 3000

_ROWS_TO_COMPARE = 10
"""Rows that must all have a longer last cell, before a short one is taken to be cut."""

_LONGER_LATER = 0.7
"""The rows that the opening predicts are scaled by this, because later rows may be longer."""


def read_text(
    stream: IO[bytes], options: Options, size: int | None = None, part: InPart | None = None
) -> Recording:
    """Read a delimited table; ``size`` is its length in bytes, if that is known."""
    with decode(stream, options.encoding) as text:
        table = _Text(text, options)
        return part(table.in_parts()) if part else table.whole(size)


class _Text:
    """A table in a text, whose opening lines have shown its layout."""

    def __init__(self, text: io.TextIOWrapper, options: Options) -> None:
        self.text, self.later = text, _blocks(text)
        self.opening = lines, last, ended, _ = next(self.later)
        opening = lines[:_OPENING_LINES]
        if last and not ended and len(opening) == len(lines) > 3:
            opening = opening[:-1]
        stated, opening = read_preamble(opening)
        self.separator = separator = find_separator(opening, options)
        rows, numbers = split_lines(opening, separator, 1, names=True)
        layout = stated.applied(layout_of_one_table(rows, numbers, separator, options, "line"))
        if options.encoding is None and text.encoding == "cp1252":
            check_code_page(layout.headers)
        self.skipped = skipped = numbers[layout.first] - 1
        sample = split_lines(opening[skipped:], separator, skipped + 1)[0]
        self.table = Collector(layout, sample, separator, options, "line", stated)
        parted = f", separated by {SEPARATORS[separator]}" if layout.width > 1 else ""
        self.notes = [f"text in {text.encoding}{parted}, data from line {skipped + 1}"]

    def whole(self, size: int | None) -> Recording:
        table, (lines, last, ended, _) = self.table, self.opening
        line, characters = self.skipped + 1, 0
        for block, last, ended, _ in chain([(lines[line - 1 :], last, ended, 0)], self.later):  # noqa: B020
            self._add(table, block, line, last, ended, range(table.width))
            line, characters = line + len(block), characters + BLOCK
            taken = len(table.lines) if table.dated else max(table.numbers)
            limits.check_idle(line - 1, characters, taken, table.width)
            if size is not None and not last and 2 * taken > line:
                # Refuse at once what cannot fit.
                per_line = len("\n".join(lines).encode(self.text.encoding, "replace")) / len(lines)
                limits.check_size(int(_LONGER_LATER * size / per_line), len(table.kept))
                size = None
        return table.finish(self.notes)

    def _add(
        self,
        table: Collector,
        lines: list[str],
        line: int,
        last: bool,
        ended: bool,
        positions: Sequence[int],
    ) -> None:
        if last and not ended and _is_cut_short(lines, self.separator):
            message = (
                f"line {line + len(lines) - 1} was left out, because the file seems to stop in the "
                f"middle of it: {lines.pop()[-60:]!r}. If the line is whole, end it with a newline."
            )
            table.warnings.append(dropped(message, "rows", 1))
        plain = _plain_numbers(lines, self.separator, table, positions)
        if plain is None:
            table.add_rows(*split_lines(lines, self.separator, line), last)
        else:
            table.add_numbers(plain, line, positions)

    def in_parts(self) -> Table:
        table, notes = self.table, self.notes
        # The rows themselves are needed only to see whether they overrule the preamble's rate.
        opening = next(self._blocks(table.options, Wanted()), None) if table.stated.fs else None
        columns = opening.columns if opening else []
        options, start = table.timing(columns, notes)
        return Table(partial(self._blocks, options), options, None, (), notes, start)

    def _blocks(self, options: Options, wanted: Wanted) -> Iterator[Block]:
        """Yield each block of the text. A mark is its row, line, place and decimal marks."""
        table = copy.deepcopy(self.table)
        row, line, place, table.marks = wanted.mark or (0, self.skipped + 1, 0, table.marks)
        every: Sequence[int] = range(table.width)
        positions = every
        if wanted.only is not None:
            table.keep([k for k in table.kept if k in wanted.only])
            # Only the first cell tells a comment. A piece checks the width of its own rows.
            positions = sorted({0, *table.kept}) if wanted.stop is None else every
        self.text.seek(place)
        for count, (lines, last, ended, at) in enumerate(_blocks(self.text, True), 1):
            lines, mark = lines if at else lines[self.skipped :], [row, line, at, list(table.marks)]
            self._add(table, lines, line, last, ended, every if last else positions)
            line, numbers = line + len(lines), np.array(table.lines)
            limits.check_idle(line - 1, count * BLOCK, row + len(numbers), table.width)
            if len(numbers):
                columns = table.with_times(table.take(), options)
                yield Block(row, columns, numbers, mark, table.warnings)
                row, table.problems = row + len(numbers), [""] * table.width


def _blocks(text: IO[str], placed: bool = False) -> Iterator[tuple[list[str], bool, bool, int]]:
    """Yield whole lines, whether they are the last, and whether the last has its line end.

    With them comes where in the text they begin, if they are to be ``placed``.
    """
    place = text.tell() if placed else 0
    block, total = text.read(BLOCK), 0
    while True:
        rest = text.readline(limits.MAX_LINE)
        if len(rest) == limits.MAX_LINE:
            raise InputError(
                f"a line is longer than the limit of {limits.MAX_LINE:,} characters. "
                "Save the table with one sample to a row."
            )
        block += rest
        for _ in range(100 if block.count('"') % 2 else 0):  # A quoted cell may hold line ends.
            block += (rest := text.readline(limits.MAX_LINE))
            if rest.count('"') % 2:
                break
        after = text.tell() if placed else 0
        following = text.read(BLOCK)
        total += len(block)
        limits.check_unpacked(total)
        if last := len(following) < BLOCK:
            block = (block + following).rstrip("\0\x1a")
        block = block.replace("\ufeff", "")
        if last:
            yield block.rstrip("\n").split("\n"), True, block.endswith("\n"), place
            return
        yield block.removesuffix("\n").split("\n"), False, True, place
        block, place = following, after


def _plain_numbers(
    lines: list[str], separator: str, table: Collector, positions: Sequence[int]
) -> Floats | None:
    """Convert lines by NumPy's parser, if each has plain numbers at all these ``positions``."""
    if table.dated or not lines or not lines[0].strip():
        return None
    if "," in table.marks:
        joined = "\n".join(lines)
        if separator == "," or "." in joined or "." in table.marks:
            return None
        lines = joined.replace(",", ".").split("\n")
    elif not any(table.marks) and any("." in line for line in lines):
        return None
    some, mark = positions if len(positions) < table.width else None, separator.strip(" ") or None
    if some and any('"' in line for line in lines):  # A quoted cell may hold separators.
        return None
    try:
        block = np.loadtxt(lines, delimiter=mark, comments=None, usecols=some, ndmin=2)
    except ValueError:
        return None
    return block if block.shape == (len(lines), len(positions)) else None


def _is_cut_short(lines: list[str], separator: str) -> bool:
    """Whether a last line with no line end lacks cells or digits that all before it have."""
    rows = [split_lines([line], separator, 1)[0][0] for line in lines[-300:] if line.strip()]
    rows = [row for row in rows if (row and is_value(row[0].strip() or "0")) or row is rows[-1]]
    if len(rows) < 2 or not lines[-1].strip() or not re.match(r"\W*\d", lines[-1]):
        return False
    *before, last = rows
    if filled(last) < min(map(filled, before)) and len(last) < min(map(len, before)):
        return True
    cell = last[-1].strip().lower()
    others = [row[len(last) - 1].strip().lower() for row in before if len(row) >= len(last)]
    others = [other for other in others if is_value(other) and other[-1].isdigit()]
    if not others or not re.fullmatch(r"[-+.,\de]+", cell):
        return False
    if not is_value(cell):
        return True

    def tail(text: str) -> int:
        return len(text.partition("e")[2].lstrip("+-"))

    if all("e" in other for other in others) and cell != "0":
        return tail(cell) < min(map(tail, others))
    shortest = min(len(other.lstrip("+-")) for other in others)
    return len(others) >= _ROWS_TO_COMPARE and len(cell.lstrip("+-")) < shortest
