"""Plots against frequency and time."""

import datetime
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bayes_tm.arrays import Floats
from bayes_tm.inference.results.noise import NoiseSpectrum
from bayes_tm.inference.results.result import Result
from bayes_tm.report.fault_marks import draw_level, draw_marks, mark_rows
from bayes_tm.report.selection import by_relevance, shown_signals
from bayes_tm.report.style import COLOURS, axes, figure, label, one_legend
from bayes_tm.report.summary import amplitude_unit
from bayes_tm.report.text import density_unit

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_SHORTEST_IN_DATES = 60
"""Seconds in a record that is easier to read by the clock than by the seconds from its start."""

_POINTS = 1500

_APART = 5
"""An octave this many errors from the fit is marked, even off the scale."""

_VAGUE = 20
"""Octaves with over this many times the best one's error would flatten the rest."""


def _spectrum_axes(ax: Axes, unit: str) -> None:
    ax.set(xscale="log", yscale="log", xlabel="frequency [Hz]")
    ax.set_ylabel(label("amplitude spectral density", density_unit(unit)))
    ax.grid(alpha=0.25)


def draw_noise(ax: Axes, noise: NoiseSpectrum, name: str = "median") -> None:
    """Draw a spectrum with its credible band, and label the axes."""
    edges = np.column_stack([noise.low, noise.high]).ravel()
    low, high = np.repeat([noise.asd_q05, noise.asd_q95], 2, axis=1)
    ax.fill_between(edges, low, high, color=COLOURS[0], alpha=0.3, lw=0, label="90 % credible band")
    ax.plot(noise.frequency, noise.asd, ".-", color=COLOURS[0], lw=1, label=name)
    _spectrum_axes(ax, noise.unit)


def plot_noise(result: Result, recording: int, ax: Axes | None) -> Figure:
    fig, ax = axes(ax)
    draw_noise(ax, result.noise(recording))
    ax.set_title(label(f"Noise left in {result.description.target}"))
    ax.legend()
    return fig


def _smoothed(frequency: Floats, asd: Floats) -> tuple[Floats, Floats]:
    """Average the power over steps of 1 %, where the bins would merge into a solid block."""
    starts = np.unique(np.floor(np.log(frequency) / 0.01), return_index=True)[1]
    counts = np.diff(np.r_[starts, len(frequency)])
    mean = np.add.reduceat(np.array([frequency, asd**2]), starts, axis=1) / counts
    return mean[0], np.sqrt(mean[1])


def plot_budget(result: Result, recording: int, ax: Axes | None) -> Figure:
    fig, ax = axes(ax)
    budget, about = result.budget(recording), result.description
    ranked = [name for name in by_relevance(result) if budget.terms[name].any()]
    curves: list[tuple[str, Floats, dict[str, Any]]] = [
        (f"target: {about.target}", budget.target, {"color": "0.7", "lw": 2.5})
    ]
    for name, colour, dashes in zip(ranked, COLOURS, _DASHES, strict=False):
        curves.append(
            (f"from {name}", budget.terms[name], {"color": colour, "ls": dashes, "lw": 1})
        )
    if rest := ranked[len(_DASHES) :]:
        others = np.sqrt(sum(budget.terms[name] ** 2 for name in rest))
        curves.append(
            (f"{len(rest)} more, summed in power", others, {"color": COLOURS[5], "lw": 0.7})
        )
    curves.append(("residual", budget.residual, {"color": "black", "lw": 1.3}))
    for text, asd, style in curves:
        ax.plot(*_smoothed(budget.frequency, asd), label=label(text), **style)
    _spectrum_axes(ax, about.units[about.target])
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-3 * budget.residual.min()))
    ax.set_title("Noise budget")
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=9, frameon=False)
    return fig


