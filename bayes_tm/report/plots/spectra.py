"""The residual's spectrum, and the noise budget."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_tm.arrays import Flags, Floats
from bayes_tm.inference.results.measured import Measured
from bayes_tm.inference.results.noise_model import NoiseModel
from bayes_tm.inference.results.result import Result
from bayes_tm.instruments.requirements import REQUIREMENT_FREQUENCY, REQUIREMENTS
from bayes_tm.noise.bands import NoiseSpectrum
from bayes_tm.noise.budget import Budget
from bayes_tm.noise.formula import KNEE
from bayes_tm.noise.projection import Projection
from bayes_tm.report.plots import sheet, typeset
from bayes_tm.report.plots.style import COLOURS, label
from bayes_tm.report.plots.typeset import density, shortened
from bayes_tm.report.tables.noise import allan_unit
from bayes_tm.report.tables.selection import by_relevance

_UNSTEADY = 1.3
"""A steady term's Welch spectrum seldom lies this far outside its interval."""

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))

_SHORT, _LONG = 12, 34
"""Letters of a name that fit in an axis label or half of a legend, and in a legend's whole line."""

_DEPTH = 0.01
"""The axes reach at most this far under the noise."""

_BEYOND = 2
"""What the parts share is drawn where it lies this many times its interval from zero."""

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
    draw_steps(ax, noise, noise.asd_q05, noise.asd_q95, COLOURS[0])
    ax.collections[-1].set_label("90 % credible band")
    ax.plot(noise.frequency, noise.asd, ".-", color=COLOURS[0], lw=0.7, ms=2.5, label=name)


def draw_spectrum(ax: Axes, found: Measured, recording: int) -> None:
    """Draw the smooth spectrum with its credible band and its lines, over the band means."""
    noise, spectrum = found.band_means(recording), found.spectrum(recording)
    ax.vlines(noise.frequency, noise.asd_q05, noise.asd_q95, color="0.65", lw=0.5)
    ax.plot(noise.frequency, noise.asd, ".", color="0.35", ms=2.2, label="band means")
    frequency, median, low, high = spectrum.columns().values()
    ax.fill_between(
        frequency, low, high, color=COLOURS[0], alpha=0.3, lw=0, label="90 % credible band"
    )
    name = "median, quiet times" if _weighted(found, recording) else "median"
    ax.plot(frequency, median, color=COLOURS[0], lw=0.9, label=name)
    if spectrum.lines:
        places = np.array([line.frequency for line in spectrum.lines])
        floor = spectrum.asd(places)
        tops = np.hypot(floor, [line.rms.mean() / line.resolution**0.5 for line in spectrum.lines])
        ax.vlines(places, floor, tops, color=COLOURS[2], lw=0.7, label="lines, as one bin")


def mark_requirements(ax: Axes, missions: Iterable[str] = tuple(REQUIREMENTS)) -> None:
    for mission, marker in zip(missions, "vs", strict=False):
        place = REQUIREMENT_FREQUENCY, REQUIREMENTS[mission]
        ax.plot(*place, marker, color="black", ms=4, label=f"{mission} requirement")


def _draw_model(ax: Axes, model: NoiseModel, frequency: Floats, colour: str) -> None:
    low, median, high = model.asd(frequency, [0.05, 0.5, 0.95])
    if model.fits:
        ax.fill_between(frequency, low, high, color=colour, alpha=0.25, lw=0)
    name = "white + power law" if model.formula == KNEE else shortened(model.formula, 22)
    text = f"{name}, p = {model.p_value:.2g}" if model.fits else f"{name}, rejected"
    ax.plot(frequency, median, "-" if model.fits else "--", color=colour, lw=1, label=label(text))


def _weighted(found: Measured, recording: int) -> bool:
    """Say whether a robust fit's spectrum stands for the quieter times, and not the whole run."""
    index, changes = (
        recording % found.recording_count,
        found.changes.changes if found.changes else [],
    )
    return any(change.action == "weighted" and change.recording == index for change in changes)


