"""What goes into the folder of a fit, and into that of ``apply``.

Nothing here loads Matplotlib before the numbers are saved.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data.write import write_csv, write_table
from bayes_tm.files import PathLike, digest, storable, user_path, write_bytes, write_json
from bayes_tm.inference.operator import Measurement
from bayes_tm.inference.results.result import Result
from bayes_tm.report.contents import CONFIG, FIT, RESULT, numbered
from bayes_tm.report.destination import Destination
from bayes_tm.report.measurement import plot_measurement
from bayes_tm.report.page import page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plots = Mapping[str, Callable[[], "Figure"]]

_PRINT_DPI, _SCREEN_DPI = 300, 140
"""What journals ask of a figure's file, and what suffices for one that is only on the page."""

_MOST_PIXELS = 1400
"""Across a PNG file. Encoding more is slow, and the vector formats serve a wide figure better."""


def figures(result: Result) -> Iterator[tuple[str, "Figure"]]:
    """Yield each plot of the report with its name. None of them touches pyplot."""
    from matplotlib.figure import Figure

    from bayes_tm.report.posterior_plots import plot_corner
    from bayes_tm.report.spectrum_plots import plot_budget, plot_noise

    yield "corner", plot_corner(result, None, Figure(), square=False)
    if result.names:
        yield "trace", result.plot_trace(fig=Figure())
    if _filters(result):
        yield "response", result.plot_response(fig=Figure())
    if _drifting(result):
        yield "track", result.plot_track(fig=Figure())
    if result.amplitudes:
        yield "octaves", result.plot_octaves(fig=Figure())
    for index in range(result.recording_count):
        for stem, plot in (("budget", plot_budget), ("noise", plot_noise)):
            yield numbered(stem, index), plot(result, index, Figure())
        yield numbered("series", index), result.plot_series(index, Figure())


def _save_figure(fig: "Figure", stem: Path, form: str) -> bytes:
    """Write a figure as PNG and in any other format. Return the PNG."""
    from bayes_tm.report.style import image

    dpi = min(_PRINT_DPI, round(_MOST_PIXELS / fig.get_figwidth()))
    files = {each: image(fig, each, dpi) for each in dict.fromkeys(["png", form])}
    for each, content in files.items():
        write_bytes(stem.with_suffix(f".{each}"), content)
    return files["png"]


def _filters(result: Result) -> list[str]:
    return [name for name, found in result.couplings.items() if not found.coupling.flat]


def _drifting(result: Result) -> list[str]:
    return [name for name, found in result.couplings.items() if found.moving]


def _tracks(result: Result, name: str) -> dict[str, Floats]:
    """Several recordings' tracks follow one another, and a last column says which is which."""
    tables = [result.track(name, k).columns() for k in range(result.recording_count)]
    numbers = np.repeat(np.arange(len(tables)), [len(table["time"]) for table in tables])
    joined = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    return joined | ({"recording": numbers} if tables[1:] else {})


def _stacked(tables: Mapping[str, Mapping[str, Floats]]) -> dict[str, Any]:
    """Put the signals' tables one under another, with a first column that says whose a row is."""
    first = next(iter(tables.values()))
    names = [name for name, table in tables.items() for _ in table[next(iter(first))]]
    return {"signal": names} | {
        key: np.concatenate([t[key] for t in tables.values()]) for key in first
    }


def write_result(result: Result, path: PathLike, loaded: Mapping[Path, str | None]) -> None:
    """Write a fit's folder. ``loaded`` has the file that the result came from, with its digest."""
    stored = digest(user_path(path) / RESULT)
    # If the folder's stored result is this very one, the other files are written around it.
    held = [RESULT, CONFIG] if stored and stored in loaded.values() else []
    inputs = [file for file, then in loaded.items() if not held and digest(file) == then]
    inputs += [file for source in result.origin.inputs for file in source.copies(user_path(path))]
    folder = Destination(path, FIT, result.recording_count, inputs)
    write_fit(result, folder, result.to_dict(), held=held)


def write_fit(
    result: Result,
    folder: Destination,
    record: Mapping[str, Any],
    command: str = "",
    plots: Plots | None = None,
    held: Sequence[str] = (),
) -> None:
    """Write the draws, the JSON ``record`` and the tables; then the page and the plots.

    Of the page's plots, those that `FIT` names get a file too, as do all further ``plots``.
    """

    def save(into: Path) -> None:
        if RESULT not in held:
            result.save(into / RESULT)
        write_json(into / "summary.json", record)
        if result.config_text:
            write_bytes(into / CONFIG, storable(result.config_text(folder.path)).encode())
        for index in range(result.recording_count):
            write_csv(into / f"{numbered('residual', index)}.csv", result.residual(index))
            write_table(into / f"{numbered('noise', index)}.csv", result.noise(index).columns())
            write_table(into / f"{numbered('budget', index)}.csv", result.budget(index).columns())
        responses = {name: result.response(name).columns() for name in _filters(result)}
        tracks = {name: _tracks(result, name) for name in _drifting(result)}
        for stem, tables in (("response", responses), ("track", tracks)):
            if tables:
                write_table(into / f"{stem}.csv", _stacked(tables))

    def draw(into: Path) -> None:
        from bayes_tm.report.style import image

        images, further = {}, ((name, plot()) for name, plot in (plots or {}).items())
        for name, fig in chain(figures(result), further):
            if f"{name}.png" in folder.names:
                png = _save_figure(fig, into / name, result.reporting.figure_format)
            else:
                png = image(fig, "png", _SCREEN_DPI)
            images[name] = png, fig.get_figwidth()
        text = page(result, images, command, record.get("truth"))
        write_bytes(into / "report.html", storable(text).encode())

    folder.write(save, draw, held)


def write_measurements(
    found: Sequence[Measurement],
    folder: Destination,
    record: Mapping[str, Any],
    figure_format: str = "png",
) -> None:
    """Write what a calibration measured in each recording."""

    def save(into: Path) -> None:
        write_json(into / "summary.json", record)
        for index, one in enumerate(found):
            write_csv(into / f"{numbered('residual', index)}.csv", one.residual)
            write_table(into / f"{numbered('noise', index)}.csv", one.columns())

    def draw(into: Path) -> None:
        from matplotlib.figure import Figure

        for index, one in enumerate(found):
            plot = plot_measurement(one, Figure(), "requirements" in record)
            _save_figure(plot, into / numbered("noise", index), figure_format)

    folder.write(save, draw)
