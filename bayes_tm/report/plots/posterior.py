"""Plots of the draws."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from bayes_tm.arrays import Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.inference.results.noise_model import NoiseModel
from bayes_tm.inference.results.result import Result
from bayes_tm.report.plots import sheet, typeset
from bayes_tm.report.plots.style import COLOURS, label
from bayes_tm.report.tables.selection import shown_signals
from bayes_tm.report.tables.text import printable
from bayes_tm.report.tables.values import estimate, value_unit

_CELLS, _PADDING = 44, 0.4
"""A pair's grid has so many cells a side, and runs so many standard deviations past the draws."""

_LEAST_OCCUPIED, _MOST_DOTS = 0.1, 2000
"""With draws in a smaller share of the cells, the peaks are finer than the grid or the draws too
few. Contours would show only the smoothing, so the draws are shown instead."""

_SYMBOLS = {"amplitude": "θ", "delay": "τ", "frequency": "f", "q": "Q"}

_SHORT_NAME = 8
"""A longer name does not fit under a panel, so the signals are numbered and listed above."""

_IN_A_COLUMN = 3
"""More parameters than this take the width of the page."""

_LEFT, _RIGHT, _BOTTOM, _GAP = 0.64, 0.4, 0.5, 0.05
"""Inches beside the corner's panels, and between them."""


@dataclass(frozen=True)
class _Parameter:
    """``draws`` has shape (chains, steps). Ticks read ``(draws - offset) / scale``, in ``unit``."""

    signal: str
    kind: str
    estimate: str
    draws: Floats
    unit: str
    offset: float
    scale: float

    @property
    def relative(self) -> bool:
        return self.offset != 0

    @property
    def symbol(self) -> str:
        kind, _, number = self.kind.partition("_")
        return _SYMBOLS[kind] + typeset.lowered(number) if kind in _SYMBOLS else self.kind


def _parameters(result: Result, signals: list[str] | None) -> list[_Parameter]:
    """Return each free parameter, with what keeps its tick labels short at any scale."""
    about, names = result.description, shown_signals(result, signals, list(result.amplitudes))
    found, seen = [], set()
    for kind in dict.fromkeys(key for name in names for key in about.sources(name)):
        for name in names:
            source = about.sources(name).get(kind)
            if not isinstance(source, str) or source in seen:
                continue
            seen.add(source)
            draws = result.couplings[name].draws[kind].reshape(result.draws.shape[:2])
            found.append(_scaled(name, kind, draws, value_unit(result, name, kind)))
    return found


def _scaled(signal: str, kind: str, draws: Floats, unit: str) -> _Parameter:
    relative, exponent = typeset.rescaling(draws.mean(), draws.std())
    value, unit = typeset.exponents(estimate(draws.ravel())), typeset.unit(unit, exponent)
    return _Parameter(
        signal, kind, value, draws, unit, relative * float(draws.mean()), 10.0**exponent
    )


def _nothing_free(fig: Figure | None) -> Figure:
    fig = sheet.sheet(fig, sheet.COLUMN, 2 * sheet.LINE)
    sheet.note(fig, ["No amplitude or delay is free."])
    return fig


def _key(parameters: list[_Parameter], width: float) -> tuple[dict[str, str], list[str]]:
    """Return what stands for each signal in the labels, and the lines that explain the labels."""
    about = list(dict.fromkeys(one.signal for one in parameters))
    tags = {one.signal: printable(one.signal) for one in parameters}
    meanings = {one.symbol: one.kind.replace("_", " ") for one in parameters}
    told = [f"{symbol}: {kind}" for symbol, kind in meanings.items() if symbol.lower() != kind]
    told += ["Δ: less the mean"] * any(one.relative for one in parameters)
    lines = sheet.wrapped(";  ".join(told), width)
    if max(map(len, tags.values())) > _SHORT_NAME:
        for number, name in enumerate(about, start=1):
            lines += sheet.wrapped(f"{number}: {typeset.shortened(name, 90, about)}", 0.85 * width)
            tags[name] = str(number)
    return tags, lines


def plot_corner(
    result: Result, signals: list[str] | None, fig: Figure | None, square: bool = True
) -> Figure:
    """A ``square`` has hidden axes above its diagonal, so that tools can draw on it by position."""
    return _corner(_parameters(result, signals), fig, square)


def plot_formula_corner(model: NoiseModel, fig: Figure | None) -> Figure:
    each = model.parameters.items()
    return _corner([_scaled("", k, v.reshape(model.chains, -1), "") for k, v in each], fig, True)


