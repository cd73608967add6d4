"""``bayes-tm tilt``."""

import argparse
from functools import partial
from typing import Any

from bayes_tm.cli.options import add_output_arguments, add_seed_argument
from bayes_tm.cli.output import NOT_CONVERGED, deliver, destination
from bayes_tm.inference.results.reporting import Reporting
from bayes_tm.report.folders.contents import TILT

HELP = "fit LISA's 24 tilt-to-length coefficients to a file of lisainstrument"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs=1, metavar="FILE.h5", help="from Instrument.export_hdf5")
    span: dict[str, Any] = {"nargs": 2, "type": float}
    parser.add_argument(
        "--band",
        **span,
        metavar=("LOW", "HIGH"),
        help="frequencies to fit, in Hz (default: from 3 mHz to the cutoff)",
    )
    parser.add_argument(
        "--cutoff",
        type=float,
        metavar="HZ",
        help="the highest frequency that is free of aliases (default: a quarter of the rate)",
    )
    parser.add_argument(
        "--exclude",
        **span,
        action="append",
        default=[],
        metavar=("START", "STOP"),
        help="a span of the file's time to leave out, in seconds; may be repeated",
    )
    add_seed_argument(parser)
    add_output_arguments(parser, TILT)


def run(args: argparse.Namespace) -> int:
    from bayes_tm.instruments.lisa import fit_tilt
    from bayes_tm.report.tilt import summary, write_tilt

    destination(args, TILT)
    fit = fit_tilt(
        args.files[0], args.band, cutoff=args.cutoff, exclude=args.exclude, seed=args.seed
    )
    for result in fit.results.values():
        result.reporting = Reporting.of(args)
    record = fit.to_dict()
    write = partial(write_tilt, fit, record=record, command=args.command_line)
    deliver(args, TILT, record, partial(summary, fit, with_warnings=False), fit.warnings, write)
    return 0 if fit.results.diagnostics.converged else NOT_CONVERGED
