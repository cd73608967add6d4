"""Finding that rows which make no table are two tables, so as to refuse them for that."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from bayes_tm.data.names import is_time_name, listed
from bayes_tm.data.tables.header import (
    STRAY_ROWS,
    Row,
    Table,
    are_units,
    is_comment,
    is_value,
    uncommented,
)
from bayes_tm.errors import InputError

_Line = tuple[int, Row]


def find_tables(rows: list[Row], lines: list[int], known: Sequence[Table] = ()) -> list[Table]:
    """Return the tables that begin among these rows, after the ``known`` ones of earlier rows."""
    tables, width, end = list(known), len(known[-1].names) if known else 0, 0
    for words, samples in _runs(rows, lines):
        header = _header(words, len(samples[0][1]))
        timed = header is not None and any(map(is_time_name, header.names))
        if not tables:
            # A preamble may hold a few lines of bare numbers, which are no table.
            if len(samples) > STRAY_ROWS or (timed and len(samples) > 1):
                tables.append(header or Table([], samples[0][0]))
        elif header and header.names != tables[-1].names:
            # A row of words, such as OVER and ERR, may also be a faulty one of the same table.
            apart = (end and header.line > end + 1) or (width and len(header.names) != width)
            if timed or (apart and tables[-1].names):
                tables.append(header)
        width, end = len(samples[-1][1]), samples[-1][0]
    return tables


def check_one_table(tables: Sequence[Table], word: str) -> None:
    """Refuse a second table. ``word`` is what the file calls a row."""
    if len(tables) > 1:
        first, second = (
            f"one {f'of {listed(names, 8)} ' if names else ''}from {word} {line}"
            for names, line in tables[:2]
        )
        raise InputError(
            f"it holds two tables: {first}, and {second}. Save each as a file of its own."
        )


def _runs(rows: list[Row], lines: list[int]) -> Iterator[tuple[list[_Line], list[_Line]]]:
    """Yield each run of rows of samples, after the rows of words above it, without empty cells."""
    cells = ([cell.strip() for cell in row if cell.strip()] for row in rows)
    body = ((line, row) for line, row in zip(lines, cells, strict=False) if row)
    words: list[_Line] = []
    for has_samples, run in groupby(body, lambda pair: _has_samples(pair[1])):
        found = list(run)
        if has_samples:
            yield words, found
        else:
            words = found


def _has_samples(row: Row) -> bool:
    return not is_comment(row) and (is_value(row[0]) or 2 * sum(map(is_value, row)) > len(row))


def _header(words: list[_Line], width: int) -> Table | None:
    """Return the names, if any, in the last rows of words above samples of this width."""
    if len(words) > 1 and are_units(uncommented(words[-2][1]), words[-1][1], strict=True):
        words = words[:-1]
    if not words:
        return None
    line, row = words[-1]
    names = [name for name in uncommented(row) if name]
    if any(map(is_value, names)) or len(set(names)) < max(len(names), 2):
        return None
    # Spaces may part a name from its unit, and a comment may be a remark of any length.
    is_header = any(map(is_time_name, names[:1])) or (len(names) == width and not is_comment(row))
    return Table(names, line) if is_header else None
