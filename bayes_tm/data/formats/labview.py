"""LabVIEW measurement files (.lvm): a file header, then segments with headers of their own."""

import dataclasses
import math
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.arrays import Floats
from bayes_tm.data import limits
from bayes_tm.data.clock import Clock
from bayes_tm.data.formats import LABVIEW_1970
from bayes_tm.data.join import join
from bayes_tm.data.names import join_header, listed, pick, seconds_per
from bayes_tm.data.options import Options, option
from bayes_tm.data.recording import Recording, dropped
from bayes_tm.data.tables.assemble import to_recording
from bayes_tm.data.tables.columns import Column
from bayes_tm.data.tables.encoding import decode
from bayes_tm.data.times.dates import parse_stamps
from bayes_tm.data.times.stated_rate import agreed_rate, rate_of_step
from bayes_tm.data.times.steps import closed_steps
from bayes_tm.data.times.zones import UNZONED
from bayes_tm.errors import InputError

_END = "***End_of_Header***"
_OPENS_A_SEGMENT = re.compile(r"Channels|Notes|Test_\w+|UUT_.+")

_COARSEST_ROUNDING = 0.02
"""A Delta_X whose last digit is over this share of it is a round step, not a rounded one."""


@dataclass
class _Segment:
    """Rows under one header. ``fields`` has a cell for each column, as the rows do."""

    fields: dict[str, list[str]]
    names: list[str]
    values: array = field(default_factory=lambda: array("d"))
    lines: array = field(default_factory=lambda: array("q"))

    def get(self, key: str, column: int) -> str:
        cells = self.fields.get(key, [])
        return cells[column].strip() if column < len(cells) else ""

    def column(self, column: int) -> Floats:
        return np.frombuffer(self.values)[column :: len(self.names)]


def read(stream: IO[bytes], options: Options) -> Recording:
    with decode(stream, options.encoding) as text:
        return _read_text(text, options)


def _read_text(text: IO[str], options: Options) -> Recording:
    lines = enumerate(iter(lambda: text.readline(limits.MAX_LINE), ""), start=1)
    separator, absolute = "\t", False
    for number, line in lines:
        limits.check_idle(number, 0, 0, 1)
        if line.startswith(_END):
            break
        if named := re.match(r"(?:LabVIEW Measurement|Separator)([\t,;])", line):
            separator = named[1]
        absolute = absolute or re.match(r"Time_Pref.Absolute", line) is not None
    segments, cut = _segments(lines, separator)
    if not segments:
        raise InputError("it holds no samples under its headers. Check that it is whole.")
    names = segments[0].names
    if any(segment.names != names for segment in segments):
        raise InputError("its segments hold different channels. Save each group to its own file.")

    columns = [k for k, name in enumerate(names) if name != "X_Value"]
    labels = [
        join_header(
            names[k] if names.count(names[k]) == 1 else f"{names[k]}_col{k + 1}",
            segments[0].get("Y_Unit_Label", k),
        )
        for k in columns
    ]
    chosen = list(dict.fromkeys(pick(name, labels) for name in options.channels or labels))
    empty = [k for k in chosen if all(np.isnan(s.column(columns[k])).all() for s in segments)]
    if len(empty) == len(chosen) or (empty and options.channels):
        raise InputError(f"{listed([labels[k] for k in empty])} hold(s) no samples: pick another.")
    parts = [
        _channel(segments, columns[k], labels[k], absolute, options)
        for k in chosen
        if k not in empty
    ]
    recording = join({repr(part.names[0]): part for part in parts})
    if absolute and options.time is not False:
        recording.start += _clocks(segments, columns[0], options)[0]
        recording.clock = Clock.of_all([recording.clock, Clock(True, (UNZONED,))])
    notes = [note for part in parts for note in part.notes if note.startswith("Delta_X")]
    notes += [note for note in recording.notes if "resampled" in note]
    clock = "Unix seconds, taking the file's clock as UTC" if absolute else "the file's own seconds"
    summary = f"LabVIEW, {len(segments)} segment(s), times in {clock}"
    recording.notes = (summary, *dict.fromkeys(notes))
    if empty:
        unused = [labels[k] for k in empty]
        message = f"{len(unused)} channel(s) hold no samples and were left out: {listed(unused)}."
        recording.warnings += (dropped(message, "columns", len(unused), names=unused),)
    if cut:
        message = f"line {cut} was left out, because the file seems to stop in the middle of it."
        recording.warnings += (dropped(message, "rows", 1),)
    return recording


