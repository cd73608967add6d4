"""LabVIEW's TDMS files: waveforms that carry their timing, or channels beside one of times."""

import logging
import struct
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from bayes_tm.data import limits
from bayes_tm.data.clock import Clock
from bayes_tm.data.formats import cut_short, require
from bayes_tm.data.formats.attributes import unit_of, with_unit
from bayes_tm.data.formats.named_arrays import from_arrays
from bayes_tm.data.formats.timed_channels import Series, from_series
from bayes_tm.data.names import is_time_name, seconds_per, split_header
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.own_clocks import Place
from bayes_tm.data.times.stated_rate import rate_of_step
from bayes_tm.errors import InputError

_LEAD_IN = 28
_BIG_ENDIAN = 1 << 6
_NO_DATE = np.datetime64("1904-01-02")
"""LabVIEW counts from 1904, and a waveform with no date starts on its first day."""


def read(stream: IO[bytes], options: Options) -> Recording:
    nptdms = require("nptdms", "TDMS")
    _check_segments(stream)
    stream.seek(0)
    with _remarks_refused(), nptdms.TdmsFile.open(stream) as file:
        channels = [c for group in file.groups() for c in group.channels() if len(c)]
        if not channels:
            raise InputError("it holds no samples. Check that it is whole.")
        limits.check_size(max(map(len, channels)), 1)
        uses = Counter(c.name for c in channels)
        named = {c.name if uses[c.name] == 1 else f"{c.group_name}/{c.name}": c for c in channels}
        timed = {name: _waveform(name, channel) for name, channel in named.items()}
        clocks = [
            n
            for n, c in named.items()
            if c.dtype.kind == "M" or (is_time_name(c.name) and c.name != "T")
        ]
        if any(timed.values()) and not (clocks or options.time):
            others = [name for name, series in timed.items() if series is None]
            return from_series([s for s in timed.values() if s], options, "TDMS waveforms", others)
        arrays, places, scalars = {}, {}, dict[str, float]()
        for name, channel in named.items():
            unit = "" if channel.dtype.kind == "M" else unit_of(channel.properties)
            header, leaf = with_unit(name, unit), with_unit(channel.name, unit)
            arrays[header], places[header] = _Values(channel), Place((channel.group_name, leaf))
            beside = any(named[clock].group_name == channel.group_name for clock in clocks)
            if (series := timed[name]) and not beside:
                home = "/".join(places[header].path)
                scalars |= {f"{home}/fs": series.fs, f"{home}/t0": series.start}
        return from_arrays(arrays, options, "TDMS", scalars, places)


def _waveform(name: str, channel: Any) -> Series | None:
    """Return a channel as a series, if its properties give its rate."""
    properties = channel.properties
    step, date = properties.get("wf_increment"), properties.get("wf_start_time", _NO_DATE)
    # LabVIEW gives numbers that came with no timing a step of 1 and no date.
    if step is None or channel.dtype.kind not in "biuf" or (step == 1 and not date > _NO_DATE):
        return None
    measure = properties.get("wf_xunit_string") or "s"
    if (seconds := seconds_per(measure)) is None:
        raise InputError(f"{name!r} is a function of {measure}: give a time series.")
    start = float(properties.get("wf_start_offset", 0)) * seconds
    if dated := bool(date > _NO_DATE):
        start += (date - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    name, unit = split_header(with_unit(name, unit_of(properties)))
    return Series(
        name, unit, _Values(channel), rate_of_step(step * seconds), float(start), Clock(dated)
    )


@dataclass
class _Values:
    """A channel that is loaded, and scaled, on use."""

    channel: Any

    def __post_init__(self) -> None:
        self.size, self.dtype = len(self.channel), self.channel.dtype
        self.shape = (self.size,)

    def __getitem__(self, _: Any) -> Any:
        return self.channel[:]


def _check_segments(stream: IO[bytes]) -> None:
    """Refuse a file whose segments do not end where it does. npTDMS would read what there is."""
    size, at = stream.seek(0, 2), 0
    while at + _LEAD_IN <= size:
        stream.seek(at)
        lead = stream.read(_LEAD_IN)
        order = ">" if lead[4] & _BIG_ENDIAN else "<"
        length, described = struct.unpack_from(order + "QQ", lead, 12)
        if length == 2**64 - 1:
            raise InputError(
                "its last segment was never closed, as when LabVIEW stops while it writes. "
                "Save it again, as npTDMS's TdmsWriter.defragment does."
            )
        at += _LEAD_IN + max(length, described)
    if at != size:
        raise cut_short(size, at if at > size else at + _LEAD_IN)


@contextmanager
def _remarks_refused() -> Iterator[None]:
    """Make an error of what npTDMS only logs, such as a scaling that it cannot apply."""

    def refuse(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            raise InputError(
                f"npTDMS cannot read it faithfully: {record.getMessage()[:200]}. Export it again."
            )
        return True

    handler = require("nptdms.log", "TDMS").log_manager.console_handler
    handler.addFilter(refuse)
    try:
        yield
    finally:
        handler.removeFilter(refuse)
