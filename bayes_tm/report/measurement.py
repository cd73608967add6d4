"""The plot of what a calibration measured."""

from typing import TYPE_CHECKING

from bayes_tm.inference.measurement import Measurement

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_measurement(
    found: Measurement, ax: "Axes | Figure | None" = None, requirements: bool = False
) -> "Figure":
    """Plot the spectrum with its 90 % band, above what the calibration's errors may leave."""
    from bayes_tm.report.plots.spectra import plot_noise

    return plot_noise(found, 0, ax, requirements)
