"""Numbers, units and columns as people read them."""

import math
from collections.abc import Sequence

SYMBOLS = {"gaussian": "L", "lambda": "Λ", "f": "F", "phi": "Φ"}


def measurement(value: float, error: float) -> str:
    """Write ``value ± error`` to two digits of the error, at any scale."""
    if not error > 0:
        return f"{value:.6g} (fixed)"
    last = int(f"{error:.1e}".split("e")[1]) - 1
    size = math.floor(math.log10(max(abs(value), error)))
    if -3 <= size <= 5 and last <= 0:
        return f"{value:.{-last}f} ± {error:.{-last}f}"
    digits, scale = max(size - last, 0), 10.0**size
    return f"({value / scale:.{digits}f} ± {error / scale:.{digits}f})e{size}"


def ratio_unit(target: str, signal: str) -> str:
    """Return the unit of an amplitude, or ``""`` if it has none or a channel's is unknown."""
    if not (target and signal) or target == signal:
        return ""
    if target.startswith(signal + "/") and target[len(signal) + 1 :].isalnum():
        return "1" + target[len(signal) :]
    if target == signal + "/s^2":
        return "1/s^2"
    return "/".join(unit if unit.isalnum() else f"({unit})" for unit in (target, signal))


def density_unit(unit: str) -> str:
    return f"{unit or '1'}/√Hz"


def printable(text: str) -> str:
    """Keep a name on one line, and its control characters away from the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def columns(rows: Sequence[Sequence[str]], right: int = 0) -> str:
    """Align rows of cells under the first: to the left, but for the last ``right`` columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = "<" * (len(widths) - right) + ">" * right
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip(sides, widths, strict=True))
    return "\n".join(layout.format(*row).rstrip() for row in cells)
