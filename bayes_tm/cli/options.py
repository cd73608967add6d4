"""The options that several commands share."""

import argparse
import math
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

_FIT_FILES = (
    "report.html, summary.json, posterior.nc, residual.csv, noise.csv, corner.png and budget.png "
    "here; without it, nothing is written"
)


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


def add_output_arguments(parser: argparse.ArgumentParser, written: str = _FIT_FILES) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"write {written}")
    add_json_argument(parser)
