"""What goes into the folder of a fit, and into that of ``apply``."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data.write import write_csv, write_table
from bayes_tm.files import PathLike, digest, storable, user_path, write_bytes, write_json
from bayes_tm.inference.measurement import Measurements
from bayes_tm.inference.results.measured import Measured
from bayes_tm.inference.results.result import Result
from bayes_tm.inference.results.several import Results
from bayes_tm.instruments.requirements import Compliance
from bayes_tm.report.folders.contents import CONFIG, FIT, RESULT, Contents, numbered
from bayes_tm.report.folders.destination import Destination
from bayes_tm.report.pages.fit import measurement_page, page
from bayes_tm.report.pages.parts import Images
from bayes_tm.report.tables.events import glitch_columns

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

    from bayes_tm.report.plots.posterior import plot_corner

    yield "corner", plot_corner(result, None, Figure(), square=False)
    if result.names:
        yield "trace", result.plot_trace(fig=Figure())
    if _filters(result):
        yield "response", result.plot_response(fig=Figure())
    if _drifting(result):
        yield "track", result.plot_track(fig=Figure())
    if result.amplitudes:
        yield "octaves", result.plot_octaves(fig=Figure())
    yield from _noise_figures(result)


def _noise_figures(found: Measured, requirements: bool = False) -> Iterator[tuple[str, "Figure"]]:
    from matplotlib.figure import Figure

    from bayes_tm.report.plots import spectra as plots

    for index in range(found.recording_count):
        yield numbered("budget", index), plots.plot_budget(found, index, Figure())
        yield numbered("noise", index), plots.plot_noise(found, index, Figure(), requirements)
        if found.has_projection and found.projection(index).terms:
            yield numbered("coherence", index), plots.plot_coherence(found, index, Figure())
        if kind := found.reporting.allan:
            yield numbered("allan", index), plots.plot_allan(found, kind, index, Figure())
        yield numbered("series", index), found.plot_series(index, Figure())


def _write_noise(found: Measured, into: Path) -> None:
    if found.glitches:
        write_table(into / "glitches.csv", glitch_columns(found))
    for index in range(found.recording_count):
        error, spectrum = found.calibration_error(index), found.spectrum(index)
        means = found.band_means(index).columns()
        tables = {"noise": means if error is None else means | {"calibration_asd": error}}
        tables |= {"budget": found.budget(index).columns(), "spectrum": spectrum.columns()}
        if found.has_projection:
            tables["projection"] = found.projection(index).columns()
        if kind := found.reporting.allan:
            tables["allan"] = spectrum.allan_columns(kind)
        for stem, table in tables.items():
            write_table(into / f"{numbered(stem, index)}.csv", table)


def images_of(
    drawn: Iterable[tuple[str, "Figure"]], folder: Destination, into: Path, form: str
) -> Images:
    """Return each figure for the page. Those that the folder names get a file too."""
    from bayes_tm.report.plots.style import image

    images = {}
    for name, fig in drawn:
        named = f"{name}.png" in folder.names
        png = _save_figure(fig, into / name, form) if named else image(fig, "png", _SCREEN_DPI)
        images[name] = png, fig.get_figwidth()
    return images


def _save_figure(fig: "Figure", stem: Path, form: str) -> bytes:
    """Write a figure as PNG and in any other format. Return the PNG."""
    from bayes_tm.report.plots.style import image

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


def write_page(into: Path, text: str) -> None:
    write_bytes(into / "report.html", storable(text).encode())


def folder_for(
    result: Result, path: PathLike, loaded: Mapping[Path, str | None], contents: Contents = FIT
) -> tuple[Destination, list[str]]:
    """Return the folder for a finished result, and the files there that are already its own.

    ``loaded`` has the file that the result came from, with its digest.
    """
    stored = digest(user_path(path) / RESULT)
    # If the folder's stored result is this very one, the other files are written around it.
    held = [RESULT, CONFIG] if stored and stored in loaded.values() else []
    inputs = [file for file, then in loaded.items() if not held and digest(file) == then]
    inputs += [file for source in result.origin.inputs for file in source.copies(user_path(path))]
    return Destination(path, contents, result.recording_count, inputs), held


def write_result(result: Result, path: PathLike, loaded: Mapping[Path, str | None]) -> None:
    folder, held = folder_for(result, path, loaded)
    write_fit(result, folder, result.to_dict(), held=held)


def save_fit(
    found: Result | Results,
    into: Path,
    folder: Path,
    record: Mapping[str, Any],
    held: Sequence[str],
) -> None:
    """Write the draws, the JSON ``record`` and the settings, on their way into a ``folder``."""
    if RESULT not in held:
        found.save(into / RESULT)
    write_json(into / "summary.json", record)
    if found.config_text:
        write_bytes(into / CONFIG, storable(found.config_text(folder)).encode())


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
        save_fit(result, into, folder.path, record, held)
        for index in range(result.recording_count):
            write_csv(into / f"{numbered('residual', index)}.csv", result.residual(index))
        _write_noise(result, into)
        responses = {name: result.response(name).columns() for name in _filters(result)}
        tracks = {name: _tracks(result, name) for name in _drifting(result)}
        for stem, tables in (("response", responses), ("track", tracks)):
            if tables:
                write_table(into / f"{stem}.csv", _stacked(tables))

    def draw(into: Path) -> None:
        drawn = chain(figures(result), ((name, plot()) for name, plot in (plots or {}).items()))
        images = images_of(drawn, folder, into, result.reporting.figure_format)
        text = page(result, images, command, record.get("truth"))
        write_page(into, text)

    folder.write(save, draw, held)


def write_measurements(
    found: Measurements,
    folder: Destination,
    record: Mapping[str, Any],
    title: str,
    verdicts: Sequence[Compliance] = (),
    command: str = "",
) -> None:
    """Write what a calibration measured in each recording."""

    def save(into: Path) -> None:
        write_json(into / "summary.json", record)
        for index, one in enumerate(found.parts):
            write_csv(into / f"{numbered('residual', index)}.csv", one.residual)
        _write_noise(found, into)

    def draw(into: Path) -> None:
        drawn = _noise_figures(found, bool(verdicts))
        images = images_of(drawn, folder, into, found.reporting.figure_format)
        text = measurement_page(found, images, title, verdicts, command)
        write_page(into, text)

    folder.write(save, draw)
