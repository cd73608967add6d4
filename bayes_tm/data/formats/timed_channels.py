"""Channels that each carry their own rate and start, as GWpy's and LTPDA's do."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tm.data.formats.named_arrays import arrays_left_out
from bayes_tm.data.join import join_within
from bayes_tm.data.limits import check_size
from bayes_tm.data.names import join_header, pick
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.assemble import count_gaps
from bayes_tm.data.tables.columns import sample_number, unmasked
from bayes_tm.data.tables.numbers import without_markers
from bayes_tm.data.times.grid import find_grid
from bayes_tm.data.times.stated_rate import agreed_rate
from bayes_tm.errors import InputError


@dataclass(frozen=True)
class Series:
    """One channel that carries its own rate and start. ``values`` may be loaded on use."""

    name: str
    unit: str
    values: Any
    fs: float
    start: float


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
            agreed_rate(one.fs, options),
            one.start,
            warnings=count_gaps({one.name: samples}, sample_number),
        )
    recording = join_within(parts, [note])
    if options.channels is None:
        recording.warnings += tuple(arrays_left_out(list(left_out), "state no rate or start"))
    return recording


def stamped_series(
    name: str, unit: str, values: Any, stamps: Any, seconds: float, origin: float
) -> Series:
    """Return samples on the grid of their stamps, which count ``seconds`` from ``origin``."""
    stamps = np.asarray(stamps, dtype=float)
    if not np.isfinite(stamps).all():
        raise InputError(f"some times of {name!r} are NaN or infinite: remove those samples.")
    grid = find_grid(stamps, seconds, None, lambda k: f"{sample_number(k)} of {name!r}")
    if grid.length > len(values):
        check_size(grid.length, 1)
        values = grid.spread(values)
    return Series(name, unit, values, grid.fs, origin + grid.start)
