"""``bayes-tm compare``."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from bayes_tm.benchmark.comparison import FORMS, OPTIMISERS, compare
from bayes_tm.benchmark.paper import paper_problem, paper_psd
from bayes_tm.cli.inputs import add_input_arguments, load_recordings
from bayes_tm.cli.modelling import add_model_arguments
from bayes_tm.cli.options import add_output_arguments, add_seed_argument, job_of
from bayes_tm.cli.output import NOT_CONVERGED, print_json, print_warnings
from bayes_tm.cli.study import add_study_arguments, study_folder, study_options
from bayes_tm.data import Recording
from bayes_tm.data.write import write_table
from bayes_tm.engine.model import Model
from bayes_tm.errors import InputError
from bayes_tm.files import write_json
from bayes_tm.inference.job.modelling import plan_of
from bayes_tm.inference.job.psd_file import read_psd
from bayes_tm.instruments import lpf
from bayes_tm.report.comparison import comparison_table
from bayes_tm.report.folders.contents import COMPARE
from bayes_tm.report.tables.summary import record_line

HELP = "set the four statistics side by side on one recording; with no file, on a simulated LPF"

_ABOUT_FILES = (
    *("target", "signals", "band", "notch", "max_delay", "share_delay", "quiet"),
    *("amplitude", "delay", "coupling", "drift", "references", "robust"),
    *("fs", "exclude", "join", "channels", "unit", "time", "time_unit", "date_order"),
    *("decimal", "encoding", "missing", "sheet"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, required=False)
    add_model_arguments(parser, required=False)
    group = parser.add_argument_group("the comparison")
    group.add_argument(
        "--psd",
        metavar="FILE",
        help="the assumed PSD, as for `fit` (default: white, or the paper's on the simulation)",
    )
    group.add_argument(
        "--quiet",
        metavar="FILE",
        help="a noise-only run, on which a second PSD is measured once the signals are subtracted",
    )
    group.add_argument(
        "--forms",
        choices=FORMS,
        default="exact",
        help="paper: F without its determinant, and Φ as Λ at F's amplitudes (default: exact)",
    )
    group.add_argument(
        "--optimiser",
        choices=OPTIMISERS,
        default="maximize",
        help="paper: conjugate gradient, then direct search, from zero (default: maximize)",
    )
    add_seed_argument(parser, default=1)
    add_study_arguments(parser)
    add_output_arguments(parser, COMPARE)


def run(args: argparse.Namespace) -> int:
    folder = study_folder(args, COMPARE)
    model, quiet = _from_files(args) if args.files else _simulated(args)
    truth = None if args.files else lpf.truth()
    assumed: Any = None if args.files else paper_psd
    if args.psd is not None:
        assumed, lost = read_psd(args.psd, job_of(args).doubts)
        print_warnings(lost)
    if args.workers is None and args.scheduler is None:
        args.workers = 1  # The fits take less time than starting a process.
    found = compare(
        model,
        assumed,
        quiet,
        forms=args.forms,
        optimiser=args.optimiser,
        options=study_options(args),
    )
    record = found.to_dict() | ({"truth": truth} if truth else {})

    def save(into: Path) -> None:
        write_json(into / "comparison.json", record)
        write_table(into / "comparison.csv", found.to_columns())

    try:
        if args.json:
            print_json(record)
        else:
            print(*map(record_line, model.recordings), comparison_table(found, truth), sep="\n")
        print_warnings(found.warnings)
    finally:
        if folder:
            folder.write(save)
    return NOT_CONVERGED if any(w.code == "not-converged" for w in found.warnings) else 0


def _simulated(args: argparse.Namespace) -> tuple[Model, Recording | None]:
    given = [name for name in _ABOUT_FILES if getattr(args, name) not in (None, [])]
    given = [name for name in given if getattr(args, name) is not False]
    if given or args.decimate != 1:
        raise InputError(
            f"--{(given or ['decimate'])[0].replace('_', '-')} applies to a file, and none is "
            "given. Name one; `bayes-tm simulate lpf` writes the simulated recording."
        )
    return paper_problem(np.random.default_rng(args.seed))


def _from_files(args: argparse.Namespace) -> tuple[Model, Recording | None]:
    job, quiet = job_of(args), None
    job.required_target()
    if args.quiet is not None:
        # It is read as the others are, but their excluded spans are not its own.
        own = {"files": [args.quiet], "exclude": [], "join": False}
        (quiet,) = load_recordings(argparse.Namespace(**(vars(args) | own)))
    recordings = load_recordings(args)
    return Model(recordings, **plan_of(job, recordings[0]).arguments()), quiet
