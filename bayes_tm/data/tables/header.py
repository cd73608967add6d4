"""Where a table's data begin, and which of the rows above them hold names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from bayes_tm.data.names import from_text, is_time_name, is_unit, join_header, split_header
from bayes_tm.data.tables.numbers import is_number, parse_number
from bayes_tm.data.times.dates import is_stamp
from bayes_tm.data.times.zone_names import is_zone
from bayes_tm.errors import InputError

Row = list[str]

_COMMENT = re.compile(r"\s*(?:#(?!N/A|NV\b|DIV/0!|NUM!|VALUE!|REF!|NULL!)|%|//)[#%/]*\s*")
_DATE_FORMAT = re.compile(r"(?i)[\[(]?(?:TS|UTC|[ymdhs]{2,4}[-/.:][-/.: ymdhsfT]+)[\])]?")
_COUNTS = {("RECORD", "RN"), ("X", "Sequence")}
"""What Campbell's loggers and Rigol's oscilloscopes write as a counter's name and unit."""
_WORDS = re.compile(r'"([^"]*)"|(\S+(?:\s+\[[^\]]*\]|\s+\([^)]*\))?)')

_LONGEST_NAME = 3
"""Words in a lone column's name, such as Input 1 Phase. A longer comment with no unit is prose."""

STRAY_ROWS, _STRAY_REACH = 3, 30
"""A preamble may hold so many lines of bare numbers, within so many lines of the header."""


def is_comment(row: Sequence[str]) -> bool:
    return bool(row) and _COMMENT.match(row[0]) is not None


def uncommented(row: Row) -> Row:
    return [_COMMENT.sub("", row[0], count=1), *row[1:]] if is_comment(row) else row


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def filled(row: Sequence[str]) -> int:
    """Return the length of a row without its empty cells at the end."""
    return next((k for k in range(len(row), 0, -1) if row[k - 1].strip()), 0)


class Table(NamedTuple):
    """The names over a table, if it has any, and the line on which it begins."""

    names: list[str]
    line: int


@dataclass(frozen=True)
class Layout:
    """The data start at row ``first``; ``headers`` is empty if the columns have no names.

    ``valued`` lists the columns that hold numbers or dates, and ``above`` the rows of the header.
    ``tables`` are those that begin in the opening rows, should they prove to be several.
    """

    first: int
    width: int
    headers: list[str]
    valued: list[int]
    above: list[Row]
    tables: tuple[Table, ...] = ()


