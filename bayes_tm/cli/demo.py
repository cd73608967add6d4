"""``bayes-tm demo``."""

import argparse
from importlib import import_module

from bayes_tm.cli.options import add_output_arguments, add_report_arguments, add_seed_argument
from bayes_tm.cli.output import destination
from bayes_tm.cli.simulate import SCENARIOS
from bayes_tm.report.folders.contents import FIT

HELP = "simulate a recording, fit it, and print the truth beside the estimates"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        choices=SCENARIOS,
        default="lpf",
        help="; ".join(f"{name}: {text}" for name, text in SCENARIOS.items()) + " (default: lpf)",
    )
    add_seed_argument(parser, default=1)
    add_report_arguments(parser)
    add_output_arguments(parser, FIT)


def run(args: argparse.Namespace) -> int:
    destination(args, FIT)  # A folder that will not do is refused before the work.
    status: int = import_module(f"bayes_tm.cli.{args.scenario}").demo(args)
    return status
