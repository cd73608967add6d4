"""The amplitude and the delay of drifting signals, against time."""

from matplotlib.figure import Figure

from bayes_tm.inference.results.result import Result
from bayes_tm.report.plots import sheet, typeset
from bayes_tm.report.plots.style import COLOURS
from bayes_tm.report.tables.selection import shown_signals
from bayes_tm.report.tables.values import value_unit


def plot_track(result: Result, signals: list[str] | None, fig: Figure | None) -> Figure:
    drifting = [name for name, found in result.couplings.items() if found.moving]
    panels = []
    for name in shown_signals(result, signals, drifting or list(result.amplitudes)):
        keys = result.couplings[name].moving
        panels += [(name, key) for key in keys or ("amplitude", "delay")]
    fig, rows = sheet.panels(fig, [1.1] * len(panels), head=sheet.LINE)
    series, count = result.series(), result.recording_count
    for (ax,), (name, key) in zip(rows, panels, strict=True):
        start = 0.0
        for index in range(count):
            track = result.track(name, index)
            mean, low, high = (getattr(track, key + part) for part in ("", "_q05", "_q95"))
            times, hidden = start + track.time - track.time[0], "_" * bool(index)
            band = f"{hidden}90 % credible band"
            ax.fill_between(times, low, high, color=COLOURS[0], alpha=0.3, lw=0, label=band)
            ax.plot(times, mean, color=COLOURS[0], lw=0.9, label=f"{hidden}mean")
            if index:
                ax.axvline(start, color="0.4", lw=0.6, ls=":")
            start = times[-1]
        ax.set_ylabel(key)
        if result.couplings[name].coupling.scaled:
            shown = sheet.rescale(ax, key, value_unit(result, name, key))
        else:
            shown = sheet.rescale(ax, f"relative {key}", "s" * (key == "delay"))
        short = typeset.shortened(name, max(38 - len(shown), 12), result.description.signals)
        sheet.heading(ax, f"{short}: {shown}")
        ax.grid(alpha=0.25, lw=0.5)
        ax.locator_params(axis="x", nbins=5)
    if rows:
        origin = f" from {series.clock.when(series.start)}" if series.start else ""
        rows[-1][0].set_xlabel(f"time{', recordings end to end' if count > 1 else origin} [s]")
    sheet.legend_above(fig)
    return fig
