"""``bayes-tm apply``."""

import argparse
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bayes_tm.cli.inputs import add_input_arguments, load_recordings
from bayes_tm.cli.modelling import add_extra_arguments
from bayes_tm.cli.options import add_output_arguments, add_report_arguments
from bayes_tm.cli.output import destination, print_json, print_warnings
from bayes_tm.errors import InputError
from bayes_tm.files import user_path
from bayes_tm.inference.measurement import Measurement, Measurements
from bayes_tm.inference.operator import Operator
from bayes_tm.inference.results.json_record import noise_record
from bayes_tm.inference.results.reporting import Reporting
from bayes_tm.inference.results.result import load
from bayes_tm.instruments.requirements import Compliance, against_requirements
from bayes_tm.report.contents import APPLY, RESULT
from bayes_tm.report.folder import write_measurements
from bayes_tm.report.measurement import measurement_summary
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
    add_extra_arguments(parser, at_rest=False)
    add_report_arguments(parser)
    add_output_arguments(parser, APPLY)


def run(args: argparse.Namespace) -> int:
    path = args.calibration
    if args.out is not None and os.path.exists(args.out / RESULT):
        raise InputError(
            f"--out {args.out} holds a fit, whose tables this would overwrite. Name another folder."
        )
    folder = destination(args, APPLY)
    operator, reporting = Operator(load(path), args.robust), Reporting.of(args)
    recordings = load_recordings(args)
    for data in recordings:
        reporting.check_against(data.fs, len(data) / data.fs)
    extras = bool(args.glitches), args.trend, args.tones
    each = (operator.measure(data, args.band, args.notch, *extras) for data in recordings)
    found = Measurements([one.reported(**vars(reporting)) for one in each])
    record: dict[str, Any] = {
        "schema": SCHEMA,
        "target": operator.target,
        "unit": found.band_means().unit,
        **noise_record(found),
        "robust": found.changes and found.changes.to_dict(),
        "warnings": [asdict(warning) for warning in found.warnings],
    }
    verdicts = [_judged(one) for one in found.parts if args.requirements]
    record |= {"requirements": [asdict(verdict) for verdict in verdicts]} if verdicts else {}
    title = f"{operator.target}, less {', '.join(operator.signals)} as in {path}"
    try:
        if args.json:
            print_json(record)
        else:
            print(measurement_summary(found, title, verdicts))
        print_warnings(found.warnings)
    finally:
        if folder:
            write_measurements(found, folder, record, title, verdicts, args.command_line)
    if folder and not args.json:
        print(f"\nThe plots and tables are in {args.out}. Open {args.out / 'report.html'}.")
    return 0


def _judged(found: Measurement) -> Compliance:
    if (unit := found.noise.unit).replace(" ", "") not in _ACCELERATION:
        raise InputError(
            f"--requirements needs a target in m/s^2, and {found.description.target!r} is in "
            f"{unit}. Convert it, or leave the option out."
        )
    return against_requirements(found.spectrum())


def _stored_result(text: str) -> Path:
    path = user_path(text)
    return path / RESULT if os.path.isdir(path) else path
