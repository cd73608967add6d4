"""What a calibration measured, as text and as a plot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayes_tm.inference.measurement import Measurement, Measurements
from bayes_tm.instruments.requirements import Compliance
from bayes_tm.report.faults import change_text
from bayes_tm.report.noise_tables import noise_text, percentage, variance_shares
from bayes_tm.report.requirements import requirement_table
from bayes_tm.report.summary import PLUS_MINUS, record_lines
from bayes_tm.report.text import columns, printable
from bayes_tm.report.values import Table, recording_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def share_table(found: Measurements) -> Table:
    shares = variance_shares(found).items()
    rows = [["(shared)" if name is None else name, percentage(share)] for name, share in shares]
    rows += [["(residual)", percentage(1 - sum(share for _, share in shares))]] * bool(rows)
    return [["signal", "of the variance"], *rows] if rows else []


def requirement_tables(found: Measurements, verdicts: Sequence[Compliance]) -> list[str]:
    pairs = zip(recording_labels(found), verdicts, strict=False)
    return [f"{whose}\n" * bool(whose) + requirement_table(one) for whose, one in pairs]


def measurement_summary(found: Measurements, title: str, verdicts: Sequence[Compliance]) -> str:
    parts = ["\n".join([printable(title), *record_lines(found)]), change_text(found.changes)]
    parts += [columns(share_table(found)), *noise_text(found), *requirement_tables(found, verdicts)]
    return "\n\n".join([*filter(None, parts), PLUS_MINUS])


def plot_measurement(
    found: Measurement, ax: "Axes | Figure | None" = None, requirements: bool = False
) -> "Figure":
    """Plot the spectrum with its 90 % band, above what the calibration's errors may leave."""
    from bayes_tm.report.spectrum_plots import plot_noise

    return plot_noise(found, 0, ax, requirements)
