"""The options that say where a study of many fits runs."""

import argparse
from pathlib import Path

from bayes_tm.cli.output import destination
from bayes_tm.files import clear_partial
from bayes_tm.report.folders.contents import STORE, Contents
from bayes_tm.report.folders.destination import Destination
from bayes_tm.running.runner import StudyOptions


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="number of local processes (default: one per core); 1 runs in this process",
    )
    where.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on the Dask cluster whose scheduler is here, such as tcp://HOST:8786",
    )


def study_folder(args: argparse.Namespace, contents: Contents) -> Destination | None:
    """Return the folder of ``--out``, ready for the store, or refuse it."""
    if folder := destination(args, contents):
        clear_partial(folder.make_room(STORE, Path.is_dir), "*", ".json")
    return folder


def study_options(args: argparse.Namespace) -> StudyOptions:
    """The runner's options. With ``--out DIR``, finished fits are kept in ``DIR/store``."""
    out = getattr(args, "out", None)
    store = None if out is None else Path(out) / STORE
    return StudyOptions(workers=args.workers, scheduler=args.scheduler, store=store)
