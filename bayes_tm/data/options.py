"""What a caller may say about a file, where the file does not say it itself."""

import codecs
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bayes_tm.data.names import seconds_per
from bayes_tm.errors import InputError


def option(name: str) -> str:
    """Spell an option for a message, which may be read at a shell or in Python."""
    if name == "no_time":
        return "--no-time (time=False)"
    return f"--{name.replace('_', '-')} ({name}=)"


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read`, checked once."""

    fs: float | None = None
    time: str | Literal[False] | None = None
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    channels: tuple[str, ...] | None = None
    missing: tuple[str, ...] = ()
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.fs is not None:
            object.__setattr__(self, "fs", sampling_rate(self.fs))
        if not (self.time is None or self.time is False or isinstance(self.time, str)):
            raise InputError(f"time is {self.time!r}: give a column's name, or False for none.")
        if self.time_unit is not None and seconds_per(str(self.time_unit)) is None:
            raise InputError(
                f"the time unit {self.time_unit!r} is unknown: give ns, us, ms, s, min, h or days."
            )
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"the date order is {self.date_order!r}: give 'dmy' or 'mdy'.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark is {self.decimal!r}: give '.' or ','.")
        if self.channels is not None and not self.channels:
            raise InputError("the list of channels is empty: name at least one, or leave it out.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"the encoding {self.encoding!r} is unknown: give one such as utf-8 or cp1251."
                ) from None


def sampling_rate(value: float) -> float:
    """Return a rate in Hz as a float, or refuse it."""
    try:
        rate = float(value)
    except (TypeError, ValueError):
        rate = math.nan
    if not 0 < rate < math.inf:
        raise InputError(f"fs is {value!r}: give the sampling rate in Hz, finite and above zero.")
    return rate


def as_names(names: Any) -> tuple[str, ...] | None:
    """Return one name, or several, as a tuple."""
    if names is None:
        return None
    return (str(names),) if np.isscalar(names) else tuple(map(str, names))
