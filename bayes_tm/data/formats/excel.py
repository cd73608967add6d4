"""Excel workbooks. A sheet is laid out as a text table is, and is read as one."""

import datetime
import warnings
from contextlib import closing
from itertools import islice
from typing import IO, Any

from bayes_tm.data.formats import require
from bayes_tm.data.limits import check_idle
from bayes_tm.data.names import find_name, listed
from bayes_tm.data.options import Options, option
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.columns import cell_text
from bayes_tm.data.tables.header import Row, filled, is_value
from bayes_tm.data.tables.preamble import read_preamble
from bayes_tm.data.tables.rows import Collector, layout_of_one_table
from bayes_tm.errors import InputError

_BLOCK = 3000

_COVER_ROWS, _COVER_RATIO = 50, 5
"""A cover sheet has at most so many rows of numbers, and so many times fewer than a table."""


def read(stream: IO[bytes], options: Options) -> Recording:
    openpyxl = require("openpyxl", "Excel workbooks")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles, not values.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            return _read_sheet(_choose(book.worksheets, options), options)


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    epoch = sheet.parent.epoch
    return ([_text(value, epoch) for value in row] for row in sheet.iter_rows(values_only=True))


def _text(value: object, epoch: datetime.datetime) -> str:
    # Shown as hh:mm:ss, a time past 24 hours comes as a date in the workbook's first year.
    if isinstance(value, datetime.datetime) and value - epoch < datetime.timedelta(days=366):
        from openpyxl.utils.datetime import to_excel

        value = datetime.timedelta(days=to_excel(value, epoch))
    return cell_text(value)


def _choose(sheets: list[Any], options: Options) -> Any:
    if options.sheet is not None:
        titles = {sheet.title: sheet.title for sheet in sheets}
        return sheets[list(titles).index(find_name(options.sheet, titles, "sheet"))]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    counts = [sum(any(map(is_value, row)) for row in islice(_rows(s), 500)) for s in visible]
    tables = [
        s
        for s, n in zip(visible, counts, strict=True)
        if n > _COVER_ROWS or _COVER_RATIO * n >= max(counts) > 0
    ]
    if len(tables) > 1:
        raise InputError(
            f"the sheets {listed([sheet.title for sheet in tables])} all hold numbers. "
            f"Name one with {option('sheet')}."
        )
    if not tables:
        raise InputError("no sheet holds numbers. If it holds formulas, save it from Excel first.")
    return tables[0]


def _durations(sheet: Any, first: int) -> set[int]:
    """Return the columns of fractions shown as whole numbers, which is how pandas writes days."""
    rows = sheet.iter_rows(min_row=first, max_row=first + 9)
    cells = ((k, cell) for row in rows for k, cell in enumerate(row))
    return {k for k, cell in cells if isinstance(cell.value, float) and cell.number_format == "0"}


def _read_sheet(sheet: Any, options: Options) -> Recording:
    rows = _rows(sheet)
    block: list[Row] = list(islice(rows, _BLOCK))
    width = max(map(filled, block), default=0)
    block = [(row + [""] * width)[:width] for row in block]
    lines = ["\t".join(row) for row in block]
    stated, cleaned = read_preamble(lines)
    for k in (k for k, line in enumerate(cleaned) if line != lines[k]):
        block[k] = (cleaned[k].split("\t") + [""] * width)[:width]
    numbers = list(range(1, len(block) + 1))
    layout = stated.applied(layout_of_one_table(block, numbers, "\t", options, "row"))
    block, number = block[layout.first :], layout.first + 1
    table = Collector(layout, block, "\t", options, "row", stated)
    table.in_days = _durations(sheet, number)
    while block:
        following = list(islice(rows, _BLOCK))
        if len(following) < _BLOCK:
            block, following = block + following, []
        block = [row or [""] * width for row in block]
        table.add_rows(block, list(range(number, number + len(block))), last=not following)
        block, number = following, number + len(block)
        check_idle(number, 0, max(table.numbers), width)
    return table.finish([f"Excel, sheet {sheet.title!r}, data from row {layout.first + 1}"])
