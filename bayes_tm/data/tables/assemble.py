"""From named columns to a recording, with an account of what was left out."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from bayes_tm.arrays import Flags, Floats
from bayes_tm.data.clock import Clock
from bayes_tm.data.join import join_within
from bayes_tm.data.limits import check_size
from bayes_tm.data.names import listed, pick
from bayes_tm.data.options import Options, option
from bayes_tm.data.recording import Recording, dropped, frozen
from bayes_tm.data.tables.columns import Column
from bayes_tm.data.tables.date_columns import repeats_the_date
from bayes_tm.data.tables.numbers import without_markers
from bayes_tm.data.tables.own_clocks import check_one_clock, columns_by_clock, part_options
from bayes_tm.data.tables.time_axis import TimeAxis, find_axis, ignored_times
from bayes_tm.data.tables.time_column import candidates, is_clock, is_index
from bayes_tm.data.times.grid import Locate
from bayes_tm.errors import FitWarning, InputError

UNTIMED = "no time column: the rows are taken as evenly spaced"


def to_recording(
    columns: list[Column],
    options: Options,
    locate: Locate,
    warnings: Iterable[FitWarning] = (),
    notes: Iterable[str] = (),
    start: float = 0.0,
    clock: Clock | None = None,
) -> Recording:
    """Put columns of one length on a grid. ``start`` and ``clock`` serve if none is the time."""
    warnings, notes = list(warnings), list(notes)
    columns = present(columns, options)
    if groups := columns_by_clock(columns, options):
        parts = {}
        for clocks, own in groups:
            labels = [clock.label for clock in clocks]
            parts[repr(labels[0])] = to_recording(
                clocks + own, part_options(options, labels), locate
            )
        return join_within(parts, notes, warnings)
    axis = None if options.time is False else find_axis(columns, options, locate)
    columns, closed = without_ignored(columns, options, locate)
    chosen = choose_channels(columns, axis, options, warnings, notes)
    warnings += closed
    for column in chosen:
        column.values = without_markers(column.values, options)
    occupied = np.zeros(len(chosen[0].values), dtype=bool)
    for column in chosen:
        occupied |= ~np.isnan(column.values)

    if axis is None:
        assert options.fs is not None
        fs, end = options.fs, len(occupied)
        if locate(0).startswith(("line", "row")) and occupied.any():
            end -= int(occupied[::-1].argmax())  # Empty rows under a table are not samples.
        for column in chosen:
            column.values = column.values[:end] if end < len(occupied) else column.values
        warnings += count_gaps({c.name: c.values for c in chosen}, locate)
        notes.append(UNTIMED)
    else:
        fs, start, clock = axis.grid.fs, axis.grid.start, axis.grid.clock
        warnings += _place_on_grid(chosen, axis, occupied, locate)
        notes += axis.notes
    channels = {header: column.values for header, column in by_header(chosen).items()}
    return Recording(channels, fs, start, None, warnings, notes, clock)


def present(columns: list[Column], options: Options) -> list[Column]:
    """Return the columns that have a name or a value, of a table that can be given a time."""
    columns = [c for c in columns if c.header or c.unusable != "is empty"]
    if not columns:
        raise InputError("it holds no numbers. Give a table with one channel to a column.")
    if options.time is False and options.fs is None:
        raise InputError(f"with no time column, the sampling rate is needed: give {option('fs')}.")
    return columns


def without_ignored(
    columns: list[Column], options: Options, locate: Locate
) -> tuple[list[Column], list[FitWarning]]:
    """Return the columns without those of a time that is overruled, and the warning on that."""
    used, closed = ignored_times(columns, options, locate) if options.time is False else ([], [])
    if len(used) < len(columns) and options.channels is None:
        columns = [column for column in columns if column not in used]
    return columns, closed


def by_header(chosen: list[Column]) -> dict[str, Column]:
    uses = Counter(c.label for c in chosen)
    channels = {c.label if uses[c.label] == 1 else _told_apart(c): c for c in chosen}
    if len(channels) < len(chosen):
        raise InputError(f"the names {listed([c.label for c in chosen])} repeat: rename them.")
    return channels


def _told_apart(column: Column) -> str:
    return f"{column.name}_col{column.position + 1}{column.label[len(column.name) :]}"


def choose_channels(
    columns: list[Column],
    axis: TimeAxis | None,
    options: Options,
    warnings: list[FitWarning],
    notes: list[str],
) -> list[Column]:
    """Return the columns that become channels, and account for the others."""
    used = axis.columns if axis else []
    rest = [c for c in columns if c not in used]
    clocks = [c for c in candidates(columns, Options()) if c in rest]
    clocks += [c for c in rest if used and is_clock(c) and np.array_equal(c.values, used[0].values)]
    if used and not options.time:
        check_one_clock(used[0], rest)
    if options.channels is not None and rest:
        labels = [c.label for c in rest]
        chosen = list(dict.fromkeys(rest[pick(name, labels)] for name in options.channels))
        for column in chosen:
            if column.unusable or column.is_dated:
                why = column.unusable or "holds dates"
                raise InputError(column.problem or f"{column.label!r} {why}: pick another channel.")
    else:
        chosen, reasons = [], {}
        for column in rest:
            if column.unusable or column.is_dated or column in clocks:
                reasons[column.label] = column.unusable or "holds times"
            elif is_index(column) and len(rest) > 1:
                notes.append(f"{column.label!r} numbers the rows")
                if axis is None and must_count_on(column, options):
                    check_numbering(column)
            elif axis and axis.grid.clock.dated and repeats_the_date(column):
                notes.append(f"{column.label!r} repeats a part of the date")
            else:
                chosen.append(column)
        told = "; ".join(f"{name!r} {why}" for name, why in list(reasons.items())[:10])
        if not chosen:
            problem = next((c.problem for c in rest if c.problem), "")
            raise InputError(
                problem
                or f"it holds no column of samples{told and ': '}{told}. Add one beside the time."
            )
        if reasons:
            message = f"{len(reasons)} column(s) are not channels and were left out: {told}."
            warnings.append(dropped(message, "columns", len(reasons), names=list(reasons)))
    for column in chosen:
        if column.problem:
            raise InputError(column.problem)
    return chosen


def must_count_on(index: Column, options: Options) -> bool:
    """Whether a jump in these row numbers is refused, in a table with no times."""
    return options.channels is None and not (options.time is False and index.position)


def check_numbering(index: Column) -> None:
    """With no time column, a jump in the row numbers is the only sign that rows are missing."""
    numbers = index.values[~np.isnan(index.values)]
    # A counter of few bits wraps round, from its largest value to zero.
    wraps = (
        (numbers[1:] == 0)
        & (numbers[:-1] == numbers.max())
        & (np.log2(abs(numbers.max()) + 1.0) % 1 == 0)
    )
    jumps = np.flatnonzero((np.diff(numbers) != 1) & ~wraps)
    if jumps.size:
        raise InputError(
            f"the row numbers in {index.label!r} go from {numbers[jumps[0]]:.0f} to "
            f"{numbers[jumps[0] + 1]:.0f}, so rows are missing or out of order. Restore them as "
            f"empty cells, add a time column, or read past this with {option('channels')}."
        )


def _place_on_grid(
    chosen: list[Column], axis: TimeAxis, occupied: Flags, locate: Locate
) -> list[FitWarning]:
    warnings, grid = count_untimed(occupied & ~axis.timed, locate), axis.grid
    timed = np.flatnonzero(axis.timed)
    if len(timed) < len(occupied):
        for column in chosen:
            column.values = frozen(column.values[timed])
    warnings += count_gaps({c.name: c.values for c in chosen}, lambda k: locate(int(timed[k])))
    spanned = int(grid.rows[-1]) + 1
    if (absent := spanned - len(timed)) > 0:
        jumps = np.flatnonzero(np.diff(grid.rows) > 1)
        first = f"before {locate(int(timed[jumps[0] + 1]))}"
        warnings.append(missing_rows(absent, spanned, len(jumps), first))
    if absent or grid.runs:
        check_size(grid.length, len(chosen), held=8 * len(timed) * (len(chosen) + 4))
        for column in chosen:
            column.values = frozen(grid.spread(column.values))
    return warnings + axis.warnings


def count_untimed(untimed: Flags, locate: Locate) -> list[FitWarning]:
    """Return the warning for rows that have samples and no time, if there are any."""
    if not (count := int(untimed.sum())):
        return []
    first = locate(int(untimed.argmax()))
    message = f"{count:,} row(s) have no time and were left out, the first at {first}."
    return [dropped(message, "rows", count)]


def missing_rows(absent: int, spanned: int, gaps: int, first: str) -> FitWarning:
    message = (
        f"{absent:,} of {spanned:,} rows are missing, in {gaps:,} gap(s), the first {first}. "
        "Nothing is interpolated over a gap."
    )
    return dropped(message, "missing rows", absent, gaps=gaps)


def count_gaps(channels: dict[str, Floats], locate: Locate) -> list[FitWarning]:
    """Return the warning for samples that are empty, NaN or infinite, if there are any."""
    counts, first = {}, []
    for name, values in channels.items():
        if (bad := ~np.isfinite(values)).any():
            counts[name] = int(bad.sum())
            first.append(int(bad.argmax()))
    if not counts:
        return []
    total = sum(counts.values())
    told = ", ".join(f"{count:,} in {name!r}" for name, count in list(counts.items())[:10])
    message = (
        f"{total:,} sample(s) are empty, NaN or infinite and count as gaps: {told}"
        f"{', and more' if len(counts) > 10 else ''}. The first is at {locate(min(first))}."
    )
    return [dropped(message, "samples", total, channels=counts)]
