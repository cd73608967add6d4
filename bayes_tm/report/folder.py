"""The files that ``--out`` writes."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bayes_tm.data.write import write_csv, write_table
from bayes_tm.files import PathLike, write_bytes, write_json
from bayes_tm.inference.operator import Measurement
from bayes_tm.inference.result import Result
from bayes_tm.report.measurement import plot_measurement
from bayes_tm.report.page import Origin, page
from bayes_tm.report.style import blank_axes, png, save_png


def numbered(stem: str, recording: int) -> str:
    """Name the first recording's file plainly, and the later ones ``stem-2``, ``stem-3``."""
    return f"{stem}-{recording + 1}" if recording else stem


def figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """Yield each plot of the report with its name. None of them touches pyplot."""
    yield "corner", result.plot_corner(fig=Figure())
    if result.names:
        yield "trace", result.plot_trace(fig=Figure())
    if result.description.signals:
        yield "octaves", result.plot_octaves(fig=Figure())
    for index in range(result.recording_count):
        for stem, plot in (("budget", result.plot_budget), ("noise", result.plot_noise)):
            yield numbered(stem, index), plot(index, blank_axes(8.5, 4.6))
        yield numbered("series", index), result.plot_series(index, Figure())


def write_folder(
    result: Result,
    folder: PathLike,
    origin: Origin | None = None,
    record: Mapping[str, Any] | None = None,
) -> None:
    """Write the summary, the draws, the tables, the plots and the page. ``record`` is the JSON."""
    folder, record = Path(folder), record or result.to_dict()
    result.save(folder / "posterior.nc")
    write_json(folder / "summary.json", record)
    for index in range(result.recording_count):
        write_csv(folder / f"{numbered('residual', index)}.csv", result.residual(index))
        write_table(folder / f"{numbered('noise', index)}.csv", result.noise(index).columns())
    images = {}
    for name, fig in figures(result):
        images[name] = png(fig)
        if name.startswith(("corner", "budget")):
            write_bytes(folder / f"{name}.png", images[name])
    text = page(result, images, origin or Origin(), record.get("truth"))
    write_bytes(folder / "report.html", text.encode(errors="backslashreplace"))


def write_measurements(
    found: Sequence[Measurement], folder: Path, record: Mapping[str, Any]
) -> None:
    """Write what a calibration measured in each recording."""
    write_json(folder / "summary.json", record)
    for index, one in enumerate(found):
        write_csv(folder / f"{numbered('residual', index)}.csv", one.residual)
        write_table(folder / f"{numbered('noise', index)}.csv", one.columns())
        plot = plot_measurement(one, blank_axes(8, 4.6), "requirements" in record)
        save_png(plot, folder / f"{numbered('noise', index)}.png")
