"""``bayes-tm fit``."""

import argparse
from pathlib import Path

from bayes_tm.claims import Numbered
from bayes_tm.cli.inputs import add_input_arguments
from bayes_tm.cli.modelling import add_extra_arguments, add_model_arguments
from bayes_tm.cli.options import (
    add_output_arguments,
    add_report_arguments,
    add_seed_argument,
    job_options,
)
from bayes_tm.cli.output import destination, finish, finish_several, input_files, note
from bayes_tm.engine.model import LOOPS
from bayes_tm.errors import InputError
from bayes_tm.files import same_file, user_path
from bayes_tm.inference.job.fit import resolve, run_job
from bayes_tm.inference.job.options import ALIASES, OPTIONS
from bayes_tm.inference.sample import SAMPLERS
from bayes_tm.likelihoods import STATISTICS
from bayes_tm.report.folders.contents import FIT
from bayes_tm.report.folders.destination import Destination

HELP = "fit the amplitudes and delays of signals in a target, and measure the noise that is left"

_CHECKPOINT = "checkpoint.npz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    posterior = add_job_arguments(parser, several=True)
    posterior.add_argument(
        "--checkpoint",
        type=user_path,
        metavar="FILE",
        help="save the run here as it goes, so that the same command resumes it "
        f"(default: {_CHECKPOINT} under --out, with a number if that is taken)",
    )
    add_output_arguments(parser, FIT)
    leave_unset(parser)


def add_job_arguments(
    parser: argparse.ArgumentParser, several: bool = False
) -> argparse._ArgumentGroup:
    """Add the flags that say what to fit and to report. Return the group of the posterior's."""
    parser.add_argument(
        "--auto",
        action=argparse.BooleanOptionalAction,
        help="choose the model: mend samples, find each coupling's form and lag, let it drift, "
        "leave out a shared line. What you state stays",
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="end the search of --auto after this long, with the best model so far",
    )
    parser.add_argument(
        "--loop",
        choices=LOOPS,
        help="whether the target drives the signals through a control loop (default: look for "
        "signs of one, and warn in doubt)",
    )
    parser.add_argument(
        "--config",
        metavar="FILE.toml",
        help="take the files and the settings from this file, such as the fit.toml of --out; "
        "flags override it",
    )
    add_input_arguments(parser, required=False)
    add_model_arguments(parser, required=False, several=several)
    add_extra_arguments(parser)
    group = parser.add_argument_group("the posterior")
    group.add_argument(
        "--statistic",
        choices=STATISTICS,
        help="phi and lambda learn the noise from the data; f and gaussian need --psd "
        "(default: phi)",
    )
    group.add_argument(
        "--psd",
        metavar="FILE",
        help="the known noise: a table with columns 'frequency' and 'psd' or 'asd' (such as an "
        "earlier noise.csv), or a recording whose target is noise alone",
    )
    group.add_argument(
        "--sampler",
        choices=SAMPLERS,
        help="dynesty is slower, and also gives the evidence (default: emcee)",
    )
    group.add_argument(
        "--ess",
        type=int,
        metavar="N",
        help="effective samples wanted (default: 2000)",
    )
    group.add_argument(
        "--max-evaluations",
        type=int,
        metavar="N",
        help="give up, with exit status 3, after about this many (default: 500000)",
    )
    add_seed_argument(parser)
    add_report_arguments(parser)
    return group


def leave_unset(parser: argparse.ArgumentParser) -> None:
    """Let a flag that is not given leave its setting to --config, and then to `Job`."""
    flags = vars(parser.parse_args([])).keys() & {*OPTIONS, *ALIASES}
    parser.set_defaults(**dict.fromkeys(flags))


def run(args: argparse.Namespace) -> int:
    items, job = resolve(args.files, args.config, job_options(args))
    args.files, args.psd, args.join = items, job.psd, job.join
    folder, checkpoint = destination(args, FIT), args.checkpoint
    if checkpoint is not None:
        _check_checkpoint(checkpoint, args, folder)
    elif folder:
        checkpoint = Numbered(folder.path / _CHECKPOINT, note)
    found = run_job(items, job, checkpoint)
    return finish_several(found, args) if job.targets else finish(found, args)


def _check_checkpoint(path: Path, args: argparse.Namespace, folder: Destination | None) -> None:
    taken = {user_path(name): "an input" for name in [*input_files(args), args.config] if name}
    if folder:
        taken |= {folder.path / name: "written by --out" for name in ("", *folder.names)}
    for other, role in taken.items():
        if same_file(path, other):
            raise InputError(f"--checkpoint {str(path)!r} is also {role}. Name another file.")
