"""Bringing channels that were recorded together onto one grid."""

import dataclasses
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from bayes_tm.data.clock import NEGLIGIBLE, Clock
from bayes_tm.data.limits import check_size
from bayes_tm.data.names import join_header
from bayes_tm.data.options import option, sampling_rate
from bayes_tm.data.recording import Recording, dropped, ends, exact_start, frozen
from bayes_tm.data.resample import HALF_WIDTH, reach, resample
from bayes_tm.data.source import distinct
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.progress import stage

_SAME_PLACE, _SAME_RATE = 1e-9, 1e-14
"""Offsets, in samples, and ratios of rates that are within the rounding of their arithmetic."""

_FARTHEST = 1e15
"""Past this many samples, a float cannot tell one sample from the next."""

_HARMLESS = 1e-3
"""A doubt in the times, in samples, that is under the error of all but the sharpest delays."""


@stage("joining")
def join(
    recordings: Iterable[Recording] | Mapping[str, Recording], fs: float | None = None
) -> Recording:
    """Return the channels of simultaneous recordings as one, over the span that they share.

    Channels that are already on the new grid are copied. The others are low-pass filtered and
    interpolated with no delay, which costs 64 samples of the new grid at each end and on each side
    of a gap.

    Parameters
    ----------
    recordings : list of Recording, or mapping of str to Recording
        A mapping's keys name the channels that need it: one that had no header takes the key, and a
        name that occurs twice becomes ``key.name``.
    fs : float, optional
        The new rate in Hz. By default, and at most, it is that of the slowest recording.

    Returns
    -------
    Recording
    """
    if isinstance(recordings, Recording | str):
        raise InputError("join takes a list of recordings, such as [read(a), read(b)].")
    keyed = isinstance(recordings, Mapping)
    parts = (
        {str(key): part for key, part in recordings.items()}
        if isinstance(recordings, Mapping)
        else {f"recording {k + 1}": part for k, part in enumerate(recordings)}
    )
    return _join(parts, fs, keyed)


def _join(parts: Mapping[str, Recording], fs: float | None, keyed: bool) -> Recording:
    _check_parts(parts)
    names = _names(parts, keyed)
    base = min(parts.values(), key=lambda part: part.fs)
    rate = base.fs if fs is None else sampling_rate(fs)
    if rate > base.fs * (1 + 1e-12):
        raise InputError(
            f"fs is {rate:.10g} Hz, above the slowest recording's {base.fs:.10g} Hz, which holds "
            "nothing about higher frequencies. Give a lower rate, or none."
        )

    places = {key: _place(part, base, rate) for key, part in parts.items()}
    low, high = -math.inf, math.inf
    for key, (first, step) in places.items():
        margin = 0 if _is_on_grid(first, step) else reach(step)
        low = max(low, math.ceil((max(margin - 1, 0) - first) / step + _SAME_PLACE * bool(margin)))
        high = min(high, math.floor((len(parts[key]) - 1 - margin - first) / step))
    if high < low:
        raise _nothing_left(parts, rate)
    count = int(high - low) + 1
    check_size(count, len(names))

    channels, warnings, notes = {}, [], []
    for key, part in parts.items():
        first, step = places[key]
        first += low * step
        copied = _is_on_grid(first, step)
        widened = 0
        for name, unit in part.units.items():
            if copied:
                whole = count == len(part)
                values = part[name] if whole else part[name][int(first) : int(first) + count]
            else:
                values = frozen(resample(part[name], first, step, count))
                nearest = np.rint(first + step * np.flatnonzero(np.isnan(values))).astype(int)
                widened += int(np.isfinite(part[name][nearest]).sum())
            channels[join_header(names[key, name], unit)] = values
        label = f"{key}: " if len(parts) > 1 else ""
        warnings += [dataclasses.replace(w, message=label + w.message) for w in part.warnings]
        warnings += _losses(label, len(part), first, step, count, widened)
        notes += [label + note for note in part.notes]
        if not copied:
            notes.append(f"{label}resampled from {part.fs:.10g} to {rate:.10g} Hz")
    warnings += _doubts(parts, rate)
    clock = Clock.of_all(part.clock for part in parts.values())
    sources = distinct(source for part in parts.values() for source in part.sources)
    start = exact_start(base).later(low / rate)
    return Recording(channels, rate, start, None, warnings, notes, clock, sources)


def _doubts(parts: Mapping[str, Recording], rate: float) -> list[FitWarning]:
    """Warn of clocks that are too vague to set one recording against another."""
    if len({(p.start, p.fs, len(p), p.clock.doubt) for p in parts.values()}) == 1:
        return []  # The same stamps are off by the same amount.
    return [
        FitWarning(
            "uncertain-clock",
            f"{key}: its times may be off by {part.clock.doubt:.2g} s, because {part.clock.cause}. "
            "A delay between it and the others may be off by as much, beyond its stated error.",
            details={"doubt": part.clock.doubt},
        )
        for key, part in parts.items()
        if part.clock.doubt * rate > _HARMLESS
    ]


