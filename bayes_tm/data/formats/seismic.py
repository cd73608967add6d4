"""miniSEED, SAC, SLIST and TSPAIR files, and ObsPy's streams and traces."""

import dataclasses
import io
import math
import re
import struct
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from bayes_tm.data import limits
from bayes_tm.data.clock import NEGLIGIBLE, Clock
from bayes_tm.data.formats import cut_short, require
from bayes_tm.data.formats.signatures import seismic_format
from bayes_tm.data.formats.timed_channels import Series, from_series, on_grid
from bayes_tm.data.names import pick
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.columns import unmasked
from bayes_tm.data.times.grid import RATE_TOLERANCE, grid_of_pieces
from bayes_tm.data.times.rounding import simple_rates
from bayes_tm.data.times.stated_rate import rate_of_step
from bayes_tm.data.times.steps import steps_closed
from bayes_tm.errors import InputError

_SAC_UNITS = {6: "nm", 7: "nm/s", 8: "nm/s^2", 50: "V"}
_SAC_HEADER, _SAC_FOOTER, _SAC_UNSET = 632, 22 * 8, -12345.0
_BYTES = {1: 2, 3: 4, 4: 4, 5: 8, 12: 3, 13: 2, 14: 2, 16: 2, 30: 2, 32: 2}
"""The size of a sample, in each encoding of miniSEED that does not compress."""

_TICK = 1.01e-4
"""miniSEED gives the start of a record to 0.1 ms, so two that differ by no more are in step."""

_SINGLE = 2e-7
"""How far a step in single precision may be from the one that was meant, as a share of it."""

Piece = tuple[int, int]
"""The start of some evenly spaced samples, in nanoseconds, and their count."""


def read(stream: IO[bytes], options: Options) -> Recording:
    kind = seismic_format(stream.read(4096))
    obspy = require("obspy", "miniSEED, SAC or SLIST")
    size = stream.seek(0, 2)
    limits.check_memory(4 * size, "its samples")
    with _complaints() as faults:
        records = _records(stream, size) if kind == "MSEED" else {}
        footer = _sac_footer(stream, size) if kind == "SAC" else None
        stream.seek(0)
        traces = obspy.read(
            stream,
            format=kind,
            check_compression=False,
            round_sampling_interval=False,
            fsize=footer is None,
        )
    if footer:
        _refine(traces[0].stats, *footer)
    if kind in ("SLIST", "TSPAIR"):
        faults += _listing_faults(stream, traces)
    if faults:
        raise InputError(
            f"it is damaged or cut short ({faults[0][:200]}). Copy or export it again."
        )
    return from_traces(traces, options, {"MSEED": "miniSEED"}.get(str(kind), str(kind)), records)


def _sac_footer(stream: IO[bytes], size: int) -> tuple[float, float] | None:
    """Return the step and the start that version 7 repeats, as doubles, after its samples.

    ObsPy knows no footer, and takes a file that has one for damaged.
    """
    stream.seek(0)
    head = stream.read(_SAC_HEADER)
    for order in "<>":
        version, count = struct.unpack_from(order + "i8xi", head, 304)
        if version == 7 and size == _SAC_HEADER + 4 * count + _SAC_FOOTER:
            stream.seek(size - _SAC_FOOTER)
            step, begin = struct.unpack(order + "2d", stream.read(16))
            return step, begin
    return None


