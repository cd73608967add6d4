"""The comparison of the statistics, laid out as Table I of Congedo (2015)."""

import math
from collections.abc import Sequence

from bayes_tm.benchmark.comparison import Comparison
from bayes_tm.report.tables.text import SYMBOLS, columns, ratio_unit
from bayes_tm.report.tables.values import Table, Truth

HEADINGS = SYMBOLS | {"paper-f": "F (paper)", "paper-phi": "Φ (paper)"}

_COUNTED = {
    "paper": "conjugate gradient, then direct search, from zero",
    "maximize": "maximize, after the search made in building the model",
}


def bracketed(value: float, error: float) -> str:
    """Write a value with two digits of its error in brackets: ``0.74955(28)``."""
    if not 0 < error < math.inf:
        return f"{value:.6g}"
    decimals = 1 - int(f"{error:.1e}".split("e")[1])
    if decimals <= 1:
        # An error that reaches the units keeps its decimal point, so that it cannot be misread.
        return f"{value:z.{max(decimals, 0)}f}({error:.{max(decimals, 0)}f})"
    return f"{value:z.{decimals}f}({error * 10**decimals:.0f})"


def _exponent(values: Sequence[float]) -> int:
    """Return the multiple of three that brings the largest of the values between 0.1 and 100."""
    size = max(map(abs, values), default=0.0)
    if not 0 < size < math.inf or 1e-3 <= size < 1e3:
        return 0
    return 3 * math.floor((math.log10(size) + 1) / 3)


def comparison_rows(comparison: Comparison, truth: Truth | None = None) -> Table:
    """Return the cells: two rows of headings, one row per parameter, and the evaluations."""
    fits, units = comparison.columns, comparison.units
    rows = [
        ["", *(HEADINGS[fit.statistic] for fit in fits), "truth"],
        ["PSD", *(fit.psd or "none" for fit in fits), ""],
    ]
    for index, name in enumerate(comparison.parameters):
        kind, signal = name[:-1].split("[", 1)
        pairs = [(f.values[index], f.errors[index]) if f.values and f.errors else () for f in fits]
        power = _exponent([number for pair in pairs for number in pair])
        unit = "s" if kind == "delay" else ratio_unit(units[comparison.target], units[signal])
        unit = f"1e{power} {unit}".strip() if power else unit
        cells = [
            bracketed(*(x / 10.0**power for x in pair)) if pair else "failed" for pair in pairs
        ]
        true = f"{truth[signal][kind] / 10.0**power:.6g}" if truth and signal in truth else ""
        rows.append([f"{name}, {unit}" if unit else name, *cells, true])
    rows.append(["evaluations", *("" if f.failure else str(f.evaluations) for f in fits), ""])
    return rows if truth else [row[:-1] for row in rows]


def comparison_table(comparison: Comparison, truth: Truth | None = None) -> str:
    """Return the table as text. Its warnings are in ``comparison.warnings``."""
    return (
        f"{columns(comparison_rows(comparison, truth))}\n\n"
        "Brackets hold the standard error in the last digits.\n"
        f"Evaluations are those of {_COUNTED[comparison.optimiser]}."
    )
