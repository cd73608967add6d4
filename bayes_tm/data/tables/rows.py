"""Gathering the rows of a text table or a sheet into columns, a block at a time."""

import dataclasses
import re
from array import array
from bisect import bisect
from collections.abc import Sequence

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data.limits import check_size
from bayes_tm.data.names import join_header
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording, dropped, frozen
from bayes_tm.data.tables.assemble import to_recording
from bayes_tm.data.tables.columns import Column, wanted_columns
from bayes_tm.data.tables.header import (
    Layout,
    Row,
    Table,
    filled,
    find_layout,
    is_comment,
    is_value,
)
from bayes_tm.data.tables.numbers import (
    find_marks,
    missing_words,
    not_a_number,
    parse_cells,
    without_markers,
)
from bayes_tm.data.tables.preamble import Preamble
from bayes_tm.data.tables.second_table import check_one_table, find_tables
from bayes_tm.data.tables.time_axis import has_time
from bayes_tm.data.tables.time_column import is_index
from bayes_tm.data.times.dates import is_stamp
from bayes_tm.data.times.zone_names import zone_in
from bayes_tm.errors import FitWarning, InputError

_SUMMARY = re.compile(r"(?i)(?:grand )?(?:totals?|sum|summe|mean|average):?")
_LONGEST_FOOTER = 30


def layout_of_one_table(
    rows: list[Row], lines: list[int], separator: str, options: Options, word: str
) -> Layout:
    """Work out the layout. If that fails because there are two tables, say so."""
    tables = find_tables(rows, lines)
    try:
        layout = find_layout(rows, separator, missing_words(options))
    except InputError:
        check_one_table(tables, word)
        raise
    return dataclasses.replace(layout, tables=tuple(tables))


