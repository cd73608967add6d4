"""Arrays with names, as binary files and Python objects hold them, made into a table's columns."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_tm.data.cells import find_marks, parse_cells
from bayes_tm.data.collect import missing_words, not_a_number
from bayes_tm.data.column import Column, named_columns
from bayes_tm.data.dates import is_stamp
from bayes_tm.data.limits import check_size
from bayes_tm.data.lookup import listed
from bayes_tm.data.names import join_header, split_header
from bayes_tm.data.options import Options, option
from bayes_tm.data.recording import Recording, dropped
from bayes_tm.data.stated import (
    with_stated_rate,
)
from bayes_tm.data.table import to_recording
from bayes_tm.errors import FitWarning, InputError


def from_arrays(
    arrays: Mapping[str, Any], options: Options, note: str, scalars: Mapping[str, Any] | None = None
) -> Recording:
    """Make a recording of named arrays: vectors, matrices or records, and scalars such as fs."""
    arrays = {k: v if hasattr(v, "shape") else np.asarray(v) for k, v in arrays.items()}
    single = {k: np.asarray(v) for k, v in arrays.items() if v.size == 1 and not v.dtype.names}
    options, start = with_stated_rate({**(scalars or {}), **single}, options)
    arrays = {key: value for key, value in arrays.items() if key not in single}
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
        for header, values in _vectors("" if len(kept) == 1 else key, key, arrays[key][...]):
            columns.append(make_column(header, len(columns), values, options))
    others = [key for key in arrays if key not in kept] if options.channels is None else []
    warnings = arrays_left_out(others, f"are not series of {length:,} samples")
    return to_recording(columns, options, sample_number, warnings, [note], start)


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
