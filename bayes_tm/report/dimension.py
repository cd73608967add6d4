"""The tables and plots of the dimension study. Each takes the table that the study returns."""

import math
from itertools import cycle
from typing import TYPE_CHECKING, Any

from bayes_tm.benchmark.dimension_summary import gain, summarise
from bayes_tm.report.tables.text import SYMBOLS, columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_PANELS = {
    "evaluations": "evaluations",
    "ess_per_evaluation": "effective samples\nper evaluation",
    "ess_per_cpu_second": "effective samples\nper CPU second",
    "seconds": "wall time\nwith set-up [s]",
    "error": "RMS error\n[error bars]",
}
_GAINS = {"per_evaluation": "per evaluation", "per_cpu_second": "per CPU second, with set-up"}
_MARKERS = "osD^v<>"


def dimension_table(runs: "DataFrame") -> str:
    """Return the median and range over the seeds of each combination that converged."""
    header = ["signals", "statistic", "sampler", "evaluations", "ESS/1000 evaluations"]
    rows = [[*header, "ESS/CPU s", "wall [s]", "error [sd]"]]
    for row in summarise(runs).to_dict("records"):
        if not row["runs"]:
            cells = ["not run", *"----"]
        elif row["converged"] < row["runs"]:
            cells = [f"{row['converged']} of {row['runs']} converged", *"----"]
        else:
            cells = [_number(row["evaluations"]), _ranged(row, "ess_per_evaluation", 1000)]
            cells += [_ranged(row, name) for name in ("ess_per_cpu_second", "seconds", "error")]
        rows.append([str(row["signals"]), _symbol(row["statistic"]), row["sampler"], *cells])
    return columns(rows)


def gain_table(runs: "DataFrame", statistic: str = "phi", over: str = "lambda") -> str:
    """Return the ratio of two statistics' efficiencies, with its range over the seeds."""
    rows = [["sampler", "signals", "per evaluation", "per CPU second", "per wall second"]]
    for sampler, group in gain(runs, statistic, over).groupby("sampler", sort=False):
        for row in group.to_dict("records"):
            cells = [_ranged(row, name) for name in (*_GAINS, "per_second")]
            rows.append([sampler, str(row["signals"]), *cells])
    return f"Gain of {_symbol(statistic)} over {_symbol(over)} (1 is none)\n{columns(rows)}"


def plot_dimension(runs: "DataFrame", fig: "Figure | None" = None) -> "Figure":
    """Plot cost, efficiency and error against the number of signals, one column per sampler."""
    from bayes_tm.report.plots.style import COLOURS, figure, label

    summary = summarise(runs)
    samplers = summary.groupby("sampler", sort=False)
    fig = figure(fig, max(1.2 + 2.3 * len(samplers), 6.5), 9)
    grid = fig.subplots(len(_PANELS), len(samplers), sharex=True, sharey="row", squeeze=False)
    for panels, (sampler, table) in zip(grid.T, samplers, strict=True):
        panels[0].set_title(label(sampler))
        for ax, column in zip(panels, _PANELS, strict=True):
            styles = zip(cycle(COLOURS), cycle(_MARKERS))
            lines = []
            for place, (_, rows) in enumerate(table.groupby("statistic", sort=False)):
                colour, marker = next(styles)
                lines.append(_curve(ax, rows, column, colour, marker))
                _crosses(ax, rows["signals"][rows["converged"] < rows["runs"]], colour, place)
            if table[column].isna().all() and table["evaluations"].notna().any():
                ax.text(0.5, 0.5, "no draws", transform=ax.transAxes, ha="center", color="0.5")
        _signals_axis(panels[-1], summary)
    for ax, (column, title) in zip(grid[:, 0], _PANELS.items(), strict=True):
        ax.set_ylabel(title)
        if column == "error":
            ax.set_ylim(0, 1.1 * max(ax.get_ylim()[1], 1))
        elif summary[column].notna().any():
            ax.set_yscale("log")
    names = [label(_symbol(name)) for name in summary["statistic"].unique()]
    _legend(fig, lines, names, (summary["converged"] < summary["runs"]).any())
    return fig


def plot_gain(
    runs: "DataFrame", statistic: str = "phi", over: str = "lambda", fig: "Figure | None" = None
) -> "Figure":
    """Plot how much one statistic gains over another under each sampler. At 1 it gains nothing."""
    from bayes_tm.report.plots.style import COLOURS, figure, label

    gains = gain(runs, statistic, over)
    pair = summarise(runs[runs["statistic"].isin([statistic, over])])
    lost = pair[pair["converged"] < pair["runs"]]
    fig = figure(fig, 8, 3.8)
    panels = fig.subplots(1, 2, sharex=True, sharey=True)
    for ax, (column, title) in zip(panels, _GAINS.items(), strict=True):
        ax.axhline(1, color="0.4", linewidth=0.8)
        styles, lines = zip(cycle(COLOURS), cycle(_MARKERS)), []
        for place, (sampler, rows) in enumerate(gains.groupby("sampler", sort=False)):
            colour, marker = next(styles)
            lines.append(_curve(ax, rows, column, colour, marker))
            _crosses(ax, lost["signals"][lost["sampler"] == sampler], colour, place)
        ax.set_title(title)
        _signals_axis(ax, gains)
    panels[0].set_ylim(bottom=0)
    panels[0].set_ylabel(label(f"efficiency of {_symbol(statistic)} / that of {_symbol(over)}"))
    _legend(fig, lines, [label(name) for name in gains["sampler"].unique()], len(lost) > 0)
    return fig


def _curve(ax: "Axes", rows: "DataFrame", column: str, colour: str, marker: str) -> Any:
    signals = rows["signals"]
    ax.vlines(signals, rows[f"{column}_min"], rows[f"{column}_max"], color=colour, linewidth=1)
    ax.grid(visible=True, alpha=0.25)
    style: dict[str, Any] = {"marker": marker, "markersize": 5, "markerfacecolor": "none"}
    return ax.plot(signals, rows[column], color=colour, linewidth=1.2, **style)[0]


def _crosses(ax: "Axes", signals: Any, colour: str, place: int) -> None:
    """Mark sizes that did not converge, at a height that is no value on the axis."""
    if len(signals):
        heights = [0.05 + 0.06 * place] * len(signals)
        ax.plot(signals, heights, "x", color=colour, transform=ax.get_xaxis_transform())


def _signals_axis(ax: "Axes", table: "DataFrame") -> None:
    sizes = sorted(set(table["signals"]))
    ax.set_xscale("log")
    ax.set_xlim(sizes[0] / 1.3, sizes[-1] * 1.3)
    ax.set_xticks(sizes, [str(size) for size in sizes])
    ax.set_xticks([], minor=True)
    ax.set_xlabel("signals")


def _legend(fig: "Figure", lines: list[Any], names: list[str], crosses: bool) -> None:
    from matplotlib.lines import Line2D

    if crosses:
        lines = [*lines, Line2D([], [], marker="x", color="0.3", linestyle="none")]
        names = [*names, "did not converge"]
    title = "median and range over the seeds"
    fig.legend(lines, names, loc="outside lower center", ncols=5, frameon=False, title=title)


def _symbol(statistic: str) -> str:
    return SYMBOLS.get(statistic, statistic)


def _number(value: float) -> str:
    """Round to three digits."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:#.3g}"


def _ranged(row: dict[str, Any], column: str, scale: float = 1.0) -> str:
    if math.isnan(row[column]):
        return "-"
    middle, low, high = (_number(scale * row[column + end]) for end in ("", "_min", "_max"))
    return middle if low == high else f"{middle} ({low}-{high})"
