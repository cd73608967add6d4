"""The Bode plot of each coupling."""

import numpy as np
from matplotlib.figure import Figure

from bayes_tm.inference.results.response import across_band
from bayes_tm.inference.results.result import Result
from bayes_tm.report.selection import shown_signals
from bayes_tm.report.style import COLOURS, figure, label, one_legend
from bayes_tm.report.summary import amplitude_unit

_LOGARITHMIC = 3
"""A magnitude that spans more than this factor gets a logarithmic axis."""

_DEEPEST = 30
"""Where a curve is not measured, its band runs off the axes this far below the rest."""


def plot_response(result: Result, signals: list[str] | None, fig: Figure | None) -> Figure:
    filters = [name for name, found in result.couplings.items() if not found.coupling.flat]
    names = shown_signals(result, signals, filters)
    fig = figure(fig, 9, 0.7 + 2.5 * max(len(names), 1))
    for row, name in enumerate(names):
        estimate = result.couplings[name]
        found = across_band(estimate, result.description.band, dense=False)
        lag, f = estimate.coupling.lag(estimate.best), found.frequency
        # The phase is unwrapped from where it is best known, and shown less the bulk lag.
        turned = np.angle(found.mean * np.exp(2j * np.pi * lag * f))
        best, phase = int(np.argmin(found.phase_q95 - found.phase_q05)), np.unwrap(turned)
        shift = phase + turned[best] - phase[best] - np.angle(found.mean)
        panels = {
            label(f"{name}: magnitude", amplitude_unit(result, name)): (
                found.magnitude,
                found.magnitude_q05,
                found.magnitude_q95,
            ),
            f"phase, less a delay of {lag:.4g} s [°]": tuple(
                np.degrees(values + shift)
                for values in (found.phase, found.phase_q05, found.phase_q95)
            ),
        }
        for side, (title, (median, low, high)) in enumerate(panels.items()):
            ax = fig.add_subplot(len(names), 2, 2 * row + side + 1)
            ax.fill_between(
                f, low, high, color=COLOURS[0], alpha=0.3, lw=0, label="90 % credible band"
            )
            ax.plot(f, median, color=COLOURS[0], lw=1.2, label="median")
            if plateau := result.plateau(name):
                ax.axvspan(
                    *plateau.band,
                    color=COLOURS[1],
                    alpha=0.12,
                    lw=0,
                    label="one gain and delay hold",
                )
            ax.set_xscale("log")
            if side == 0 and median.min() > 0 and high.max() > _LOGARITHMIC * low.min():
                ax.set_yscale("log")
                ax.set_ylim(bottom=max(ax.get_ylim()[0], median.min() / _DEEPEST))
            ax.set_title(title, fontsize=10, loc="left")
            ax.grid(alpha=0.25)
    fig.supxlabel("frequency [Hz]", fontsize=10)
    one_legend(fig)
    return fig
