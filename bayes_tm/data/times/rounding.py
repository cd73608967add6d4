"""What rounding has done to stamps: its size, the plain rate behind it, and repeated times."""

import math
from collections.abc import Iterator

import numpy as np

from bayes_tm.arrays import Floats

_PLAIN_DIGITS = 3
"""The digits in a rate, or in its step, that someone set on an instrument."""

_FEW = 3
"""So many repeats, or lost rows, are accidents and not a pattern of rounding."""

_NEAR = 0.05
"""How far the line through repeating stamps may be from their rate, as a share of it."""


def quantum_of(stamps: Floats) -> float:
    """Return the coarsest rounding that the largest stamps show: decimal, or single precision."""
    largest = stamps[-500:] if abs(stamps[-1]) >= abs(stamps[0]) else stamps[:500]
    size = float(np.abs(largest).max())
    quantum = float(np.spacing(size))
    if size < 1e38 and (largest.astype(np.float32) == largest).all():
        quantum = float(np.spacing(np.float32(size)))
    for power in range(math.floor(math.log10(size)), math.floor(math.log10(size)) - 14, -1):
        scaled = largest / 10.0**power
        if (np.abs(scaled - np.rint(scaled)) <= 2e-15 * size / 10.0**power).all():
            return max(quantum, 10.0**power)
    return quantum


def simple_rates(rate: float, digits: int) -> Iterator[float]:
    """Yield the neighbours of a rate that have up to so many digits, the plainest first."""
    yield 2.0 ** round(math.log2(rate))
    for digit in range(digits):
        yield float(f"{rate:.{digit}e}")
        yield 1 / float(f"{1 / rate:.{digit}e}")


def precision_of(stamps: Floats) -> float:
    """Return the error that arithmetic leaves in a difference of sorted stamps."""
    return 2 * float(np.spacing(np.abs(stamps[[0, -1]]).max()))


def behind_repeats(
    stamps: Floats, unit: float, fs: float | None
) -> tuple[float, float, float] | None:
    """Return the rate, start and finest rounding of stamps so coarse that they repeat.

    The rate is ``fs``, or a plain one, of which every stamp is the rounded time with no row lost
    or doubled. Returns None if there is no such rate.
    """
    changes = np.flatnonzero(np.diff(stamps)) + 1
    if len(changes) < 2 or len(stamps) - len(changes) <= _FEW:
        return None
    if unit == 1 and not (stamps % 60).any():  # A spreadsheet saves dates to the minute.
        return behind_repeats(stamps / 60, 60.0, fs)
    rows, halves = np.arange(len(stamps)), _quanta(stamps) / 2
    # Where a stamp changes, the time is known far better than in between.
    fitted = 1 / (np.polyfit(changes, stamps[changes] - stamps[0], 1)[0] * unit)
    rates = dict.fromkeys([fs] if fs else simple_rates(fitted, _PLAIN_DIGITS))
    plainer, missed = set(simple_rates(fitted, _PLAIN_DIGITS - 1)), False
    for rate in (rate for rate in rates if abs(rate / fitted - 1) < _NEAR):
        offsets = stamps - stamps[0] - rows / (rate * unit)
        low, high, error = offsets - halves, offsets + halves, 4 * precision_of(stamps)
        earliest, latest = float(low.max()), float(high.min())
        if earliest > latest + error or 2 * halves.max() * rate * unit <= 1:
            missed = missed or (earliest - latest) * rate * unit <= _FEW
            continue
        if missed and rate not in plainer:
            return None  # More likely the plainer rate, with a few rows lost.
        if latest - earliest <= error:
            # Halves that round either way leave no slack, and nor does one lost or doubled row.
            # But that row parts the stamps that are early from those that are late.
            late, early = (
                np.flatnonzero(f) for f in (low > earliest - error, high < latest + error)
            )
            if (late[0] > early[-1] or early[0] > late[-1]) and np.ptp(halves) <= error:
                return None
        finest = 2 * float(halves.min())
        if earliest - error <= 0 <= latest + error:
            shift = 0.0
        elif finest * unit >= 1 or abs(earliest + finest / 2) <= error:
            shift = earliest + finest / 2  # Clocks cut their seconds short; they do not round.
        else:
            shift = (earliest + latest) / 2
        return rate, (float(stamps[0]) + shift) * unit, finest * unit
    return None


def _quanta(stamps: Floats) -> Floats:
    """Return the rounding of each stamp, which with a fixed count of digits goes by its decade."""
    sizes = np.abs(stamps)
    decades = np.floor(np.log10(np.maximum(sizes, sizes[sizes > 0].min())))
    quanta, coarsest = np.empty(len(stamps)), quantum_of(stamps)
    for decade in np.unique(decades)[::-1]:
        inside = decades == decade
        coarsest = min(coarsest, quantum_of(np.unique(sizes[inside])))
        quanta[inside] = coarsest
    return quanta
