"""The options that say which files to read, and how."""

import argparse
import os
from pathlib import Path
from typing import Any

from bayes_tm.data import Recording, decimate, join, read
from bayes_tm.data.clock import Moment, is_date, seconds_of
from bayes_tm.data.names import UnknownNameError
from bayes_tm.errors import InputError


def add_input_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "files",
        nargs="+" if required else "*",
        metavar="FILE",
        help="a text table, or an HDF5, NumPy, MATLAB, LabVIEW, TDMS, Parquet, Excel, miniSEED, "
        "SAC, WAV or CDF file; several files are separate experiments that share amplitudes and "
        "delays, each with its own noise, unless --join is given",
    )
    data = parser.add_argument_group("choosing the data")
    data.add_argument(
        "--join",
        action="store_true",
        help="the files are channels of one experiment, recorded at the same time: bring them "
        "onto the slowest one's grid, over the span that they share",
    )
    data.add_argument(
        "--channels",
        metavar="A,B,...",
        help="read only these channels (with --join, keep only these of the joined ones)",
    )
    data.add_argument(
        "--exclude",
        nargs=2,
        type=_moment,
        action="append",
        default=[],
        metavar=("START", "STOP"),
        help="leave out this span, in the seconds or the dates that `bayes-tm info` shows; may be "
        "repeated",
    )
    data.add_argument(
        "--decimate",
        type=int,
        default=1,
        metavar="N",
        help="low-pass filter and keep one sample in N, for a band far below the rate",
    )

    data.add_argument(
        "--unit",
        type=_unit,
        action="append",
        default=[],
        metavar="NAME=UNIT",
        help="the unit of a channel whose file states none; may be repeated",
    )

    doubts = parser.add_argument_group("reading the files (needed only where a file leaves doubt)")
    doubts.add_argument(
        "--fs", type=float, metavar="HZ", help="sampling rate, for a file with no time column"
    )
    time = doubts.add_mutually_exclusive_group()
    time.add_argument("--time", metavar="NAME", help="the column that holds the time")
    time.add_argument(
        "--no-time",
        dest="time",
        action="store_false",
        default=None,
        help="ignore the file's times, and take the rows as evenly spaced at --fs",
    )
    doubts.add_argument(
        "--time-unit", metavar="UNIT", help="unit of the time column: ns, us, ms, s, min, h or days"
    )
    doubts.add_argument(
        "--date-order", choices=["dmy", "mdy"], help="whether 01/02/2024 has its day or month first"
    )
    doubts.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    doubts.add_argument("--encoding", metavar="NAME", help="text encoding, such as cp1251")
    doubts.add_argument(
        "--missing",
        action="append",
        default=[],
        metavar="VALUE",
        help="a word or number that stands for a missing sample; may be repeated",
    )
    doubts.add_argument(
        "--sheet", metavar="NAME", help="sheet of a workbook, or member of a zip archive"
    )


def _moment(text: str) -> float | str:
    """Return seconds as a number, and a date as it was written."""
    try:
        seconds = seconds_of(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text if is_date(text) else seconds


def _unit(text: str) -> tuple[str, str]:
    name, _, unit = (part.strip() for part in text.rpartition("="))
    if not (name and unit):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=UNIT, such as x12=m")
    return name, unit


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `read` that settle a doubt. They apply to every file."""
    names = ("fs", "time", "time_unit", "date_order", "decimal", "encoding", "missing", "sheet")
    return {name: getattr(args, name) for name in names}


def load_recordings(args: argparse.Namespace) -> list[Recording]:
    """Return one recording for each experiment: read, cut, joined and decimated, in that order."""
    paths = [Path(os.path.expanduser(path)).resolve() for path in args.files]
    for path, given in zip(paths, args.files, strict=True):
        if paths.count(path) > 1:
            raise InputError(f"{given!r} is given twice, which would count its data twice.")
    channels = None if args.channels is None else [c.strip() for c in args.channels.split(",")]
    recordings = _read_all(args, channels, _keys(paths))
    # Spans go before any filter, which would smear a glitch beyond them.
    for start, stop in args.exclude:
        recordings = _exclude(recordings, start, stop)
    if args.join:
        joined = join(dict(zip(_keys(paths), recordings, strict=True)))
        recordings = [joined if channels is None else joined.select(channels)]
    for name, unit in args.unit:
        having = [r for r in recordings if name in r] or recordings
        recordings = [r.with_units({name: unit}) if r in having else r for r in recordings]
    return [decimate(recording, args.decimate) for recording in recordings]


def _read_all(
    args: argparse.Namespace, channels: list[str] | None, keys: list[str]
) -> list[Recording]:
    """Read each file. An option that one file needs is not held against the others."""
    options: dict[str, Any] = reading_options(args) | {"channels": None if args.join else channels}
    recordings = []
    for path, key in zip(args.files, keys, strict=True):
        try:
            recordings.append(read(path, **options))
        except InputError as refusal:
            others = [other for other in args.files if other != path]
            own = _own_options(path, others, options)
            if args.join and channels:
                names = {name.removeprefix(f"{key}.") for name in channels}
                own["channels"] = [name for name in sorted(names) if _has(path, name, own)] or None
            if own == options:
                raise refusal
            recordings.append(read(path, **own))
    return recordings


def _own_options(path: str, others: list[str], options: dict[str, Any]) -> dict[str, Any]:
    """Return the options without a rate or a time column that only other files need."""
    for name in ("fs", "time"):
        without = options | {name: None}
        needed = (_reads(other, options) and not _reads(other, without) for other in others)
        if options[name] and any(needed) and _reads(path, without):
            return without
    return dict(options)


def _reads(path: str, options: dict[str, Any]) -> bool:
    try:
        read(path, **options)
    except InputError:
        return False
    return True


def _has(path: str, channel: str, options: dict[str, Any]) -> bool:
    options = options | {"channels": [channel]}
    try:
        read(path, **options)
    except UnknownNameError:
        return False
    return True


def _keys(paths: list[Path]) -> list[str]:
    """Return the shortest names that tell the files apart."""
    spellings = (
        [path.name.split(".")[0] for path in paths],
        [path.stem for path in paths],
        [path.name for path in paths],
        [f"{path.parent.name}/{path.stem}" for path in paths],
    )
    distinct = (keys for keys in spellings if all(keys) and len(set(keys)) == len(keys))
    return next(distinct, [str(path) for path in paths])


def _exclude(recordings: list[Recording], start: Moment, stop: Moment) -> list[Recording]:
    words = " ".join(
        ["--exclude", *(f"{m:.13g}" if isinstance(m, float) else str(m) for m in (start, stop))]
    )
    low, high = seconds_of(start), seconds_of(stop)
    if not low < high:
        raise InputError(f"{words}: give the start, then a later stop.")
    spans = [(r.start, r.start + (len(r) - 1) / r.fs) for r in recordings]
    touched = [low <= last and high >= first for first, last in spans]
    if not any(touched):
        told = ", ".join(r.clock.span(*span) for r, span in zip(recordings, spans, strict=True))
        raise InputError(f"{words} lies outside the data: {told}.")
    return [r.exclude(low, high) if hit else r for r, hit in zip(recordings, touched, strict=True)]
