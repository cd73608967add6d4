"""The residuals of several targets: their spectra, coherence and phase."""

import numpy as np
from matplotlib.figure import Figure

from bayes_tm.noise.matrix import NoiseMatrix
from bayes_tm.report.plots import sheet
from bayes_tm.report.plots.spectra import draw_steps, spectrum_axes
from bayes_tm.report.plots.style import COLOURS, label
from bayes_tm.report.plots.typeset import shortened
from bayes_tm.report.tables.several import coherent_pairs

_AXES = (("squared coherence", (0, 0.5, 1)), ("phase [°]", (-180, 0, 180)))


def plot_noise_matrix(matrix: NoiseMatrix, fig: Figure | None) -> Figure:
    names, pairs = (
        [shortened(name, 14, matrix.names) for name in matrix.names],
        coherent_pairs(matrix),
    )
    heights = [1.5, 1.1, 0.9][: 3 if pairs else 1]
    fig, rows = sheet.panels(fig, heights, gap=0.12, width=sheet.PAGE)
    axes, (low, high) = [row[0] for row in rows], np.sqrt(np.abs(matrix.interval("real")))
    for k, name in enumerate(names):
        colour, asd = COLOURS[k % len(COLOURS)], np.sqrt(matrix.matrix[:, k, k].real)
        draw_steps(axes[0], matrix, low[:, k, k], high[:, k, k], colour)
        unit = matrix.units[k] * (len(set(matrix.units)) > 1)
        axes[0].plot(matrix.frequency, asd, color=colour, lw=0.7, label=label(name, unit))
    spectrum_axes(axes[0], matrix.units[0] * (len(set(matrix.units)) == 1))
    low, high = matrix.interval("coherence")
    for (m, n), colour in zip(pairs, COLOURS, strict=False):
        draw_steps(axes[1], matrix, low[:, m, n], high[:, m, n], colour)
        both, seen = label(f"{names[m]}, {names[n]}"), matrix.coherence[:, m, n]
        axes[1].plot(matrix.frequency, seen, color=colour, lw=0.7, label=both)
        clear, phase = seen * matrix.averages > 5, np.angle(matrix.matrix[:, m, n], deg=True)
        axes[2].plot(matrix.frequency[clear], phase[clear], ".", color=colour, ms=2)
    for ax, (name, ticks) in zip(axes[1:], _AXES, strict=False):
        sheet.logarithmic(ax, "x")
        margin = 0.04 * np.ptp(ticks)
        ax.set(xlim=axes[0].get_xlim(), ylim=(ticks[0] - margin, ticks[-1] + margin), yticks=ticks)
        ax.set_ylabel(name)
        ax.grid(alpha=0.25, lw=0.5)
    for ax in axes:
        ax.set_xlabel("frequency [Hz]" * (ax is axes[-1]))
    for ax in axes[:2]:
        ax.legend(prop=sheet.font(), ncols=3, framealpha=0.7, loc="best")
    return fig