def _refine(stats: Any, step: float, begin: float) -> None:
    """Give a SAC trace the step and the start of its footer."""
    rough = float(stats.sac.get("b", _SAC_UNSET))
    pairs = ((step, float(stats.sac.delta)), (begin, rough))
    if not all(math.isclose(*pair, rel_tol=_SINGLE, abs_tol=_SINGLE * step) for pair in pairs):
        raise InputError(
            "it is damaged: its header and its footer give different times. Save it again."
        )
    stats.starttime += begin - rough
    stats.sac.delta = stats.delta = step


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect what libmseed says of records that fail their check. It only warns, and goes on."""
    faults: list[str] = []
    # ObsPy's handler of those words fails if they quote a garbled name.
    usual, sys.unraisablehook = sys.unraisablehook, lambda _: faults.append("a record is garbled")
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            yield faults
    finally:
        sys.unraisablehook = usual
    texts = (str(remark.message) for remark in remarks)
    faults += [text for text in texts if re.search("(?i)integrity|skip|not a seed|corrupt", text)]


def _listing_faults(stream: IO[bytes], traces: Any) -> list[str]:
    stream.seek(-1, 2)
    faults = [] if stream.read(1).isspace() else ["its last line has no end"]
    short = (trace for trace in traces if len(trace.data) != trace.stats.npts)
    return faults + [f"{t.id} has {len(t.data):,} of {t.stats.npts:,} samples" for t in short]


def _records(stream: IO[bytes], size: int) -> dict[str, list[Piece]]:
    """Return each channel's records, having checked their sizes.

    libmseed joins records that are up to half a sample out of step, and trusts their counts.
    """
    information = require("obspy.io.mseed.util", "miniSEED").get_record_information
    records: dict[str, list[Piece]] = {}
    at = total = 0
    while at < size:
        stream.seek(at)
        if len(head := stream.read(512)) < 128:
            raise cut_short(size, at + 128)
        if not head[6:128].strip(b" \0"):  # Padding between records.
            at += 128
            continue
        if seismic_format(head[:128]) != "MSEED":
            raise InputError(
                f"it is damaged at byte {at:,}, where no record begins. Copy it again."
            )
        facts = information(io.BytesIO(head))
        if "encoding" not in facts:
            raise InputError(
                f"the record at byte {at:,} is damaged, or lacks miniSEED's blockette 1000. "
                "Read the file with ObsPy, and save it again."
            )
        if facts["npts"] * _BYTES.get(facts["encoding"], 0) > facts["record_length"]:
            raise InputError(f"it is damaged at byte {at:,}: a record overflows. Copy it again.")
        name = ".".join(facts[key] for key in ("network", "station", "location", "channel"))
        records.setdefault(name, []).append((facts["starttime"].ns, facts["npts"]))
        at, total = at + max(facts["record_length"], 128), total + facts["npts"]
    if at > size:
        raise cut_short(size, at)
    limits.check_size(total // max(len(records), 1), len(records))
    return records


def is_obspy(data: Any) -> bool:
    return type(data).__module__.startswith("obspy.") and (
        hasattr(data, "traces") or hasattr(data, "stats")
    )


def from_traces(
    data: Any, options: Options, note: str, records: Mapping[str, list[Piece]] | None = None
) -> Recording:
    """Make a recording of a stream or a trace, with a channel for each SEED identifier."""
    channels: dict[str, list[Any]] = {}
    others = []
    for trace in sorted(
        getattr(data, "traces", [data]), key=lambda trace: trace.stats.starttime.ns
    ):
        if trace.data.dtype.kind in "iuf" and len(trace.data) and trace.stats.sampling_rate > 0:
            channels.setdefault(trace.id, []).append(trace)
        else:
            others.append(trace.id)
    if not channels:
        raise InputError("it holds no trace of samples. Give one with numbers at a stated rate.")
    names = {key: key if key.strip(".") else "col1" for key in sorted(channels)}
    if options.channels is not None:  # So that the times of the others cannot be at fault.
        keys, labels = list(names), list(names.values())
        names = {keys[k]: labels[k] for k in (pick(name, labels) for name in options.channels)}
    series = [
        _channel(name, channels[key], (records or {}).get(key, []), options)
        for key, name in names.items()
    ]
    if any(trace.stats.calib != 1 for key in names for trace in channels[key]):
        note += "; as in ObsPy, the calibration factor is not applied"
    return from_series(series, options, note, sorted(set(others) - set(channels)))


def _channel(name: str, traces: list[Any], records: list[Piece], options: Options) -> Series:
    stats, fs = traces[0].stats, _rate(name, traces[0].stats)
    if any(abs(_rate(name, trace.stats) / fs - 1) > RATE_TOLERANCE for trace in traces):
        raise InputError(f"the rate of {name!r} changes between traces. Save each rate apart.")
    if any(trace.stats.calib != stats.calib for trace in traces):
        raise InputError(f"the calibration of {name!r} changes between traces. Apply it first.")
    limits.check_size(sum(len(trace.data) for trace in traces), 1)
    pieces = [(trace.stats.starttime.ns, len(trace.data)) for trace in traces]
    if sum(count for _, count in records) == sum(count for _, count in pieces):
        pieces = sorted(record for record in records if record[1])
    values = np.concatenate([unmasked(trace.data) for trace in traces])
    # Without a date, ObsPy starts a trace in 1970.
    dated = "nzyear" in stats.sac if "sac" in stats else stats.starttime.year != 1970
    series = Series(name, _unit(stats), values, fs, int(pieces[0][0]) / 10**9, Clock(dated))

    counts = np.array([count for _, count in pieces])
    firsts = np.cumsum(counts) - counts
    times = np.array([(start - pieces[0][0]) / 10**9 for start, _ in pieces])
    late = np.diff(times) * fs - counts[:-1]

    def locate(row: int) -> str:
        piece = int(np.searchsorted(firsts, row, "right")) - 1
        return f"{series.clock.when(series.start + times[piece])} in {name!r}"

    if options.time is False and options.fs:
        odd = firsts[1:][np.abs(late) > _TICK * fs]
        return dataclasses.replace(
            series, warnings=steps_closed(len(odd), locate(odd[0])) if odd.size else []
        )
    if (back := late <= -1 + NEGLIGIBLE).any():
        raise InputError(
            f"the traces overlap at {locate(firsts[back.argmax() + 1])}. Merge them with ObsPy's "
            "Stream.merge, and save or pass the result."
        )
    return on_grid(series, grid_of_pieces(fs, times, counts, _TICK, locate), locate)


def _rate(name: str, stats: Any) -> float:
    if "sac" not in stats or "delta" not in stats.sac:
        return float(stats.sampling_rate)
    if stats.sac.get("iftype", 1) != 1 or not stats.sac.get("leven", True):
        raise InputError(f"{name!r} is not an evenly sampled time series: give one that is.")
    # SAC holds the step in single precision, and ObsPy rounds it to a microsecond.
    step = float(stats.sac.delta)
    if stats.delta != round(step, 6) and abs(stats.delta / step - 1) > _SINGLE:
        return float(stats.sampling_rate)  # It has been resampled since it was read.
    if step != float(np.float32(step)):
        return rate_of_step(step)  # It is the footer's.
    return next(
        (rate for rate in simple_rates(1 / step, 6) if abs(rate * step - 1) < _SINGLE), 1 / step
    )


def _unit(stats: Any) -> str:
    if "sac" in stats:
        return _SAC_UNITS.get(stats.sac.get("idep"), "")
    # A listing with no unit ends at the type of its samples, which ObsPy takes for one.
    unit = stats.get("ascii", {}).get("unit", "")
    return "" if unit in ("FLOAT", "INTEGER") else unit
