"""Printing a result, and writing its folder."""

import argparse
import json
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from bayes_tm.errors import FitWarning
from bayes_tm.files import PathLike
from bayes_tm.inference import Result, Results
from bayes_tm.inference.results.reporting import Reporting
from bayes_tm.report.folders.contents import FIT, Contents
from bayes_tm.report.folders.destination import Destination
from bayes_tm.report.folders.fit import Plots, write_fit
from bayes_tm.report.folders.several import write_several
from bayes_tm.report.tables import several
from bayes_tm.report.tables.summary import summary, truth_table, warning_lines
from bayes_tm.report.tables.text import columns
from bayes_tm.report.tables.values import Truth

NOT_CONVERGED = 3

_INPUT_FLAGS = ("psd", "quiet", "calibration")
"""The arguments, beside ``files``, that name a file to be read."""


def input_files(args: argparse.Namespace) -> list[PathLike]:
    named = [*getattr(args, "files", []), *(getattr(args, flag, None) for flag in _INPUT_FLAGS)]
    return [name for name in named if name]


def destination(args: argparse.Namespace, contents: Contents) -> Destination | None:
    """Return the folder of ``--out``, or refuse it. A command asks for it before any work."""
    if args.out is None:
        return None
    recordings = 1 if getattr(args, "join", True) else max(len(args.files), 1)
    return Destination(args.out, contents, recordings, input_files(args), note)


def as_asked(result: Result, args: argparse.Namespace) -> Result:
    return result.reported(**vars(Reporting.of(args)))


def finish(
    result: Result,
    args: argparse.Namespace,
    truth: Truth | None = None,
    extra: Mapping[str, Any] | None = None,
    notes: str = "",
    plots: Plots | None = None,
) -> int:
    """Print a result, write it if asked to, and return the exit status.

    ``truth`` is set beside the estimates, ``extra`` joins the JSON, ``notes`` the table, and
    ``plots`` the folder.
    """
    record = result.to_dict() | ({"truth": truth} if truth else {}) | dict(extra or {})

    def text() -> str:
        beside = columns(truth_table(result, truth)) if truth else ""
        return "\n\n".join(filter(None, [summary(result, with_warnings=False), beside, notes]))

    def write(folder: Destination) -> None:
        write_fit(result, folder, record, args.command_line, plots)

    deliver(args, FIT, record, text, result.warnings, write)
    return 0 if result.diagnostics.converged else NOT_CONVERGED


def finish_several(results: Results, args: argparse.Namespace) -> int:
    """Do the same for a fit of several targets."""
    record, text = results.to_dict(), partial(several.summary, results, with_warnings=False)
    write = partial(write_several, results, record=record, command=args.command_line)
    deliver(args, FIT, record, text, results.warnings, write)
    return 0 if results.diagnostics.converged else NOT_CONVERGED


def deliver(
    args: argparse.Namespace,
    contents: Contents,
    record: Mapping[str, Any],
    text: Callable[[], str],
    warnings: Sequence[FitWarning],
    write: Callable[[Destination], None],
    folder: Destination | None = None,
) -> None:
    """Print the ``record`` or the ``text``, then the warnings, and write any ``folder``.

    By default that is the one of ``--out``, which is checked anew.
    """
    try:
        if args.json:
            print_json(record)
        else:
            print(text())
        print_warnings(warnings)
    finally:  # A closed standard output must not cost the files.
        if folder := folder or destination(args, contents):
            write(folder)
    if folder and not args.json:
        print(f"\nThe plots and tables are in {args.out}. Open {args.out / 'report.html'}.")


def print_json(record: Mapping[str, Any]) -> None:
    print(json.dumps(record, allow_nan=False))


def print_warnings(warnings: Sequence[FitWarning]) -> None:
    sys.stdout.flush()
    for line in warning_lines(warnings):
        print(f"\n{line}", file=sys.stderr)


def note(text: str) -> None:
    """Say something on standard error. If that is closed or full, the work still goes on."""
    with suppress(OSError):
        print(f"bayes-tm: {text}", file=sys.stderr)
