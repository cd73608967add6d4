"""The noise of a fit or of an applied calibration, as tables of text."""

import textwrap
from collections.abc import Iterator, Mapping

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.inference.results.measured import Measured
from bayes_tm.inference.results.noise_model import NoiseModel
from bayes_tm.inference.results.result import Result
from bayes_tm.noise.bands import NoiseSpectrum
from bayes_tm.noise.formula import KNEE
from bayes_tm.noise.spectrum import Spectrum
from bayes_tm.phrases import measurement
from bayes_tm.report.tables.events import TREND_NOTE, event_tables
from bayes_tm.report.tables.text import UNKNOWN_UNIT, columns, density_unit, printable
from bayes_tm.report.tables.values import Table, estimate, recording_labels

_MOST_LINES = 8

_NOTABLE = 0.01
"""What the parts share is listed from this share of the variance up."""


def _figures(value: float, figures: int = 3) -> str:
    return f"{value:#.{figures}g}".rstrip(".")


def _interval(low: float, high: float) -> str:
    figures = int(np.clip(np.log10(abs(high) / (high - low)) + 2, 3, 9)) if high > low else 3
    return f"{_figures(low, figures)} to {_figures(high, figures)}"


def _told(name: str, draws: Floats) -> list[str]:
    return [name, estimate(draws), _interval(*np.quantile(draws, [0.05, 0.95]))]


def _rows(noise: NoiseSpectrum) -> list[int]:
    """Return the bands at about two frequencies to the decade."""
    place = np.log10(noise.frequency)
    marks = np.linspace(place[0], place[-1], int(np.clip(2 * np.ptp(place) + 1, 3, 7)))
    return list(np.unique(np.abs(place - marks[:, None]).argmin(axis=1)))


def noise_table(noise: NoiseSpectrum, beside: Mapping[str, Floats] | None = None) -> Table:
    """Return some of the band means, with any columns ``beside`` them."""
    beside = beside or {}
    rows = [["frequency [Hz]", f"residual [{density_unit(noise.unit)}]", "90 % interval", *beside]]
    for k in _rows(noise):
        asd, low, high = (_figures(v[k]) for v in (noise.asd, noise.asd_q05, noise.asd_q95))
        others = (_figures(values[k], 2) for values in beside.values())
        rows.append([f"{noise.frequency[k]:.3g}", asd, f"{low} to {high}", *others])
    return rows


def spectrum_table(found: Measured, recording: int) -> Table:
    """Return the smooth spectrum from its lowest bin up, beside the band means."""
    noise, spectrum = found.band_means(recording), found.spectrum(recording)
    error = found.calibration_error(recording)
    beside = {} if error is None else {"calibration's error": error}
    if found.has_projection and found.description.signals:
        parts = found.projection(recording)
        holding = np.searchsorted(parts.high[:-1], noise.frequency)
        beside["before"] = parts.target.asd[holding]
    means = noise_table(noise, beside)
    places = np.r_[spectrum.frequency[0], noise.frequency[_rows(noise)]]
    rows = [[*means[0][:3], "band mean", *means[0][2:]]]
    cells = [[""] * (len(means[0]) - 1), *(row[1:] for row in means[1:])]
    for place, (asd, low, high), own in zip(
        places, spectrum.asd(places, [0.5, 0.05, 0.95]).T, cells, strict=True
    ):
        rows.append([f"{place:.3g}", _figures(asd), f"{_figures(low)} to {_figures(high)}", *own])
    return rows


def _asked_table(found: Measured, spectrum: Spectrum) -> Table:
    """Return what ``--at`` and ``--rms`` ask for, and the strongest lines."""
    asked, unit = found.reporting, spectrum.unit or UNKNOWN_UNIT
    rows = [
        _told(f"ASD at {f:g} Hz [{density_unit(unit)}]", spectrum.draws(f) ** 0.5) for f in asked.at
    ]
    for low, high in asked.rms:
        rows.append(_told(f"rms from {low:g} to {high:g} Hz [{unit}]", spectrum.rms(low, high)))
    strongest = sorted(spectrum.lines, key=lambda line: -line.rms.mean())[:_MOST_LINES]
    for line in (line for line in spectrum.lines if any(line is one for one in strongest)):
        figures = int(np.log10(line.frequency / line.resolution)) + 2
        rows.append(_told(f"rms of a line at {line.frequency:.{figures}g} Hz [{unit}]", line.rms))
    if more := len(spectrum.lines) - len(strongest):
        rows.append([f"and {more} weaker line{'s' * (more > 1)}", "", ""])
    return [["noise", "estimate", "90 % interval"], *rows] if rows else []


def allan_unit(unit: str, kind: str) -> str:
    return unit if kind == "frequency" else "" if unit in ("", "s") else f"{unit}/s"


def _allan_table(spectrum: Spectrum, kind: str) -> Table:
    unit = allan_unit(spectrum.unit, kind)
    rows = [["tau [s]", "Allan deviation" + f" [{unit}]" * bool(unit), "90 % interval"]]
    for tau, adev, low, high in zip(*spectrum.allan_columns(kind).values(), strict=True):
        rows.append([f"{tau:.6g}", _figures(adev, 4), _interval(low, high)])
    return rows


