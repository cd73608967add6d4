"""The summary, the figure and the folder of a fit of several targets."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from itertools import chain, combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_tm.data.write import write_csv, write_table
from bayes_tm.errors import FitWarning
from bayes_tm.files import PathLike, digest, storable, user_path, write_bytes, write_json
from bayes_tm.inference.operators import JointMeasurement
from bayes_tm.inference.results.several import Results
from bayes_tm.inference.results.subtraction import side_by_side
from bayes_tm.markup import html_table
from bayes_tm.noise.matrix import NoiseMatrix
from bayes_tm.phrases import measurement
from bayes_tm.report import summary as single
from bayes_tm.report.contents import CONFIG, FIT, RESULT, numbered
from bayes_tm.report.destination import Destination
from bayes_tm.report.folder import images_of, write_fit
from bayes_tm.report.page import Images, document, plots_of, verdict_html
from bayes_tm.report.text import columns, printable
from bayes_tm.report.values import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS, _MOST_PAIRS = 5, 6

_MATRIX = (
    "The residuals' spectra, and each pair's squared coherence and phase, with 90 % intervals. A "
    "phase is shown where the coherence is clear, and is positive where the first target leads."
)


def target_folder(index: int) -> str:
    """A target's name may be any text, so its folder goes by its place."""
    return f"target-{index + 1}"


def how_fitted(results: Results) -> str:
    alone = [repr(name) for name in results if name not in results.together]
    parts = [f"Fitted together, under one noise matrix: {', '.join(map(repr, results.together))}."]
    parts = parts if results.together else []
    return " ".join(parts + [f"Each fitted on its own: {', '.join(alone)}."] * bool(alone))


def _pairs(matrix: NoiseMatrix) -> list[tuple[int, int]]:
    """Return the pairs of targets that are most coherent, in their order."""
    pairs = sorted(
        combinations(range(len(matrix.names)), 2),
        key=lambda pair: -matrix.coherence[:, pair[0], pair[1]].mean(),
    )
    return sorted(pairs[:_MOST_PAIRS])


def coherence_table(matrix: NoiseMatrix) -> Table:
    pairs, (low, high) = _pairs(matrix), matrix.interval("coherence")
    rows = [["frequency [Hz]", *(f"{matrix.names[m]} with {matrix.names[n]}" for m, n in pairs)]]
    wanted = np.geomspace(matrix.frequency[0], matrix.frequency[-1], _ROWS)
    for band in np.unique(np.searchsorted(matrix.high[:-1], wanted)):
        errors = (high[band] - low[band]) / 3.29
        cells = (measurement(matrix.coherence[band][pair], errors[pair]) for pair in pairs)
        rows.append([f"{matrix.frequency[band]:.3g}", *cells])
    return rows


def coherence_text(matrix: NoiseMatrix) -> str:
    return f"The residuals' squared coherence:\n{columns(coherence_table(matrix))}"


def summary(results: Results, with_warnings: bool = True) -> str:
    parts = [single.summary(result, with_warnings=False) for result in results.values()]
    parts += [coherence_text(results.noise_matrix())] * (len(results) > 1)
    parts.append(printable(how_fitted(results)))
    if results.log_evidence:
        parts.append(f"ln evidence of the whole: {single.evidence(results.log_evidence)}")
    return "\n\n".join(parts + (single.warning_lines(results.warnings) if with_warnings else []))


def plot_noise_matrix(matrix: NoiseMatrix, fig: "Figure | None") -> "Figure":
    from bayes_tm.report import sheet
    from bayes_tm.report.spectrum_plots import draw_steps, spectrum_axes
    from bayes_tm.report.style import COLOURS, label
    from bayes_tm.report.typeset import shortened

    names, pairs = [shortened(name, 14, matrix.names) for name in matrix.names], _pairs(matrix)
    heights = [1.5, 1.1, 0.9][: 3 if pairs else 1]
    fig, rows = sheet.panels(fig, heights, gap=0.12, width=sheet.PAGE)
    axes, (low, high) = [row[0] for row in rows], np.sqrt(np.abs(matrix.interval("real")))
    for k, name in enumerate(names):
        colour, asd = COLOURS[k % len(COLOURS)], np.sqrt(matrix.matrix[:, k, k].real)
        draw_steps(axes[0], matrix, low[:, k, k], high[:, k, k], colour)
        unit = matrix.units[k] * (len(set(matrix.units)) > 1)
        axes[0].plot(matrix.frequency, asd, color=colour, lw=0.7, label=label(name, unit))
    spectrum_axes(axes[0], matrix.units[0] * (len(set(matrix.units)) == 1))
    low, high = matrix.interval("coherence")
    for (m, n), colour in zip(pairs, COLOURS, strict=False):
        draw_steps(axes[1], matrix, low[:, m, n], high[:, m, n], colour)
        both, seen = label(f"{names[m]}, {names[n]}"), matrix.coherence[:, m, n]
        axes[1].plot(matrix.frequency, seen, color=colour, lw=0.7, label=both)
        clear, phase = seen * matrix.averages > 5, np.angle(matrix.matrix[:, m, n], deg=True)
        axes[2].plot(matrix.frequency[clear], phase[clear], ".", color=colour, ms=2)
    for ax, (name, ticks) in zip(axes[1:], _AXES, strict=False):
        sheet.logarithmic(ax, "x")
        margin = 0.04 * np.ptp(ticks)
        ax.set(xlim=axes[0].get_xlim(), ylim=(ticks[0] - margin, ticks[-1] + margin), yticks=ticks)
        ax.set_ylabel(name)
        ax.grid(alpha=0.25, lw=0.5)
    for ax in axes:
        ax.set_xlabel("frequency [Hz]" * (ax is axes[-1]))
    for ax in axes[:2]:
        ax.legend(prop=sheet.font(), ncols=3, framealpha=0.7, loc="best")
    return fig


