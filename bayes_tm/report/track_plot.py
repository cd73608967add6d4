"""The amplitude and the delay of drifting signals, against time."""

from matplotlib.figure import Figure

from bayes_tm.inference.results.result import Result
from bayes_tm.report import sheet, typeset
from bayes_tm.report.selection import shown_signals
from bayes_tm.report.style import COLOURS
from bayes_tm.report.values import value_unit


def plot_track(result: Result, signals: list[str] | None, fig: Figure | None) -> Figure:
    drifting = [name for name, found in result.couplings.items() if found.drifts]
    panels = []
    for name in shown_signals(result, signals, drifting or list(result.amplitudes)):
        keys = [
            key for key in ("amplitude", "delay") if f"{key}_drift" in result.couplings[name].best
        ]
        panels += [(name, key) for key in keys or ("amplitude", "delay")]
    fig, rows = sheet.panels(fig, [1.1] * len(panels), head=sheet.LINE)
    series = result.series()
    for (ax,), (name, key) in zip(rows, panels, strict=True):
        track = result.track(name)
        mean, low, high = (getattr(track, key + part) for part in ("", "_q05", "_q95"))
        times = track.time - series.start
        ax.fill_between(
            times, low, high, color=COLOURS[0], alpha=0.3, lw=0, label="90 % credible band"
        )
        ax.plot(times, mean, color=COLOURS[0], lw=0.9, label="mean")
        ax.set_ylabel(key)
        shown = sheet.rescale(ax, key, value_unit(result, name, key))
        short = typeset.shortened(name, max(38 - len(shown), 12), result.description.signals)
        sheet.heading(ax, f"{short}: {shown}")
        ax.grid(alpha=0.25, lw=0.5)
    if rows:
        start = f" from {series.clock.when(series.start)}" if series.start else ""
        rows[-1][0].set_xlabel(f"time{start} [s]")
    sheet.legend_above(fig)
    return fig
