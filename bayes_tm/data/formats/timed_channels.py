"""Channels that each carry their own rate and start, as GWpy's and LTPDA's do."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_tm.data.clock import Clock, Instant
from bayes_tm.data.formats.named_arrays import arrays_left_out
from bayes_tm.data.join import join_within
from bayes_tm.data.limits import check_size
from bayes_tm.data.names import is_called, join_header, listed, pick
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.assemble import count_gaps
from bayes_tm.data.tables.blocks import InPart, OnlyWhole, Table, array_blocks
from bayes_tm.data.tables.columns import Column, make_column, sample_number, unmasked
from bayes_tm.data.tables.numbers import without_markers
from bayes_tm.data.times.fit_stamps import find_grid
from bayes_tm.data.times.grid import Grid, Locate
from bayes_tm.data.times.stated_rate import agreed_rate, rate_of_step
from bayes_tm.data.times.steps import closed_steps
from bayes_tm.errors import FitWarning, InputError

_WRITTEN = 1e-7
"""A stated step may have been stored in single precision, and so be off by this share."""


@dataclass(frozen=True)
class Series:
    """One channel that carries its own rate and start. ``values`` may be loaded on use."""

    name: str
    unit: str
    values: Any
    fs: float
    start: float
    clock: Clock = field(default_factory=Clock)
    warnings: Sequence[FitWarning] = ()


class NotInTimeError(InputError):
    """A series that runs along another axis than time, as a spectrum does."""


def not_in_time(name: str, axis: str) -> NotInTimeError:
    return NotInTimeError(f"{name!r} is a function of {axis}: give a time series.")


def are_self_timed(timed: Mapping[str, Series | None], options: Options) -> bool:
    """Whether any of the channels that are asked for states its own timing."""
    untimed = [name for name, series in timed.items() if series is None]
    if options.channels is None or len(untimed) == len(timed):
        return len(untimed) < len(timed)
    return not all(any(is_called(one, name) for name in untimed) for one in options.channels)


def in_time(
    names: Iterable[str], series_of: Callable[[str], Series | None], options: Options
) -> tuple[dict[str, Series | None], list[FitWarning]]:
    """Return each name's series, if it states its timing, without the spectra and the like.

    Those are left out with a warning. They are refused if asked for, or if there is nothing else.
    """
    found, refusals = {}, {}
    for name in names:
        try:
            found[name] = series_of(name)
        except NotInTimeError as refusal:
            refusals[name] = refusal
    for name, error in refusals.items():
        if not found or any(is_called(wanted, name) for wanted in options.channels or ()):
            raise error
    others = list(refusals) if options.channels is None else []
    return found, arrays_left_out(others, "are not functions of time")


def stated_rate_of(step: float) -> float | None:
    """Return the rate of a step, or None for one such as zero, which says that there is none."""
    return rate_of_step(step) if 0 < step < math.inf else None


def channel_rate(stated: float, options: Options) -> float:
    """Return a channel's own rate, which the caller's must bear out, unless that overrules it."""
    agreed = agreed_rate(stated, options)
    return (
        agreed
        if options.time is False or math.isclose(agreed, stated, rel_tol=_WRITTEN)
        else stated
    )


def from_series(
    series: list[Series],
    options: Options,
    note: str,
    left_out: Iterable[str] = (),
    part: InPart | None = None,
) -> Recording:
    """Make one recording of self-timed channels, joining them if their grids differ."""
    labels = [join_header(one.name, one.unit) for one in series]
    left_out = list(left_out)
    if options.channels is not None:
        known = labels + [name for name in left_out if name not in labels]
        chosen = list(dict.fromkeys(pick(name, known) for name in options.channels))
        if untimed := [known[k] for k in chosen if k >= len(series)]:
            raise InputError(
                f"{listed(untimed)} state(s) no rate or start, unlike the other channels, and "
                "cannot be set against them: leave that out."
            )
        series = [series[k] for k in chosen]
    name, count = Counter(one.name for one in series).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} series are named {name!r}: give each its own name.")
    check_size(0, len(series))
    recording = part(_table(series, options, note)) if part else _joined(series, options, note)
    if options.channels is None:
        recording.warnings += tuple(arrays_left_out(left_out, "state no rate or start"))
    return recording


def _check_real(name: str, dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"{name!r} holds {dtype}, not real numbers: leave it out.")


def _table(series: list[Series], options: Options, note: str) -> Table:
    """Return series that share their samples' times as a table, without loading them."""
    rates, start = {channel_rate(one.fs, options) for one in series}, Instant.of(series[0].start)
    lengths = {one.values.size for one in series}
    if len(rates) > 1 or len(lengths) > 1 or any(Instant.of(s.start).since(start) for s in series):
        raise OnlyWhole
    for one in series:
        _check_real(one.name, one.values.dtype)

    def load(rows: slice, _: Collection[int] | None) -> list[Column]:
        return [
            make_column(join_header(one.name, one.unit), k, one.values[rows], options)
            for k, one in enumerate(series)
        ]

    length, clock = lengths.pop(), Clock.of_all(one.clock for one in series)
    blocks, rated = (
        array_blocks(load, length, len(series)),
        dataclasses.replace(options, fs=rates.pop()),
    )
    return Table(blocks, rated, length, (), [note], start, clock, settled=True)


def _joined(series: list[Series], options: Options, note: str) -> Recording:
    longest = max(one.values.size for one in series)
    check_size(longest, -(-sum(one.values.size for one in series) // max(longest, 1)))
    parts = {}
    for one in series:
        values = np.ma.asarray(one.values[...])
        _check_real(one.name, values.dtype)
        samples = without_markers(unmasked(values), options)
        parts[repr(one.name)] = Recording(
            {join_header(one.name, one.unit): samples},
            channel_rate(one.fs, options),
            one.start,
            warnings=[*one.warnings, *count_gaps({one.name: samples}, sample_number)],
            clock=one.clock,
        )
    return join_within(parts, [note])


def stamped_series(series: Series, stamps: Any, seconds: float, options: Options) -> Series:
    """Put a series on the grid of its stamps, which count ``seconds`` from its start."""
    stamps = np.asarray(stamps, dtype=float)

    def locate(row: int) -> str:
        return f"{sample_number(row)} of {series.name!r}"

    if options.time is False and options.fs:
        return dataclasses.replace(series, fs=options.fs, warnings=closed_steps(stamps, locate))
    if not np.isfinite(stamps).all():
        raise InputError(
            f"some times of {series.name!r} are NaN or infinite: remove those samples."
        )

    def written(stamp: float) -> str:
        return series.clock.when(series.start + stamp * seconds)

    return on_grid(series, find_grid(stamps, seconds, None, locate, written), locate)


def on_grid(series: Series, grid: Grid, locate: Locate) -> Series:
    """Return a series whose samples are the rows of a grid, which counts from the series' start."""
    values = series.values
    if grid.length > len(values) or grid.runs:
        check_size(grid.length, 1)
        values = grid.spread(unmasked(values))
    clock, warnings = Clock.of_all([series.clock, grid.clock]), grid.step_warnings(locate)
    return Series(
        series.name, series.unit, values, grid.fs, series.start + grid.start, clock, warnings
    )
