"""The residual's spectrum, and the noise budget."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_tm.arrays import Floats
from bayes_tm.inference.results.result import Result
from bayes_tm.noise.bands import NoiseSpectrum
from bayes_tm.noise.formula import NoiseModel
from bayes_tm.report import sheet
from bayes_tm.report.selection import by_relevance
from bayes_tm.report.style import COLOURS, label
from bayes_tm.report.typeset import density, shortened

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))

_SHORT, _LONG = 12, 34
"""Letters of a name that fit in an axis label or half of a legend, and in a legend's whole line."""

_WHOLE_RUN = (
    "Over the whole run, with its loud times.\nThe noise spectrum is that of the quiet ones."
)


def spectrum_axes(ax: Axes, unit: str, what: str = "ASD") -> None:
    """Label the axes of spectra that have been drawn, and set their limits."""
    sheet.logarithmic(ax, "xy")
    sheet.widen(ax)
    sheet.minor_ticks(ax)
    ax.set_xlabel("frequency [Hz]")
    ax.set_ylabel(label(what, density(unit)))
    ax.grid(alpha=0.25, lw=0.5)


def noise_in(target: str) -> str:
    return f"noise in {target}" if len(target) <= _SHORT else "residual noise"


def draw_noise(ax: Axes, noise: NoiseSpectrum, name: str = "median") -> None:
    """Draw a spectrum with its credible band."""
    edges = np.column_stack([noise.low, noise.high]).ravel()
    low, high = np.repeat([noise.asd_q05, noise.asd_q95], 2, axis=1)
    ax.fill_between(edges, low, high, color=COLOURS[0], alpha=0.3, lw=0, label="90 % credible band")
    ax.plot(noise.frequency, noise.asd, ".-", color=COLOURS[0], lw=0.7, ms=2.5, label=name)


def _draw_model(ax: Axes, model: NoiseModel, noise: NoiseSpectrum) -> None:
    frequency = np.geomspace(noise.low[0], noise.high[-1], 80)
    low, median, high = model.asd(frequency, [0.05, 0.5, 0.95])
    if model.fits:
        ax.fill_between(frequency, low, high, color=COLOURS[5], alpha=0.25, lw=0)
    text = (
        f"white + power law, p = {model.p_value:.2g}"
        if model.fits
        else "white + power law, rejected"
    )
    ax.plot(frequency, median, "-" if model.fits else "--", color=COLOURS[5], lw=1, label=text)


def _weighted(result: Result, recording: int) -> bool:
    """Say whether a robust fit's spectrum stands for the quieter times, and not the whole run."""
    index, changes = (
        recording % result.recording_count,
        result.robust.changes if result.robust else [],
    )
    return any(change.action == "weighted" and change.recording == index for change in changes)


def plot_noise(result: Result, recording: int, place: Axes | Figure | None) -> Figure:
    noise, models = result.noise(recording), result.noise_models()
    fig, ax = sheet.one_panel(place, (1 + bool(models)) * sheet.LINE)
    draw_noise(ax, noise, "median, quiet times" if _weighted(result, recording) else "median")
    # With references the residual also holds the signals' noise, so it is not the target's.
    about = result.description
    spectrum_axes(ax, noise.unit, "residual noise" if about.references else noise_in(about.target))
    if models:
        ax.set_ylim(ax.get_ylim())  # A wrong model runs off the axes rather than flatten the data.
        _draw_model(ax, models[recording], noise)
    sheet.legend(ax, place)
    return fig


def _smoothed(frequency: Floats, asd: Floats) -> tuple[Floats, Floats]:
    """Average the power over steps of 1 %, where the bins would merge into a solid block."""
    starts = np.unique(np.floor(np.log(frequency) / 0.01), return_index=True)[1]
    counts = np.diff(np.r_[starts, len(frequency)])
    mean = np.add.reduceat(np.array([frequency, asd**2]), starts, axis=1) / counts
    return mean[0], np.sqrt(mean[1])


def plot_budget(result: Result, recording: int, place: Axes | Figure | None) -> Figure:
    budget, about = result.budget(recording), result.description
    ranked = [name for name in by_relevance(result) if budget.terms[name].any()]
    curves: list[tuple[str, Floats, dict[str, Any]]] = [
        (f"target: {shortened(about.target, _LONG)}", budget.target, {"color": "0.7", "lw": 1.8})
    ]
    for name, colour, dashes in zip(ranked, COLOURS, _DASHES, strict=False):
        style: dict[str, Any] = {"color": colour, "ls": dashes, "lw": 0.7}
        curves.append((f"from {shortened(name, _LONG, about.signals)}", budget.terms[name], style))
    if rest := ranked[len(_DASHES) :]:
        others = np.sqrt(sum(budget.terms[name] ** 2 for name in rest))
        curves.append((f"{len(rest)} more, in power", others, {"color": COLOURS[5], "lw": 0.5}))
    curves.append(("residual", budget.residual, {"color": "black", "lw": 0.8}))
    columns = 1 if max(map(len, [about.target, *ranked[: len(_DASHES)]])) > _SHORT else 2
    weighted = _weighted(result, recording)
    fig, ax = sheet.one_panel(place, (-(-len(curves) // columns) + 2 * weighted) * sheet.LINE)
    for text, asd, style in curves:
        ax.plot(*_smoothed(budget.frequency, asd), label=label(text), **style)
    spectrum_axes(ax, about.units[about.target])
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-3 * budget.residual.min()))
    if weighted:
        ax.set_title(_WHOLE_RUN, fontsize="x-small")
    sheet.legend(ax, place, columns)
    return fig
