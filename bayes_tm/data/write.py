"""Writing tables as CSV."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.data.names import FORMULA_STARTS, join_header
from bayes_tm.data.recording import Recording
from bayes_tm.files import PathLike, storable, whole_file


def as_text(cell: object) -> object:
    """Make text fit for a file, with an apostrophe where a spreadsheet would run a formula."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.lstrip("'").startswith(FORMULA_STARTS) + storable(cell)


def write_table(path: PathLike, columns: Mapping[str, ArrayLike]) -> None:
    """Write columns under their headers, with every digit of each number."""
    import pandas as pd

    table = pd.DataFrame({k: _cells(values) for k, values in enumerate(columns.values())})
    table.columns = pd.Index([as_text(header) for header in columns])
    with whole_file(path) as scratch:
        table.to_csv(scratch, index=False, lineterminator="\n")


def _cells(values: Any) -> Any:
    numbers = getattr(values, "dtype", np.dtype(object)).kind in "biuf"
    return np.asarray(values) if numbers else [as_text(cell) for cell in values]


def write_csv(path: PathLike, recording: Recording) -> None:
    """Write a recording so that `read` gives it back. Gaps are empty cells."""
    columns: dict[str, ArrayLike] = {}
    for name, unit in recording.units.items():
        values = recording[name]
        # A column of empty cells would be read as no channel at all.
        blank = np.isnan(values).all()
        columns[join_header(name, unit)] = np.full(len(values), "NaN") if blank else values
    axis = "time [s]"
    while axis in columns:
        axis = "sample " + axis
    write_table(path, {axis: recording.times} | columns)
