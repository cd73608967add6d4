"""Writing tables as CSV."""

import csv
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.data.names import FORMULA_STARTS, join_header
from bayes_tm.data.recording import Recording
from bayes_tm.files import PathLike, storable, whole_file
from bayes_tm.progress import stage

_ROWS = 1 << 16
"""So many are turned into text at a time."""


def as_text(cell: object) -> object:
    """Make text fit for a file, with an apostrophe where a spreadsheet would run a formula."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.lstrip("'").startswith(FORMULA_STARTS) + storable(cell)


@stage("writing")
def write_table(path: PathLike, columns: Mapping[str, ArrayLike]) -> None:
    """Write columns under their headers, with every digit of each number."""
    cells = [_cells(values) for values in columns.values()]
    with whole_file(path) as scratch, open(scratch, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, columns))
        for start in range(0, max(map(len, cells), default=0), _ROWS):
            writer.writerows(
                zip(*(_plain(one[start : start + _ROWS]) for one in cells), strict=True)
            )


def _cells(values: Any) -> Any:
    numbers = getattr(values, "dtype", np.dtype(object)).kind in "biuf"
    return np.asarray(values) if numbers else np.array(list(map(as_text, values)), object)


def _plain(cells: Any) -> list[Any]:
    """Return Python's own numbers, which are the quickest to write, and None for each NaN."""
    return list(np.where(cells != cells, None, cells))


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
