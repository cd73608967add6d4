"""Printing a result, and writing its folder."""

import argparse
import hashlib
import json
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayes_tm.errors import FitWarning
from bayes_tm.inference import Result
from bayes_tm.report.summary import Truth, summary, truth_table, warning_lines
from bayes_tm.report.text import columns

NOT_CONVERGED = 3


def finish(
    result: Result,
    args: argparse.Namespace,
    truth: Truth | None = None,
    extra: Mapping[str, Any] | None = None,
    notes: str = "",
) -> int:
    """Print a result, write it if asked to, and return the exit status.

    ``truth`` is set beside the estimates, ``extra`` joins the JSON, and ``notes`` the table.
    """
    record = result.to_dict() | ({"truth": truth} if truth else {}) | dict(extra or {})
    if args.json:
        print_json(record)
    else:
        beside = columns(truth_table(result, truth)) if truth else ""
        print("\n\n".join(filter(None, [summary(result, with_warnings=False), beside, notes])))
    print_warnings(result.warnings)
    if args.out is not None:
        from bayes_tm.report.folder import write_folder
        from bayes_tm.report.page import Origin

        inputs = {str(path): _digest(path) for path in _input_files(args)}
        write_folder(result, args.out, Origin(args.command_line, inputs), record)
        if not args.json:
            print(f"\nThe plots and tables are in {args.out}. Open {args.out / 'report.html'}.")
    return 0 if result.diagnostics.converged else NOT_CONVERGED


def print_json(record: Mapping[str, Any]) -> None:
    print(json.dumps(record, allow_nan=False))


def print_warnings(warnings: Sequence[FitWarning]) -> None:
    sys.stdout.flush()
    for line in warning_lines(warnings):
        print(f"\n{line}", file=sys.stderr)


def _input_files(args: argparse.Namespace) -> list[Path]:
    named = [*getattr(args, "files", []), getattr(args, "psd", None)]
    return [Path(name) for name in named if name and Path(name).is_file()]


def _digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