def find_layout(rows: list[Row], separator: str, missing: frozenset[str]) -> Layout:
    """Work out the layout from a table's opening rows. ``separator`` is " " for runs of spaces."""
    rows = [[cell.strip() for cell in row] for row in rows]
    body = [k for k, row in enumerate(rows) if any(row) and not is_comment(row)]
    tail = [rows[k] for k in body[-60:]]
    # In a short file the preamble may outnumber the data.
    tops = [k for k, row in enumerate(tail[:-2]) if _is_plain_header(row)]
    sample = [row for row in tail[max(tops, default=0) :] if any(map(is_value, row))]
    sample = sample[len(sample) // 2 :]
    if not sample:
        raise InputError("it holds no rows of numbers. Give a table with one channel to a column.")
    width = Counter(map(len, sample)).most_common(1)[0][0]
    valued = []
    for column in range(width):
        cells = [
            row[column] for row in sample if row[column:] and row[column].lower() not in missing
        ]
        if cells and 2 * sum(map(is_value, cells)) >= len(cells):
            valued.append(column)
    if not valued:
        raise InputError("it holds no column of numbers. Give a table with one channel to each.")

    first = _first_data_row(rows, body, valued, missing)
    above = [row for row in rows[:first] if any(map(str.isalnum, "".join(row))) or row[1:]]
    above = [row for row in above if any(row) and not _is_decoration(row)][-3:]
    used = max(filled(row) for row in sample if len(row) == width)
    headers, count = _headers(above, separator, valued, used, width, rows[first:][:5])
    return Layout(first, max(width, len(headers)), headers, valued, above[len(above) - count :])


def _is_plain_header(row: Row) -> bool:
    return any(map(is_time_name, row)) and not any(map(is_value, row))


def _could_be_name(cell: str) -> bool:
    return cell.isdigit() or re.search(r"[^\W\d_]{2}", cell) is not None


def _is_decoration(row: Row) -> bool:
    return re.fullmatch(r"sep=.?|[#%/]*[-=_*+#%]{4,}", "".join(row)) is not None and (
        not set(row) <= {"-", ""}
    )


def _first_data_row(
    rows: list[Row], body: list[int], valued: list[int], missing: frozenset[str]
) -> int:
    def counts(k: int) -> tuple[int, int]:
        cells = [rows[k][c] for c in valued if c < len(rows[k])]
        values = sum(map(is_value, cells))
        return values, sum(cell.lower() not in missing for cell in cells) - values

    def is_data(k: int) -> bool:
        values, words = counts(k)
        return values > 0 and words <= 0

    def is_names(k: int) -> bool:
        return counts(k) == (0, len(valued))

    at = next((n for n, k in enumerate(body) if is_data(k)), None)
    if at is None:
        raise InputError("no row holds numbers throughout. Give a table with a channel a column.")
    if len(valued) > 1 and not (at and is_names(body[at - 1])):
        # A preamble may hold a few lines of bare numbers, such as a date or a count.
        for n in range(at + 1, min(at + _STRAY_REACH, len(body) - 1)):
            if is_names(body[n]) and is_data(body[n + 1]):
                row, skipped = rows[body[n]], [rows[k] for k in body[at:n] if is_data(k)]
                telling = any(is_time_name(cell) or is_unit(cell) for cell in row)
                if len(skipped) <= STRAY_ROWS and (
                    telling or all(filled(r) != filled(row) for r in skipped)
                ):
                    return body[n + 1]
    # A first row that is damaged, or has no values, is data all the same: it is not a header.
    while at and len(before := rows[body[at - 1]]) > valued[-1]:
        values, words = counts(body[at - 1])
        lead = before[valued[0]]
        upper = next((k for k in reversed(body[: at - 1]) if not counts(k)[0]), None)
        headed = upper is not None and is_names(upper)
        headed = headed and (upper == body[at - 2] or is_value(lead))
        numeric = re.match(r"[-+]?\.?\d", lead) and not all(map(_could_be_name, before))
        if values:
            data = (headed or numeric) and not (any(map(is_time_name, before)) or is_unit(lead))
        else:
            data = not words and not set(before) <= {"", "-"}
        if not data:
            break
        at -= 1
    # pandas and R number the columns when they have no names: 0,1,2 over rows of decimals.
    top = rows[body[at]]
    numbers = top[1:] if top[0] == "" else top
    if at == 0 and len(body) > 1 and numbers == [str(n) for n in range(len(numbers))]:
        below = [rows[k][len(top) - 1 : len(top)] for k in body[1:6]]
        if top[0] == "" or not any(cell.lstrip("-").isdigit() for row in below for cell in row):
            return body[1]
    return body[at]


def _spellings(row: Row, separator: str) -> list[Row]:
    """Return the ways to cut a row into names, the likeliest first."""
    comment, row = is_comment(row), uncommented(row)
    if separator != " " and not comment:
        return [row]
    line = re.sub(r"(?i)^(?:columns?|fields|names)\s*[:=]\s*", "", separator.join(row).strip(" "))
    words = [quoted or bare for quoted, bare in _WORDS.findall(line)]
    cuts = [[cell.strip() for cell in re.split(mark, line)] for mark in (",", ";", "\t", r"\s{2,}")]
    cuts = [cut for cut in cuts if len(cut) > 1]
    if separator == " ":
        return [*cuts, words]
    return [row if line == separator.join(row) else line.split(separator), *cuts, words]


def _headers(
    above: list[Row], separator: str, valued: list[int], used: int, width: int, top: list[Row]
) -> tuple[list[str], int]:
    """Return the headers, and how many of the rows ``above`` they come from."""

    def cut(row: Row) -> Row | None:
        for cells in _spellings(row, separator):
            # Names may run past the data only in a row that is cut just as the data are.
            spare = separator != " " and not is_comment(row)
            if len(cells) > valued[-1] and (spare or filled(cells) <= width):
                return cells[: max(filled(cells), width)]
        return None

    def names_most(cells: Row | None) -> bool:
        named = sum(bool(cells[c]) for c in valued) if cells else 0
        return 2 * named > len(valued) or bool(cells and not cells[0] and named)

    # Any comment can be cut into one name, so over one column its words must decide.
    if not above or (width == 1 and _is_prose(above[-1], separator)):
        return [], 0
    cuts = [cut(row) for row in above]
    for count in (2, 3):
        names, units = (cuts[-count], cuts[1 - count]) if len(cuts) >= count else (None, None)
        usable = names and units and names_most(names) and not any(map(is_stamp, names))
        if names and units and usable and are_units(names, units, strict=count == 3):
            units = units + [""] * len(names)
            return [
                with_stated_unit(from_text(name), unit)
                for name, unit in zip(names, units, strict=False)
            ], count
    if cuts[-1] and names_most(cuts[-1]):
        return [from_text(name) for name in cuts[-1]], 1
    last = _spellings(above[-1], separator)[-1 if separator == " " else 0]
    if filled(last) == used - 1:
        last, counted = list(map(from_text, last)), [row[0] for row in top if row]
        if separator == " " and len(top[0]) > 1 and all(map(is_stamp, top[0][:2])):
            return [last[0], "", *last[1:]], 1  # A space parts the date from the time of day.
        numbered = [[str(k + base) for k in range(len(counted))] for base in (0, 1)]
        if counted in numbered and not is_comment(above[-1]) and not _is_own_time(last, top):
            return ["", *last], 1  # R gives its column of row numbers no name.
    if (
        not is_comment(above[-1])
        and filled(last) > 1
        and (separator != " " or is_time_name(last[0]))
    ):
        raise InputError(
            f"the header {separator.join(above[-1])[:80]!r} has {filled(last)} names, but the rows "
            f"have {used} cells. Give each column one name, in quotes if it holds the separator; "
            "decimal commas need another separator, such as a semicolon."
        )
    if len(cuts) > 1 and cuts[-2] and names_most(cuts[-2]) and any(map(is_time_name, cuts[-2])):
        return [from_text(name) for name in cuts[-2]], 2  # A remark stands under the header.
    return [], 0


def _is_prose(row: Row, separator: str) -> bool:
    """Whether a row is a comment that remarks on the data, and is no column's name."""
    name, unit = split_header(_spellings(row, separator)[0][0].strip())
    wordy = len(name.split()) > _LONGEST_NAME and not unit
    return is_comment(row) and (wordy or re.search(r": |=|[a-z]\.$", name) is not None)


def _is_own_time(names: Row, top: list[Row]) -> bool:
    """Whether a first name that means time belongs to the first column, the second not rising."""
    second = [parse_number(row[1].replace(",", "."), ".") for row in top if len(row) > 1]
    steps = pairwise(value for value in second if value is not None)
    return is_time_name(names[0]) and any(after <= before for before, after in steps)


def are_units(names: Row, units: Row, strict: bool) -> bool:
    """Whether the second of two rows holds units, or is itself the names under a title."""
    for name, unit in zip(names, units, strict=False):
        if (name, unit) in _COUNTS or (
            (is_time_name(name) or name == "x-axis")
            and (_DATE_FORMAT.fullmatch(unit) or is_unit(unit) or is_zone(unit))
        ):
            return True
    if strict:
        return False
    given = [unit for unit in units if unit]
    if any(is_time_name(name) and not unit for name, unit in zip(names, units, strict=False)):
        return not any(map(is_time_name, given))
    return bool(given) and all(map(is_unit, given))


def with_stated_unit(header: str, unit: str) -> str:
    if unit[:1] + unit[-1:] in ("[]", "()"):
        unit = unit[1:-1].strip()
    if unit in ("", "-") or not header or split_header(header)[1] == unit:
        return header
    return join_header(header, unit)
