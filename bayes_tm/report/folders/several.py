"""What goes into the folder of several targets, from a fit or from ``apply``."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_tm.data.write import write_csv, write_table
from bayes_tm.errors import FitWarning
from bayes_tm.files import PathLike, write_json
from bayes_tm.inference.operators import JointMeasurement
from bayes_tm.inference.results.several import Results
from bayes_tm.inference.results.subtraction import side_by_side
from bayes_tm.markup import html_table
from bayes_tm.noise.matrix import NoiseMatrix
from bayes_tm.report.folders.contents import numbered
from bayes_tm.report.folders.destination import Destination
from bayes_tm.report.folders.fit import folder_for, images_of, save_fit, write_fit, write_page
from bayes_tm.report.pages.parts import plots_of
from bayes_tm.report.pages.several import page, target_folder, verdict
from bayes_tm.report.tables import summary as single
from bayes_tm.report.tables.several import how_fitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def matrix_figures(matrices: Sequence[NoiseMatrix]) -> Iterator[tuple[str, "Figure"]]:
    from matplotlib.figure import Figure

    from bayes_tm.report.plots.noise_matrix import plot_noise_matrix

    for index, matrix in enumerate(matrices):
        yield numbered("noise_matrix", index), plot_noise_matrix(matrix, Figure())


def write_matrices(into: Path, matrices: Sequence[NoiseMatrix]) -> None:
    for index, matrix in enumerate(matrices):
        write_table(into / f"{numbered('noise_matrix', index)}.csv", matrix.columns())


def write_results(results: Results, path: PathLike, loaded: Mapping[Path, str | None]) -> None:
    folder, held = folder_for(results.first, path, loaded)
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
        save_fit(results, into, folder.path, record, held)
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
        opening = verdict(results, found, "fit", how_fitted(results))
        notes = [*single.record_lines(first), *filter(None, [command])]
        text = page(", ".join(results), notes, opening, sections, matrices[0], images)
        write_page(into, text)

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
        opening = verdict(each[0], warnings, "measurement")
        text = page(", ".join(each[0]), [command], opening, {}, matrices[0], images)
        write_page(into, text)

    folder.write(save, draw)
