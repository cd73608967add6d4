"""Selecting a channel or one of its time derivatives by name."""

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.dsp.derivative import derivative, rate_unit
from bayes_tm.dsp.fir import PASSBAND
from bayes_tm.errors import InputError

_SUFFIXES = ("", ":d1", ":d2")


def parse_channel(recording: Recording, name: str) -> tuple[str, int]:
    """Return the channel and the order of derivative that ``name`` asks for."""
    if isinstance(name, str) and name not in recording and name[-3:] in _SUFFIXES[1:]:
        return recording.resolve(name[:-3]), _SUFFIXES.index(name[-3:])
    return recording.resolve(name), 0


def has_channel(recording: Recording, name: str) -> bool:
    """Say whether ``name`` selects a channel, or a derivative of one."""
    try:
        parse_channel(recording, name)
    except InputError:
        return False
    return True


def channel_name(recording: Recording, name: str) -> str:
    """Return the one spelling of ``name`` that results use: no unit, the channel's own case."""
    channel, order = parse_channel(recording, name)
    return channel + _SUFFIXES[order]


def other_channels(recording: Recording, target: str) -> list[str]:
    """Return the default signals: every channel but the one that the target comes from."""
    return [name for name in recording.names if name != parse_channel(recording, target)[0]]


def channel_unit(recording: Recording, name: str) -> str:
    channel, order = parse_channel(recording, name)
    return rate_unit(recording.units[channel], order)


def channel_series(recording: Recording, name: str, passband: float = PASSBAND) -> Floats:
    """Return the samples that ``name`` selects, NaN where a derivative lacks neighbours."""
    channel, order = parse_channel(recording, name)
    if order == 0:
        return recording[channel]
    return derivative(recording[channel], recording.fs, order, passband)
