"""Marking on a series what a robust fit changed."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.inference.results.changes import Change, NoiseLevel
from bayes_tm.report.plots import sheet
from bayes_tm.report.plots.style import COLOURS, label
from bayes_tm.report.plots.typeset import shortened

Place = Callable[[Floats], Any]
"""Where a time, in seconds from the series' start, lies on the axis."""

_COLUMNS = 1500
"""Marks that share a column of pixels are drawn once."""

_MOST_ROWS = 8

_FEW = 20
"""Fewer marks than this are drawn bolder, so that a lone one is seen."""

_COLOURS = {"filled": COLOURS[1], "cut": COLOURS[5], "levelled": COLOURS[3], "weighted": COLOURS[4]}


def mark_rows(changes: Sequence[Change]) -> dict[tuple[str, str], list[list[float]]]:
    """Return the spans of each action on each channel; of many channels, those of each action."""
    rows: dict[tuple[str, str], list[list[float]]] = {}
    few = len({(change.channel, change.action) for change in changes}) <= _MOST_ROWS
    for change in (change for change in changes if change.action != "weighted"):
        rows.setdefault((change.channel * few, change.action), []).extend(change.spans)
    return rows


def draw_marks(
    ax: Axes, rows: dict[tuple[str, str], list[list[float]]], series: Recording, place: Place
) -> None:
    """Draw a row of bars for each action, none too thin to see."""
    column = len(series) / series.fs / _COLUMNS
    for row, ((_, action), spans) in enumerate(rows.items()):
        first, last = (
            np.clip((np.array(spans) - series.start) // column, 0, _COLUMNS - 1).astype(int).T
        )
        depth = np.bincount(first, None, _COLUMNS + 1) - np.bincount(last + 1, None, _COLUMNS + 1)
        edges = np.flatnonzero(np.diff(np.cumsum(depth) > 0, prepend=False)).reshape(-1, 2)
        start, stop = place(edges[:, 0] * column), place(edges[:, 1] * column)
        colour = _COLOURS.get(action, COLOURS[2])
        width = 1.5 if len(edges) < _FEW else 0.5
        ax.barh(row, stop - start, 0.7, start, color=colour, edgecolor=colour, linewidth=width)
    channels = list(dict.fromkeys(name for name, _ in rows))
    names = [
        f"{label(shortened(name, 9, channels))}\n{action}".lstrip("\n") for name, action in rows
    ]
    ax.set_yticks(range(len(rows)), names)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.use_sticky_edges = False


def draw_level(ax: Axes, level: NoiseLevel, series: Recording, place: Place) -> None:
    times = np.column_stack([level.start, level.stop]).ravel() - series.start
    ax.plot(place(times), np.repeat(level.level, 2), color=_COLOURS["weighted"], linewidth=1.2)
    if max(level.level) > 10 * min(level.level):
        sheet.logarithmic(ax, "y")
    sheet.heading(ax, "the noise, over the reported spectrum")
