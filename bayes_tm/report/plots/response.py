"""The Bode plot of each coupling."""

import numpy as np
from matplotlib.figure import Figure

from bayes_tm.inference.results.response import across_band
from bayes_tm.inference.results.result import Result
from bayes_tm.report.plots import sheet, typeset
from bayes_tm.report.plots.style import COLOURS
from bayes_tm.report.tables.selection import shown_signals
from bayes_tm.report.tables.values import amplitude_unit

_LOGARITHMIC = 3
"""A magnitude that spans more than this factor gets a logarithmic axis."""

_DEEPEST = 30
"""Where a curve is not measured, its band runs off the axes this far below the rest."""


def plot_response(result: Result, signals: list[str] | None, fig: Figure | None) -> Figure:
    filters = [name for name, found in result.couplings.items() if not found.coupling.flat]
    names = shown_signals(result, signals, filters)
    fig, rows = sheet.panels(fig, [1.2, 0.9] * len(names), head=2 * sheet.LINE)
    for row, name in enumerate(names):
        estimate = result.couplings[name]
        found = across_band(estimate, result.description.band, dense=False)
        lag, f = estimate.coupling.lag(estimate.best), found.frequency
        # The phase is unwrapped from where it is best known, and shown less the bulk lag.
        turned = np.angle(found.mean * np.exp(2j * np.pi * lag * f))
        best, phase = int(np.argmin(found.phase_q95 - found.phase_q05)), np.unwrap(turned)
        shift = phase + turned[best] - phase[best] - np.angle(found.mean)
        magnitude = found.magnitude, found.magnitude_q05, found.magnitude_q95
        degrees = np.degrees(np.array([found.phase, found.phase_q05, found.phase_q95]) + shift)
        (upper,), (lower,) = rows[2 * row : 2 * row + 2]
        for ax, (median, low, high) in ((upper, magnitude), (lower, degrees)):
            ax.fill_between(
                f, low, high, color=COLOURS[0], alpha=0.3, lw=0, label="90 % credible band"
            )
            ax.plot(f, median, color=COLOURS[0], lw=0.9, label="median")
            if plateau := result.plateau(name):
                text = "one gain and delay hold"
                ax.axvspan(*plateau.band, color=COLOURS[1], alpha=0.12, lw=0, label=text)
            sheet.logarithmic(ax, "x")
            ax.grid(alpha=0.25, lw=0.5)
        unit, (median, low, high) = amplitude_unit(result, name), magnitude
        if median.min() > 0 and high.max() > _LOGARITHMIC * low.min():
            sheet.logarithmic(upper, "y")
            upper.set_ylim(bottom=max(upper.get_ylim()[0], median.min() / _DEEPEST))
            shown = f"|H| [{typeset.unit(unit)}]" if unit else "|H|"
        else:
            shown = sheet.rescale(upper, "|H|", unit)
        upper.set_ylabel("magnitude")
        short = typeset.shortened(name, max(38 - len(shown), 12), result.description.signals)
        sheet.heading(upper, f"{short}: {shown}")
        lower.set_ylabel("phase")
        shown = "arg H [°]" if np.abs(degrees).max() > 1 else sheet.rescale(lower, "arg H", "°")
        sheet.heading(
            lower, f"{shown}, less a delay of {typeset.number(lag, 4)} s" if lag else shown
        )
    if rows:
        rows[-1][0].set_xlabel("frequency [Hz]")
    sheet.legend_above(fig)
    return fig
