"""The target and the residual against time."""

import datetime
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bayes_tm.arrays import Floats
from bayes_tm.inference.results.measured import Measured
from bayes_tm.report.plots import sheet
from bayes_tm.report.plots.fault_marks import draw_level, draw_marks, mark_rows
from bayes_tm.report.plots.style import COLOURS
from bayes_tm.report.plots.typeset import shortened

_SHORTEST_IN_DATES = 60
"""Seconds in a record that is easier to read by the clock than by the seconds from its start."""

_POINTS = 900
"""About the columns of pixels in a panel."""


def plot_series(result: Measured, recording: int, fig: Figure | None) -> Figure:
    series, found = result.series(recording), result.changes
    index = recording % result.recording_count
    marks = mark_rows([c for c in found.changes if c.recording == index] if found else [])
    level = found.noise_level[index] if found else None
    heights = [1.2, 1.2, *[2 * sheet.LINE * len(marks)] * bool(marks), *[0.7] * bool(level)]
    fig, rows = sheet.panels(fig, heights, width=sheet.PAGE)
    panels = [ax for (ax,) in rows]
    for ax in panels[1:]:
        ax.sharex(panels[0])
    starts = np.arange(0, len(series), -(-len(series) // _POINTS))
    dated = series.clock.dated and len(series) / series.fs > _SHORTEST_IN_DATES

    def place(seconds: Floats) -> Floats:
        return (1e6 * (series.start + seconds)).astype("datetime64[us]") if dated else seconds

    times, since = place(starts / series.fs), series.clock.when(series.start).removesuffix(" s")
    axis = f"time from {since} [s]" if series.start else "time [s]"
    if dated:
        axis, locator = "time [UTC]", AutoDateLocator(tz=datetime.UTC)
        panels[-1].xaxis.set_major_locator(locator)
        panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=datetime.UTC))
    target = shortened(result.description.target, 40)
    for ax, name, colour in zip(panels[:2], series.names, ("0.45", COLOURS[0]), strict=True):
        # Each column of pixels shows its least and greatest sample, so no glitch is lost.
        low, high = (pick.reduceat(series[name], starts) for pick in (np.fmin, np.fmax))
        ax.plot(times, low, times, high, color=colour, linewidth=0.5)
        ax.fill_between(times, low, high, color=colour, linewidth=0)
        ax.set_ylabel(name)
        when = "before" if name == "target" else "after"
        sheet.heading(ax, sheet.rescale(ax, f"{target} {when} the subtraction", series.units[name]))
    if onsets := [g.time.mean() - series.start for g in result.glitches if g.recording == index]:
        top = panels[1].get_xaxis_transform()
        style: dict[str, Any] = {"color": COLOURS[5], "ms": 3, "transform": top, "clip_on": False}
        panels[1].plot(place(np.array(onsets)), np.ones(len(onsets)), "v", **style)
        panels[1].set_title(
            "▼ a glitch, taken out", loc="right", color=COLOURS[5], size=sheet.SMALL
        )
    if marks:
        draw_marks(panels[2], marks, series, place)
    if level:
        draw_level(panels[-1], level, series, place)
    for ax in panels[:-1]:
        ax.xaxis.get_offset_text().set_visible(False)
    panels[-1].set_xlabel(axis)
    return fig
