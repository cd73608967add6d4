"""Plots of the draws."""

import math
import textwrap
import warnings
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_tm.arrays import Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.inference.results.result import Result
from bayes_tm.report.selection import shown_signals
from bayes_tm.report.style import COLOURS, figure, label
from bayes_tm.report.summary import estimate, value_unit

_CELLS = 40


def _panels(result: Result, signals: list[str] | None) -> list[tuple[list[str], str, Floats]]:
    """Return the label's lines, the estimate and the rescaled draws of each free parameter."""
    about, names = result.description, shown_signals(result, signals, list(result.amplitudes))
    panels, seen = [], set()
    for kind in dict.fromkeys(key for name in names for key in about.sources(name)):
        for name in names:
            source = about.sources(name).get(kind)
            if not isinstance(source, str) or source in seen:
                continue
            seen.add(source)
            draws = result.couplings[name].draws[kind].reshape(result.draws.shape[:2])
            unit = value_unit(result, name, kind)
            scaled, offset, exponent = _rescaled(draws)
            unit = f"1e{exponent} {unit}".strip() if exponent else unit
            lines = filter(None, [name, kind, offset, unit and f"[{unit}]"])
            panels.append((list(map(label, lines)), estimate(draws.ravel()), scaled))
    return panels


def _rescaled(draws: Floats) -> tuple[Floats, str, int]:
    """Take out an offset and a power of ten, so that tick labels stay short at any scale."""
    middle, spread = float(np.median(draws)), float(draws.std()) or 1.0
    offset = ""
    if abs(middle) > 3000 * spread:
        digits = min(math.floor(math.log10(abs(middle) / spread)), 17)
        middle = float(f"{middle:.{digits}g}")
        draws, offset = draws - middle, f"{'−' if middle > 0 else '+'} {abs(middle):.{digits}g}"
    exponent = math.floor(math.log10(max(abs(float(np.median(draws))), spread)))
    exponent = 0 if -2 <= exponent <= 3 else exponent
    return draws / 10.0**exponent, offset, exponent


def _nothing_free(fig: Figure | None) -> Figure:
    fig = figure(fig, 5, 1)
    fig.text(0.5, 0.5, "No amplitude or delay is free.", ha="center", va="center")
    return fig


def plot_corner(result: Result, signals: list[str] | None, fig: Figure | None) -> Figure:
    panels = _panels(result, signals)
    if not panels:
        return _nothing_free(fig)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # from ArviZ, which corner imports
        import corner

    side = 1.9 + 1.4 * max(len(panels), 2)
    fig = figure(fig, side, side)
    fig.set_layout_engine(None)
    samples = np.column_stack([draws.ravel() for _, _, draws in panels])
    low, high = np.quantile(samples, [0.0005, 0.9995], axis=0)
    margin = np.where(high > low, 0.05 * (high - low), 1.0)
    corner.corner(
        samples,
        fig=fig,
        color=COLOURS[0],
        range=list(zip(low - margin, high + margin, strict=True)),
        bins=30,
        max_n_ticks=3,
        plot_datapoints=False,
        plot_density=False,
        plot_contours=False,
    )
    grid = np.reshape(np.array(fig.axes, dtype=object), (len(panels), len(panels)))
    shown = samples[((samples >= low) & (samples <= high)).all(axis=1)]
    for column, row in combinations(range(len(panels)), 2):
        _contours(grid[row, column], shown[:, [column, row]])
    for index, (lines, value, _) in enumerate(panels):
        # A panel is narrow, so a long name is wrapped, and a long estimate runs on to the right.
        text = "\n".join([textwrap.fill(lines[0], 16), *lines[1:]])
        grid[index, index].set_title(value, fontsize=10, loc="left")
        grid[-1, index].set_xlabel(text, fontsize=9.5)
        grid[-1, index].xaxis.set_label_coords(0.5, -0.48)
        if index:
            grid[index, 0].set_ylabel(text, fontsize=9.5)
            grid[index, 0].yaxis.set_label_coords(-0.48, 0.5)
    for ax in fig.axes:
        ax.tick_params(labelsize=9)
    edge = 1.55 / side
    fig.subplots_adjust(edge, edge, 1 - 0.6 / side, 1 - 0.35 / side, 0.07, 0.07)
    return fig


def _contours(ax: Axes, pairs: Floats) -> None:
    """Outline the regions that hold 50 and 90 % of the draws.

    corner smooths on a grid along the axes, which makes a thin ridge several times too wide.
    This grid follows the draws' own covariance.
    """
    from scipy.ndimage import gaussian_filter, map_coordinates

    if not np.ptp(pairs, axis=0).all():  # a chain that never moved
        return
    root, centre = Factor(np.cov(pairs.T)).root, pairs.mean(axis=0)
    round_ = (pairs - centre) @ np.linalg.inv(root)
    steps = np.maximum(np.ptp(round_, axis=0), 1e-3) / _CELLS
    places = (round_ - round_.min(axis=0)) / steps + 3
    counts = np.histogramdd(places, bins=[np.arange(-0.5, _CELLS + 7)] * 2)[0]
    density = gaussian_filter(counts, 1.5, mode="constant")
    levels = np.quantile(map_coordinates(density, places.T, order=1), [0.1, 0.5])
    if np.count_nonzero(counts[density > levels[0]]) < 0.5 * np.count_nonzero(density > levels[0]):
        # The peaks are finer than the grid, or the draws too few: smoothing would be all one saw.
        ax.plot(*pairs[:: -(-len(pairs) // 2000)].T, ".", color=COLOURS[0], markersize=1.5)
        return
    nodes = np.moveaxis(np.indices(density.shape), 0, -1)
    x, y = np.moveaxis(((nodes - 3) * steps + round_.min(axis=0)) @ root + centre, -1, 0)
    for level, alpha in zip(levels, (0.25, 0.45), strict=True):
        ax.contourf(x, y, density, [level, np.inf], colors=COLOURS[0], alpha=alpha)
        ax.contour(x, y, density, [level], colors=COLOURS[0], linewidths=1)


def plot_trace(result: Result, signals: list[str] | None, fig: Figure | None) -> Figure:
    panels = _panels(result, signals)
    if not panels:
        return _nothing_free(fig)
    rows = math.ceil(len(panels) / 2)
    fig = figure(fig, 9, 0.5 + 1.8 * rows)
    for index, (lines, _, draws) in enumerate(panels):
        column, row = divmod(index, rows)
        ax = fig.add_subplot(rows, min(len(panels), 2), row * min(len(panels), 2) + column + 1)
        for chain, colour in zip(draws, COLOURS[:3], strict=False):
            ax.plot(chain, color=colour, linewidth=0.6)
        ax.set_title(f"{lines[0]}: {' '.join(lines[1:])}", fontsize=10, loc="left")
    fig.supxlabel("step, in three of the chains", fontsize=10)
    return fig
