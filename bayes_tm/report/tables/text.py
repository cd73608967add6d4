"""Numbers, units and columns as people read them."""

from collections.abc import Sequence

SYMBOLS = {"gaussian": "L", "lambda": "Λ", "f": "F", "phi": "Φ"}

UNKNOWN_UNIT = "target unit"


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
    return f"{unit or UNKNOWN_UNIT}/√Hz"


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
