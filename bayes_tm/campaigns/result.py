"""The outcome of a campaign."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_tm.campaigns.runs import Run, measured
from bayes_tm.campaigns.table import run_columns
from bayes_tm.campaigns.timeline import Timeline
from bayes_tm.campaigns.trend import Trend
from bayes_tm.errors import FitWarning
from bayes_tm.files import PathLike
from bayes_tm.version import SCHEMA, __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """The noise of many runs, and how it changed.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each piece, in the order of the files.
    runs : list of Run
        The same, each with its ``name``, ``warnings`` and ``error``.
    frequencies : list of float
        Those at which the ASD is followed, in Hz.
    trends : list of Trend
        One for each frequency that three runs reach.
    warnings : list of FitWarning
        The reasons to doubt the campaign. Each kind that its pieces drew comes once.
    resumed : int
        How many pieces were taken from the store.
    """

    target: str
    runs: list[Run]
    frequencies: list[float]
    trends: list[Trend]
    warnings: list[FitWarning]
    timeline: Timeline
    settings: dict[str, Any]
    resumed: int = 0
    inputs: Sequence[Path] = field(default=())
    figure_format: str = "png"

    @cached_property
    def table(self) -> "DataFrame":
        """A `pandas.DataFrame` with one row for each piece, and the columns of ``campaign.csv``."""
        import pandas as pd

        return pd.DataFrame(run_columns(self.runs, self.frequencies))

    @property
    def unit(self) -> str:
        """The target's unit, or ``""`` if no file states it."""
        return next((run.unit for run in measured(self.runs) if run.unit), "")

    @property
    def complete(self) -> bool:
        """Whether every piece gave a result, and every fit converged."""
        return not any(w.code in ("piece-failed", "not-converged") for w in self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayes-tm campaign --json`` prints."""
        return {
            "schema": SCHEMA,
            "target": self.target,
            "unit": self.unit,
            "runs": [run.to_dict(self.frequencies) for run in self.runs],
            "trends": [trend.to_dict() for trend in self.trends],
            "warnings": [asdict(warning) for warning in self.warnings],
            "provenance": {"release": __version__, "settings": self.settings},
        }

    def summary(self) -> str:
        """Return the tables of the runs and of the trends, with the warnings."""
        from bayes_tm.report.campaign.tables import summary

        return summary(self)

    def plot_trends(self, fig: "Figure | None" = None) -> "Figure":
        """Plot the ASD at each frequency against time, with its trend.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one from pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.campaign.time_plots import plot_trends

        return plot_trends(self, fig)

    def plot_couplings(
        self, signals: list[str] | None = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the fitted couplings against time.

        Parameters
        ----------
        signals : list of str, optional
            The signals to show. By default, the four that matter most.
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one from pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.campaign.time_plots import plot_couplings

        return plot_couplings(self, signals, fig)

    def plot_spectra(self, fig: "Figure | None" = None) -> "Figure":
        """Plot the smooth spectra of all runs over one another, coloured by time.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one from pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.campaign.spectrum_plots import plot_spectra

        return plot_spectra(self, fig)

    def plot_spectrogram(self, fig: "Figure | None" = None) -> "Figure":
        """Plot each run's ASD over the campaign's median one, against time and frequency.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one from pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_tm.report.campaign.spectrum_plots import plot_spectrogram

        return plot_spectrogram(self, fig)

    def write(self, folder: PathLike) -> None:
        """Write the tables, the plots and ``report.html``, by the rules of ``--out``.

        Parameters
        ----------
        folder : str or path
            The folder to write, which is made if need be.
        """
        folder_writer(folder, self.inputs)[1](self)

    def _repr_html_(self) -> str:
        from bayes_tm.report.campaign.page import notebook_view

        return notebook_view(self)

    def __repr__(self) -> str:
        return f"Campaign({self.target!r}, {len(measured(self.runs))} of {len(self.runs)} pieces)"


def folder_writer(
    path: PathLike, inputs: Sequence[PathLike]
) -> tuple[Callable[[], Path], Callable[[Campaign], None]]:
    """Refuse a folder now. Or return what makes room for a store there, and what writes there."""
    from bayes_tm.report.campaign.folder import campaign_folder, store_in, write_campaign

    folder = campaign_folder(path, inputs)
    return lambda: store_in(folder), lambda found: write_campaign(found, folder)
