"""LabVIEW's TDMS files: waveforms that carry their timing, or channels beside one of times."""

import struct
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from bayes_tm.data import limits
from bayes_tm.data.clock import Clock, Instant
from bayes_tm.data.formats import LABVIEW_1970, cut_short, require
from bayes_tm.data.formats.attributes import unit_of, with_unit
from bayes_tm.data.formats.named_arrays import from_arrays
from bayes_tm.data.formats.timed_channels import (
    Series,
    are_self_timed,
    from_series,
    in_time,
    not_in_time,
    stated_rate_of,
)
from bayes_tm.data.names import hertz_per, is_called, is_time_name, seconds_per, split_header
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.own_clocks import Place
from bayes_tm.errors import InputError

_LEAD_IN = 28
_BIG_ENDIAN = 1 << 6
_ONE_READER = threading.Lock()

_NO_DATE = 86400
"""A waveform with no date starts within so many seconds of 1904, from which LabVIEW counts."""


def read(stream: IO[bytes], options: Options) -> Recording:
    nptdms = require("nptdms", "TDMS")
    _check_segments(stream)
    stream.seek(0)
    # Unless they are raw, npTDMS cuts dates to the microsecond.
    with _remarks_refused(), nptdms.TdmsFile.open(stream, raw_timestamps=True) as file:
        channels = [c for group in file.groups() for c in group.channels() if len(c)]
        if not channels:
            raise InputError("it holds no samples. Check that it is whole.")
        limits.check_size(max(map(len, channels)), 1)
        uses = Counter(c.name for c in channels)
        named = {c.name if uses[c.name] == 1 else f"{c.group_name}/{c.name}": c for c in channels}
        timed, spectra = in_time(named, lambda name: _waveform(name, named[name]), options)
        recording = _from_channels({name: named[name] for name in timed}, timed, options)
    recording.warnings += tuple(spectra)
    return recording


def _from_channels(
    named: dict[str, Any], timed: dict[str, Series | None], options: Options
) -> Recording:
    clocks = [
        n
        for n, c in named.items()
        if c.dtype.kind == "M"
        or (is_time_name(c.name) and c.name != "T")
        or is_called(n, options.time)
    ]
    if not (clocks or options.time):
        others = [name for name, series in timed.items() if series is None]
        if are_self_timed(timed, options):
            return from_series([s for s in timed.values() if s], options, "TDMS waveforms", others)
        named = {name: named[name] for name in others}
    arrays, places, scalars = {}, {}, dict[str, float]()
    for name, channel in named.items():
        is_dated = channel.dtype.kind == "M"
        unit = "" if is_dated else unit_of(channel.properties)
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
    step, date = properties.get("wf_increment"), properties.get("wf_start_time")
    if step is None:
        return None
    in_hertz = "freq" in str(properties.get("wf_xname", "")).lower()
    measure = properties.get("wf_xunit_string") or ("Hz" if in_hertz else "s")
    seconds, dated = seconds_per(measure), getattr(date, "seconds", 0) > _NO_DATE
    # LabVIEW gives numbers that came with no timing a step of 1 and no date.
    if step == 1 and not (dated or hertz_per(measure)):
        return None
    if seconds is None:
        raise not_in_time(name, measure)
    if channel.dtype.kind not in "biuf" or not (fs := stated_rate_of(step * seconds)):
        return None
    start = Instant(0.0, float(properties.get("wf_start_offset", 0)) * seconds)
    if dated:
        fraction = int(date.second_fractions) / 2**64
        start = Instant(int(date.seconds) - LABVIEW_1970, fraction + start)
    name, unit = split_header(with_unit(name, unit_of(properties)))
    return Series(name, unit, _Values(channel), fs, start, Clock(bool(dated)))


@dataclass
class _Values:
    """A channel that is loaded, and scaled, on use."""

    channel: Any

    def __post_init__(self) -> None:
        self.size, self.dtype = len(self.channel), self.channel.dtype
        self.shape = (self.size,)

    def __getitem__(self, _: Any) -> Any:
        values = self.channel[:]
        if self.dtype.kind != "M":
            return values
        # npTDMS would round down, and so put a stamp that was written whole a nanosecond early.
        nanoseconds = np.rint(values.second_fractions * (1e9 / 2**64)).astype("m8[ns]")
        return (values.seconds - LABVIEW_1970).astype("M8[s]") + nanoseconds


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
    """Make an error of what npTDMS only logs, such as a scaling that it cannot apply.

    The call to warn is taken over, since no filter or handler sees a log that has been silenced.
    """

    def refuse(message: str, *values: object) -> None:
        told = message % values if values else message
        raise InputError(f"npTDMS cannot read it faithfully: {told[:200]}. Export it again.")

    logs = list(require("nptdms.log", "TDMS").log_manager.loggers.values())
    with _ONE_READER:
        for log in logs:
            log.warning = refuse
        try:
            yield
        finally:
            for log in logs:
                del log.warning
