"""Parquet tables."""

from typing import IO

from bayes_tm.data.formats import require
from bayes_tm.data.formats.dataframes import from_frame
from bayes_tm.data.limits import check_size
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.columns import wanted_columns


def read(stream: IO[bytes], options: Options) -> Recording:
    parquet = require("pyarrow.parquet", "Parquet")
    file = parquet.ParquetFile(stream, page_checksum_verification=True)
    schema = file.schema_arrow
    is_temporal = require("pyarrow.types", "Parquet").is_temporal
    dated = [k for k, field in enumerate(schema) if is_temporal(field.type)]
    names = [schema.names[k] for k in wanted_columns(schema.names, options, dated)]
    check_size(file.metadata.num_rows, len(names))
    table = file.read(names, use_threads=False, use_pandas_metadata=True)
    return from_frame(table.to_pandas(use_threads=False, split_blocks=True), options, "Parquet")
