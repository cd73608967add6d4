"""What is known of a recording's times beyond their rate and start, and writing them as dates."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from bayes_tm.errors import InputError

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)

Moment = float | str | datetime.datetime
"""Seconds, or a date: a ``datetime`` or ISO text, in UTC unless it states a zone."""

NEGLIGIBLE = 1e-4
"""A step or an offset, in samples, that no delay is measured well enough to show."""


class Instant(float):
    """A time of ``origin`` plus ``seconds``, which keeps the digits that their sum loses.

    As a float, a date is only good to a quarter of a microsecond. Arithmetic gives plain floats.
    """

    origin: float
    seconds: float

    def __new__(cls, origin: float, seconds: float = 0.0) -> Self:
        instant = super().__new__(cls, origin + seconds)
        instant.origin, instant.seconds = float(origin), float(seconds)
        return instant

    @classmethod
    def of(cls, time: float) -> "Instant":
        return time if isinstance(time, Instant) else cls(0.0, time)

    def later(self, seconds: float) -> "Instant":
        return Instant(self.origin, self.seconds + seconds)

    def since(self, other: "Instant") -> float:
        return (self.origin - other.origin) + (self.seconds - other.seconds)


@dataclass(frozen=True)
class Clock:
    """``dated`` says that the times are Unix seconds, and ``assumed`` what the file did not state.

    ``doubt`` is how far, in seconds, the times may be off, and ``cause`` says why. It harms no
    delay between channels of one clock, so only `join` warns of it.
    """

    dated: bool = False
    assumed: tuple[str, ...] = ()
    doubt: float = 0.0
    cause: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "assumed", tuple(self.assumed))

    @classmethod
    def of_all(cls, clocks: Iterable["Clock"]) -> "Clock":
        """Return the clock of times that rest on each of these."""
        clocks = list(clocks)
        worst = max(clocks, key=lambda clock: clock.doubt)
        assumed = dict.fromkeys(text for clock in clocks for text in clock.assumed)
        return cls(any(c.dated for c in clocks), tuple(assumed), worst.doubt, worst.cause)

    def when(self, seconds: float) -> str:
        """Write a time as a date if the clock has dates, and else in seconds."""
        return date_text(seconds) if self.dated else f"{seconds:.15g} s"

    def span(self, start: float, stop: float) -> str:
        return f"{self.when(start).removesuffix(' s')} to {self.when(stop)}"


def date_text(seconds: float) -> str:
    """Write Unix seconds as ISO text with no space, to the microsecond where that is needed."""
    try:
        date = _EPOCH + datetime.timedelta(seconds=seconds)
    except (OverflowError, ValueError):
        return f"{seconds:.15g} s"
    text = date.replace(tzinfo=None).isoformat(timespec="microseconds")
    return text.rstrip("0").removesuffix(".") + "Z"


def time_of_day_text(seconds: float) -> str:
    """Write the seconds since some midnight as a clock shows them."""
    return date_text(seconds % 86400).partition("T")[2].removesuffix("Z")


def is_date(moment: Moment) -> bool:
    try:
        float(moment if isinstance(moment, int | float) else str(moment))
    except ValueError:
        return True
    return False


def seconds_of(moment: Moment) -> float:
    """Return a number as it is, and a date as Unix seconds."""
    try:
        if not is_date(moment):
            seconds = float(moment if isinstance(moment, int | float) else str(moment))
        else:
            date = datetime.datetime.fromisoformat(str(moment).strip())
            seconds = date.replace(tzinfo=date.tzinfo or datetime.UTC).timestamp()
    except ValueError:
        seconds = math.nan
    if math.isnan(seconds):
        raise InputError(
            f"{moment!r} is not a time: give seconds, or a date such as 2024-01-31T12:00:00."
        )
    return seconds


def duration_text(seconds: float) -> str:
    """Write a length of time in the largest unit of which it holds two."""
    for unit, length in (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.4g} {unit}"
    return f"{seconds:.4g} s"
