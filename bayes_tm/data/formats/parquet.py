"""Parquet tables."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import IO, Any

from bayes_tm.data.formats import require
from bayes_tm.data.formats.dataframes import columns_of, from_frame
from bayes_tm.data.limits import check_size
from bayes_tm.data.names import may_hold_time
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.blocks import Block, InPart, Table, Wanted, rows_at_once
from bayes_tm.data.tables.columns import wanted_columns

_BUFFER = 1 << 20
"""Bytes of a column that are read at a time. With no buffer, a whole group of rows would be."""


def read(stream: IO[bytes], options: Options, part: InPart | None = None) -> Recording:
    parquet = require("pyarrow.parquet", "Parquet")
    buffering = {"buffer_size": _BUFFER, "pre_buffer": False} if part else {}
    file = parquet.ParquetFile(stream, page_checksum_verification=True, **buffering)
    schema = file.schema_arrow
    is_temporal = require("pyarrow.types", "Parquet").is_temporal
    dated = [k for k, field in enumerate(schema) if is_temporal(field.type)]
    names = [schema.names[k] for k in wanted_columns(schema.names, options, dated)]
    check_size(0 if part else file.metadata.num_rows, len(names))
    if part and file.metadata.num_rows:
        stored = any(isinstance(index, str) for index in _indexes(file))
        length = None if stored else file.metadata.num_rows  # An index may show lost rows.
        return part(Table(partial(_blocks, file, names, options), options, length, (), ["Parquet"]))
    table = file.read(names, use_threads=False, use_pandas_metadata=True)
    return from_frame(table.to_pandas(use_threads=False, split_blocks=True), options, "Parquet")


def _indexes(file: Any) -> list[Any]:
    """Return the names of the columns that hold pandas' index, or the range that stands for it."""
    return (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])


def _counted(file: Any) -> Any:
    """Return the index of all the rows if no column holds it. PyArrow gives it to no part."""
    import pandas as pd

    for index in _indexes(file):
        if isinstance(index, str):
            return None
        stated = pd.RangeIndex(index["start"], index["stop"], index["step"], name=index["name"])
        if len(stated) == file.metadata.num_rows:
            return stated
    return pd.RangeIndex(file.metadata.num_rows)


def _blocks(file: Any, names: list[str], options: Options, wanted: Wanted) -> Iterator[Block]:
    names, positions = _needed(file, names, options, wanted.only)
    before = None
    for first, frame in _frames(file, names, wanted.first, rows_at_once(len(names))):
        columns, before = columns_of(frame, options, before), frame.index[-1]
        for column in columns:
            column.position = positions.get(column.header, column.position)
        yield Block(first, columns)


def _needed(
    file: Any, names: list[str], options: Options, only: Collection[int] | None
) -> tuple[list[str], dict[str, int]]:
    """Return the names to read for the columns at some positions, and the position of each."""
    if only is None:
        return names, {}
    columns = columns_of(next(_frames(file, names, 0, 1))[1], options)
    positions = {column.header: column.position for column in columns}
    spare = {c.header for c in columns if c.position not in only and not may_hold_time(c.header)}
    needed = [name for name in names if name not in spare - {options.time}]
    return (needed, positions) if len(positions) == len(columns) and needed else (names, {})


def _frames(file: Any, names: list[str], wanted: int, size: int) -> Iterator[tuple[int, Any]]:
    """Yield DataFrames of up to ``size`` rows, each with its first row, from row ``wanted`` on."""
    metadata, counted, stop = file.metadata, _counted(file), 0
    for group in range(metadata.num_row_groups):
        if (end := stop + metadata.row_group(group).num_rows) <= wanted:
            stop = end
            continue
        for batch in file.iter_batches(size, [group], names, False, use_pandas_metadata=True):
            first, stop = max(stop, wanted), stop + len(batch)
            if stop <= first:
                continue
            frame = batch.slice(len(batch) - (stop - first)).to_pandas(use_threads=False)
            if counted is not None:
                frame.index = counted[first:stop]
            yield first, frame
