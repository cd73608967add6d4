"""Recordings from pandas tables, which are also how Parquet and MATLAB tables arrive."""

from typing import Any

import numpy as np

from bayes_tm.data.limits import check_size
from bayes_tm.data.names import is_time_name, split_header
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.assemble import to_recording
from bayes_tm.data.tables.columns import Column, make_column, sample_number
from bayes_tm.errors import InputError


def pandas_values(values: Any) -> Any:
    if getattr(values.dtype, "tz", None) is not None:
        return np.asarray(values.array.tz_convert(None))
    if not isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf" and values.hasnans:
        return values.to_numpy(dtype=float, na_value=np.nan)
    return values.to_numpy()


def check_row_numbers(index: Any, remedy: str) -> None:
    if (jumps := np.diff(index) != 1).any():
        row = int(jumps.argmax())
        raise InputError(
            f"the index goes from {index[row]} to {index[row + 1]}, so rows may be missing. If it "
            "is the time, name it 'time [s]'; restore removed rows with reindex(), or drop the "
            f"index with {remedy} if the rows are evenly spaced."
        )


def from_frame(frame: Any, options: Options, note: str, start: float = 0.0) -> Recording:
    """Make a recording of a pandas DataFrame, whose index may be its time."""
    columns = columns_of(frame, options)
    return to_recording(columns, options, sample_number, notes=[note], start=start)


def columns_of(frame: Any, options: Options, before: Any = None) -> list[Column]:
    """Return a DataFrame's columns. ``before`` is the index of a row that came just before it."""
    if frame.index.nlevels > 1 or frame.empty:
        raise InputError(
            f"the table has {len(frame)} rows, {frame.shape[1]} columns and "
            f"{frame.index.nlevels} index level(s): give one row for each time, under one index."
        )
    check_size(*frame.shape)
    headers = [
        ".".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in frame.columns
    ]
    vectors = [pandas_values(frame.iloc[:, k]) for k in range(len(headers))]
    index, name = pandas_values(frame.index), str(frame.index.name or "")
    # An index of plain integers counts rows. It still shows where some were removed.
    counts = index.dtype.kind in "iu" and not is_time_name(name) and name != options.time
    timed = any(is_time_name(h) and split_header(h)[0] != "T" for h in headers)
    timed = timed or bool(options.time and options.time != name)
    if counts and not timed:
        check_row_numbers(
            index if before is None else np.r_[before, index], "reset_index(drop=True)"
        )
    if not counts and (name or not timed or index.dtype.kind in "Mm"):
        headers.insert(0, name or ("time" if index.dtype.kind in "fMm" else "index"))
        vectors.insert(0, index)
    pairs = enumerate(zip(headers, vectors, strict=True))
    columns = [make_column(header, k, values, options) for k, (header, values) in pairs]
    kinds = [frame.index.dtype] * (len(columns) - frame.shape[1]) + list(frame.dtypes)
    for column, kind in zip(columns, kinds, strict=True):
        column.zone = "UTC" if getattr(kind, "tz", None) is not None else ""
    return columns