def plot_series(result: Result, recording: int, fig: Figure | None) -> Figure:
    series, found = result.series(recording), result.robust
    index = recording % result.recording_count
    marks = mark_rows([c for c in found.changes if c.recording == index] if found else [])
    level = found.noise_level[index] if found else None
    heights = [2.1, 2.1, *[0.2 + 0.2 * len(marks)] * bool(marks), *[1.0] * bool(level)]
    fig = figure(fig, 8, 0.6 + sum(heights))
    starts = np.arange(0, len(series), -(-len(series) // _POINTS))
    panels = fig.subplots(len(heights), sharex=True, height_ratios=heights)
    dated = series.clock.dated and len(series) / series.fs > _SHORTEST_IN_DATES

    def place(seconds: Floats) -> Floats:
        return (1e6 * (series.start + seconds)).astype("datetime64[us]") if dated else seconds

    times = place(np.repeat(starts / series.fs, 2))
    axis = (
        f"time from {series.clock.when(series.start).removesuffix(' s')} [s]"
        if series.start
        else "time [s]"
    )
    if dated:
        axis, locator = "time [UTC]", AutoDateLocator(tz=datetime.UTC)
        panels[1].xaxis.set_major_locator(locator)
        panels[1].xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=datetime.UTC))
    for ax, name, colour in zip(panels[:2], series.names, ("0.45", COLOURS[0]), strict=True):
        # Each column of pixels shows its least and greatest sample, so no glitch is lost.
        low, high = (pick.reduceat(series[name], starts) for pick in (np.fmin, np.fmax))
        ax.plot(times, np.column_stack([low, high]).ravel(), color=colour, linewidth=0.6)
        ax.set_ylabel(label(name, series.units[name]))
    panels[0].set_title(label(f"{result.description.target}, before and after the subtraction"))
    if marks:
        draw_marks(panels[2], marks, series, place)
    if level:
        draw_level(panels[-1], level, series, place)
    panels[-1].set_xlabel(axis)
    return fig


def plot_octaves(result: Result, signals: list[str] | None, fig: Figure | None) -> Figure:
    names = [
        name
        for name in shown_signals(result, signals, list(result.amplitudes))
        if name in result.amplitudes
    ]
    fig, octaves = figure(fig, 9, 0.8 + 2.1 * len(names)), result.octaves()
    middle = np.sqrt(octaves.low * octaves.high)
    widths = np.abs([middle - octaves.low, octaves.high - middle])
    blamed = {w.signal for w in result.warnings if w.code == "residual-coherent"}
    for row, name in enumerate(names):
        column = result.description.signals.index(name)
        for side, (kind, draws) in enumerate(
            (("amplitude", result.amplitudes[name]), ("delay", result.delays[name]))
        ):
            values, errors = (getattr(octaves, key)[:, column] for key in (kind, f"{kind}_error"))
            ax = fig.add_subplot(len(names), 2, 2 * row + side + 1)
            first, median, last = np.quantile(draws, [0.05, 0.5, 0.95])
            ax.axhspan(first, last, color=COLOURS[1], alpha=0.35, linewidth=0)
            ax.axhline(median, color=COLOURS[1], label="the fit, with its 90 % interval")
            ax.errorbar(
                middle, values, errors, widths, "o", ms=3, color=COLOURS[0], label="one octave, ±1σ"
            )
            # Octaves that measure next to nothing run off the axes rather than flatten the rest,
            # unless they are what a warning is about.
            apart = np.abs(values - median) > _APART * errors
            clear = (errors <= _VAGUE * errors.min()) | (apart & (name in blamed))
            limits = np.r_[(values - errors)[clear], (values + errors)[clear], first, last]
            ax.set_ylim(limits.min() - 0.15 * np.ptp(limits), limits.max() + 0.15 * np.ptp(limits))
            _mark_off_scale(ax, middle[apart], values[apart])
            unit = amplitude_unit(result, name) if kind == "amplitude" else "s"
            ax.set_xscale("log")
            ax.set_title(label(f"{name}: {kind}", unit), fontsize=10, loc="right")
    fig.supxlabel("frequency [Hz]", fontsize=10)
    one_legend(fig)
    return fig


def _mark_off_scale(ax: Axes, frequency: Floats, values: Floats) -> None:
    """Point to each value that lies beyond the axes, so that none is hidden."""
    low, high = ax.get_ylim()
    for edge, marker, beyond in ((low, "v", values < low), (high, "^", values > high)):
        if beyond.any():
            places = frequency[beyond], np.full(beyond.sum(), edge)
            text = "over 5σ away, and off the scale"
            ax.plot(*places, marker, color=COLOURS[5], clip_on=False, label=text)
