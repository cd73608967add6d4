"""The table and the P-P plots of a calibration study."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_tm.benchmark.calibration import KINDS, LEVEL, UNCOUPLED, Calibration
from bayes_tm.report.tables.text import SYMBOLS, columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def calibration_summary(study: Calibration) -> str:
    kinds = list(next(iter(study.covered.values()), KINDS))
    rows = [["statistic", *kinds]]
    for name in study.covered:
        cells = [
            f"{100 * study.coverage(name, kind):.1f} % "
            + ("ok" if study.holds(name, kind) else "FAILS")
            + (
                f" (over {100 * (LEVEL - study.margin(name, kind)):.0f})"
                if kind == UNCOUPLED
                else f" (90 ± {100 * study.margin(name, kind):.0f})"
            )
            for kind in kinds
        ]
        rows.append([SYMBOLS[name], *cells])
    lines = [f"How often 90 % intervals held the truth, in {study.simulations} simulations"]
    lines += ["", columns(rows), ""]
    if study.failures:
        lines.append(f"{len(study.failures)} fits failed. The first: {study.failures[0]}")
    return "\n".join([*lines, "PASS" if study.passed else "FAIL"])


def plot_calibration(study: Calibration, fig: "Figure | None" = None) -> "Figure":
    """Draw P-P plots of the amplitudes and the delays, and the coverage of 90 % intervals."""
    from bayes_tm.report.plots.style import COLOURS, figure

    fig = figure(fig, 10.5, 3.7)
    *panels, coverage = fig.subplots(1, 3)
    levels = np.linspace(0, 1, 201)
    markers = zip(COLOURS, ("-", "--", "-.", ":"), "osD^", strict=False)
    for place, (name, (colour, dashes, marker)) in enumerate(
        zip(study.ranks, markers, strict=False)
    ):
        for ax, (kind, ranks) in zip(panels, study.ranks[name].items(), strict=True):
            below = np.searchsorted(np.sort(ranks.ravel()), levels, "right") / ranks.size
            ax.plot(levels, below, color=colour, linestyle=dashes, label=SYMBOLS[name])
            if place == 0:
                scatter = 3 * np.sqrt(levels * (1 - levels) / ranks.size)
                ax.fill_between(
                    levels, levels - scatter, levels + scatter, color="0.85", label="3σ"
                )
                ax.set(title=f"{kind}s", xlim=(0, 1), ylim=(0, 1), xlabel="posterior quantile")
        found = [100 * study.coverage(name, kind) for kind in KINDS]
        offset = 0.12 * (place - (len(study.ranks) - 1) / 2)
        coverage.plot(np.arange(3) + offset, found, marker, color=colour, label=SYMBOLS[name])
        if place == 0:
            margins = np.array([study.margin(name, kind) for kind in KINDS])
            coverage.bar(KINDS, 200 * margins, bottom=100 * (LEVEL - margins), color="0.85")
    panels[0].set_ylabel("share of the truths below it")
    coverage.use_sticky_edges = False
    coverage.axhline(100 * LEVEL, color="0.4", linewidth=0.8)
    coverage.set(title="90 % intervals; grey passes", ylabel="truths held [%]")
    if study.ranks:
        panels[0].legend(frameon=False)
        coverage.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return fig