def _segments(lines: Iterator[tuple[int, str]], separator: str) -> tuple[list[_Segment], int]:
    """Return the segments that have rows, and the number of a last line that has no end."""
    segments: list[_Segment] = []
    fields: dict[str, list[str]] = {}
    in_header, special, cut, rows, characters = True, False, 0, 0, 0
    for number, line in lines:
        characters += len(line)
        limits.check_idle(number, characters, rows, len(segments[-1].names) if segments else 1)
        cells = line.rstrip("\n").split(separator)
        if special or cells[0] == "***Start_Special***":
            special = cells[0] != "***End_Special***"
        elif not any(cell.strip() for cell in cells):
            continue
        elif cells[0] == "X_Value":
            names = [cell.strip() for cell in cells]
            while names[-1] in ("", "Comment"):
                names.pop()
            limits.check_size(0, len(names))
            segments.append(_Segment(fields, names))
            fields, in_header = dict(fields), False
        elif in_header or _OPENS_A_SEGMENT.fullmatch(cells[0]):
            fields[cells[0]], in_header = cells, True
        elif not line.endswith("\n"):
            cut = number  # LabVIEW ends every line.
        else:
            segment = segments[-1]
            cells = (cells + [""] * len(segment.names))[: len(segment.names)]
            segment.values.extend([_number(cell, f"line {number}") for cell in cells])
            segment.lines.append(number)
            rows += 1
            if number % 100_000 == 0:
                limits.check_size(number, len(cells), held=8 * number * len(cells))
    return [segment for segment in segments if segment.lines], cut


def _number(cell: str, where: str) -> float:
    try:
        if "_" not in cell:
            return float(cell.strip().replace(",", ".") or "nan")
    except ValueError:
        pass
    raise InputError(f"{cell[:60]!r} at {where} is not a number. Correct or remove the line.")


def _rate(delta: str, seconds: float, options: Options) -> tuple[float, list[str]]:
    """Return the rate behind ``Delta_X``, which LabVIEW rounds: 0.000977 stands for 1024 Hz.

    A rate is preferred to the written one if it rounds to it and is the only such product of
    twos and fives, or failing that of twos, threes and fives, as the rates of digitisers are.
    ``seconds`` is the length of the unit that ``Delta_X`` is in.
    """
    step = _number(delta, "Delta_X") * seconds
    if not 0 < step < math.inf:
        raise InputError(f"Delta_X is {delta!r}: give {option('no_time')} and {option('fs')}.")
    written = rate_of_step(step)
    half = 10.0 ** int(Decimal(delta.replace(",", ".")).as_tuple().exponent) / 2 * seconds
    if options.fs:
        rounds_to_it = abs(1 / options.fs - step) <= min(half, _COARSEST_ROUNDING * step)
        return options.fs if rounds_to_it else agreed_rate(written, options), []
    for threes in ((1,), (3, 9)):
        rates = (2**a * 5**b * c for a in range(31) for b in range(11) for c in threes)
        fitting = [float(rate) for rate in rates if abs(1 / rate - step) <= half * (1 + 1e-9)]
        if written in fitting or half > _COARSEST_ROUNDING * step:
            return written, []
        if len(fitting) == 1:
            return fitting[0], [f"Delta_X, {step:g} s, is taken as 1/{fitting[0]:.0f} s rounded"]
    return written, [f"Delta_X, {step:g} s, gives the rate only to {half / step:.1g} of itself"]


