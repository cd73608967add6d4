"""LISA Pathfinder's physical parameters, as a table."""

from collections.abc import Mapping

from bayes_tm.arrays import Floats
from bayes_tm.instruments.lpf.physics import UNITS
from bayes_tm.report.tables.text import columns
from bayes_tm.report.tables.values import estimate


def physical_table(draws: Mapping[str, Floats], truth: Mapping[str, float] | None = None) -> str:
    """Lay out what `physical_parameters` returned, beside the true values if they are known."""
    rows = [["physical parameter", "estimate", "truth" if truth else ""]]
    for name, values in draws.items():
        true = f"{truth[name]:.6g}" if truth else ""
        rows.append([name, f"{estimate(values)} {UNITS[name]}".strip(), true])
    return columns(rows)
