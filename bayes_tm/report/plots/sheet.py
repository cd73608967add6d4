"""Panels at their printed size, in a journal's column.

Margins are fixed, in inches, and labels are kept short enough for them. A layout engine would
measure every label, and so draw each figure twice.
"""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT, TICKRIGHT, TICKUP
from matplotlib.ticker import (
    FixedLocator,
    Formatter,
    FuncFormatter,
    Locator,
    MaxNLocator,
    NullLocator,
)
from matplotlib.transforms import Bbox, TransformedBbox

from bayes_tm.report.plots import typeset
from bayes_tm.report.plots.style import figure, label

COLUMN, PAGE = 3.4, 7.0
"""Inches across one column of a journal, and across both."""

TEXT, SMALL = 8, 7
"""Points in a label, and in tick labels and legends."""

LINE = 0.135
"""Inches from one line of small text to the next."""

LEFT, BOTTOM, EDGE = 0.68, 0.38, 0.1

_LETTERS = 16
"""About so many small letters fit in an inch."""

_ON_SCREEN = 170
"""Dots per inch, at which a notebook shows a column large enough to read."""

_SHORT = 5
"""Characters in a tick label that needs no power of ten."""

_TICKS: dict[str, Any] = {"x": (TICKDOWN, TICKUP), "y": (TICKLEFT, TICKRIGHT)}

_SPARE = 4
"""Decades beyond an axis that have minor ticks, in case a user widens it."""

_LEAST_SPAN = 3.0
"""A spectrum's axis spans this factor or more, so that its ticks are round numbers."""


def font(size: float = SMALL) -> dict[str, Any]:
    """Return the user's font, backed by one that has every superscript."""
    return {"size": size, "family": [*rcParams["font.family"], "DejaVu Sans"]}


def letters(inches: float) -> int:
    return int(_LETTERS * inches)


def sheet(fig: Figure | None, width: float, height: float) -> Figure:
    """Size an empty figure: the one given, or a new one that pyplot will show."""
    sized = figure(fig, width, height)
    sized.set_layout_engine(None)
    if sized.get_layout_engine():  # The user's settings ask for one in every figure.
        sized.set_layout_engine("none")
    if fig is None:
        sized.set_dpi(_ON_SCREEN)
    return sized


