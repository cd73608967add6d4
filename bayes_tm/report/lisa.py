"""A fit through TDI, referred to one link and set against the eLISA requirement."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayes_tm.dsp.welch import welch
from bayes_tm.inference import Result
from bayes_tm.instruments.lisa import Combination
from bayes_tm.noise.bands import NoiseSpectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def link_noise(result: Result, combination: Combination) -> NoiseSpectrum:
    """Return the residual as the differential acceleration of one link's two test masses.

    All of the residual is put down to the test masses, so readout noise counts against them.
    """
    noise = result.noise()
    gain = np.sqrt(combination.band_gain(noise.low, noise.high))
    return replace(
        noise, asd=noise.asd / gain, asd_q05=noise.asd_q05 / gain, asd_q95=noise.asd_q95 / gain
    )


def plot_requirement(
    result: Result, combination: Combination, ax: "Axes | Figure | None" = None
) -> "Figure":
    """Plot the combination before and after the subtraction, both referred to one link."""
    from bayes_tm.report.plots import sheet
    from bayes_tm.report.plots.spectra import draw_noise, mark_requirements, spectrum_axes

    place = ax
    fig, ax = sheet.one_panel(place, 2 * sheet.LINE)
    noise, data = link_noise(result, combination), combination.recording
    frequencies, psd = welch(data[combination.target], data.fs, segments=8)
    shown = (frequencies >= noise.low[0]) & (frequencies <= noise.high[-1])
    before = np.sqrt(psd[shown] / combination.free_fall_gain(frequencies[shown]))
    for low, high in combination.notches:
        before[(frequencies[shown] >= low) & (frequencies[shown] <= high)] = np.nan
    ax.plot(frequencies[shown], before, color="0.7", lw=0.6, label="before the subtraction")
    draw_noise(ax, noise, "residual")
    mark_requirements(ax, ["eLISA"])
    spectrum_axes(ax, "m/s^2", f"{combination.channel}{combination.generation}, as one link")
    sheet.legend(ax, place)
    return fig