@stage("decimating")
def decimate(recording: Recording, factor: int) -> Recording:
    """Return a low-passed copy of a recording at a lower rate.

    The filter adds no delay and is flat to 0.45 of the new rate. It costs 64 of the new samples at
    each end and on each side of a gap.

    Parameters
    ----------
    recording : Recording
    factor : int
        The old rate over the new one.

    Returns
    -------
    Recording
    """
    if not isinstance(factor, int | np.integer) or factor < 1:
        raise InputError(f"the decimation factor is {factor!r}: give a whole number from 1 up.")
    if factor > 1 and len(recording) <= (2 * HALF_WIDTH + 1) * factor:
        most = len(recording) // (4 * HALF_WIDTH)
        remedy = (
            f"A factor of {most} keeps half of it or more" if most > 1 else "Do not decimate it"
        )
        raise InputError(
            f"the record is too short to decimate by {factor}: it has {len(recording):,} samples, "
            f"and the filter takes {HALF_WIDTH * factor:,} from each end. {remedy}."
        )
    return recording if factor == 1 else join([recording], recording.fs / factor)


def join_within(
    parts: Mapping[str, Recording], notes: Iterable[str], warnings: Iterable[FitWarning] = ()
) -> Recording:
    """Join the parts of one file that each have their own clock, keeping the channels' names."""
    names = [name for part in parts.values() for name in part.names]
    try:
        whole = join(parts) if len(set(names)) < len(names) else _join(parts, None, keyed=False)
    except _ApartError as error:
        raise InputError(
            f"its channels have clocks of their own, and {error.cause}. "
            f"Pick those of one clock with {option('channels')}."
        ) from None
    whole.notes, whole.warnings = (*notes, *whole.notes), (*warnings, *whole.warnings)
    return whole


class _ApartError(InputError):
    """Recordings that leave nothing to join."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}. {remedy}".strip())
        self.cause = cause


def _nothing_left(parts: Mapping[str, Recording], rate: float) -> InputError:
    spans = {key: ends(p) for key, p in parts.items()}
    told = "; ".join(f"{key} runs from {parts[key].clock.span(*spans[key])}" for key in parts)
    shared = min(b for _, b in spans.values()) - max(a for a, _ in spans.values())
    if shared < 0:
        return _ApartError(
            f"no span is left that all share: {told}",
            "Recordings to be joined need one clock (GPS and Unix seconds differ); those made "
            "at different times are separate experiments.",
        )
    return _ApartError(
        f"no span is left at {rate:.10g} Hz: the {shared:.6g} s in common are too short for the "
        f"resampling filter, which takes {HALF_WIDTH / rate:.6g} s from each end ({told})",
        "Give a longer record, or keep a higher rate.",
    )


def _check_parts(parts: Mapping[str, Recording]) -> None:
    if not parts:
        raise InputError("there is nothing to join: give at least one recording.")
    for key, part in parts.items():
        if not isinstance(part, Recording):
            raise InputError(
                f"{key} is a {type(part).__name__}: make it a Recording with read or as_recording."
            )
        if len(parts) > 1 and any(w.details.get("what") == "date" for w in part.warnings):
            raise InputError(
                f"the date in {key} could have its day or its month first, and joining needs it. "
                f"Give {option('date_order')} as dmy or mdy."
            )


def _names(parts: Mapping[str, Recording], keyed: bool) -> dict[tuple[str, str], str]:
    uses = Counter(name for part in parts.values() for name in part.names)
    names = {}
    for key, part in parts.items():
        for name in part.names:
            unnamed = re.fullmatch(r"col\d+", name) is not None
            if keyed and unnamed and len(part.names) == 1:
                names[key, name] = key
            else:
                names[key, name] = (
                    f"{key}.{name}" if keyed and (unnamed or uses[name] > 1) else name
                )
    name, count = Counter(names.values()).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{count} of the recordings have a channel {name!r}. Tell them apart by joining a "
            "mapping, such as {'a': first, 'b': second}; runs made at different times are "
            "separate experiments, and are not joined."
        )
    return names


def _place(part: Recording, base: Recording, rate: float) -> tuple[float, float]:
    """Return where the new grid starts and how it steps, in the samples of ``part``."""
    new, own = exact_start(base), exact_start(part)
    first, step = new.since(own) * part.fs, part.fs / rate
    if not (abs(first) < _FARTHEST and step < _FARTHEST):
        raise InputError(f"{part!r} starts or steps too far from the new grid: check the times.")
    # Differences that are only the rounding of a start or a rate are not worth a filter.
    rounding = 2 * math.ulp(max(abs(new.seconds), abs(own.seconds))) * part.fs
    # The writer may have held as one float a date that it saved with more digits.
    written = min(2 * math.ulp(max(abs(new), abs(own))) * part.fs, NEGLIGIBLE)
    if abs(first - round(first)) <= max(rounding, written, _SAME_PLACE):
        first = float(round(first))
    if abs(step - round(step)) <= _SAME_RATE * step:
        step = float(round(step))
    return first, step


def _is_on_grid(first: float, step: float) -> bool:
    return step == 1 and float(first).is_integer()


def _losses(
    label: str, length: int, first: float, step: float, count: int, widened: int
) -> list[FitWarning]:
    warnings = []
    outside = length - (math.floor(first + (count - 1) * step) - math.ceil(first) + 1)
    if outside > 0:
        message = (
            f"{label}{outside:,} of {length:,} rows were left out at the ends, outside the common "
            "span or within the reach of the resampling filter."
        )
        warnings.append(dropped(message, "rows", outside))
    if widened:
        message = f"{label}resampling widened the gaps by {widened:,} sample(s) of the new grid."
        warnings.append(dropped(message, "samples", widened))
    return warnings