def _clocks(segments: list[_Segment], column: int, options: Options) -> tuple[float, Floats]:
    """Return the Unix time of the first channel's first stamp, and a column's stamps after it."""
    stamped = [(segments[0], 1), *((segment, column) for segment in segments)]
    cells = [f"{s.get('Date', k)} {s.get('Time', k)}".strip() for s, k in stamped]
    stamps = parse_stamps(cells, len(cells), options.date_order, None, lambda _: "its header")
    first = float(np.nan_to_num(stamps.seconds[0]))
    return stamps.origin + first, np.nan_to_num(stamps.seconds[1:] - stamps.seconds[0])


def _channel(
    segments: list[_Segment], column: int, label: str, absolute: bool, options: Options
) -> Recording:
    """Return one channel, with its times counted from the stamp of the file's first channel."""
    first = segments[0]
    # A channel that is shorter than the others leaves its last cells empty, in each segment.
    sizes = [len(np.trim_zeros(~np.isnan(s.column(column)), "b")) for s in segments]

    def gathered(parts: Iterable[ArrayLike]) -> Floats:
        return np.concatenate([np.asarray(p)[:n] for p, n in zip(parts, sizes, strict=True)])

    plain = dataclasses.replace(options, channels=None, time=False, time_unit=None)
    if options.time is False:
        sizes = [len(segment.lines) for segment in segments]
    lines = gathered(segment.lines for segment in segments)
    table = [Column(label, 1, gathered(segment.column(column) for segment in segments))]
    own = max(k for k in range(column) if first.names[k] == "X_Value")
    if options.time is False:
        listed_x = gathered(segment.column(own) for segment in segments)
        closed = closed_steps(listed_x, lambda row: f"line {lines[row]}")
        return to_recording(table, plain, lambda row: f"line {lines[row]}", closed)
    dimension, measure = first.get("X_Dimension", column), first.get("X_Unit_Label", column)
    seconds = seconds_per(options.time_unit or measure.replace("Time", "").strip(" ()") or "s")
    if dimension.lower() not in ("", "time") or seconds is None:
        raise InputError(f"{label!r} is a function of {measure or dimension}: give a time series.")
    delta = first.get("Delta_X", column)
    if any(segment.get("Delta_X", column) != delta for segment in segments):
        raise InputError(f"the rate of {label!r} changes between segments. Save each apart.")

    times = gathered(segment.column(own) for segment in segments) * seconds
    offsets = np.array([_number(s.get("X0", column) or "0", "X0") for s in segments]) * seconds
    # An X column belongs to the channel next to it, and fits only those with the same axis.
    listed_times = not np.isnan(times).all() and all(
        first.get(key, column) == first.get(key, own + 1) for key in ("X0", "Delta_X")
    )
    counted = not listed_times or (len(times) > 1 and (np.diff(times[: sizes[0] + 1]) == 1).all())
    fs, notes = options.fs, list[str]()
    if counted and _number(delta, "Delta_X") == 1 and not first.get("Y_Unit_Label", column):
        if fs is None:
            raise InputError(
                f"{label!r} has a Delta_X of 1 and no unit, as LabVIEW writes numbers that came "
                f"with no timing. Give the sampling rate with {option('fs')}, even if it is 1 Hz."
            )
        times = np.arange(len(times)) / fs
    elif not listed_times:
        fs, notes = _rate(delta, seconds, options)
        times = np.concatenate([x + np.arange(n) / fs for x, n in zip(offsets, sizes, strict=True)])
    elif len(times) == 1:
        fs, notes = _rate(delta, seconds, options)

    origin, stamps = _clocks(segments, column, options)
    # A later segment is placed by X0 if that runs on, and by its stamp if it does not.
    if np.ptp(offsets) == 0 and (np.diff(times) <= 0).any():
        times = times + np.repeat(stamps - stamps[0], sizes)
    timed = dataclasses.replace(
        plain, time="X_Value", time_unit="s", fs=fs if options.fs or len(times) == 1 else None
    )
    table = [Column("X_Value", 0, times), *table]
    recording = to_recording(table, timed, lambda row: f"line {lines[row]}", notes=notes)
    # By NI's specification absolute times count from 1904. Most files count from the stamp.
    since_1904 = absolute and recording.start > LABVIEW_1970
    recording.start += -LABVIEW_1970 - origin if since_1904 else float(stamps[0])
    return recording
