"""What goes into the folder of a campaign. Nothing here loads Matplotlib before the numbers."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_tm.campaigns.result import Campaign
from bayes_tm.campaigns.runs import measured
from bayes_tm.campaigns.table import run_columns, spectrum_columns, trend_columns
from bayes_tm.data.write import write_table
from bayes_tm.errors import InputError
from bayes_tm.files import PathLike, user_path, write_json
from bayes_tm.report.campaign.page import campaign_page
from bayes_tm.report.campaign.tables import coupling_values
from bayes_tm.report.folders.contents import CAMPAIGN, RESULT, STORE
from bayes_tm.report.folders.destination import Destination
from bayes_tm.report.folders.fit import images_of, write_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def campaign_folder(
    path: PathLike, inputs: Iterable[PathLike], tell: Callable[[str], None] = warnings.warn
) -> Destination:
    """Return the folder of ``--out``, or refuse it."""
    if os.path.exists(user_path(path) / RESULT):
        raise InputError(
            f"{str(path)!r} holds a fit, whose files a campaign would replace. Name another folder."
        )
    return Destination(path, CAMPAIGN, inputs=inputs, tell=tell)


def store_in(folder: Destination) -> Path:
    return folder.make_room(STORE, Path.is_dir)


def figures(found: Campaign) -> Iterator[tuple[str, "Figure"]]:
    """Yield each plot that has something to show, with its name."""
    from matplotlib.figure import Figure

    if not measured(found.runs):
        return
    if any(run.at(f)["asd"] for run in found.runs if run.in_trend for f in found.frequencies):
        yield "trends", found.plot_trends(Figure())
    yield "spectra", found.plot_spectra(Figure())
    if measured(found.runs)[1:]:
        yield "spectrogram", found.plot_spectrogram(Figure())
    if coupling_values(found):
        yield "couplings", found.plot_couplings(fig=Figure())


def write_campaign(found: Campaign, folder: Destination, command: str = "") -> None:
    def save(into: Path) -> None:
        write_json(into / "summary.json", found.to_dict())
        write_table(into / "campaign.csv", run_columns(found.runs, found.frequencies))
        if found.trends:
            write_table(into / "trends.csv", trend_columns(found.trends))
        if measured(found.runs):
            write_table(into / "spectra.csv", spectrum_columns(found.runs))

    def draw(into: Path) -> None:
        images = images_of(figures(found), folder, into, found.figure_format)
        write_page(into, campaign_page(found, images, command))

    folder.write(save, draw)
