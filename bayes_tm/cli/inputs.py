"""The options that say which files to read, and how."""

import argparse

from bayes_tm.cli.options import job_of
from bayes_tm.data import Recording
from bayes_tm.data.clock import is_date, seconds_of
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


def load_recordings(args: argparse.Namespace) -> list[Recording]:
    return job_of(args).load(args.files)
