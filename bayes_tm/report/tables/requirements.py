"""The missions' requirements, beside a measured spectrum."""

from bayes_tm.instruments.requirements import (
    KNOWLEDGE,
    REQUIREMENTS,
    Compliance,
)
from bayes_tm.report.tables.text import columns


def requirement_table(found: Compliance, link: bool = False) -> str:
    """Lay out what `against_requirements` returned. A LISA ``link`` answers to eLISA's alone."""
    low, high = (1e3 * edge for edge in found.band)
    rows = [["requirement at 1 mHz", "limit", "measured", ""]]
    for mission in ["eLISA"] if link else REQUIREMENTS:
        limit = REQUIREMENTS[mission]
        rows.append([mission, f"{limit:g}", f"{found.asd:.2e}", found.verdicts[mission]])
    if not link:
        known = "met" if found.uncertainty <= KNOWLEDGE else "not met"
        rows.append(
            ["known to", f"{100 * KNOWLEDGE:g} %", f"{100 * found.uncertainty:.1f} %", known]
        )
    unit = "As one link's differential acceleration, in" if link else "In"
    where = f"over {low:.2f} to {high:.2f} mHz" if low < high else "on the smooth spectrum"
    return (
        f"{columns(rows)}\n{unit} m/s^2/√Hz, {where}.\n"
        f"The 90 % interval is {found.asd_q05:.2e} to {found.asd_q95:.2e}."
    )
