"""The noise and the couplings of a campaign, against time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_tm.campaigns.result import Campaign
from bayes_tm.campaigns.runs import Run, measured
from bayes_tm.campaigns.trend import Trend
from bayes_tm.errors import InputError
from bayes_tm.report.campaign.axis import RunAxis
from bayes_tm.report.campaign.tables import coupling_unit, coupling_values
from bayes_tm.report.plots import sheet, typeset
from bayes_tm.report.plots.style import COLOURS, label
from bayes_tm.report.tables.selection import grave_among

_MOST_SIGNALS = 4

_CROWDED = 60
"""With more runs than this, their marks are drawn smaller."""

_KINDS: dict[str, dict[str, Any]] = {
    "run, with its 90 % interval": {"color": COLOURS[0], "marker": "o"},
    "run with a warning": {"color": COLOURS[5], "marker": "s"},
    "run left out of the trend": {"color": "0.45", "marker": "o", "mfc": "white"},
}


def _kind(run: Run) -> str:
    return list(_KINDS)[2 if not run.in_trend else bool(grave_among(run.warnings, None))]


def _draw_runs(
    ax: Axes, found: Campaign, axis: RunAxis, values: Mapping[int, Mapping[str, float] | None]
) -> None:
    size = 1.8 if len(axis.rows) > _CROWDED else 3.0
    for kind, style in _KINDS.items():
        points = [
            (place, value["q05"], value["median"], value["q95"])
            for row, place in zip(axis.rows, axis.middles, strict=True)
            if (value := values.get(row)) and _kind(found.runs[row]) == kind
        ]
        if points:
            places, low, median, high = np.array(points).T
            ax.vlines(places, low, high, color=style["color"], lw=size / 5)
            ax.plot(places, median, ls="", ms=size, mew=0.6, label=kind, **style)
    ax.set_xlim(axis.limits)
    axis.mark(ax.xaxis)
    ax.grid(alpha=0.25, lw=0.5)


def _draw_trend(ax: Axes, trend: Trend, found: Campaign, axis: RunAxis) -> None:
    records = [found.runs[row].record for row in trend.points.row]
    times = np.linspace(min(r["start"] for r in records), max(r["stop"] for r in records), 17)
    places = axis.place(times) if axis.timed else np.linspace(*axis.limits, len(times))
    low, median, high = trend.line(times, [0.05, 0.5, 0.95])
    # The band of three runs can be so wide that it would flatten them.
    limits = ax.get_ylim()
    name = "trend" if axis.timed else "mean"
    ax.plot(places, median, color="0.15", lw=0.8, label=f"{name}, with its 90 % band")
    ax.fill_between(places, low, high, color="0.6", alpha=0.3, lw=0)
    ax.set_ylim(limits)


def plot_trends(found: Campaign, fig: Figure | None) -> Figure:
    axis, trends = RunAxis(found), {trend.frequency: trend for trend in found.trends}
    reached = [f for f in found.frequencies if any(found.runs[k].at(f)["asd"] for k in axis.rows)]
    if not reached:
        raise InputError("no piece reaches the frequencies of --at. See plot_spectra().")
    fig, rows = sheet.panels(fig, [1.3] * len(reached), head=sheet.LINE, width=sheet.PAGE)
    for (ax,), frequency in zip(rows, reached, strict=True):
        sheet.logarithmic(ax, "y")
        _draw_runs(ax, found, axis, {k: found.runs[k].at(frequency)["asd"] for k in axis.rows})
        sheet.widen(ax)
        if frequency in trends:
            _draw_trend(ax, trends[frequency], found, axis)
        ax.set_ylabel(label("ASD", typeset.density(found.unit)))
        sheet.heading(
            ax, f"{typeset.shortened(found.target, 60)} at {typeset.number(frequency)} Hz"
        )
    rows[-1][0].set_xlabel(axis.label)
    sheet.legend_above(fig, 4)
    return fig


def _chosen(found: Campaign, signals: list[str] | None, names: list[str]) -> list[str]:
    """Return the signals asked for, or those with the most evidence in a typical run."""
    for name in signals or []:
        if name not in names:
            raise InputError(
                f"{name!r} has no fitted coupling in this campaign: choose from {names}."
            )
    fitted = [run.record["signals"] for run in measured(found.runs)]
    evidence = {n: np.median([s[n]["log_bayes_factor"] for s in fitted if n in s]) for n in names}
    best = sorted(names, key=lambda name: -evidence[name])[:_MOST_SIGNALS]
    return signals or [name for name in names if name in best]


def plot_couplings(found: Campaign, signals: list[str] | None, fig: Figure | None) -> Figure:
    axis, values = RunAxis(found), coupling_values(found)
    if not values:
        raise InputError(
            "no amplitude or delay was fitted in this campaign, so there is none to plot. A "
            "calibration's are the same in every piece."
        )
    names = list(dict.fromkeys(name for name, _ in values))
    shown = _chosen(found, signals, names)
    pairs = [pair for name in shown for pair in values if pair[0] == name]
    across = 1 if len(pairs) % 2 else 2
    heights = [1.1] * (len(pairs) // across)
    fig, rows = sheet.panels(fig, heights, across, head=sheet.LINE, width=sheet.PAGE)
    for ax, (name, key) in zip((ax for row in rows for ax in row), pairs, strict=True):
        _draw_runs(ax, found, axis, values[name, key])
        axis.mark(ax.xaxis, 5 if across == 1 else 3)
        ax.set_ylabel(key)
        scale = sheet.rescale(ax, key, coupling_unit(found, name, key))
        sheet.heading(ax, f"{typeset.shortened(name, max(38 - len(scale), 12), names)}: {scale}")
    for ax in rows[-1]:
        ax.set_xlabel(axis.label)
    sheet.legend_above(fig, 3)
    return fig
