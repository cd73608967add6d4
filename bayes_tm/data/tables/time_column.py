"""Which column of a table is its time, by its name and by how its values climb."""

import re

import numpy as np

from bayes_tm.data.names import (
    fold,
    is_time_name,
    mentions_time,
    pick,
    seconds_per,
    split_header,
    time_unit_of,
    words_of,
)
from bayes_tm.data.options import Options
from bayes_tm.data.tables.columns import Column

_INDEX = re.compile(r"|unnamed: \d+|#|n|i|k")
_COUNTING = {
    *("index", "idx", "no", "nr", "num", "number", "id", "row", "line", "scan", "sample"),
    *("samples", "record", "rec", "recno", "rn", "counter", "count", "seq", "sequence"),
    *("frame", "packet"),
}

JUDGED = 100_000
"""The opening rows by which a column is taken for a clock."""

_RISING = 0.9
"""The share of a clock's steps that do not go back. A few may, and are then named."""

_EVEN, _EVEN_STEP = 0.8, 0.55
"""An unnamed clock has this share of its steps so near the usual one: rounding may halve some."""

_STRAIGHT = 0.1
"""Rounded times stay within this share of their span from a straight line."""

_SAME_TICK = 0.01
"""A first column that steps within this share of the given rate's step is the time."""


def is_index(column: Column) -> bool:
    """Whether a column only numbers the rows: it is named as a counter is, and counts."""
    named = not _COUNTING.isdisjoint(words_of(column.header))
    named = named or (column.position == 0 and _INDEX.fullmatch(fold(column.header)) is not None)
    if column.is_dated or not named or is_time_name(column.header):
        return False
    values = column.values[~np.isnan(column.values)]
    return bool(column.whole and len(values) > 1 and np.mean(np.diff(values) == 1) > 0.5)


def rises(column: Column) -> bool:
    """Whether a column of numbers climbs as a clock does."""
    values = column.values[:JUDGED]
    values = values[np.isfinite(values)]
    if len(values) < 2 or values[-1] <= values[0]:
        return False
    return bool(np.mean(values[1:] >= values[:-1]) >= _RISING)


def tick(column: Column) -> float:
    """Return a column's step if it is even enough to be taken for a clock's, or else zero."""
    if column.is_dated or column.unusable or not rises(column):
        return 0.0
    values = column.values[:1000]
    halves = np.diff(values[np.isfinite(values)] / 2)  # Halved, so that no difference overflows.
    usual = float(np.quantile(halves, 0.5, method="lower")) if len(halves) > 1 else 0.0
    even = 0 < usual < 1e100 and np.mean(np.abs(halves - usual) <= _EVEN_STEP * usual) > _EVEN
    return 2 * usual if even else 0.0


def is_clock(column: Column) -> bool:
    """Whether a column is, by its name and its values, the time of some channel."""
    if column.is_dated or column.unusable:
        return column.is_dated
    # An oscilloscope may give each trace an axis such as X(CH2), in seconds.
    axis = re.match(r"X\W", column.name) and seconds_per(split_header(column.header)[1])
    if not (mentions_time(column.header) or axis) or _is_temperature(column):
        return False
    if is_time_name(column.header):
        return rises(column)
    name, unit = split_header(column.header)
    if not unit and re.match(r"T(?![a-zA-Z])", name):
        return False  # A temperature may be swept as evenly as a clock runs.
    return bool(tick(column)) and (not unit or seconds_per(unit) is not None)


def candidates(columns: list[Column], options: Options) -> list[Column]:
    """Return the columns that may be the time axis, the likeliest first."""
    if options.time:
        return [columns[pick(options.time, [c.label for c in columns], "column")]]
    named = [c for c in columns if is_time_name(c.header) and c.unusable != "is empty"]
    # T is often a temperature, and a later column named like a time may be anything.
    found = [
        c
        for c in columns
        if c.is_dated or (c in named and (rises(c) or (c is named[0] and _surely_time(c))))
    ]
    found = [c for c in found if not _is_temperature(c)]
    if found:
        return sorted(found, key=lambda c: (c not in named, bool(c.unusable)))
    leading = [c for c in columns[:2] if not is_index(c)][:1]
    for column in leading:
        timelike = not column.header or seconds_per(split_header(column.header)[1]) is not None
        if options.fs and not column.whole:
            timelike = timelike or abs(tick(column) * options.fs - 1) < _SAME_TICK
        first = column.position == 0 or (column.position == 1 and is_index(columns[0]))
        ticks = tick(column) or (column.header and timelike and _is_staircase(column))
        if first and timelike and len(columns) > 1 and ticks:
            return [column]
    return []


def _is_staircase(column: Column) -> bool:
    """Whether a column climbs along a straight line, in stairs that rounding has cut."""
    if column.is_dated or column.unusable or not rises(column):
        return False
    values = column.values[np.isfinite(column.values)] / 2
    line = np.linspace(values[0], values[-1], len(values))
    return bool(np.abs(values - line).max() < _STRAIGHT * (values[-1] - values[0]))


def _surely_time(column: Column) -> bool:
    return column.name not in ("T", "t") or (column.name == "t" and column.position == 0)


def _is_temperature(column: Column) -> bool:
    if column.is_dated or fold(column.name) != "t":
        return False
    unit = time_unit_of(column.header)
    return seconds_per(unit) is None if unit else column.name == "T" and not tick(column)
