"""Runs of samples as times, for programs and for people."""

import math

from bayes_tm.arrays import Indices
from bayes_tm.data.clock import Clock
from bayes_tm.data.recording import Recording

_SPELT = 3


def seconds(spans: Indices, recording: Recording) -> list[list[float]]:
    """Return the times of each run's first and last sample."""
    digits = max(0, 3 - math.floor(-math.log10(recording.fs)))
    times = recording.start + (spans - [0, 1]) / recording.fs
    return [[round(first, digits), round(last, digits)] for first, last in times.tolist()]


def spelt(times: list[list[float]], clock: Clock) -> str:
    """Return the first few, as in ``at 3 s, 7 to 9 s and 12 more places``."""
    parts = [clock.when(a) if a == b else clock.span(a, b) for a, b in times[: _SPELT + 1]]
    if len(times) > len(parts):
        parts[-1] = f"{len(times) - _SPELT:,} more places"
    return "at " + " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
