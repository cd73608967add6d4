"""Numbers written as text: decimal marks, grouped digits, and the ways to say "missing"."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data.options import Options, option
from bayes_tm.data.recording import frozen
from bayes_tm.errors import InputError

MISSING = frozenset(
    {
        *("", "na", "n/a", "n.a.", "<na>", "nat", "null", "none", "missing", "-", "--", "---"),
        *("–", "—", "?", ".", "#n/a", "#nv", "#div/0!", "#num!", "#value!", "#ref!", "#null!"),
        *("1.#inf", "-1.#inf", "1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan", "-nan(ind)", "∞", "-∞"),
    }
)

_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_PLAIN = {
    mark: re.compile(rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}", re.ASCII)
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other} '’])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_TYPOGRAPHY |= {0xFF00 + k: chr(0x20 + k) for k in range(1, 95)}  # Full-width forms.
_ACCOUNTING = re.compile(r"\((\d[^()]*)\)|(\d(?:.*\d)?)-")
_MARK = re.compile("[.,．，]")
_NOT_FINITE = re.compile(r"[-+]?(?:nan|inf|infinity)", re.IGNORECASE | re.ASCII)


def parse_number(cell: str, mark: str) -> float | None:
    """Return the number in a stripped cell, or None. With no ``mark``, digits are not grouped."""
    if not cell.isascii():
        cell = cell.translate(_TYPOGRAPHY)
    if cell[:1] == "'":
        cell = cell[1:]
    if cell[-1:] in ")-" and (negative := _ACCOUNTING.fullmatch(cell)):
        cell = "-" + (negative[1] or negative[2])
    if _PLAIN[mark or "."].fullmatch(cell):
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    grouped = _GROUPED[mark or "."].fullmatch(cell)
    if grouped and (mark or grouped[1] != ","):
        return float(cell.replace(grouped[1], "").replace(",", "."))
    return float(cell) if _NOT_FINITE.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether a stripped cell is a number with either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def find_marks(
    columns: Sequence[Sequence[str]], separator: str, places: Sequence[str]
) -> list[str]:
    """Return each column's decimal mark: its own if it shows one, else that of the table.

    ``1,234`` alone shows nothing. The mark is empty where no cell has a point or a comma.
    """
    own, doubts = [], []
    for cells, place in zip(columns, places, strict=True):
        votes, doubt = {".": 0, ",": 0}, ""
        for cell in islice((c.strip() for c in cells if _MARK.search(c)), 300):
            fits = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(fits) == 1:
                votes[fits[0]] += 1
            elif fits:
                doubt = doubt or cell
        own.append(max(votes, key=votes.__getitem__) if any(votes.values()) else "")
        if doubt and not own[-1]:
            doubts.append((doubt, place, any(c.strip().lstrip("+-").isdigit() for c in cells)))
    shown = set(own) - {""}
    common = next(iter(shown)) if len(shown) == 1 else ""
    settled = bool(common)
    for cell, place, among_integers in doubts:
        mark = "." if "." in cell.translate(_TYPOGRAPHY) else ","
        if settled:
            # A mark unlike the table's groups thousands, but loggers do mix the two decimal marks.
            clear = mark == common or among_integers or separator == mark
        else:
            # A point is decimal, and so is a comma among semicolons, unless it comes and goes.
            usual = not among_integers if separator == ";" else mark == "."
            clear, common = usual and not shown and common in ("", mark), mark
        if not clear:
            raise InputError(
                f"{cell!r} in {place} could have a decimal mark or grouped thousands. "
                f"Give the decimal mark with {option('decimal')}."
            )
    return [mark or common for mark in own]


@dataclass
class Parsed:
    """A column's values, how many cells held a number, and the rows of those that held words."""

    values: Floats
    numbers: int
    words: list[int] = field(default_factory=list)


def parse_cells(cells: Sequence[str], mark: str, missing: frozenset[str]) -> Parsed:
    """Convert a column of text. Whatever is not a number becomes NaN."""
    joined = "\0".join(cells)
    # Python's float() reads 1_000 and other scripts' digits, and 1.234 may be a thousand here.
    if joined.isascii() and "_" not in joined and not (mark == "," and "." in joined):
        plain = joined.replace(",", ".").split("\0") if mark == "," else cells
        try:
            if len(plain) == len(cells):
                values = np.array([float(cell or "nan") for cell in plain])
                return Parsed(values, len(cells) - plain.count(""))
        except ValueError:
            pass
    result = Parsed(np.full(len(cells), math.nan), 0)
    seen: dict[str, float | None] = {}
    for row, cell in enumerate(cells):
        cell = cell.strip()
        if cell not in seen:
            seen[cell] = parse_number(cell, mark)
        if (value := seen[cell]) is not None:
            result.values[row] = value
            result.numbers += 1
        elif cell.lower() not in missing:
            result.words.append(row)
    return result


def missing_words(options: Options) -> frozenset[str]:
    return MISSING | {word.strip().lower() for word in options.missing}


def not_a_number(cell: str, where: str) -> str:
    return (
        f"{cell.strip()[:60]!r} at {where} is not a number. Correct it, declare it a gap with "
        f"{option('missing')}, state the decimal mark with {option('decimal')}, or pick other "
        f"columns with {option('channels')}."
    )


def without_markers(values: Floats, options: Options) -> Floats:
    """Return floats with NaN for the numbers that the caller declared to mean "missing"."""
    markers = [parse_number(text.strip(), ".") for text in options.missing]
    for marker in (marker for marker in markers if marker is not None):
        with np.errstate(over="ignore"):
            values = np.where(values == marker, np.nan, values)
    if values.dtype == np.float64:
        return values
    with np.errstate(invalid="ignore", over="ignore"):
        return frozen(values.astype(np.float64))
