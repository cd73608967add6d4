"""Finding what separates a text table's cells, and cutting its lines there."""

import csv
import re

from bayes_tm.data.options import Options, option
from bayes_tm.data.tables.header import Row, is_comment, is_value
from bayes_tm.errors import InputError

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# A cell like this is several cells, cut at the wrong separator.
_UNCUT = re.compile(r"\d\s*[\t;|,]|[\t;|,]\s*[-+]?\d|^[-+.\deE]+ +[-+.\d]")


def split_lines(
    lines: list[str], separator: str, first: int, names: bool = False
) -> tuple[list[Row], list[int]]:
    """Cut lines into cells, and return the line on which each row begins."""
    numbers = list(range(first, first + len(lines)))
    if separator == " ":
        # A row of names keeps its spacing, which may be all that tells one name from the next.
        rows = [
            [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
            if '"' in line
            else line.split()
            for line in lines
        ]
        for k, row in enumerate(rows if names else ()):
            if row and not any(map(is_value, row)):
                rows[k] = re.sub(r"\s{2,}|\t", "  ", lines[k].strip()).split(" ")
        return rows, numbers
    if not any('"' in line for line in lines):
        return [line.split(separator) for line in lines], numbers
    # A quote in a comment opens nothing.
    source = (line.replace('"', "") if is_comment([line]) else line for line in lines)
    reader = csv.reader(
        (line + "\n" for line in source), delimiter=separator, skipinitialspace=True
    )
    rows, numbers = [], [first]
    try:
        for row in reader:
            # A stray quote would swallow the rows under it.
            inside = lines[numbers[-1] - first + 1 : reader.line_num]
            if any(_is_row(line, separator, len(row)) for line in inside):
                raise csv.Error
            rows.append(row)
            numbers.append(first + reader.line_num)
    except csv.Error:
        raise InputError(f"a quote on line {numbers[-1]} is never closed: correct it.") from None
    return rows, numbers[:-1]


def _is_row(line: str, separator: str, width: int) -> bool:
    cells = line.split(separator)
    return len(cells) >= width and is_value(cells[0].strip())


def find_separator(lines: list[str], options: Options) -> str:
    """Return the separator that cuts the rows into values with the least left over."""
    body = [line for line in lines if re.search(r"\d", line) and not is_comment([line])]
    sample = body[len(body) // 2 :][-40:]
    titles = [line for line in lines[:100] if not any(map(is_value, re.split(r"[;|,\s]", line)))]
    faults = {}
    for separator in SEPARATORS:
        rows = [split_lines([line[:20000]], separator, 1)[0][0] for line in sample]
        rows = [[cell.strip() for cell in row] for row in rows if len(row) > 1]
        rows = [row for row in rows if any(map(is_value, row))]
        if 2 * len(rows) >= len(sample) > 0:
            words = [cell for row in rows for cell in row if not is_value(cell)]
            uncut = [cell for cell in words if _UNCUT.search(cell)]
            # A remark may look uncut too, so a header of the right width counts for more than it.
            sure = sum(all(map(is_value, re.split(r"[;|,\s]+", c.strip(";|,")))) for c in uncut)
            tops = (split_lines([line[:20000]], separator, 1)[0][0] for line in titles)
            headed = any(len(top) == len(rows[-1]) for top in tops)
            share = 1 / len(sample)
            sure += len(sample) - len(rows)
            faults[separator] = (round(sure * share), not headed, round(len(uncut) * share))
    best = min(faults, key=faults.__getitem__, default=";")
    pairs = (re.fullmatch(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*", line) for line in sample)
    if best == "," and all(pairs):
        top = next(k for k, line in enumerate(lines) if is_value(line.strip()))
        header = [line for line in lines[:top] if line.strip()][-1:]
        if options.decimal:
            return ";" if options.decimal == "," else ","
        if not header or (is_comment(header) and "," not in header[0]):
            raise InputError(
                f"{sample[0].strip()!r} could be two integers or one number with a decimal comma. "
                f"Give {option('decimal')} as '.' for the first or ',' for the second."
            )
        return "," if "," in header[0] else ";"
    if not faults and not any("," in line for line in sample):
        return ","
    return best
