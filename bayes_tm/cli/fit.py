"""``bayes-tm fit``."""

import argparse
from pathlib import Path

from bayes_tm.cli.inputs import add_input_arguments, load_recordings
from bayes_tm.cli.modelling import add_model_arguments, build_model
from bayes_tm.cli.options import add_output_arguments, add_report_arguments, add_seed_argument
from bayes_tm.cli.output import destination, finish, input_files
from bayes_tm.cli.psd_file import read_psd
from bayes_tm.errors import InputError
from bayes_tm.files import same_file, user_path
from bayes_tm.inference.sample import SAMPLERS, sample
from bayes_tm.inference.sampling.checkpoint import is_checkpoint
from bayes_tm.likelihoods import NEED_PSD, STATISTICS, statistic
from bayes_tm.report.contents import FIT
from bayes_tm.report.destination import Destination

HELP = "fit the amplitudes and delays of signals in a target, and measure the noise that is left"

_CHECKPOINT = "checkpoint.npz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    add_model_arguments(parser)
    group = parser.add_argument_group("the posterior")
    group.add_argument(
        "--statistic",
        choices=STATISTICS,
        default="phi",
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
        default="emcee",
        help="dynesty is slower, and also gives the evidence (default: emcee)",
    )
    group.add_argument(
        "--ess",
        type=int,
        default=2000,
        metavar="N",
        help="effective samples wanted (default: 2000)",
    )
    group.add_argument(
        "--max-evaluations",
        type=int,
        default=500_000,
        metavar="N",
        help="give up, with exit status 3, after about this many (default: 500000)",
    )
    group.add_argument(
        "--checkpoint",
        type=user_path,
        metavar="FILE",
        help="save the run here as it goes, so that the same command resumes it "
        f"(default: {_CHECKPOINT} under --out)",
    )
    add_seed_argument(parser)
    add_report_arguments(parser)
    add_output_arguments(parser, FIT)


def run(args: argparse.Namespace) -> int:
    if args.statistic in NEED_PSD and args.psd is None:
        raise InputError(f"--statistic {args.statistic} needs --psd FILE; phi and lambda do not.")
    if args.statistic not in NEED_PSD and args.psd is not None:
        raise InputError(
            f"--statistic {args.statistic} learns the noise and would ignore --psd. Leave that "
            "out, or choose --statistic f or gaussian."
        )
    folder, checkpoint = destination(args, FIT), args.checkpoint
    if checkpoint is not None:
        _check_checkpoint(checkpoint, args, folder)
    elif folder:
        folder.spare_inputs([_CHECKPOINT])
    psd = None if args.psd is None else read_psd(args)
    model = build_model(args, load_recordings(args))
    like = statistic(args.statistic, model, psd)
    if checkpoint is None and folder:
        checkpoint = folder.make_room(_CHECKPOINT, is_checkpoint)
    result = sample(
        like,
        args.sampler,
        args.seed,
        ess=args.ess,
        max_evaluations=args.max_evaluations,
        checkpoint=checkpoint,
    )
    return finish(result, args)


def _check_checkpoint(path: Path, args: argparse.Namespace, folder: Destination | None) -> None:
    taken = {user_path(name): "an input" for name in input_files(args)}
    if folder:
        taken |= {folder.path / name: "written by --out" for name in ("", *folder.names)}
    for other, role in taken.items():
        if same_file(path, other):
            raise InputError(f"--checkpoint {str(path)!r} is also {role}. Name another file.")
