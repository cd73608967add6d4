"""The options that several commands share."""

import argparse
import math
import re
from decimal import Decimal
from typing import Any

from bayes_tm.errors import InputError
from bayes_tm.files import user_path
from bayes_tm.inference.job.options import ALIASES, OPTIONS, Job
from bayes_tm.inference.results.reporting import FIGURE_FORMATS
from bayes_tm.noise.allan import KINDS
from bayes_tm.noise.bands import checked_bins
from bayes_tm.noise.formula import checked_model
from bayes_tm.report.folders.contents import Contents


class Parser(argparse.ArgumentParser):
    """Takes numbers as scientists write them, in every command and for every flag.

    Any negative number is a value, and a flag of type `int` is read by `count`.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # argparse's own pattern knows no exponents, and takes -5e-8 for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|(inf|infinity|nan)$)", re.IGNORECASE)
        self.register("type", int, count)


def count(text: str) -> int:
    """Read a whole number, which may have an exponent. Its range is for its user to judge."""
    try:
        if math.isfinite(float(text)) and (number := Decimal(text)) == int(number):
            return int(number)
    except (ValueError, ArithmeticError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, such as 2000 or 1e4")


def seed_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, zero or more")
    return int(text)


def add_seed_argument(parser: argparse.ArgumentParser, default: int | None = None) -> None:
    parser.add_argument(
        "--seed",
        type=seed_number,
        default=default,
        metavar="N",
        help="equal seeds give equal output" + f" (default: {default})" * (default is not None),
    )


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, not a table")


def _noise_bins(text: str) -> int:
    try:
        return checked_bins(count(text))
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_report_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags on the noise that `Result.reported` takes."""
    group = parser.add_argument_group("what is reported (the fit stays as it is)")
    group.add_argument(
        "--noise-bins",
        type=_noise_bins,
        metavar="N",
        help="the least number of frequency bins in a band of the spectrum; fewer resolve the "
        "lowest frequencies, with wider intervals (default: 32)",
    )
    group.add_argument(
        "--noise-model",
        type=_formula,
        action="append",
        metavar="FORMULA",
        help="also fit a sum of white, power, f^N and lorentzian to the noise, such as "
        "'white+f^-2+f^4'; may be repeated, to compare several",
    )
    group.add_argument(
        "--at",
        type=frequencies,
        action="extend",
        metavar="F,F",
        help="give the noise's ASD at these frequencies, in Hz",
    )
    group.add_argument(
        "--rms",
        nargs=2,
        type=float,
        action="append",
        metavar=("LOW", "HIGH"),
        help="give the noise's rms between these frequencies, in Hz; may be repeated",
    )
    group.add_argument(
        "--allan",
        choices=KINDS,
        help="give the Allan deviation of a target that is a phase (a time error) or a frequency",
    )


def frequencies(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no list of numbers, as 1e-4,1e-3 is"
        ) from None


def _formula(text: str) -> str:
    try:
        return checked_model(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_output_arguments(
    parser: argparse.ArgumentParser, contents: Contents, also: str = ""
) -> None:
    parser.add_argument(
        "--out",
        type=user_path,
        metavar="DIR",
        help=f"write {contents} here{also}. An earlier run's files are replaced, and yours are "
        "kept; without it, nothing is written",
    )
    if contents.formats:
        parser.add_argument(
            "--figure-format",
            choices=FIGURE_FORMATS,
            default="png",
            help="write the figures of --out in this format, as well as in PNG",
        )
    add_json_argument(parser)


def job_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that are options of a `Job`, and have a value."""
    return {k: v for k, v in vars(args).items() if k in (*OPTIONS, *ALIASES) and v is not None}


def job_of(args: argparse.Namespace) -> Job:
    return Job.of(job_options(args))