def _corner(parameters: list[_Parameter], fig: Figure | None, square: bool) -> Figure:
    if not (count := len(parameters)):
        return _nothing_free(fig)
    width = sheet.COLUMN if count <= _IN_A_COLUMN else min(sheet.PAGE, 1.2 * (count + 1))
    width = max(width, _LEFT + 0.7 * count)  # Panels stay legible, however many are asked for.
    tags, lines = _key(parameters, width)
    right = sheet.EDGE if count <= _IN_A_COLUMN else _RIGHT
    step = min((width - _LEFT - right) / count, 2.0)
    fig = sheet.sheet(fig, width, _BOTTOM + count * step + (len(lines) + 1.5) * sheet.LINE)
    sheet.note(fig, lines)
    samples = np.column_stack([one.draws.ravel() for one in parameters])
    low, high = np.quantile(samples, [0.0005, 0.9995], axis=0)
    margin = np.where(high > low, 0.05 * (high - low), [one.scale for one in parameters])
    limits = np.column_stack([low - margin, high + margin]).tolist()
    shown, side = samples[((samples >= low) & (samples <= high)).all(axis=1)], step - _GAP
    for row, column in np.ndindex(count, count):
        if column > row and not square:
            continue
        ax = sheet.panel(fig, _LEFT + column * step, _BOTTOM + (count - 1 - row) * step, side, side)
        if column > row:
            ax.set_visible(False)
            continue
        if row == column:
            counts, edges = np.histogram(samples[:, row], 30, limits[row])
            ax.set_ylim(0, 1.1 * counts.max())
            ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(counts, 2), color=COLOURS[0], lw=0.8)
            # An estimate runs on past its panel, and is broken only at the figure's edge.
            text, room = parameters[row].estimate, sheet.letters(width - _LEFT - column * step)
            sheet.heading(
                ax, *(text.replace(" ± ", "\n± ").split("\n") if len(text) > room else [text])
            )
        else:
            _pair(ax, shown[:, [column, row]])
            ax.set_ylim(limits[row])
        ax.set_xlim(limits[column])
        for axis, one, outer, place in (
            (ax.xaxis, parameters[column], row == count - 1, (0.5, -0.2 / side)),
            (ax.yaxis, parameters[row], column == 0 < row, (-0.35 / side, 0.5)),
        ):
            axis.set_visible(outer)
            if outer:
                sheet.linear(axis, 3 if side > 1 or axis is ax.yaxis else 2, one.offset, one.scale)
                text = f"{'Δ' * one.relative}{one.symbol}"
                text += f"({tags[one.signal]})" * bool(one.signal)
                unit = typeset.shortened(one.unit, sheet.letters(step) + 4)
                axis.set_label_text(
                    label(text) + f"\n[{label(unit)}]" * bool(unit), size=sheet.SMALL
                )
                axis.set_label_coords(*place)
    return fig


def _pair(ax: Axes, pairs: Floats) -> None:
    """Have corner outline the regions that hold 50 and 90 % of the draws, or show the draws.

    Its grid follows the axes, on which smoothing would make a thin ridge several times too wide.
    So it is given decorrelated draws, and a transform that takes its drawing back.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ's, which corner imports
        import corner

    if not np.ptp(pairs, axis=0).all():  # a chain that never moved
        return
    root, centre = Factor(np.cov(pairs.T)).root, pairs.mean(axis=0)
    white = (pairs - centre) @ np.linalg.inv(root)
    span = np.column_stack([white.min(axis=0) - _PADDING, white.max(axis=0) + _PADDING])
    back = {"transform": Affine2D.from_values(*root.ravel(), *centre) + ax.transData}
    occupied = np.count_nonzero(np.histogram2d(white[:, 0], white[:, 1], _CELLS, span)[0])
    smooth = occupied >= _LEAST_OCCUPIED * _CELLS**2
    corner.hist2d(
        *(white if smooth else white[:: math.ceil(len(white) / _MOST_DOTS)]).T,
        ax=ax,
        bins=_CELLS,
        range=span,
        smooth=1.4,
        levels=(0.5, 0.9),
        color=COLOURS[0],
        quiet=True,
        plot_density=False,
        plot_contours=smooth,
        plot_datapoints=not smooth,
        fill_contours=True,
        no_fill_contours=True,
        contour_kwargs=back | {"linewidths": 0.6},
        contourf_kwargs=back | {"colors": [(COLOURS[0], alpha) for alpha in (0, 0.25, 0.6)]},
        data_kwargs=back | {"ms": 1.2, "alpha": 1},
    )


def plot_trace(result: Result, signals: list[str] | None, fig: Figure | None) -> Figure:
    parameters = _parameters(result, signals)
    if not parameters:
        return _nothing_free(fig)
    columns = 1 if len(parameters) == 1 else 2
    fig, rows = sheet.panels(fig, [0.7] * math.ceil(len(parameters) / columns), columns)
    axes = [ax for column in zip(*rows, strict=True) for ax in column]
    for ax, one in zip(axes, parameters, strict=False):
        ax.margins(x=0)
        for chain, colour in zip(one.draws, COLOURS[:3], strict=False):
            ax.plot(chain, color=colour, linewidth=0.5)
        text = one.kind + " − mean" * one.relative + f" [{one.unit}]" * bool(one.unit)
        name = typeset.shortened(one.signal, max(44 - len(text), 12), result.description.signals)
        sheet.heading(ax, f"{name}: {text}")
        sheet.linear(ax.xaxis, 4)
        sheet.linear(ax.yaxis, 3, one.offset, one.scale)
    if len(axes) > len(parameters):
        axes.pop().remove()
    for ax in (rows[-1][0], axes[-1]):
        ax.tick_params(labelbottom=True)
        ax.set_xlabel("step, in three of the chains")
    return fig
