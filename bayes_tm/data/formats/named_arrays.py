"""Arrays with names, as NumPy, HDF5 and MATLAB files and Python mappings hold them."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from bayes_tm.data.join import join_within
from bayes_tm.data.limits import MAX_CHANNELS, check_size
from bayes_tm.data.names import (
    components,
    is_called,
    is_time_name,
    listed,
    pick,
    split_header,
    with_components,
)
from bayes_tm.data.options import Options, option
from bayes_tm.data.recording import Recording, dropped
from bayes_tm.data.tables.assemble import to_recording
from bayes_tm.data.tables.blocks import InPart, OnlyWhole, Table, array_blocks
from bayes_tm.data.tables.columns import Column, make_column, named_columns, sample_number
from bayes_tm.data.tables.own_clocks import (
    UNTIMED,
    Place,
    along,
    arrays_by_timing,
    foreign_clocks,
    is_aside,
    is_vector,
    part_options,
)
from bayes_tm.data.times.stated_rate import stated_clock, with_stated_rate
from bayes_tm.errors import FitWarning, InputError


def from_arrays(
    arrays: Mapping[str, Any],
    options: Options,
    note: str,
    scalars: Mapping[str, Any] | None = None,
    places: Mapping[str, Place] | None = None,
    part: InPart | None = None,
) -> Recording:
    """Make a recording of named arrays: vectors, matrices or records, and scalars such as fs.

    ``places`` says where each array lies in its file. ``scalars`` go by their paths, with slashes.
    """
    arrays = {k: v if hasattr(v, "shape") else np.asarray(v) for k, v in arrays.items()}
    places = {key: Place(_path(key)) for key in arrays} | dict(places or {})
    single = [key for key, value in arrays.items() if value.size == 1 and not value.dtype.names]
    scalars = dict(scalars or {})
    scalars |= {"/".join(("", *places[key].path)): np.asarray(arrays[key]) for key in single}
    arrays = {key: value for key, value in arrays.items() if key not in single}
    groups = {} if options.time is False else arrays_by_timing(arrays, places, scalars, options)
    foreign = foreign_clocks(arrays, places, groups) if groups else []
    untimed = groups.pop(UNTIMED, [])
    named = [key for key in arrays if is_called(key, options.time)]
    unused = [key for key in foreign if key not in named]
    warnings = arrays_left_out(
        unused if options.channels is None else [], "hold the times of no channel"
    )
    on_other_axes = any(t.clocks for t in groups) and any(places[key].dimension for key in untimed)
    # With no clock to choose, or with the caller's choice, the arrays are one table.
    if not groups or (len(groups) == 1 and not on_other_axes and (named or not foreign)):
        table = {key: value for key, value in arrays.items() if key not in unused}
        whole = _one_table(table, options, [note], scalars, True, part)
        whole.warnings += tuple(warnings)
        return whole

    series = [key for keys in groups.values() for key in keys]
    if options.channels is not None:
        series = _holding(options.channels, {key: arrays[key] for key in series}, untimed)
    if part and sum(any(key in series for key in keys) for keys in groups.values()) > 1:
        raise OnlyWhole
    parts = {}
    for timing, keys in groups.items():
        if chosen := {key: arrays[key] for key in keys if key in series}:
            clocks = {places[key].path[-1]: arrays[key] for key in timing.clocks}
            own, stated = (
                part_options(options, list(clocks)),
                {k: scalars[k] for k in timing.stated},
            )
            label = repr((timing.clocks or keys)[0])
            parts[label] = _one_table(clocks | chosen, own, [], stated, bool(timing.records), part)
    others = untimed if options.channels is None else []
    whole = join_within(parts, [note], [*arrays_left_out(others, "have no time axis"), *warnings])
    if options.channels is None:
        return whole
    return whole.select(with_components(options.channels, whole.names))


def _holding(channels: Sequence[str], timed: Mapping[str, Any], untimed: list[str]) -> list[str]:
    """Return the arrays that hold these channels, so that no other's clock bears on them."""
    holders = [(label, key) for key, array in timed.items() for label in _labels(key, array)]
    holders += [(key, key) for key in untimed]
    labels = [label for label, _ in holders]
    try:
        keys = [holders[pick(name, labels)][1] for name in with_components(channels, labels)]
    except InputError:
        if any(array.dtype.names for array in timed.values()):
            return list(timed)  # A field that several records have is named by their join.
        raise
    if lost := [key for key in keys if key in untimed]:
        raise InputError(f"none of the time axes is that of {listed(lost)}: save one beside it.")
    return keys


def _labels(key: str, array: Any) -> list[str]:
    """Return the headers of an array's columns, without loading it."""
    if is_vector(array) or array.dtype.names:
        return list(array.dtype.names or [key])
    count = min(size for size in array.shape if size != 1)
    return components(key, count) if 0 < count <= MAX_CHANNELS else [key]


