"""The table, the figure and the folder of a fit of LISA's tilt-to-length coefficients."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_tm.data.write import write_csv, write_table
from bayes_tm.dsp.stretches import stretches
from bayes_tm.dsp.welch import welch
from bayes_tm.files import PathLike
from bayes_tm.instruments.lisa.tilt import TiltFit
from bayes_tm.markup import html_table
from bayes_tm.phrases import measurement
from bayes_tm.report.folders.contents import TILT
from bayes_tm.report.folders.destination import Destination
from bayes_tm.report.folders.fit import folder_for
from bayes_tm.report.folders.several import write_several
from bayes_tm.report.tables import summary as single
from bayes_tm.report.tables.text import columns
from bayes_tm.report.tables.values import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTE = "Each ± is one standard deviation. The angular sensors' noise is allowed for."


def coefficient_table(fit: TiltFit) -> Table:
    rows = [["coefficient", "estimate [mm/rad]", *["simulated with"] * bool(fit.simulated)]]
    for name, draws in fit.amplitudes.items():
        true = [f"{1e3 * fit.simulated[name]:.3f}"] if fit.simulated else []
        rows.append([name, measurement(1e3 * draws.mean(), 1e3 * draws.std()), *true])
    return rows


def summary(fit: TiltFit, with_warnings: bool = True) -> str:
    first = fit.results.first
    low, high = first.description.band
    opening = f"Tilt-to-length coefficients from X, Y and Z, from {low:.3g} to {high:.3g} Hz"
    parts = ["\n".join([opening, *single.record_lines(first)]), columns(coefficient_table(fit))]
    parts.append(_NOTE)
    return "\n\n".join(parts + (single.warning_lines(fit.warnings) if with_warnings else []))


def plot_tilt(fit: TiltFit, fig: "Figure | None" = None) -> "Figure":
    """Plot X, Y and Z before and after, and the coefficients."""
    from bayes_tm.report.plots import sheet
    from bayes_tm.report.plots.spectra import smoothed, spectrum_axes
    from bayes_tm.report.plots.style import COLOURS

    fig = sheet.sheet(fig, sheet.PAGE, 3.9)
    spectra, table = sheet.panel(fig, 0.68, 0.42, 3.0, 3.3), sheet.panel(fig, 4.75, 0.42, 2.15, 3.3)
    low, high = fit.results.first.description.band
    for name, colour in zip(fit.cleaned.names, COLOURS, strict=False):
        run = max(stretches(np.isfinite(fit.cleaned[name])), key=lambda one: one.stop - one.start)
        for series, shade in ((fit.before, "0.7"), (fit.cleaned, colour)):
            f, psd = welch(series[name][run], series.fs)
            shown = (f >= low) & (f <= high)
            text = f"{name}, cleaned" if series is fit.cleaned else "before" * (name == "X")
            spectra.plot(*smoothed(f[shown], np.sqrt(psd[shown])), lw=0.5, label=text, color=shade)
    spectrum_axes(spectra, "m/s^2")
    spectra.legend(prop=sheet.font(), loc="upper left")
    draws, rows = 1e3 * np.array([*fit.amplitudes.values()]), np.arange(len(fit.amplitudes))
    table.errorbar(
        draws.mean(axis=1), rows, None, draws.std(axis=1), "o", ms=2.5, lw=0.8, label="fit"
    )
    if fit.simulated:
        true = [1e3 * fit.simulated[name] for name in fit.amplitudes]
        table.plot(true, rows, "|", color=COLOURS[5], ms=7, label="simulated with")
    table.set_yticks(rows, list(fit.amplitudes))
    table.set(xlabel="coefficient [mm/rad]", ylim=(len(rows), -3))
    table.legend(prop=sheet.font(), loc="upper center", ncols=2, frameon=False)
    table.grid(alpha=0.25, lw=0.5)
    return fig


def write_folder(fit: TiltFit, path: PathLike) -> None:
    write_tilt(fit, folder_for(fit.results.first, path, {}, TILT)[0], fit.to_dict())


def write_tilt(
    fit: TiltFit, folder: Destination, record: Mapping[str, Any], command: str = ""
) -> None:
    def more(into: Path) -> None:
        write_csv(into / "cleaned.csv", fit.cleaned)
        draws = np.array([*fit.amplitudes.values()])
        table = {"mean [m/rad]": draws.mean(axis=1), "sd [m/rad]": draws.std(axis=1)}
        write_table(into / "coefficients.csv", {"coefficient": list(fit.amplitudes), **table})

    def figures() -> Iterator[tuple[str, "Figure"]]:
        from matplotlib.figure import Figure

        yield "coefficients", plot_tilt(fit, Figure())

    lead = {"Coefficients": f'<p class="note">{_NOTE}</p>{html_table(coefficient_table(fit))}'}
    write_several(fit.results, folder, record, command, (), lead, fit.warnings, more, figures)
