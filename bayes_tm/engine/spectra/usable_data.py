"""Which part of a recording a fit can use, and the error or warning for what it cannot."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from bayes_tm.arrays import Floats, Span
from bayes_tm.dsp.correlation import FEWEST_BINS
from bayes_tm.dsp.fir import WIDEST_PASSBAND, half_width
from bayes_tm.dsp.fourier import FIRST_BIN, detrend
from bayes_tm.dsp.stretches import stretches
from bayes_tm.dsp.whitening import unwhitenable
from bayes_tm.errors import FitWarning, InputError

_SHORTEST_STRETCH = 32
_FEWEST_HARMONICS = 3
_WIDEST_RANGE = 4
"""A delay's range may be this many times the data that it leaves. The search then still has a
fifth of the samples, and needs few pieces."""

_MOST = 0.8
"""Gaps that leave this share of the samples widen the errors by only a tenth."""

_SLIVER = 0.02
"""A band that ends this near to a filter's edge was meant to end there."""

_ROUNDING = 1e-14
"""What floating point leaves of a straight line."""


class TooLittleData(InputError):
    """A refusal that a narrower range of delays might lift. If none does, ``remedy`` may."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self.cause, self.remedy = cause, remedy


def usable_band(band: Span, fs: float, undelayed: bool = False) -> tuple[Span, list[FitWarning]]:
    """Return the part of a band in which a series at ``fs`` Hz can be delayed."""
    limit = (0.5 if undelayed else WIDEST_PASSBAND) * fs
    if band[0] >= limit or band[1] > 0.5 * fs * (1 + 1e-6):
        raise InputError(
            f"the band {band[0]:g} to {band[1]:g} Hz reaches beyond what a rate of "
            f"{fs:g} Hz can show. Keep it under {limit:g} Hz."
        )
    message = (
        f"The band ends at {limit:g} Hz, not {band[1]:g} Hz: a series cannot be delayed "
        "accurately any closer to half its sampling rate. Sample faster to go higher."
    )
    warnings = [FitWarning("data-dropped", message)] if band[1] > limit * (1 + 1e-6) else []
    return (band[0], min(band[1], limit)), warnings


def occupied_band(
    name: str, series: Floats, band: Span, fs: float
) -> tuple[Span, list[Span], list[FitWarning]]:
    """Return the part of a band in which the target is not empty, and the holes within that."""
    (low, high), holes = band, []
    empty = [(first * fs, last * fs) for first, last in unwhitenable(series)]
    empty = [(a, b) for a, b in empty if a < high * (1 - _SLIVER) and b > low * (1 + _SLIVER)]
    for first, last in empty:
        if first <= low:
            low = max(low, last)
        elif last >= high:
            high = min(high, first)
        else:
            holes.append((first, last))
    if not empty:
        return band, [], []
    spans = " and ".join(f"from {first:.3g} to {last:.3g} Hz" for first, last in empty)
    cause = f"{name!r} is empty {spans}, as after a sharp filter or upsampling"
    if low >= high:
        raise InputError(f"{cause}. Give a band in which it has data.")
    message = f"{cause}. The band ends where the data do: {low:.3g} to {high:.3g} Hz."
    details = {"what": "band", "empty": [list(span) for span in empty]}
    return (low, high), holes, [FitWarning("data-dropped", message, details=details)]


def covered(
    channels: Mapping[str, Floats],
    first: Floats,
    last: Floats,
    passband: float,
    at_rest: bool = False,
) -> list[slice]:
    """Return the runs with every signal known at each delay from ``first`` to ``last`` samples.

    A run that the filters eat up is still listed, with its stop before its start.
    """
    present = reduce(np.logical_and, map(np.isfinite, channels.values()))
    taps = np.where((first == last) & (first % 1 == 0), 0, half_width(passband))
    head = int(np.max(np.ceil(last) + taps, initial=0))
    tail = int(np.max(taps - np.floor(first), initial=0))
    runs = stretches(present)
    longest = max((run.stop - run.start for run in runs), default=0)
    widest = np.max(last - first, initial=0)
    if longest < head + tail + max(2 * _SHORTEST_STRETCH, widest / _WIDEST_RANGE):
        absent = [repr(name) for name, series in channels.items() if np.isnan(series).all()]
        taken = head + tail if head + tail < longest else "all of them"
        raise TooLittleData(
            f"too little data: the longest run without a gap has {longest} usable samples"
            + (f" ({', '.join(absent)} has none)" if absent else "")
            + (f", and the delays take {taken}." if head + tail else "."),
            f"Leave {' and '.join(absent)} out." if absent else "Use a longer recording.",
        )
    return [
        slice(run.start + head * bool(run.start or not at_rest), run.stop - tail) for run in runs
    ]


def outlasting(runs: list[slice], order: int) -> int:
    """Return the length of the longest run that the couplings' filters leave, or refuse it."""
    longest = max((run.stop - run.start for run in runs), default=0)
    if longest < order + 2 * _SHORTEST_STRETCH:
        raise InputError(
            f"too little data: the couplings' filters and lags leave {longest} samples in a row, "
            f"and {order + 2 * _SHORTEST_STRETCH} are needed. Use a longer recording, or plain "
            "gains."
        )
    return longest


