"""``bayes-tm apply``."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from bayes_tm.cli.inputs import add_input_arguments, load_recordings
from bayes_tm.cli.options import add_output_arguments
from bayes_tm.cli.output import destination, print_json, print_warnings
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.files import user_path
from bayes_tm.inference.operator import Measurement, Operator
from bayes_tm.inference.results.changes import joined_changes
from bayes_tm.inference.results.result import load
from bayes_tm.instruments.requirements import against_requirements
from bayes_tm.report.contents import APPLY, RESULT
from bayes_tm.report.folder import write_measurements
from bayes_tm.report.measurement import measurement_table
from bayes_tm.report.requirements import requirement_table
from bayes_tm.report.text import printable
from bayes_tm.version import SCHEMA

HELP = "subtract the signals from a recording as an earlier fit found them, and measure its noise"

_ACCELERATION = ("", "m/s^2", "m/s2", "m/s²", "ms^-2", "ms-2", "m/s**2", "meter/second**2")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "calibration",
        type=_stored_result,
        metavar="CALIBRATION",
        help="the posterior.nc that `bayes-tm fit --out` wrote, or its folder",
    )
    add_input_arguments(parser)
    span: dict[str, Any] = {"nargs": 2, "type": float, "metavar": ("LOW", "HIGH")}
    parser.add_argument("--band", **span, help="frequencies in Hz (default: the calibration's)")
    parser.add_argument(
        "--notch",
        **span,
        action="append",
        help="frequencies to leave out; may be repeated (default: the calibration's)",
    )
    parser.add_argument(
        "--requirements",
        action="store_true",
        help="set the noise, in m/s^2, against the LPF and eLISA requirements at 1 mHz",
    )
    parser.add_argument(
        "--robust",
        action=argparse.BooleanOptionalAction,
        help="mend faulty samples, fill short gaps, and weight by the local noise level "
        "(default: as the calibration did)",
    )
    add_output_arguments(parser, APPLY)


def run(args: argparse.Namespace) -> int:
    path = args.calibration
    if args.out is not None and os.path.exists(args.out / RESULT):
        raise InputError(
            f"--out {args.out} holds a fit, whose tables this would overwrite. Name another folder."
        )
    folder = destination(args, APPLY)
    operator = Operator(load(path), args.robust)
    found = [operator.measure(data, args.band, args.notch) for data in load_recordings(args)]
    warnings = _gathered(found)
    record: dict[str, Any] = {
        "schema": SCHEMA,
        "target": operator.target,
        "unit": found[0].noise.unit,
        "noise": [
            one.noise.to_dict() | {"calibration_asd": one.calibration_asd.tolist()} for one in found
        ],
        "robust": joined_changes([one.robust for one in found]),
        "warnings": [asdict(warning) for warning in warnings],
    }
    tables = [measurement_table(one) for one in found]
    if args.requirements:
        for one in found:
            if one.noise.unit.replace(" ", "") not in _ACCELERATION:
                raise InputError(
                    f"--requirements needs a target in m/s^2, and {operator.target!r} is in "
                    f"{one.noise.unit}. Convert it, or leave the option out."
                )
        verdicts = [against_requirements(one.noise) for one in found]
        record["requirements"] = [asdict(verdict) for verdict in verdicts]
        tables = [f"{t}\n\n{requirement_table(v)}" for t, v in zip(tables, verdicts, strict=True)]

    try:
        if args.json:
            print_json(record)
        else:
            print(printable(f"{operator.target}, less {', '.join(operator.signals)} as in {path}"))
            for number, table in enumerate(tables, start=1):
                print(f"\nRecording {number}\n{table}" if len(tables) > 1 else f"\n{table}")
        print_warnings(warnings)
    finally:
        if folder:
            write_measurements(found, folder, record, args.figure_format)
    return 0


def _stored_result(text: str) -> Path:
    path = user_path(text)
    return path / RESULT if os.path.isdir(path) else path


def _gathered(found: Sequence[Measurement]) -> list[FitWarning]:
    """Give the warnings that all recordings share once, and say whose the others are."""
    shared = [w for w in found[0].warnings if all(w in one.warnings for one in found)]
    return shared + [
        replace(warning, message=f"Recording {number}: {warning.message}")
        for number, one in enumerate(found, start=1)
        for warning in one.warnings
        if warning not in shared
    ]
