"""A campaign's trends and runs as tables of text, for the terminal, the page and a notebook."""

import textwrap
from collections.abc import Sequence

import numpy as np

from bayes_tm.campaigns.result import Campaign
from bayes_tm.campaigns.runs import Run, measured
from bayes_tm.campaigns.table import couplings
from bayes_tm.campaigns.trend import Trend
from bayes_tm.data.clock import Clock, duration_text
from bayes_tm.phrases import measurement, rounded_up
from bayes_tm.report.tables.summary import warning_lines
from bayes_tm.report.tables.text import columns, density_unit, printable, ratio_unit
from bayes_tm.report.tables.values import Table, estimate, unit_of

TREND_NOTE = (
    "The slope is that of ln ASD, so -0.01 is a fall of 1 % a day. The scatter is that of ln ASD "
    "from run to run, beyond their errors; where none is seen, it has its 95 % upper limit. "
    "Each ± is one standard deviation."
)

_MOST_ROWS = 40
"""Of runs on a terminal. The rest are in the files, and in the JSON."""

_ROUNDED = 100.0
"""A run of so many seconds has its start written to the second."""


def headline(found: Campaign) -> str:
    count = len(found.runs)
    return f"The noise in {printable(found.target)} over {count} piece{'s' * (count != 1)}"


def record_lines(found: Campaign) -> list[str]:
    """Say what was done to the pieces, and what they span."""
    if calibration := found.settings.get("calibration"):
        less = printable(", ".join(calibration["signals"]))
        lines = [f"Each was cleaned of {less or 'no signal'} by one calibration."]
    else:
        lines = ["Each was fitted on its own."]
    if good := measured(found.runs):
        seconds = sum(run.record["samples"] / run.record["fs"] for run in good)
        text = f"{len(good)} gave a result, from {duration_text(seconds)} of data"
        if found.timeline.shared and (used := [run.record for run in good if run.in_trend]):
            first, last = min(r["start"] for r in used), max(r["stop"] for r in used)
            ends = (_when(found.timeline.clock, end, last - first) for end in (first, last))
            text += f", between {' and '.join(ends)}"
        lines.append(f"{text}.")
    return lines


def _when(clock: Clock, time: float, span: float) -> str:
    return clock.when(round(time) if span > _ROUNDED else time)


def _scatter(trend: Trend) -> str:
    if trend.scatters:
        return estimate(trend.scatter)
    return f"< {rounded_up(np.quantile(trend.scatter, 0.95), 2):g}"


def trend_table(found: Campaign) -> Table:
    level = f"ASD{' at the middle' * found.timeline.shared} [{density_unit(found.unit)}]"
    rows = [
        [
            f"{trend.frequency:g}",
            str(len(trend.points)),
            estimate(trend.asd),
            "no common clock" if trend.slope is None else estimate(trend.slope),
            _scatter(trend),
        ]
        for trend in found.trends
    ]
    return [["frequency [Hz]", "runs", level, "slope [1/day]", "scatter"], *rows] if rows else []


def _value(summary: dict[str, float] | None) -> str:
    return measurement(summary["mean"], summary["sd"]) if summary else ""


def _start(run: Run) -> str:
    if "start" not in (record := run.record):
        return ""
    return _when(Clock(record["dated"]), record["start"], record["stop"] - record["start"])


def _state(run: Run) -> str:
    if run.error is not None:
        return "too short" if run.remainder else "failed"
    return ", ".join(dict.fromkeys(warning.code for warning in run.warnings))


def run_table(found: Campaign, runs: Sequence[Run] | None = None) -> Table:
    """Return each run's start and noise, and the codes of its warnings."""
    counted = bool(found.settings.get("glitches")) or any(
        run.record.get("glitches") for run in found.runs
    )
    header = ["piece", "start", *(f"ASD at {f:g} Hz" for f in found.frequencies)]
    rows = [
        [
            run.name,
            _start(run),
            *(_value(run.at(f)["asd"]) for f in found.frequencies),
            *[str(run.record.get("glitches", ""))] * counted,
            _state(run),
        ]
        for run in (found.runs if runs is None else runs)
    ]
    return [[*header, *["glitches"] * counted, "warnings"], *rows]


def failure_table(found: Campaign) -> Table:
    rows = [[run.name, run.error] for run in found.runs if run.error is not None]
    return [["piece", "why it gave no result"], *rows] if rows else []


def coupling_unit(found: Campaign, name: str, key: str) -> str:
    stated = (run.record["units"].get(name) for run in measured(found.runs))
    return unit_of(key, ratio_unit(found.unit, next(filter(None, stated), "")))


def coupling_values(found: Campaign) -> dict[tuple[str, str], dict[int, dict[str, float]]]:
    """Return the summaries of each value that was free, by signal and value, and then by row."""
    values: dict[tuple[str, str], dict[int, dict[str, float]]] = {}
    for row, run in enumerate(found.runs):
        for name, key, one in couplings(run):
            values.setdefault((name, key), {})[row] = one
    return {pair: own for pair, own in values.items() if any(s["sd"] for s in own.values())}


def coupling_table(found: Campaign) -> Table:
    values = coupling_values(found)
    units = [coupling_unit(found, *pair) for pair in values]
    header = [
        f"{name}: {key}" + f" [{unit}]" * bool(unit)
        for (name, key), unit in zip(values, units, strict=True)
    ]
    rows = [
        [run.name, *(_value(own.get(row)) for own in values.values())]
        for row, run in enumerate(found.runs)
        if run.error is None
    ]
    return [["piece", *header], *rows] if values else []


def summary(found: Campaign, with_warnings: bool = True) -> str:
    """Return what the command prints."""
    parts = ["\n".join([headline(found), *record_lines(found)])]
    runs = found.runs
    if (hidden := len(runs) - _MOST_ROWS) > 0:
        runs = [*runs[: _MOST_ROWS // 2], *runs[-_MOST_ROWS // 2 :]]
    lines = columns(run_table(found, runs)).split("\n")
    if hidden > 0:
        lines.insert(1 + _MOST_ROWS // 2, f"... and {hidden} more, which --out and --json give")
    parts.append("\n".join(lines))
    if failures := [
        f"{printable(name)}: {printable(why)}" for name, why in failure_table(found)[1:]
    ]:
        more = [f"... and {len(failures) - _MOST_ROWS} more"] * (len(failures) > _MOST_ROWS)
        parts.append("\n".join(["No result:", *failures[:_MOST_ROWS], *more]))
    if table := trend_table(found):
        parts += [columns(table), textwrap.fill(TREND_NOTE, 100)]
    return "\n\n".join(parts + warning_lines(found.warnings) * with_warnings)
