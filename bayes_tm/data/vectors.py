"""Arrays with names, as binary files and Python objects hold them, made into a table's columns."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_tm.data.cells import find_marks, parse_cells
from bayes_tm.data.collect import missing_words, not_a_number
from bayes_tm.data.column import Column, named_columns, pick
from bayes_tm.data.dates import is_stamp
from bayes_tm.data.join import join_within
from bayes_tm.data.limits import check_size
from bayes_tm.data.lookup import fold, listed
from bayes_tm.data.names import is_time_name, join_header, mentions_time, seconds_per, split_header
from bayes_tm.data.options import Options, option
from bayes_tm.data.own_clocks import Place, clocks_of, is_named_for
from bayes_tm.data.recording import Recording, dropped
from bayes_tm.data.stated import is_timing, stated_timing, with_stated_rate
from bayes_tm.data.table import is_called, part_options, to_recording
from bayes_tm.data.timeaxis import is_clock
from bayes_tm.errors import FitWarning, InputError


def from_arrays(
    arrays: Mapping[str, Any],
    options: Options,
    note: str,
    scalars: Mapping[str, Any] | None = None,
    places: Mapping[str, Place] | None = None,
) -> Recording:
    """Make a recording of named arrays: vectors, matrices or records, and scalars such as fs.

    ``places`` says where each array lies in its file. ``scalars`` go by their paths, with slashes.
    """
    arrays = {k: v if hasattr(v, "shape") else np.asarray(v) for k, v in arrays.items()}
    places = {key: Place(_path(key)) for key in arrays} | dict(places or {})
    single = [key for key, value in arrays.items() if value.size == 1 and not value.dtype.names]
    scalars = {**(scalars or {})} | {
        "/".join(("", *places[k].path)): np.asarray(arrays[k]) for k in single
    }
    arrays = {key: value for key, value in arrays.items() if key not in single}
    groups = {} if options.time is False else _by_timing(arrays, places, scalars, options)
    timed = {timing: keys for timing, keys in groups.items() if timing != ((), ())}
    if len(timed) < 2 and not (
        timed and any(places[k].dimension for k in groups.get(((), ()), ()))
    ):
        return _one_table(arrays, options, [note], scalars)

    series = [key for keys in timed.values() for key in keys]
    plain = all(_is_vector(arrays[key]) for key in series)
    if options.channels is not None and plain:
        series = [series[pick(name, series)] for name in options.channels]
    parts = {}
    for (clocks, stated), keys in timed.items():
        if keys := [key for key in keys if key in series]:
            leaves = {places[key].path[-1]: arrays[key] for key in clocks}
            parts[repr((clocks or keys)[0])] = _one_table(
                leaves | {key: arrays[key] for key in keys},
                part_options(options, list(leaves)),
                [],
                {key: scalars[key] for key in stated if key in scalars},
                lone=False,
            )
    others = groups.get(((), ()), []) if options.channels is None else []
    whole = join_within(parts, [note], arrays_left_out(others, "have no time axis"))
    return whole if options.channels is None else whole.select(options.channels)


def _path(header: str) -> tuple[str, ...]:
    """Part a name such as ``run/time [ms]`` at its slashes, but not at those of its unit."""
    name = split_header(header)[0]
    groups = name.split("/")[:-1] if not is_time_name(name) else []
    return (*groups, header.removeprefix("".join(f"{group}/" for group in groups)))


def _is_vector(array: Any) -> bool:
    return array.size == max(array.shape, default=0) and not array.dtype.names


def _by_timing(
    arrays: Mapping[str, Any],
    places: Mapping[str, Place],
    scalars: Mapping[str, Any],
    options: Options,
) -> dict[tuple[tuple[str, ...], tuple[str, ...]], list[str]]:
    """Group arrays by what times them: the keys of their clocks, and of numbers such as fs."""
    clocks = {}
    for key, array in arrays.items():
        leaf, unit = places[key].path[-1], split_header(places[key].path[-1])[1]
        # A variable that is its own dimension needs no telling name, if it has a unit of time.
        axis = places[key].dimension.rpartition("/")[2] == split_header(leaf)[0]
        axis = (axis and seconds_per(unit) is not None) or " since " in unit
        if axis or is_called(leaf, options.time) or is_called(key, options.time):
            clocks[key] = places[key]
        elif _is_vector(array) and (mentions_time(leaf) or array.dtype.kind == "M"):
            check_size(array.size, 1)
            if is_clock(make_column(leaf, 1, np.ravel(array[...]), options)):
                clocks[key] = places[key]
    paths = {key: key.strip("/").split("/") for key in scalars}
    paths = {key: path for key, path in paths.items() if is_timing(path[-1])}
    groups: dict[tuple[tuple[str, ...], tuple[str, ...]], list[str]] = {}
    known: dict[object, tuple[str, ...]] = {}
    leaves = {key: places[key].path[-1] for key in arrays if key not in clocks}
    owned = [
        k for k, at in clocks.items() if any(is_named_for(at.path[-1], n) for n in leaves.values())
    ]
    for key in leaves:
        own = clocks_of(places[key], clocks, owned)
        seen = sorted((k for k in paths if places[key].sees(paths[k])), key=lambda k: len(paths[k]))
        nearest = {fold(paths[k][-1]): k for k in seen}
        # A rate and a start of its own come before a clock that it only shares a group with.
        depth = len(places[own[0]].path) if own else 0
        inner = {k: scalars[k] for k in nearest.values() if len(paths[k]) > depth}
        if not places[key].dimension and len(inner) > 1 and stated_timing(inner)[0]:
            own = ()
        timing = stated_timing({k: scalars[k] for k in nearest.values()})
        stated = known.setdefault(timing, tuple(nearest.values()))
        records = arrays[key].dtype.names or ()
        if any(map(is_time_name, records)):
            groups[(), (*stated, key)] = [key]
        else:
            groups.setdefault((own, stated if own or timing[0] or not clocks else ()), []).append(
                key
            )
    return groups


def _one_table(
    arrays: Mapping[str, Any],
    options: Options,
    notes: list[str],
    scalars: Mapping[str, Any],
    lone: bool = True,
) -> Recording:
    """Make a recording of arrays on one clock. ``lone`` says that they are all of their file."""
    options, start = with_stated_rate(scalars, options)
    shapes = {key: [n for n in value.shape if n != 1] or [1] for key, value in arrays.items()}
    lengths = {key: max(s) for key, s in shapes.items() if len(s) <= 2 and min(s) > 0}
    if not lengths:
        raise InputError("it holds no series of samples. Save each channel as a vector.")
    if options.channels is not None and all(len(shapes[key]) == 1 for key in lengths):
        vectors = [key for key in lengths if not arrays[key].dtype.names]
        if len(vectors) == len(lengths):
            lengths = {vectors[k]: lengths[vectors[k]] for k in named_columns(vectors, options)}
    length = max(lengths.values())
    if any(length > n > length / 100 and n > 64 for n in lengths.values()):
        told = ", ".join(f"{key!r} has {n:,}" for key, n in list(lengths.items())[:10])
        raise InputError(
            f"the arrays differ in length: {told} samples. Pick those of one length with "
            f"{option('channels')}, or save each rate in a file of its own and join the files."
        )
    kept = [key for key, n in lengths.items() if n == length]
    widths = (arrays[key].size // length * len(arrays[key].dtype.names or "1") for key in kept)
    check_size(length, sum(widths))

    columns: list[Column] = []
    for key in kept:
        # A lone matrix is a table without a header, whatever its variable is called.
        for header, values in _vectors(
            "" if len(kept) == 1 and (lone or arrays[key].dtype.names) else key,
            key,
            arrays[key][...],
        ):
            columns.append(make_column(header, len(columns), values, options))
    others = [key for key in arrays if key not in kept] if options.channels is None else []
    warnings = arrays_left_out(others, f"are not series of {length:,} samples")
    return to_recording(columns, options, sample_number, warnings, notes, start)


def _vectors(prefix: str, key: str, array: Any) -> list[tuple[str, Any]]:
    array = np.squeeze(array) if array.size > 1 else array.reshape(-1)
    if array.dtype.names:
        fields = [(f"{prefix}.{n}" if prefix else n, array[n]) for n in array.dtype.names]
        return [pair for name, field in fields for pair in _vectors(name, name, field)]
    if array.ndim == 1:
        return [(key, array)]
    name, unit = split_header(prefix)
    rows = array.T if array.shape[0] >= array.shape[1] else array
    return [(prefix and join_header(f"{name}_{k + 1}", unit), row) for k, row in enumerate(rows)]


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


def arrays_left_out(names: list[str], reason: str) -> list[FitWarning]:
    message = f"{len(names)} array(s) {reason} and were left out: {listed(names, 10)}."
    return [dropped(message, "columns", len(names), names=names)] if names else []


def unmasked(values: Any) -> Any:
    if np.ma.is_masked(values):
        return np.where(values.mask, np.nan, values.data)
    return np.asarray(values)