def plot_noise(
    found: Measured, recording: int, place: Axes | Figure | None, requirements: bool = False
) -> Figure:
    noise, error = found.band_means(recording), found.calibration_error(recording)
    least = _DEPTH * noise.asd.min()
    models = [found.fit_noise(name, recording) for name in found.reporting.formulas]
    spectrum, shown = found.spectrum(recording), error is not None and bool(error.max() > least)
    entries = 3 + bool(spectrum.lines) + shown + 2 * requirements + len(models)
    fig, ax = sheet.one_panel(place, -(-entries // 2) * sheet.LINE)
    draw_spectrum(ax, found, recording)
    if shown:
        ax.plot(noise.frequency, error, "--", color=COLOURS[1], lw=1, label="calibration's error")
    if requirements:
        mark_requirements(ax)
    # With references the residual also holds the signals' noise, so it is not the target's.
    about = found.description
    spectrum_axes(ax, noise.unit, "residual noise" if about.references else noise_in(about.target))
    # Neither a small error nor a wrong formula may flatten the data.
    ax.set_ylim(max(ax.get_ylim()[0], least), ax.get_ylim()[1])
    for model, colour in zip(models, cycle([COLOURS[5], COLOURS[3], "black"])):
        _draw_model(ax, model, spectrum.frequency, colour)
    sheet.legend(ax, place)
    return fig


def plot_allan(found: Measured, kind: str, recording: int, place: Axes | Figure | None) -> Figure:
    spectrum = found.spectrum(recording)
    taus, median, low, high = spectrum.allan_columns(kind).values()
    fig, ax = sheet.one_panel(place, sheet.LINE)
    ax.fill_between(taus, low, high, color=COLOURS[0], alpha=0.3, lw=0, label="90 % credible band")
    ax.plot(taus, median, ".-", color=COLOURS[0], lw=0.7, ms=2.5, label="median")
    spectrum_axes(ax, "")
    ax.set_xlabel("averaging time [s]")
    ax.set_ylabel(label("Allan deviation", typeset.unit(allan_unit(spectrum.unit, kind))))
    sheet.legend(ax, place)
    return fig


def draw_steps(ax: Axes, bands: Any, low: Floats, high: Floats, colour: str) -> None:
    edges = np.column_stack([bands.low, bands.high]).ravel()
    ax.fill_between(edges, *np.repeat([low, high], 2, axis=1), color=colour, alpha=0.3, lw=0)


def _ranked(found: Measured, recording: int) -> list[str]:
    """Return the signals, first those that stand highest above the residual."""
    if isinstance(found, Result):
        return by_relevance(found)
    parts = found.projection(recording)
    return sorted(
        parts.terms, key=lambda n: -np.log1p(parts.terms[n].share / parts.residual.share).sum()
    )


def plot_coherence(found: Measured, recording: int, place: Axes | Figure | None) -> Figure:
    coherence, names = found.coherence(recording), _ranked(found, recording)[: len(_DASHES)]
    curves = [(shortened(n, _SHORT + 6, names), coherence.signals[n]) for n in names]
    colours = list(COLOURS[: len(curves)])
    if len(coherence.signals) != 1:
        curves, colours = [*curves, ("all together", coherence.multiple)], [*colours, "black"]
    fig, ax = sheet.one_panel(place, -(-len(curves) // 2) * sheet.LINE)
    for (name, one), colour in zip(curves, colours, strict=True):
        draw_steps(ax, coherence, one.coherence_q05, one.coherence_q95, colour)
        ax.plot(coherence.frequency, one.coherence, color=colour, lw=0.7, label=label(name))
    sheet.logarithmic(ax, "x")
    ax.set(xlabel="frequency [Hz]", ylabel="squared coherence", ylim=(-0.02, 1.02))
    ax.grid(alpha=0.25, lw=0.5)
    sheet.legend(ax, place)
    return fig


def smoothed(frequency: Floats, asd: Floats) -> tuple[Floats, Floats]:
    """Average the power over steps of 1 %, where the bins would merge into a solid block."""
    starts = np.unique(np.floor(np.log(frequency) / 0.01), return_index=True)[1]
    counts = np.diff(np.r_[starts, len(frequency)])
    mean = np.add.reduceat(np.array([frequency, asd**2]), starts, axis=1) / counts
    return mean[0], np.sqrt(mean[1])


def _in_common(parts: Projection) -> Flags:
    shared = parts.shared
    return np.abs(shared.psd) > _BEYOND * (shared.psd_q95 - shared.psd)


def _where_steady(parts: Projection, budget: Budget, name: str) -> Floats:
    """Return a term's interval, or NaN where its Welch spectrum, of other times, is far from it."""
    part, ends = parts.terms[name], budget.frequency.searchsorted([parts.low, parts.high]).T
    bands = (budget.terms[name][first:stop] for first, stop in ends)
    asd = np.array([np.mean(own**2) ** 0.5 if own.size else np.nan for own in bands])
    far = (asd < part.asd_q05 / _UNSTEADY) | (asd > part.asd_q95 * _UNSTEADY)
    return np.where(far, np.nan, [part.asd_q05, part.asd_q95])


def _draw_parts(ax: Axes, parts: Projection, budget: Budget, ranked: list[str]) -> None:
    """Draw the credible bands of the named parts, and what they have in common where it shows."""
    for name, colour in zip(ranked[: len(_DASHES)], COLOURS, strict=False):
        low, high = _where_steady(parts, budget, name)
        draw_steps(ax, parts, low, high, colour)
    draw_steps(ax, parts, parts.residual.asd_q05, parts.residual.asd_q95, "black")
    ax.collections[-1].set_label("90 % band of a mean")
    if (shared := _in_common(parts)).any():
        size = np.sqrt(np.abs(parts.shared.psd[shared]))
        ax.plot(parts.frequency[shared], size, "x", color="0.3", ms=2.5, mew=0.5, label="|shared|")


def plot_budget(result: Measured, recording: int, place: Axes | Figure | None) -> Figure:
    budget, about = result.budget(recording), result.description
    ranked = [name for name in _ranked(result, recording) if budget.terms[name].any()]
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
    parts = result.projection(recording) if result.has_projection else None
    entries = len(curves) + (0 if parts is None else 1 + int(_in_common(parts).any()))
    columns = 1 if max(map(len, [about.target, *ranked[: len(_DASHES)]])) > _SHORT else 2
    weighted = _weighted(result, recording)
    fig, ax = sheet.one_panel(place, (-(-entries // columns) + 2 * weighted) * sheet.LINE)
    for text, asd, style in curves:
        ax.plot(*smoothed(budget.frequency, asd), label=label(text), **style)
    if parts:
        _draw_parts(ax, parts, budget, ranked)
    spectrum_axes(ax, about.units[about.target])
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-3 * budget.residual.min()))
    if weighted:
        ax.set_title(_WHOLE_RUN, fontsize="x-small")
    sheet.legend(ax, place, columns)
    return fig