_AXES = (("squared coherence", (0, 0.5, 1)), ("phase [°]", (-180, 0, 180)))


def matrix_figures(matrices: Sequence[NoiseMatrix]) -> Iterator[tuple[str, "Figure"]]:
    from matplotlib.figure import Figure

    for index, matrix in enumerate(matrices):
        yield numbered("noise_matrix", index), plot_noise_matrix(matrix, Figure())


def write_matrices(into: Path, matrices: Sequence[NoiseMatrix]) -> None:
    for index, matrix in enumerate(matrices):
        write_table(into / f"{numbered('noise_matrix', index)}.csv", matrix.columns())


def page(
    title: str,
    notes: Sequence[str],
    opening: str,
    sections: Mapping[str, str],
    matrix: NoiseMatrix,
    images: Images,
) -> str:
    """Return a page that leads to each target's own, after some ``sections``."""
    links = "".join(
        f'<li><a href="{target_folder(k)}/report.html">{escape(name)}</a></li>'
        for k, name in enumerate(matrix.names)
    )
    noise = plots_of(images, "noise_matrix", _MATRIX) + html_table(coherence_table(matrix))
    own = {"Noise matrix": noise, "The whole report of each target": f"<ul>{links}</ul>"}
    return document(title, opening, notes, {**sections, **own})


def write_results(results: Results, path: PathLike, loaded: Mapping[Path, str | None]) -> None:
    """As `write_result`."""
    stored = digest(user_path(path) / RESULT)
    held = [RESULT, CONFIG] if stored and stored in loaded.values() else []
    inputs = [file for file, then in loaded.items() if not held and digest(file) == then]
    inputs += [f for source in results.first.origin.inputs for f in source.copies(user_path(path))]
    folder = Destination(path, FIT, results.first.recording_count, inputs)
    write_several(results, folder, results.to_dict(), held=held)


def write_several(
    results: Results,
    folder: Destination,
    record: Mapping[str, Any],
    command: str = "",
    held: Sequence[str] = (),
    lead: Mapping[str, str] | None = None,
    warnings: Sequence[FitWarning] | None = None,
    more: Callable[[Path], None] | None = None,
    figures: Callable[[], Iterator[tuple[str, "Figure"]]] | None = None,
) -> None:
    """Write the whole, and then a folder for each target.

    The ``lead`` sections take the place of the targets' tables. ``more`` writes further files.
    """
    first, recordings = results.first, range(results.first.recording_count)
    matrices = [results.noise_matrix(k) for k in recordings]

    def save(into: Path) -> None:
        if RESULT not in held:
            results.save(into / RESULT)
        write_json(into / "summary.json", record)
        if results.config_text:
            write_bytes(into / CONFIG, storable(results.config_text(folder.path)).encode())
        for k in recordings:
            cleaned = side_by_side([result.residual(k) for result in results.values()])
            write_csv(into / f"{numbered('residual', k)}.csv", cleaned)
        write_matrices(into, matrices)
        if more:
            more(into)

    def draw(into: Path) -> None:
        drawn = chain(matrix_figures(matrices), figures() if figures else ())
        images = images_of(drawn, folder, into, first.reporting.figure_format)
        tables = {
            f"Signals in {escape(name)}": html_table(single.signal_table(result))
            for name, result in results.items()
            if result.description.signals
        }
        sections = (
            {k: v + plots_of(images, k.lower(), "") for k, v in lead.items()} if lead else tables
        )
        found = results.warnings if warnings is None else warnings
        opening = verdict_html(first, found, "fit", escape(how_fitted(results)))
        notes = [*single.record_lines(first), *filter(None, [command])]
        text = page(", ".join(results), notes, opening, sections, matrices[0], images)
        write_bytes(into / "report.html", storable(text).encode())

    folder.write(save, draw, held)
    for index, (name, result) in enumerate(results.items()):
        write_fit(result, folder.within(target_folder(index)), record["targets"][name], command)


def write_measured(
    each: Sequence[JointMeasurement],
    matrices: Sequence[NoiseMatrix],
    warnings: Sequence[FitWarning],
    folder: Destination,
    record: Mapping[str, Any],
    command: str,
) -> None:
    """Write what a calibration of several targets measured in each recording."""
    first = next(iter(each[0].values()))

    def save(into: Path) -> None:
        write_json(into / "summary.json", record)
        for index, found in enumerate(each):
            cleaned = side_by_side([one.residual for one in found.values()])
            write_csv(into / f"{numbered('residual', index)}.csv", cleaned)
        write_matrices(into, matrices)

    def draw(into: Path) -> None:
        images = images_of(matrix_figures(matrices), folder, into, first.reporting.figure_format)
        opening = verdict_html(first, warnings, "measurement", "")
        text = page(", ".join(each[0]), [command], opening, {}, matrices[0], images)
        write_bytes(into / "report.html", storable(text).encode())

    folder.write(save, draw)
