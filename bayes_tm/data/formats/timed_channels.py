"""Channels that each carry their own rate and start, as GWpy's and LTPDA's do."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_tm.data.clock import Clock
from bayes_tm.data.formats.named_arrays import arrays_left_out
from bayes_tm.data.join import join_within
from bayes_tm.data.limits import check_size
from bayes_tm.data.names import join_header, pick
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.assemble import count_gaps
from bayes_tm.data.tables.columns import sample_number, unmasked
from bayes_tm.data.tables.numbers import without_markers
from bayes_tm.data.times.fit_stamps import find_grid
from bayes_tm.data.times.grid import Grid, Locate
from bayes_tm.data.times.stated_rate import agreed_rate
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


def channel_rate(stated: float, options: Options) -> float:
    """Return a channel's own rate, which the caller's must bear out, unless that overrules it."""
    agreed = agreed_rate(stated, options)
    return (
        agreed
        if options.time is False or math.isclose(agreed, stated, rel_tol=_WRITTEN)
        else stated
    )


def from_series(
    series: list[Series], options: Options, note: str, left_out: Iterable[str] = ()
) -> Recording:
    """Make one recording of self-timed channels, joining them if their grids differ."""
    labels = [join_header(one.name, one.unit) for one in series]
    if options.channels is not None:
        series = [series[k] for k in dict.fromkeys(pick(n, labels) for n in options.channels)]
    name, count = Counter(one.name for one in series).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} series are named {name!r}: give each its own name.")
    longest = max(one.values.size for one in series)
    check_size(longest, -(-sum(one.values.size for one in series) // max(longest, 1)))
    check_size(0, len(series))
    parts = {}
    for one in series:
        values = np.ma.asarray(one.values[...])
        if values.dtype.kind not in "biuf":
            raise InputError(f"{one.name!r} holds {values.dtype}, not real numbers: leave it out.")
        samples = without_markers(unmasked(values), options)
        parts[repr(one.name)] = Recording(
            {join_header(one.name, one.unit): samples},
            channel_rate(one.fs, options),
            one.start,
            warnings=[*one.warnings, *count_gaps({one.name: samples}, sample_number)],
            clock=one.clock,
        )
    recording = join_within(parts, [note])
    if options.channels is None:
        recording.warnings += tuple(arrays_left_out(list(left_out), "state no rate or start"))
    return recording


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
