"""Selecting a channel, one of its time derivatives, or a product of those, by name."""

from functools import reduce

import numpy as np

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


def factors(recording: Recording, name: str) -> list[str]:
    """Return the parts of ``a*b``. A channel of that very name, or its derivative, is one part."""
    try:
        parse_channel(recording, name)
    except InputError:
        if isinstance(name, str) and "*" in name:
            return [_spelt(recording, part.strip()) for part in name.split("*")]
        raise
    return [_spelt(recording, name)]


def has_channel(recording: Recording, name: str) -> bool:
    """Say whether ``name`` selects a channel, a derivative or a product."""
    try:
        factors(recording, name)
    except InputError:
        return False
    return True


def channel_name(recording: Recording, name: str) -> str:
    """Return the one spelling of ``name`` that results use: no unit, the channel's own case."""
    return "*".join(factors(recording, name))


def _spelt(recording: Recording, name: str) -> str:
    channel, order = parse_channel(recording, name)
    return channel + _SUFFIXES[order]


def sources(recording: Recording, *names: str) -> list[str]:
    """Return the channels that the names are derived from, each once."""
    parts = (part for name in names for part in factors(recording, name))
    return list(dict.fromkeys(parse_channel(recording, part)[0] for part in parts))


def other_channels(recording: Recording, *names: str) -> list[str]:
    """Return the default signals: every channel but those that the names come from."""
    taken = set(sources(recording, *names))
    return [name for name in recording.names if name not in taken]


def channel_unit(recording: Recording, name: str) -> str:
    if len(parts := factors(recording, name)) > 1:
        units = [channel_unit(recording, part) for part in parts]
        return " ".join(f"({u})" if "/" in u else u for u in units) if all(units) else ""
    channel, order = parse_channel(recording, name)
    return rate_unit(recording.units[channel], order)


def channel_series(recording: Recording, name: str, passband: float = PASSBAND) -> Floats:
    """Return the samples that ``name`` selects, NaN where a derivative lacks neighbours."""
    if len(parts := factors(recording, name)) > 1:
        return reduce(np.multiply, (channel_series(recording, part, passband) for part in parts))
    channel, order = parse_channel(recording, name)
    if order == 0:
        return recording[channel]
    return derivative(recording[channel], recording.fs, order, passband)
