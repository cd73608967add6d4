"""``bayes-tm benchmark``."""

import argparse
import json
import sys
from contextlib import suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_tm.benchmark.dimension import (
    FAILED,
    NOT_CONVERGED,
    QUICK,
    STATISTICS,
    Design,
    dimension_study,
)
from bayes_tm.benchmark.dimension_summary import gain, summarise
from bayes_tm.benchmark.explorers import SAMPLERS
from bayes_tm.benchmark.problems import PROBLEMS
from bayes_tm.cli import output
from bayes_tm.cli.options import add_output_arguments, count, seed_number
from bayes_tm.cli.output import print_json
from bayes_tm.cli.study import add_study_arguments, study_folder, study_options
from bayes_tm.data.write import write_table
from bayes_tm.report.dimension import dimension_table, gain_table, plot_dimension, plot_gain
from bayes_tm.report.folders.contents import BENCHMARK
from bayes_tm.report.tables.text import printable
from bayes_tm.version import SCHEMA

if TYPE_CHECKING:
    from pandas import DataFrame

HELP = "measure how efficiently each statistic is sampled as signals are added"

_COUNTS = {
    "repeats": "simulations of each size",
    "samples": "length of each simulation, at 1 Hz",
    "ess": "effective samples at which a run may stop",
    "max_evaluations": "give a run up after about this many",
    "stretch_up_to": "the most signals on which to run the slow stretch move",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    default = Design()
    parser.add_argument(
        "--quick",
        action="store_true",
        help="a small study, of about a minute on two cores; other options override it",
    )
    parser.add_argument(
        "--problem",
        choices=PROBLEMS,
        help="independent signals that all couple, the same with most of them uncoupled, or LISA "
        f"Pathfinder's correlated ones (default: {default.problem})",
    )
    parser.add_argument(
        "--signals",
        type=_numbers,
        metavar="N,N,...",
        help=f"numbers of signals (default: {','.join(map(str, default.signals))})",
    )
    for name, known in (("statistics", STATISTICS), ("samplers", SAMPLERS)):
        text = f"any of {','.join(known)} (default: all)"
        parser.add_argument(f"--{name}", type=_names, metavar="A,B,...", help=text)
    for name, text in _COUNTS.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            type=int,
            metavar="N",
            help=f"{text} (default: {getattr(default, name)})",
        )
    parser.add_argument("--seed", type=seed_number, metavar="N", help="the first seed (default: 1)")
    add_study_arguments(parser)
    add_output_arguments(parser, BENCHMARK, ", and keep finished runs so that the study resumes")


def run(args: argparse.Namespace) -> int:
    given = {field.name: getattr(args, field.name) for field in fields(Design)}
    settings = (QUICK if args.quick else {}) | {k: v for k, v in given.items() if v is not None}
    design, folder = Design(**settings), study_folder(args, BENCHMARK)
    runs = dimension_study(design, study_options(args))
    tables = {"runs": runs, "summary": summarise(runs)}
    if {"phi", "lambda"} <= set(runs["statistic"]):
        tables["gain"] = gain(runs)
    try:
        _print(tables, args.json)
        _explain(runs)
    finally:
        if folder:
            folder.write(partial(_save, tables), partial(_draw, tables))
    if folder and not args.json:
        print(f"\nThe tables and plots are in {args.out}.")
    return output.NOT_CONVERGED if runs["status"].isin([FAILED, NOT_CONVERGED]).any() else 0


def _print(tables: dict[str, "DataFrame"], as_json: bool) -> None:
    runs = tables["runs"]
    if as_json:
        record = {name: _records(table) for name, table in tables.items()}
        print_json({"schema": SCHEMA, **record})
    else:
        print(f"Median (range) over {runs['seed'].nunique()} seed(s); times include set-up.")
        print(f"The problem is {runs['problem'][0]!r}.")
        print(dimension_table(runs) + (f"\n\n{gain_table(runs)}" if "gain" in tables else ""))
    sys.stdout.flush()


def _explain(runs: "DataFrame") -> None:
    if unfinished := (runs["status"] == NOT_CONVERGED).sum():
        print(
            f"\n{unfinished} run(s) did not converge, and are not quoted. Raise --max-evaluations.",
            file=sys.stderr,
        )
    for note, failed in runs["note"][runs["status"] == FAILED].value_counts().items():
        print(f"\n{failed} run(s) failed: {printable(note)}", file=sys.stderr)


def _save(tables: dict[str, "DataFrame"], folder: Path) -> None:
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", {column: table[column] for column in table})


def _draw(tables: dict[str, "DataFrame"], folder: Path) -> None:
    from matplotlib.figure import Figure

    from bayes_tm.report.plots.style import save_png

    figures = {"dimension": plot_dimension(tables["runs"], fig=Figure())}
    if "gain" in tables:
        figures["gain"] = plot_gain(tables["runs"], fig=Figure())
    for name, figure in figures.items():
        save_png(figure, folder / f"{name}.png", dpi=90)


def _records(table: "DataFrame") -> list[dict[str, Any]]:
    return json.loads(table.to_json(orient="records", double_precision=15))


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _numbers(text: str) -> list[int]:
    with suppress(argparse.ArgumentTypeError):
        if min(numbers := [count(name) for name in _names(text)]) >= 0:
            return numbers
    raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers, such as 1,3,12")
