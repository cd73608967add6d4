"""The runs and the trends as columns, for a DataFrame and a CSV file."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from bayes_tm.campaigns.runs import Run
from bayes_tm.campaigns.trend import Trend
from bayes_tm.data.clock import date_text

Columns = dict[str, list[Any]]
Summary = dict[str, float]


def couplings(run: Run) -> Iterator[tuple[str, str, Summary]]:
    """Yield each signal's name, with the name and the summary of each of its single values.

    A smooth coupling has those of its plateau.
    """
    for name, signal in run.record.get("signals", {}).items():
        source = signal if signal["amplitude"] else signal.get("plateau") or {}
        values = {key: source.get(key) for key in ("amplitude", "delay")}
        for key, summary in (values | signal.get("parameters", {})).items():
            if summary:
                yield name, key, summary


def _estimates(run: Run) -> Iterator[tuple[str, Summary]]:
    record = run.record
    for entry in record.get("rms", ()):
        yield f"rms[{_number(entry['low'])}:{_number(entry['high'])}]", entry["rms"]
    for name, key, summary in couplings(run):
        yield f"{key}[{name}]", summary
    for entry in record.get("trend", ()):
        yield f"trend[{entry['power']}]", entry
    for entry in record.get("tones", ()):
        yield f"tone[{_number(entry['frequency'])}]", entry["amplitude"]
    for model in record.get("noise_models", ()):
        for key, summary in model["parameters"].items():
            yield f"{key}[{model['formula']}]", summary


def _number(value: float) -> str:
    return f"{value:.15g}"


def _cells(header: str, summary: Summary | None, keys: Sequence[str] = ()) -> dict[str, float]:
    """The value is the mean, and its error the standard deviation, as in a fit's summary."""
    name, bracket, rest = header.partition("[")
    endings = {"": "mean", "_error": "sd"} | {f"_{key}": key for key in keys}
    return {
        f"{name}{ending}{bracket}{rest}": summary[key] if summary else math.nan
        for ending, key in endings.items()
    }


def run_columns(runs: Sequence[Run], frequencies: Sequence[float]) -> Columns:
    """Return one row for each run. A number that is missing is NaN, and a text is empty."""
    rows, dated = [], any(run.record.get("dated") for run in runs)
    for run in runs:
        row: dict[str, Any] = {key: run.record.get(key, math.nan) for key in ("start", "stop")}
        if dated:
            row["date"] = date_text(row["start"]) if run.record.get("dated") else ""
        for f in frequencies:
            row |= _cells(f"asd[{_number(f)}]", run.at(f)["asd"], ("q05", "q95"))
        for header, summary in _estimates(run):
            row |= _cells(header, summary)
        rows.append(row)
    headers = dict.fromkeys(header for row in rows for header in row)
    return {
        "name": [run.name for run in runs],
        **{header: [row.get(header, math.nan) for row in rows] for header in headers},
        "unit": ["" if run.error else run.unit for run in runs],
        "glitches": [run.record.get("glitches", math.nan) for run in runs],
        "in_trend": [run.in_trend for run in runs],
        "warnings": [" ".join(dict.fromkeys(w.code for w in run.warnings)) for run in runs],
        "error": [run.error or "" for run in runs],
    }


def trend_columns(trends: Sequence[Trend]) -> Columns:
    rows = []
    for record in (trend.to_dict() for trend in trends):
        row = {key: record[key] for key in ("frequency", "runs", "middle")}
        for key in ("asd", "slope", "scatter"):
            row |= _cells(key, record[key], ("q05", "q95"))
        rows.append(row | {"p_value": record["p_value"]})
    return {header: [row[header] for row in rows] for header in rows[0]} if rows else {}


def spectrum_columns(runs: Sequence[Run]) -> Columns:
    """Put the runs' smooth spectra one under another, with a first column that says whose."""
    spectra = [(run.name, run.record["spectrum"]) for run in runs if run.error is None]
    columns = {"name": [name for name, one in spectra for _ in one["frequency"]]}
    for key in ("frequency", "asd", "asd_q05", "asd_q95"):
        columns[key] = [value for _, one in spectra for value in one[key]]
    return columns
