"""`Column`: one column as its file has it, made from values of any type."""

import datetime
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data.names import may_hold_time, pick, split_header
from bayes_tm.data.options import Options
from bayes_tm.data.tables.numbers import find_marks, missing_words, not_a_number, parse_cells
from bayes_tm.data.times.dates import is_stamp

_LEADING = 8
"""Unnamed columns that a time may span: a row's number, and year to millisecond."""


@dataclass(eq=False)
class Column:
    """A column as a file has it: numbers, ``datetime64``, ``timedelta64``, or dates as text.

    ``whole`` says that it was written as integers. ``problem`` is raised if the column is used,
    and ``unusable`` says why it cannot be a channel. ``zone`` is that of its dates, where the file
    gives it apart from the header, and ``in_days`` says that its cells look like durations.
    """

    header: str
    position: int
    values: Floats
    whole: bool = False
    problem: str = ""
    unusable: str = ""
    zone: str = ""
    in_days: bool = False

    @property
    def label(self) -> str:
        return self.header or f"col{self.position + 1}"

    @property
    def name(self) -> str:
        return split_header(self.label)[0]

    @property
    def is_dated(self) -> bool:
        return self.values.dtype.kind in "MmTU"


def wanted_columns(headers: list[str], options: Options, dated: Collection[int] = ()) -> list[int]:
    """Return the columns worth loading: the chosen channels, and whatever may be the time."""
    if options.channels is None:
        return list(range(len(headers)))
    labels = [header or f"col{k + 1}" for k, header in enumerate(headers)]
    leading = [k for k, header in enumerate(headers[:_LEADING]) if not header or k == 0]
    return sorted({*named_columns(labels, options), *leading, *dated})


def named_columns(labels: list[str], options: Options) -> list[int]:
    """Return the columns that the options name, and those named like a time or its parts."""
    named = [*(options.channels or ()), *([options.time] if options.time else [])]
    wanted = {pick(name, labels) for name in named}
    return [k for k, label in enumerate(labels) if k in wanted or may_hold_time(label)]


def make_column(header: str, position: int, values: Any, options: Options) -> Column:
    """Make a column of a vector of any type. Text is read as a text table's cells are."""
    kind = values.dtype.kind
    if values.ndim != 1 or kind in "cV":
        what = "is complex" if kind == "c" else "is not a vector of numbers"
        return Column(header, position, np.full(len(values), np.nan), unusable=what)
    if kind in "Mm":
        return Column(header, position, np.asarray(values))
    if kind in "biuf":
        plain = unmasked(values)
        return Column(header, position, plain.astype(float) if kind == "b" else plain, kind in "iu")
    missing = missing_words(options)
    cells = [cell_text(value).strip() for value in values.tolist()]
    given = [cell for cell in cells[:1000] if cell.lower() not in missing]
    if 2 * sum(map(is_stamp, given)) > len(given):
        cells = ["" if cell.lower() in missing or cell == "nan" else cell for cell in cells]
        return Column(header, position, np.array(cells, dtype=np.dtypes.StringDType()))
    place = f"column {header or position + 1!r}"
    parsed = parse_cells(cells, options.decimal or find_marks([cells], "", [place])[0], missing)
    column = Column(header, position, parsed.values)
    if parsed.words:
        row = parsed.words[0]
        column.problem = not_a_number(cells[row], f"{sample_number(row)}, {place}")
    if len(parsed.words) > np.isfinite(parsed.values).sum() or not parsed.numbers:
        column.unusable = "holds text" if parsed.words else "is empty"
    return column


def cell_text(value: object) -> str:
    """Write a typed cell as text that reads back exactly, and in one way only."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.16e}"
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(int(value) if isinstance(value, bool) else value)


def sample_number(row: int) -> str:
    return f"index {row}"


def unmasked(values: Any) -> Any:
    if np.ma.is_masked(values):
        return np.where(values.mask, np.nan, values.data)
    return np.asarray(values)
