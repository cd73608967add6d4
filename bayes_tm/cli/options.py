"""The options that several commands share."""

import argparse
from pathlib import Path

_FIT_FILES = (
    "report.html, summary.json, posterior.nc, residual.csv, noise.csv, corner.png and budget.png "
    "here; without it, nothing is written"
)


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
