"""The entry point: choose a command, and turn bad input into one message."""

import argparse
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import TextIO

from bayes_tm.cli.options import Parser
from bayes_tm.cli.output import note
from bayes_tm.cli.start_up import lean_process
from bayes_tm.errors import InputError, NotConvergedWarning, OutOfReachWarning
from bayes_tm.files import cause_and_remedy, no_room
from bayes_tm.version import __version__

COMMANDS = (
    "fit",
    "demo",
    "info",
    "simulate",
    "apply",
    "campaign",
    "tilt",
    "compare",
    "calibrate",
    "benchmark",
)

_EPILOG = """\
examples:
  bayes-tm demo --out results
  bayes-tm fit run.csv --target x12:d2 --signals x1,x12,f_sus --band 2e-4 0.1 --out results

exit status: 0 done, 2 bad input or usage, 3 finished without converging
"""


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="bayes-tm",
        description="Subtract measured signals of unknown gain and delay from a target series,\n"
        "and measure the noise that is left.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"bayes-tm {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"bayes_tm.cli.{name}")
        command = commands.add_parser(
            name, help=module.HELP, description=module.HELP[0].upper() + module.HELP[1:] + "."
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    note(f"warning: {message}")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        # A console that lacks Φ or a channel's letters should not lose the whole result.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    args = build_parser().parse_args(arguments)
    args.command_line = shlex.join(["bayes-tm", *arguments])
    try:
        with lean_process() if argv is None else nullcontext(), warnings.catch_warnings():
            # The commands print a result's warnings themselves.
            warnings.simplefilter("ignore", NotConvergedWarning)
            warnings.simplefilter("always", OutOfReachWarning)
            warnings.showwarning = _show_warning
            # loky replaces a worker whose memory has grown, as after a long chain. Nothing is lost.
            warnings.filterwarnings("ignore", "A worker was restarted")
            status: int = args.run(args)
        sys.stdout.flush()
    except InputError as error:
        return _end(2, f"error: {error}")
    except MemoryError:
        return _end(2, "error: out of memory. Decimate, or use fewer channels.")
    except KeyboardInterrupt:
        return _end(130, "interrupted.")
    except BrokenPipeError:
        return _end(141)
    except OSError as error:
        # Our own files have been named by now. This is most likely a redirected stream.
        if not no_room(error):
            raise
        return _end(2, f"error: cannot write the output: {cause_and_remedy(error)}")
    return _end(status)


def _end(status: int, message: str = "") -> int:
    """Give the last word, after all that was printed."""
    _flush(sys.stdout)
    if message:
        note(message)
    _flush(sys.stderr)
    return status


def _flush(stream: TextIO | None) -> None:
    """Drop what a stream cannot take, or Python would try again at exit and change the status."""
    if stream is None:
        return
    try:
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
