"""The amplitude and the delay of drifting signals, against time."""

from matplotlib.figure import Figure

from bayes_tm.inference.results.result import Result
from bayes_tm.report.selection import shown_signals
from bayes_tm.report.style import COLOURS, figure, label, one_legend
from bayes_tm.report.summary import value_unit


def plot_track(result: Result, signals: list[str] | None, fig: Figure | None) -> Figure:
    drifting = [name for name, found in result.couplings.items() if found.drifts]
    panels = []
    for name in shown_signals(result, signals, drifting or list(result.amplitudes)):
        keys = [
            key for key in ("amplitude", "delay") if f"{key}_drift" in result.couplings[name].best
        ]
        panels += [(name, key) for key in keys or ("amplitude", "delay")]
    fig, series = figure(fig, 8, 0.9 + 2.0 * max(len(panels), 1)), result.series()
    axes = fig.subplots(max(len(panels), 1), sharex=True, squeeze=False)[:, 0]
    for ax, (name, key) in zip(axes, panels, strict=False):
        track = result.track(name)
        mean, low, high = (getattr(track, key + part) for part in ("", "_q05", "_q95"))
        times = track.time - series.start
        ax.fill_between(
            times, low, high, color=COLOURS[0], alpha=0.3, lw=0, label="90 % credible band"
        )
        ax.plot(times, mean, color=COLOURS[0], lw=1.2, label="mean")
        ax.set_title(
            label(f"{name}: {key}", value_unit(result, name, key)), fontsize=10, loc="left"
        )
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.grid(alpha=0.25)
    axes[-1].set_xlabel(
        f"time from {series.clock.when(series.start)} [s]" if series.start else "time [s]"
    )
    one_legend(fig)
    return fig
