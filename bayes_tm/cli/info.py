"""`bayes-tm info`: what was understood of each file."""

import argparse
from typing import Any

import numpy as np

from bayes_tm.cli.inputs import add_input_arguments, load_recordings
from bayes_tm.cli.output import print_json, print_warnings
from bayes_tm.data import Recording
from bayes_tm.data.clock import Clock, duration_text
from bayes_tm.dsp.stretches import stretches
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.faulty_samples import unfitted_warnings
from bayes_tm.report.tables.text import columns, printable
from bayes_tm.version import SCHEMA

HELP = "show a file's channels, units, rate, span, gaps and faults, as they were understood"

_GAPS_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object, with every gap")


def run(args: argparse.Namespace) -> int:
    groups = [args.files] if args.join else [[path] for path in args.files]
    recordings = load_recordings(args)
    warnings = [[*recording.warnings, *unfitted_warnings(recording)] for recording in recordings]
    facts = [describe(*each) for each in zip(recordings, groups, warnings, strict=True)]
    if args.json:
        print_json({"schema": SCHEMA, "recordings": facts})
    else:
        print("\n\n".join(map(_page, facts)))
    print_warnings([warning for own in warnings for warning in own])
    return 0


def describe(recording: Recording, files: list[str], warnings: list[FitWarning]) -> dict[str, Any]:
    """Return a recording's facts as JSON values. A gap is where any channel lacks samples."""
    channels, absent = [], np.zeros(len(recording), dtype=bool)
    for name, unit in recording.units.items():
        values = recording[name]
        missing = np.isnan(values)
        absent |= missing
        low, high = (None, None) if missing.all() else (np.nanmin(values), np.nanmax(values))
        channels.append(
            {"name": name, "unit": unit, "missing": int(missing.sum()), "min": low, "max": high}
        )
    edges = [(gap.start, gap.stop) for gap in stretches(absent)]

    def time(sample: int) -> float:
        return recording.start + sample / recording.fs

    return {
        "files": [str(path) for path in files],
        "fs": recording.fs,
        "samples": len(recording),
        "start": recording.start,
        "stop": time(len(recording) - 1),
        "channels": channels,
        "gaps": [{"start": time(a), "stop": time(b - 1), "samples": b - a} for a, b in edges],
        "dated": recording.clock.dated,
        "assumed": list(recording.clock.assumed),
        "notes": list(recording.notes),
        "warnings": [
            {"code": w.code, "message": w.message, "details": w.details} for w in warnings
        ],
    }


def _page(facts: dict[str, Any]) -> str:
    fs, gaps, clock = facts["fs"], facts["gaps"], Clock(facts["dated"])
    entries = {
        "read as": facts["notes"],
        "assumed": facts["assumed"],
        "rate": [f"{fs:.10g} Hz, a sample every {1 / fs:.6g} s"],
        "span": [
            f"{clock.span(facts['start'], facts['stop'])}: "
            f"{facts['samples']:,} samples, {duration_text(facts['samples'] / fs)}"
        ],
        "gaps": [
            f"{clock.span(gap['start'], gap['stop'])}: {gap['samples']:,} sample(s)"
            for gap in gaps[:_GAPS_SHOWN]
        ]
        or ["none"],
        "faults": [
            f"{w['code']} in {w['details']['channel']}: {', '.join(w['details']['kinds'])}"
            for w in facts["warnings"]
            if "kinds" in w["details"]
        ],
    }
    if clock.dated:
        entries["span"].append(f"{Clock().span(facts['start'], facts['stop'])} since 1970")
    if len(gaps) > _GAPS_SHOWN:
        entries["gaps"].append(f"and {len(gaps) - _GAPS_SHOWN:,} more, which --json lists")
    lines = [" + ".join(facts["files"])]
    for title, texts in entries.items():
        lines += [f"  {'' if k else title:9}{text}" for k, text in enumerate(texts)]

    rows = [["channel", "unit", "missing", "min", "max"]]
    for channel in facts["channels"]:
        limits = ["-" if channel[key] is None else f"{channel[key]:.8g}" for key in ("min", "max")]
        rows.append([channel["name"], channel["unit"] or "-", f"{channel['missing']:,}", *limits])
    lines += ["", *(f"  {line}" for line in columns(rows, right=3).split("\n"))]
    return "\n".join(map(printable, lines))
