"""``bayes-tm apply``."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bayes_tm.cli.inputs import add_input_arguments, load_recordings
from bayes_tm.cli.modelling import add_extra_arguments
from bayes_tm.cli.options import add_output_arguments, add_report_arguments
from bayes_tm.cli.output import deliver, destination
from bayes_tm.errors import InputError
from bayes_tm.files import user_path
from bayes_tm.inference.measurement import Measurement, Measurements
from bayes_tm.inference.operator import Operator
from bayes_tm.inference.operators import JointMeasurement
from bayes_tm.inference.results.json_record import noise_record
from bayes_tm.inference.results.reporting import Reporting
from bayes_tm.inference.results.result import load
from bayes_tm.inference.results.several import matrix_record, of_all
from bayes_tm.instruments.requirements import Compliance, against_requirements
from bayes_tm.report.folders.contents import APPLY, RESULT
from bayes_tm.report.folders.destination import Destination
from bayes_tm.report.folders.fit import write_measurements
from bayes_tm.report.folders.several import write_measured
from bayes_tm.report.pages.several import target_folder
from bayes_tm.report.tables.measurement import measurement_summary
from bayes_tm.report.tables.several import coherence_text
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
    destination(args, APPLY)
    operator: Any = Operator(load(path), args.robust)
    recordings, reporting = load_recordings(args), Reporting.of(args)
    for data in recordings:
        reporting.check_against(data.fs, len(data) / data.fs)
    extras = bool(args.glitches), args.trend, args.tones
    each = [operator.measure(data, args.band, args.notch, *extras) for data in recordings]
    if isinstance(operator, Operator):
        one = _Applied(each, args)
        deliver(args, APPLY, one.record, one.text, one.found.warnings, one.write)
    else:
        _deliver_several(each, args)
    return 0


class _Applied:
    """One target's measurements, one for each recording, as the flags ask to report them."""

    def __init__(self, parts: Sequence[Measurement], args: argparse.Namespace) -> None:
        self.found = found = Measurements([p.reported(**vars(Reporting.of(args))) for p in parts])
        about, self._command = found.description, args.command_line
        self._title = f"{about.target}, less {', '.join(about.signals)} as in {args.calibration}"
        self._verdicts = [_judged(one) for one in found.parts if args.requirements]
        self.record: dict[str, Any] = {
            "schema": SCHEMA,
            "target": about.target,
            "unit": found.band_means().unit,
            **noise_record(found),
            "robust": found.changes and found.changes.to_dict(),
            "warnings": [asdict(warning) for warning in found.warnings],
        }
        self.record |= {"requirements": [*map(asdict, self._verdicts)]} if self._verdicts else {}

    def text(self) -> str:
        return measurement_summary(self.found, self._title, self._verdicts)

    def write(self, folder: Destination) -> None:
        write_measurements(
            self.found, folder, self.record, self._title, self._verdicts, self._command
        )


def _deliver_several(each: Sequence[JointMeasurement], args: argparse.Namespace) -> None:
    targets = {name: _Applied([one[name] for one in each], args) for name in each[0]}
    matrices = [one.noise_matrix() for one in each]
    warnings = of_all({name: one.found.warnings for name, one in targets.items()})
    record = {
        "schema": SCHEMA,
        "targets": {name: one.record for name, one in targets.items()},
        "noise_matrix": matrix_record(matrices),
        "warnings": [asdict(warning) for warning in warnings],
    }

    def text() -> str:
        parts = [*(one.text() for one in targets.values()), coherence_text(matrices[0])]
        return "\n\n".join(parts)

    def write(folder: Destination) -> None:
        write_measured(each, matrices, warnings, folder, record, args.command_line)
        for index, one in enumerate(targets.values()):
            one.write(folder.within(target_folder(index)))

    deliver(args, APPLY, record, text, warnings, write)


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