def trimmed_by_range(width: float, longest: int) -> list[FitWarning]:
    """Warn if a delay range of ``width`` samples leaves a stretch under half as long."""
    if width <= 2 * longest:
        return []
    message = (
        f"So wide a range of delays takes {width:.0f} samples from the ends of the data, and "
        f"leaves {longest}: the errors are larger than they need be, and a weak coupling may be "
        "missed. Once you know a delay, give bounds around it (--delay NAME=LOW:HIGH)."
    )
    return [FitWarning("data-dropped", message, details={"samples": round(width)})]


def idle_notches(notches: Sequence[Span], band: Span) -> list[FitWarning]:
    """Remark on notches that miss the band. A comb of harmonics is expected to run past it."""
    if not notches:
        return []
    low, high = min(notches)
    # A notch is a harmonic if it holds a whole multiple of some frequency in the first.
    harmonics = sum(math.ceil(first / high) * low <= last for first, last in notches if low)
    if harmonics >= _FEWEST_HARMONICS:
        return []
    return [
        FitWarning(
            "notch-outside-band",
            f"The notch from {first:g} to {last:g} Hz lies outside the band, {band[0]:.4g} to "
            f"{band[1]:.4g} Hz, and changes nothing. Check that it is in Hz, or leave it out.",
            details={"notch": [first, last]},
        )
        for first, last in notches
        if last < band[0] or first > band[1]
    ]


def long_enough(
    runs: list[slice], order: int, cycle: float, present: int
) -> tuple[list[slice], list[FitWarning]]:
    """Keep the runs that outlast a filter of this ``order``, and hold a bin of the band.

    ``cycle`` is the band's shortest period, in samples. The target has ``present`` samples.
    """
    needed = order + max(_SHORTEST_STRETCH, 1.1 * FIRST_BIN * cycle)
    needed = min(needed, max(run.stop - run.start for run in runs))
    kept = [run for run in runs if run.stop - run.start >= needed]
    used = sum(run.stop - run.start for run in kept)
    if len(kept) == len(runs) and (len(runs) == 1 or used >= _MOST * present):
        return kept, []
    message = (
        f"Gaps cut the data into {len(runs)} stretches, of which "
        f"{len(runs) - len(kept)} are too short to use, and the filters trim the ends of "
        f"the rest: {used} of {present} samples are fitted. If one signal has most of "
        "the gaps, leave it out."
    )
    return kept, [FitWarning("data-dropped", message, details={"samples": present - used})]


def varies(name: str, pieces: list[Floats]) -> bool:
    """Say whether a channel is more than a straight line. Refuse one that is out of all scale."""
    size = max(max(piece.max(), -piece.min()) for piece in pieces)
    # The first samples settle the matter for any ordinary channel.
    parts = (part for piece in pieces for part in (piece[:256], piece))
    if not any(np.ptp(detrend(part)) > _ROUNDING * size for part in parts):
        return False
    if not 1e-60 < size < 1e60:
        raise InputError(
            f"{name!r} is of size {size:.1e}, whose powers do not fit in floating point. "
            "Rescale it, or mark such values as gaps if they stand for missing data."
        )
    return True


def check_bins(count: int, signals: int, band: Span, step: float) -> None:
    """Refuse a band whose ``count`` of bins, ``step`` Hz apart, cannot fit so many signals."""
    needed = max(FEWEST_BINS, 4 * signals)
    if count < needed:
        raise TooLittleData(
            f"the band {band[0]:g} to {band[1]:g} Hz holds {count} frequency bins, "
            f"and this fit needs {needed}. These data have a bin every {step:.3g} Hz from "
            f"{FIRST_BIN * step:.3g} Hz up.",
            "Widen the band or use a longer recording.",
        )


def constant_channel(name: str, remedy: str) -> InputError:
    return InputError(
        f"{name!r} is constant, or a straight line in time, over the data in use: it has no "
        f"spectrum to fit. {remedy}"
    )
