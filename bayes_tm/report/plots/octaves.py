"""The band-by-band check: each signal's amplitude and delay, fitted anew in each octave."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_tm.arrays import Flags, Floats
from bayes_tm.errors import InputError
from bayes_tm.inference.results.result import Result
from bayes_tm.report.plots import sheet
from bayes_tm.report.plots.style import COLOURS
from bayes_tm.report.plots.typeset import shortened
from bayes_tm.report.tables.selection import grave_warnings, shown_signals
from bayes_tm.report.tables.values import value_unit

_APART = 5
"""An octave this many errors from the fit disagrees with it."""

_VAGUE = 20
"""Octaves with over this many times the best one's error would flatten the rest."""

_KINDS = ("amplitude", "delay")

TESTED, SILENT, AT_ODDS = "one octave, ±1σ", "makes no claim", "over 5σ from the fit"
_STYLES: dict[str, dict[str, Any]] = {
    TESTED: {"color": COLOURS[0]},
    SILENT: {"color": "0.6", "markerfacecolor": "white"},
    AT_ODDS: {"color": COLOURS[5]},
}


def plot_octaves(result: Result, signals: list[str] | None, fig: Figure | None) -> Figure:
    names = shown_signals(result, signals, list(result.amplitudes))
    names, octaves = [name for name in names if name in result.amplitudes], result.octaves()
    if signals and not names:
        raise InputError(
            f"{signals} have no one amplitude and delay to check. See plot_response()."
        )
    fig, rows = sheet.panels(fig, [1.0] * len(names), 2, head=1.5 * sheet.LINE)
    middle = np.sqrt(octaves.low * octaves.high)
    blamed = _blamed(result)
    for name, row in zip(names, rows, strict=True):
        column = result.description.signals.index(name)
        for ax, kind in zip(row, _KINDS, strict=True):
            values, errors = (getattr(octaves, key)[:, column] for key in (kind, f"{kind}_error"))
            draws = result.couplings[name].draws[kind]
            first, median, last = np.quantile(draws, [0.05, 0.5, 0.95])
            groups = _judged(
                result, column, np.abs(values - median) / np.hypot(errors, draws.std())
            )
            # Octaves that measure next to nothing run off the axes rather than flatten the rest,
            # unless they are what a warning is about.
            clear = ~groups[SILENT] | groups[SILENT].all()
            clear &= (errors <= _VAGUE * errors[clear].min()) | (groups[AT_ODDS] & (name in blamed))
            limits = np.r_[(values - errors)[clear], (values + errors)[clear], first, last]
            ax.set_ylim(limits.min() - 0.15 * np.ptp(limits), limits.max() + 0.15 * np.ptp(limits))
            sheet.logarithmic(ax, "x")
            ax.set_xlim(octaves.low[0] / 1.1, octaves.high[-1] * 1.1)
            ax.axhspan(first, last, color=COLOURS[1], alpha=0.35, linewidth=0)
            ax.axhline(median, color=COLOURS[1], lw=1, label="the fit, with its 90 % interval")
            spans = np.array([octaves.low, middle, octaves.high])
            for text, members in groups.items():
                _draw(ax, spans[:, members], values[members], errors[members], text)
            shown = sheet.rescale(ax, kind, value_unit(result, name, kind), median)
            short = shortened(name, max(44 - len(shown), 12), result.description.signals)
            sheet.heading(ax, f"{short}: {shown}")
    for ax in rows[-1] if rows else ():
        ax.set_xlabel("frequency [Hz]")
    sheet.legend_above(fig, 4)
    return fig


def _blamed(result: Result) -> set[str | None]:
    return {w.signal for w in result.warnings if w.code == "residual-coherent"}


def _judged(result: Result, column: int, distance: Floats) -> dict[str, Flags]:
    """Sort the octaves as the verdict does. None is marked against a fit that passed its checks."""
    claimed, passed = result.octaves().claimed, not grave_warnings(result)
    apart = distance > _APART
    # Release 0.1.0 did not store which octaves its check left out.
    tested = ~(apart & passed) if claimed is None else claimed[:, column]
    if result.description.signals[column] in _blamed(result) and not (tested & apart).any():
        tested = tested | apart
    at_odds = tested & apart & (not passed)
    return {TESTED: tested & ~at_odds, SILENT: ~tested, AT_ODDS: at_odds}


def _draw(ax: Axes, spans: Floats, values: Floats, errors: Floats, text: str) -> None:
    """Draw a cross for each octave, and point to any that lies beyond the axes."""
    if not len(values):
        return
    (low, middle, high), gap, style = spans, np.full(len(values), np.nan), _STYLES[text]
    x = np.column_stack([low, high, gap, middle, middle, gap]).ravel()
    bottom, top = ax.get_ylim()
    y = np.column_stack([values, values, gap, values - errors, values + errors, gap]).ravel()
    ax.plot(x, np.clip(y, 2 * bottom - top, 2 * top - bottom), lw=0.8, **style)
    inside = np.where((values >= bottom) & (values <= top), values, np.nan)
    ax.plot(middle, inside, "o", ms=3, mew=0.8, label=text, **style)
    for edge, marker, beyond in ((bottom, "v", values < bottom), (top, "^", values > top)):
        if beyond.any():
            places = middle[beyond], np.full(beyond.sum(), edge)
            ax.plot(*places, marker, ms=4, mew=0.8, clip_on=False, zorder=3, **style)
