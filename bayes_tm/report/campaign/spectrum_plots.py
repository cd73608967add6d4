"""The spectra of all a campaign's runs: over one another, and side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from bayes_tm.arrays import Floats
from bayes_tm.campaigns.result import Campaign
from bayes_tm.report.campaign.axis import RunAxis
from bayes_tm.report.plots import sheet, typeset
from bayes_tm.report.plots.spectra import noise_in, spectrum_axes

_HEIGHT, _BAR, _BESIDE = 2.6, 0.12, 1.05
"""Inches: of a panel, across its colour bar, and for that bar with its labels."""

_FREQUENCIES = 120

_LEAST_FACTOR, _SATURATED = 1.1, 0.01
"""The colours reach at least this factor either way, and so far that this share lies beyond."""


def _with_bar(fig: Figure | None) -> tuple[Figure, Axes, Axes]:
    fig = sheet.sheet(fig, sheet.PAGE, sheet.BOTTOM + _HEIGHT + sheet.EDGE)
    width = sheet.PAGE - sheet.LEFT - sheet.EDGE - _BESIDE
    ax = sheet.panel(fig, sheet.LEFT, sheet.BOTTOM, width, _HEIGHT)
    return fig, ax, sheet.panel(fig, sheet.LEFT + width + sheet.EDGE, sheet.BOTTOM, _BAR, _HEIGHT)


def _bar(fig: Figure, colours: ScalarMappable, place: Axes, text: str, **options: str) -> Colorbar:
    bar = fig.colorbar(colours, place, **options)  # type: ignore[arg-type]
    place.set_ylabel(text, fontproperties=sheet.font(sheet.TEXT))
    place.yaxis.set_label_coords((_BESIDE - 0.2) / _BAR, 0.5)
    return bar


def _curves(found: Campaign, axis: RunAxis) -> list[Floats]:
    spectra = (found.runs[row].record["spectrum"] for row in axis.rows)
    return [np.array([one["frequency"], one["asd"]]) for one in spectra]


def plot_spectra(found: Campaign, fig: Figure | None) -> Figure:
    axis = RunAxis(found)
    fig, ax, side = _with_bar(fig)
    curves = [curve.T for curve in _curves(found, axis)]
    lines = LineCollection(curves, array=axis.middles, cmap="viridis", norm=Normalize(*axis.limits))
    lines.set_linewidth(float(np.clip(3 / len(curves) ** 0.5, 0.3, 1.0)))
    sheet.logarithmic(ax, "xy")
    ax.add_collection(lines)
    ax.autoscale_view()
    spectrum_axes(ax, found.unit, noise_in(found.target))
    _bar(fig, lines, side, axis.label)
    axis.mark(side.yaxis)
    return fig


def plot_spectrogram(found: Campaign, fig: Figure | None) -> Figure:
    """Spectra fall by decades, which would hide any change, so each is set over their median."""
    axis = RunAxis(found)
    fig, ax, side = _with_bar(fig)
    curves = [np.log(curve) for curve in _curves(found, axis)]
    low, high = min(c[0, 0] for c in curves), max(c[0, -1] for c in curves)
    edges = np.linspace(low, high, _FREQUENCIES + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    logs = np.ma.masked_invalid([np.interp(middles, c[0], c[1], np.nan, np.nan) for c in curves])
    logs -= np.ma.median(logs, axis=0)
    reach = max(np.exp(np.quantile(np.abs(logs.compressed()), 1 - _SATURATED)), _LEAST_FACTOR)
    times = axis.cells()
    cells = np.ma.masked_all((len(times) - 1, _FREQUENCIES))
    cells[::2] = np.ma.exp(logs)
    norm = LogNorm(1 / reach, reach)
    mesh = ax.pcolormesh(times, np.exp(edges), cells.T, cmap="RdBu_r", norm=norm, rasterized=True)
    ax.set_facecolor("0.8")
    sheet.logarithmic(ax, "y")
    ax.set(xlim=times[[0, -1]], xlabel=axis.label, ylabel="frequency [Hz]")
    axis.mark(ax.xaxis)
    bar = _bar(fig, mesh, side, "ASD over the median of all runs", extend="both")
    marks = reach ** np.linspace(-0.9, 0.9, 5)
    texts = [typeset.number(mark, 2 if reach > 1.5 else 3) for mark in marks]
    bar.set_ticks(marks.tolist(), labels=texts)
    bar.minorticks_off()
    return fig
