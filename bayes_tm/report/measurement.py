"""The spectrum that a calibration measured, with what its errors may leave."""

from typing import TYPE_CHECKING

from bayes_tm.inference.operator import Measurement
from bayes_tm.report.faults import change_text
from bayes_tm.report.noise_tables import noise_table
from bayes_tm.report.requirements import mark_requirements
from bayes_tm.report.summary import record_line
from bayes_tm.report.text import columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def measurement_table(found: Measurement) -> str:
    table = columns(noise_table(found.noise, {"calibration's error": found.calibration_asd}))
    return "\n".join(filter(None, [record_line(found.residual), change_text(found.robust), table]))


def plot_measurement(
    found: Measurement, ax: "Axes | Figure | None" = None, requirements: bool = False
) -> "Figure":
    """Plot the spectrum with its 90 % band, above what the calibration's errors may leave."""
    from bayes_tm.report import sheet
    from bayes_tm.report.spectrum_plots import draw_noise, noise_in, spectrum_axes
    from bayes_tm.report.style import COLOURS

    place = ax
    fig, ax = sheet.one_panel(place, (2 + requirements) * sheet.LINE)
    noise = found.noise
    draw_noise(ax, noise)
    if found.calibration_asd.any():
        error = found.calibration_asd
        ax.plot(noise.frequency, error, "--", color=COLOURS[1], lw=1, label="calibration's error")
    if requirements:
        mark_requirements(ax)
    spectrum_axes(ax, noise.unit, noise_in(found.residual.names[0]))
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-4 * noise.asd.min()))
    sheet.legend(ax, place)
    return fig