class Collector:
    """Takes the rows under a header, and makes a recording of them.

    ``word`` is what the file calls a row: a line of text, or a row of a sheet.
    """

    def __init__(
        self,
        layout: Layout,
        sample: list[Row],
        separator: str,
        options: Options,
        word: str,
        stated: Preamble,
    ) -> None:
        self.stated = stated
        self.layout, self.separator, self.options, self.word = layout, separator, options, word
        self.width, self.missing = layout.width, missing_words(options)
        check_size(0, self.width)
        self.headers = layout.headers + [""] * (self.width - len(layout.headers))
        self.places = [f"column {h or k + 1!r}" for k, h in enumerate(self.headers)]
        sample = [row + [""] * (self.width - len(row)) for row in sample if not is_comment(row)]
        columns = [[row[k].strip() for row in sample] for k in range(self.width)]
        self.dated = {k for k in layout.valued if _mostly_stamps(columns[k][:50])}
        self.whole = [all(c.isdigit() for c in cells[:50] if c) for cells in columns]
        self.marks = [options.decimal or ""] * self.width
        self._learn_marks(columns)
        self.keep(wanted_columns(self.headers, options, self.dated))
        self.numbers, self.words = [0] * self.width, [0] * self.width
        self.problems, self.examples = [""] * self.width, [""] * self.width
        self.in_days: set[int] = set()
        self.warnings: list[FitWarning] = []

    def keep(self, kept: list[int]) -> None:
        """Forget the rows so far, and gather only the columns at these positions."""
        self.kept, self.lines = kept, array("q")
        self.values = {k: array("d") for k in kept if k not in self.dated}
        self.texts: dict[int, list[Floats]] = {k: [] for k in kept if k in self.dated}

    def _learn_marks(self, columns: Sequence[Sequence[str]]) -> None:
        if not any(self.marks):
            self.marks = find_marks(columns, self.separator, self.places)

    def add_numbers(self, block: Floats, first_line: int, positions: Sequence[int]) -> None:
        """Take consecutive rows that hold nothing but numbers, in the columns at ``positions``."""
        for k, values in self.values.items():
            values.frombytes(block[:, positions.index(k)].tobytes())
            self.numbers[k] += len(block)
        self._count(np.arange(first_line, first_line + len(block), dtype=np.int64))

    def add_rows(self, rows: list[Row], lines: list[int], last: bool) -> None:
        """Take rows of text; the ``last`` ones may end in a footer."""
        if last:
            rows = self._without_footer(rows, lines)
        words = sum(self.words)
        try:
            self._add_rows(rows, lines)
        except InputError:
            self._check_one_table(rows, lines)
            raise
        if (
            any(self.numbers[k] for k in self.values if self.problems[k])
            and sum(self.words) > words
        ):
            self._check_one_table(rows, lines)

    def _add_rows(self, rows: list[Row], lines: list[int]) -> None:
        tops = {row[0] for row in self.layout.above}
        headers = [_words(row) for row in self.layout.above]
        table, numbered = [], []
        for row, line in zip(rows, lines, strict=False):
            if not row or (len(row) == 1 and not row[0].strip()):
                if self.width > 1:
                    continue
            elif row[0].lstrip()[:1] in "#%/" and is_comment(row):
                continue
            elif row[0].strip() in tops and _words(row) in headers:
                continue  # Files that were pasted together repeat their header.
            table.append(row if len(row) == self.width else self._to_width(row, line))
            numbered.append(line)
        if not table:
            return
        columns = list(zip(*table, strict=True))
        self._learn_marks(columns)
        for k, texts in self.texts.items():
            cells = ["" if c.strip().lower() in self.missing else c.strip() for c in columns[k]]
            texts.append(np.array(cells, dtype=np.dtypes.StringDType()))
        for k, values in self.values.items():
            parsed = parse_cells(columns[k], self.marks[k], self.missing)
            values.frombytes(parsed.values.tobytes())
            self.numbers[k] += parsed.numbers
            self.words[k] += len(parsed.words)
            if parsed.words and not self.problems[k]:
                at = parsed.words[0]
                where = f"{self.word} {numbered[at]}, {self.places[k]}"
                self.examples[k] = columns[k][at].strip()[:30]
                self.problems[k] = not_a_number(columns[k][at], where)
        self._count(np.array(numbered, dtype=np.int64))

    def _check_one_table(self, rows: list[Row], lines: list[int]) -> None:
        known = self.layout.tables or [Table([], self.layout.first + 1)]
        # The opening rows show the tables whole, even where the layout took one for the other.
        check_one_table(known, self.word)
        later = bisect(lines, known[0].line)
        check_one_table(find_tables(rows[later:], lines[later:], known), self.word)

    def _count(self, lines: Floats) -> None:
        self.lines.frombytes(lines.tobytes())
        rows, columns = len(self.lines), len(self.kept)
        check_size(rows, columns, held=8 * rows * (columns + 1))

    def _to_width(self, row: Row, line: int) -> Row:
        # Between spaces an absent cell leaves no trace, so the others could be in any column.
        if filled(row) > self.width or (self.separator == " " and any(row)):
            raise InputError(
                f"{self.word} {line} has {filled(row)} cells where the others have {self.width}: "
                f"{self.separator.join(row)[:80]!r}. Correct or remove it."
            )
        return (row + [""] * self.width)[: self.width]

    def _without_footer(self, rows: list[Row], lines: list[int]) -> list[Row]:
        """Cut off totals and closing remarks: last rows with words where the numbers begin."""
        lead, end, footer = self.layout.valued[0], len(rows), 0
        for k in range(len(rows) - 1, max(len(rows) - _LONGEST_FOOTER, 0) - 1, -1):
            cells = [cell.strip() for cell in rows[k]]
            if not any(cells) or is_comment(cells):
                continue
            cell = cells[lead] if lead < len(cells) else cells[0]
            words = cell.lower() not in self.missing and not is_value(cell)
            if not (words or _SUMMARY.fullmatch(cells[0])):
                break
            end, footer = k, footer + 1
        if footer:
            text = self.separator.join(rows[end])[:60]
            message = (
                f"{footer} closing {self.word}(s) hold no samples and were left out, from "
                f"{self.word} {lines[end]}: {text!r}."
            )
            self.warnings.append(dropped(message, "rows", footer))
        return rows[:end]

    def finish(self, notes: list[str]) -> Recording:
        if not self.lines:
            raise InputError("it holds no complete row of numbers. Check that it is whole.")
        lines, columns, notes = self.lines, self.take(), list(notes)
        options, start = self.timing(columns, notes)
        columns = self.with_times(columns, options)
        return to_recording(
            columns, options, lambda row: f"{self.word} {lines[row]}", self.warnings, notes, start
        )

    def take(self) -> list[Column]:
        """Return the columns of the rows that have come since the last call."""
        columns = []
        for k in self.kept:
            if k in self.dated:
                columns.append(Column(self.headers[k], k, np.concatenate(self.texts.pop(k))))
                continue
            values = frozen(np.array(self.values.pop(k)))
            if self.stated.missing:
                values = without_markers(values, Options(missing=tuple(self.stated.missing)))
                self.numbers[k] = int(np.count_nonzero(~np.isnan(values)))
            column = Column(self.headers[k], k, values, self.whole[k], self.problems[k])
            column.in_days = k in self.in_days
            if self.words[k] > self.numbers[k] or not self.numbers[k]:
                column.unusable = (
                    f"holds text ({self.examples[k]!r})" if self.words[k] else "is empty"
                )
            columns.append(column)
        for column in columns if self.stated.zone else ():
            column.zone = "" if zone_in(column.header) else self.stated.zone
        self.keep(self.kept)
        return columns

    def timing(self, columns: list[Column], notes: list[str]) -> tuple[Options, float]:
        """Return the options and the start, with what the preamble states if no column does."""
        if "," in self.marks:
            notes.append("decimal commas")
        options = self.options
        if (
            not (self.stated.fs and columns)
            or options.time is not None
            or has_time(columns, options)
        ):
            return options, 0.0
        notes.append(f"the preamble states {self.stated.fs:.10g} Hz")
        first = columns[0]
        time = join_header(first.name, "s") if is_index(first) and first.name == "X" else None
        fs = options.fs or self.stated.fs
        return dataclasses.replace(options, fs=fs, time=time), self.stated.start

    def with_times(self, columns: list[Column], options: Options) -> list[Column]:
        """Return the columns with the count of samples as seconds, if `timing` has named it."""
        if options.time == self.options.time or columns[0].position:
            return columns
        # An oscilloscope counts from its start, even where it saves only the later samples.
        seconds = self.stated.start + columns[0].values / options.fs
        return [Column(str(options.time), 0, seconds), *columns[1:]]


def _words(row: Row) -> list[str]:
    return " ".join(row).split()


def _mostly_stamps(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_stamp, cells)) > sum(map(bool, cells))