def panel(fig: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Add axes at a place given in inches."""
    size = np.tile(fig.get_size_inches(), 2)
    style: dict[Any, Any] = {"font.size": SMALL, "axes.labelsize": TEXT, "axes.linewidth": 0.6}
    with rc_context(style | {"font.family": font()["family"]}):
        ax = fig.add_axes(tuple(np.array([left, bottom, width, height]) / size))
    ax.tick_params(labelsize=SMALL, labelfontfamily=font()["family"], pad=2, length=2.5, width=0.6)
    ax.xaxis.set_label_coords(0.5, -0.21 / height)
    ax.yaxis.set_label_coords((0.18 - LEFT) / width, 0.5)
    return ax


def panels(
    fig: Figure | None,
    heights: Sequence[float],
    columns: int = 1,
    gap: float = 0.22,
    head: float = 0.0,
    width: float | None = None,
) -> tuple[Figure, list[list[Axes]]]:
    """Return rows of panels, each ``columns`` wide and under a ``gap`` for its title.

    Only the last row has tick labels below it. ``head`` leaves room for a legend at the top.
    """
    width = width or (COLUMN if columns == 1 else PAGE)
    total = BOTTOM + sum(heights) + gap * len(heights)
    fig, step, rows = sheet(fig, width, total + head), width / columns, []
    for number, height in enumerate(heights, start=1):
        total -= gap + height
        row = [
            panel(fig, LEFT + k * step, total, step - LEFT - EDGE, height) for k in range(columns)
        ]
        for ax in row if number < len(heights) else ():
            ax.tick_params(labelbottom=False)
        rows.append(row)
    return fig, rows


def one_panel(place: Axes | Figure | None, head: float = 0.0) -> tuple[Any, Axes]:
    """Return a user's axes as they are, or else a panel on an empty figure or on a new one."""
    if isinstance(place, Axes):
        return place.get_figure(), place
    fig, ((ax,),) = panels(place, [2.0], gap=EDGE, head=head)
    return fig, ax


def heading(ax: Axes, *lines: str) -> None:
    """Put lines of text above a panel, at a fixed height."""
    ax.set_title("\n".join(map(label, lines)), loc="left", y=1, pad=3, fontproperties=font())


def note(fig: Figure, lines: Sequence[str]) -> None:
    """Put lines of text in the top left corner of the figure."""
    width, height = fig.get_size_inches()
    text = "\n".join(map(label, lines))
    fig.text(EDGE / width, 1 - 0.04 / height, text, va="top", fontproperties=font(), color="0.25")


def wrapped(text: str, inches: float) -> list[str]:
    return textwrap.wrap(text, letters(inches - 2 * EDGE), break_on_hyphens=False)


def legend(ax: Axes, place: Axes | Figure | None, columns: int = 2) -> None:
    """Give `one_panel` its legend: within a user's axes, and else above, where it hides nothing."""
    if isinstance(place, Axes):
        ax.legend(fontsize="small")
    else:
        legend_above(ax.get_figure(), columns)  # type: ignore[arg-type]


def legend_above(fig: Figure, columns: int = 2) -> None:
    """Put the labels of all panels at the top of the figure, each once."""
    entries = {
        text: handle
        for ax in fig.axes
        for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if entries:
        place: dict[str, Any] = {"loc": "upper center", "ncols": columns, "borderaxespad": 0.1}
        fig.legend(entries.values(), entries, prop=font(), **_LEGEND | place)


_LEGEND: dict[str, Any] = {
    "frameon": False,
    "handlelength": 1.8,
    "handletextpad": 0.5,
    "labelspacing": 0.25,
    "columnspacing": 1.0,
}


class _RoundNumbers(Locator):
    """Ticks for a logarithmic axis: powers of ten, and numbers between where there are few."""

    def __call__(self) -> Any:
        return self.tick_values(*sorted(self.axis.get_view_interval()))  # type: ignore[union-attr]

    def tick_values(self, vmin: float, vmax: float) -> Any:
        decades = np.arange(math.floor(math.log10(vmin)), math.ceil(math.log10(vmax)) + 1)
        for steps in ([1], [1, 3], [1, 2, 5], [1, 2, 3, 5, 7]):
            ticks = np.outer(10.0**decades, steps).ravel()
            ticks = ticks[(ticks >= vmin) & (ticks <= vmax)]
            if len(ticks) >= 3 or (len(ticks) == 2 and len(steps) in (1, 5)):
                return ticks[:: -(-len(ticks) // 7)]
        return MaxNLocator(3).tick_values(vmin, vmax)


class _Powers(Formatter):
    """Plain numbers if all of an axis's are short, and else powers of ten throughout."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return typeset.number(x)

    def format_ticks(self, values: Any) -> list[str]:
        if all(len(f"{value:g}") <= _SHORT and "e" not in f"{value:g}" for value in values):
            return [f"{value:g}" for value in values]
        return [typeset.number(value, plain=False) for value in values]


def logarithmic(ax: Axes, sides: Iterable[str]) -> None:
    """Make the ``"x"`` or ``"y"`` axis logarithmic."""
    for side in sides:
        ax.set(**{f"{side}scale": "log"})
        axis = ax.xaxis if side == "x" else ax.yaxis
        axis.set_major_locator(_RoundNumbers())
        axis.set_major_formatter(_Powers())
        axis.set_minor_locator(NullLocator())


def minor_ticks(ax: Axes) -> None:
    """Mark 2 to 9 in each decade, by one line for each axis. Matplotlib's own ticks are slow."""
    for side, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
        low, high = np.log10(axis.get_view_interval())
        decades = np.arange(math.floor(low) - _SPARE, math.ceil(high) + _SPARE)
        marks = np.outer(10.0**decades, np.arange(2, 10)).ravel()
        inward, order = rcParams[f"{side}tick.direction"] == "in", 1 if side == "x" else -1  # type: ignore[index]
        line = Line2D(
            *(marks, np.zeros(len(marks)))[::order],
            transform=ax.get_xaxis_transform() if side == "x" else ax.get_yaxis_transform(),
            marker=_TICKS[side][inward],
            ms=1.6,
            mew=0.5,
            ls="",
            color=ax.spines["left"].get_edgecolor(),
            in_layout=False,
        )
        ax.add_artist(line)
        # The marks are cut off at the axis's ends, wherever those are later moved to.
        line.set_clip_box(
            TransformedBbox(Bbox(np.array([[0, -1], [1, 1]])[:, ::order]), ax.transAxes)
        )


def widen(ax: Axes) -> None:
    """Give a logarithmic y axis its least span."""
    low, high = ax.get_ylim()
    if (lack := math.sqrt(_LEAST_SPAN * low / high)) > 1:
        ax.set_ylim(low / lack, high * lack)


def linear(axis: Any, count: int = 3, offset: float = 0.0, scale: float = 1.0) -> None:
    """Give a linear axis a few ticks, which read ``(value - offset) / scale``.

    None is so near an end that it would meet a neighbouring panel's.
    """
    low, high = (np.array(axis.get_view_interval()) - offset) / scale
    low, high = low + 0.07 * (high - low), high - 0.07 * (high - low)
    marks = MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=2).tick_values(low, high)
    marks = marks[(marks >= low) & (marks <= high)]
    axis.set_major_locator(FixedLocator(offset + scale * marks))
    axis.set_major_formatter(
        FuncFormatter(lambda v, _: f"{round((v - offset) / scale, 6) + 0:g}".replace("-", "−"))
    )


def rescale(ax: Axes, name: str, unit: str, middle: float | None = None) -> str:
    """Shorten the tick labels of a linear y axis whose limits are set. Return what they show."""
    low, high = ax.get_ylim()
    middle = (low + high) / 2 if middle is None else middle
    relative, exponent = typeset.rescaling(middle, (high - low) / 4)
    offset = round(middle, -math.floor(math.log10(high - low))) if relative else 0.0
    linear(ax.yaxis, 4, offset, 10.0**exponent)
    if relative:
        name += f" {'−' if offset > 0 else '+'} {typeset.number(abs(offset), 12)}"
    return f"{name} [{unit}]" if (unit := typeset.unit(unit, exponent)) else name
