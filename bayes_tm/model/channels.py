"""Selecting a channel, one of its time derivatives, or a product of those, by name."""

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.data.recording import replaced
from bayes_tm.dsp.derivative import derivative, rate_unit
from bayes_tm.dsp.fir import PASSBAND, WIDEST_PASSBAND
from bayes_tm.errors import FitWarning, InputError

_SUFFIXES = ("", ":d1", ":d2")

LARGE_MEAN = 5
"""With a mean of this many times its spread, a factor changes under 4 % of a product's power."""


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


def with_aliases(recording: Recording, channels: Mapping[str, str]) -> Recording:
    """Return a recording that also has each of some channels under another name."""
    new = {alias: name for alias, name in channels.items() if alias != name}
    # A fit takes them as they stand, so a derivative must hold in whatever band it has.
    series = {alias: channel_series(recording, n, WIDEST_PASSBAND) for alias, n in new.items()}
    other = replaced(recording, series)
    other.units = recording.units | {alias: channel_unit(recording, n) for alias, n in new.items()}
    return other


def near_copies(recording: Recording, names: Iterable[str]) -> list[FitWarning]:
    """Warn of each product in which one factor hardly changes beside its mean."""
    warnings = []
    for name in names:
        parts = factors(recording, name)
        for index, part in enumerate(parts if len(parts) > 1 else ()):
            series = channel_series(recording, part)
            rest = "*".join(parts[:index] + parts[index + 1 :])
            mean, spread = float(np.nanmean(series)), float(np.nanstd(series))
            if abs(mean) > LARGE_MEAN * spread:
                message = (
                    f"{part!r} stays near its mean of {mean:.4g}, so {name!r} is nearly a copy of "
                    f"{rest!r}. A gain of {rest!r} beside it is the one at {part} = 0, far from "
                    f"the data. Subtract the mean from {part!r} first."
                )
                details = {"signals": [rest, name], "factor": part, "mean": mean}
                warnings.append(FitWarning("degenerate-signals", message, name, details))
                break
    return warnings