def noise_tables(found: Measured, recording: int) -> list[Table]:
    """Return one recording's spectrum, and all else that was asked of it."""
    spectrum, kind = found.spectrum(recording), found.reporting.allan
    tables = [_asked_table(found, spectrum), spectrum_table(found, recording)]
    tables = tables if found.reporting.at or found.reporting.rms else tables[::-1]
    return [table for table in (*tables, kind and _allan_table(spectrum, kind)) if table]


def variance_shares(found: Measured) -> dict[str | None, float]:
    """Return each signal's share of the target's variance in the band. None has what they share."""
    parts = [found.projection(k) for k in range(found.recording_count * found.has_projection)]
    whole, shares = sum(one.variance(one.target) for one in parts), dict[str | None, float]()
    for one in parts:
        for name, part in (*one.terms.items(), (None, one.shared)):
            shares[name] = shares.get(name, 0.0) + one.variance(part) / whole  # type: ignore[arg-type]
    return {
        name: share for name, share in shares.items() if name is not None or abs(share) > _NOTABLE
    }


def percentage(share: float) -> str:
    """Write a share so that rounding never claims all of the variance, or none."""
    if 0 <= share < 0.001 or 0.999 < share < 1.0005:
        return "<0.1 %" if share < 0.5 else ">99.9 %"
    return f"{100 * share:.1f} %"


def _model_table(model: NoiseModel, whose: str) -> Table:
    title, unit = f"PSD = {model.formula}", model.unit or UNKNOWN_UNIT
    units = {"knee": "Hz", "frequency": "Hz"}
    if model.formula == KNEE:
        title, units["white"] = "PSD = white² (1 + (knee / f)^index)", density_unit(unit)
    rows = [[whose + title, "estimate", "90 % interval"]]
    for name, draws in model.parameters.items():
        level = f"({unit})²/Hz" if any(name == term.name for term in model.form.terms) else ""
        own = units.get(name.split("_")[0], level)
        at = " at 1 Hz" * (name in model.terms and name != "white")
        rows.append(_told(name + at + f" [{own}]" * bool(own), draws))
    chance = f"{model.p_value:.2g}" if model.p_value > 1e-15 else "<1e-15"
    evidence = measurement(model.log_evidence, model.log_evidence_error)
    return [*rows, ["p-value of the fit", chance, ""], ["ln evidence", evidence, ""]]


def _models(found: Measured) -> Iterator[tuple[str, NoiseModel]]:
    for index, whose in enumerate(recording_labels(found)):
        yield from ((whose, found.fit_noise(name, index)) for name in found.reporting.formulas)


def noise_model_tables(found: Measured) -> list[Table]:
    """Return the parameters of each formula that was asked for, for each recording."""
    return [_model_table(model, whose) for whose, model in _models(found)]


def noise_model_doubts(found: Measured) -> list[str]:
    return [f"{whose}Noise model: {text}" for whose, one in _models(found) for text in one.doubts]


def beyond_the_band(found: Measured) -> list[str]:
    """Say so if a figure that was asked for rests on couplings where they were not fitted."""
    asked, notes = found.reporting, []
    wanted = [f for own in asked.frequencies.values() for f in own]
    for index, whose in enumerate(recording_labels(found) if found.description.signals else ()):
        spectrum = found.spectrum(index)
        own = wanted + [spectrum.band[0] / 2, spectrum.fs / 2] * bool(asked.allan)
        if own and not spectrum.within(*own):
            outside = [f"{f:g} Hz" for f in wanted if not spectrum.within(f)]
            outside += ["the Allan deviation"] * bool(asked.allan)
            notes.append(
                f"{whose}Some of these figures reach outside the band, {spectrum.band[0]:.3g} to "
                f"{spectrum.band[1]:.3g} Hz: {', '.join(outside)}. They take the couplings to hold "
                "there too."
            )
    return notes


def noise_text(found: Measured) -> list[str]:
    """Return all the tables of the noise, as paragraphs."""
    parts = [*map(columns, event_tables(found)), *[TREND_NOTE] * bool(found.trend)]
    for index in range(found.recording_count):
        first, *rest = map(columns, noise_tables(found, index))
        parts += [f"Recording {index + 1}\n" * (found.recording_count > 1) + first, *rest]
    parts += [textwrap.fill(text, 100) for text in beyond_the_band(found)]
    parts += map(columns, noise_model_tables(found))
    return parts + [textwrap.fill(printable(text), 100) for text in noise_model_doubts(found)]


def own_noise_tables(result: Result) -> list[Table]:
    """Return the target's own spectrum where it is measured, if the fit had references."""
    tables, referenced = [], bool(result.description.references and result.couplings)
    for own in map(result.own_noise, range(result.recording_count * referenced)):
        if (known := np.isfinite(own.asd)).any():
            measured = {key: values[known] for key, values in own.columns().items()}
            tables.append(noise_table(NoiseSpectrum(**measured, unit=own.unit)))
            tables[-1][0][1] = tables[-1][0][1].replace("residual", "target's own", 1)
    return tables