def _path(header: str) -> tuple[str, ...]:
    """Part a name such as ``run/time [ms]`` at its slashes, but not at those of its unit."""
    name = split_header(header)[0]
    groups = name.split("/")[:-1] if not is_time_name(name) else []
    return (*groups, header.removeprefix("".join(f"{group}/" for group in groups)))


def _one_table(
    arrays: Mapping[str, Any],
    options: Options,
    notes: list[str],
    scalars: Mapping[str, Any],
    alone: bool,
    part: InPart | None,
) -> Recording:
    """Make a recording of arrays on one clock. If ``alone``, their names need not be kept."""
    options, start = with_stated_rate(scalars, options)
    shapes = {key: [n for n in value.shape if n != 1] or [1] for key, value in arrays.items()}
    lengths = {key: max(s) for key, s in shapes.items() if len(s) <= 2 and min(s) > 0}
    if not lengths:
        raise InputError("it holds no series of samples. Save each channel as a vector.")
    if options.channels is not None and all(len(shapes[key]) == 1 for key in lengths):
        vectors = [key for key in lengths if not arrays[key].dtype.names]
        if len(vectors) == len(lengths):
            chosen = with_components(options.channels, vectors)
            options = dataclasses.replace(options, channels=chosen)
            sizes = {lengths[vectors[pick(name, vectors)]] for name in chosen}
            wanted = [vectors[k] for k in named_columns(vectors, options)]
            wanted += [key for key in vectors if arrays[key].dtype.kind in "Mm"]
            times = [key for key in wanted if is_time_name(key) and options.time is not False]
            lengths = {k: lengths[k] for k in wanted if lengths[k] in sizes or k in times}
    length = max(lengths.values())
    if any(n < length and not is_aside(n, length) for n in lengths.values()):
        told = ", ".join(f"{key!r} has {n:,}" for key, n in list(lengths.items())[:10])
        raise InputError(
            f"the arrays differ in length: {told} samples. Pick those of one length with "
            f"{option('channels')}, or save each rate in a file of its own and join the files."
        )
    kept = [key for key, n in lengths.items() if n == length]
    widths = (arrays[key].size // length * len(arrays[key].dtype.names or "1") for key in kept)
    check_size(0 if part else length, sum(widths))

    loader = _Loader({key: arrays[key] for key in kept}, length, alone, options)
    columns = loader.columns(slice(0, 1 if part else length), None)
    if options.channels is not None:
        chosen = with_components(options.channels, [column.label for column in columns])
        options = dataclasses.replace(options, channels=chosen)
    others = [key for key in arrays if key not in kept] if options.channels is None else []
    warnings = arrays_left_out(others, f"are not series of {length:,} samples")
    known = warnings, notes, start, stated_clock(scalars)
    if part:
        return part(
            Table(array_blocks(loader.columns, length, len(columns)), options, length, *known)
        )
    return to_recording(columns, options, sample_number, *known)


class _Loader:
    """Makes columns of some rows of arrays that have one ``length``."""

    def __init__(
        self, arrays: Mapping[str, Any], length: int, alone: bool, options: Options
    ) -> None:
        self.arrays, self.length, self.options = arrays, length, options
        # A lone matrix is a table without a header, whatever its variable is called.
        self.unnamed = alone and len(arrays) == 1
        self.positions: dict[str, range] = {}

    def columns(self, rows: slice, only: Collection[int] | None) -> list[Column]:
        """Return ``rows`` of the arrays that hold the columns at the positions ``only``."""
        # With fewer rows than columns, a matrix would be taken to lie the other way.
        first = max(min(rows.start, rows.stop - MAX_CHANNELS - 1), 0)
        loaded = slice(first, min(max(rows.stop, first + MAX_CHANNELS + 1), self.length))
        columns, position = [], 0
        for key, array in self.arrays.items():
            known = self.positions.get(key)
            if only is None or known is None or any(k in only for k in known):
                vectors = _vectors("" if self.unnamed else key, key, along(array, loaded))
                self.positions[key] = known = range(position, position + len(vectors))
                for k, (header, values) in zip(known, vectors, strict=True):
                    if loaded != rows:
                        values = values[rows.start - first : rows.stop - first]
                    columns.append(make_column(header, k, values, self.options))
            position = known.stop
        return columns


def _vectors(prefix: str, key: str, array: Any) -> list[tuple[str, Any]]:
    array = np.squeeze(array) if array.size > 1 else array.reshape(-1)
    if array.dtype.names:
        fields = [(f"{prefix}.{n}" if prefix else n, array[n]) for n in array.dtype.names]
        return [pair for name, field in fields for pair in _vectors(name, name, field)]
    if array.ndim == 1:
        return [(key, array)]
    rows = array.T if array.shape[0] >= array.shape[1] else array
    headers = components(prefix, len(rows)) if prefix else [""] * len(rows)
    return list(zip(headers, rows, strict=True))


def arrays_left_out(names: list[str], reason: str) -> list[FitWarning]:
    message = f"{len(names)} array(s) {reason} and were left out: {listed(names, 10)}."
    return [dropped(message, "columns", len(names), names=names)] if names else []
