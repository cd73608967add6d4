"""Channels sampled on one regular grid."""

import copy
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.arrays import Floats
from bayes_tm.data.clock import Clock, Instant, Moment, seconds_of
from bayes_tm.data.names import find_name, join_header, same_unit, split_header
from bayes_tm.data.options import sampling_rate
from bayes_tm.data.source import Source
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.markup import html_table


class Recording:
    """Named channels that share a sampling rate and a start time.

    ``recording["x12"]`` is a read-only float64 array with NaN in gaps. Either the name or the whole
    key selects a channel, in upper or lower case if that leaves no doubt.

    Parameters
    ----------
    channels : mapping of str to array_like, shape (samples,)
        A key such as ``"x12 [m]"`` gives a name and a unit. NaN, infinities and masked values are
        gaps.
    fs : float
        The sampling rate, in Hz.
    start : float, default 0
        The time of the first sample, in seconds.
    units : mapping of str to str, optional
        Units by channel, which override those in the keys. The attribute has every channel, with
        ``""`` for an unknown unit.
    warnings, notes, clock, sources : optional
        The readers set these, and they are attributes too. ``warnings`` says what had to be
        dropped, and passes into a fit's result. ``notes`` says how the file was understood.
        ``clock.dated`` says whether the times are Unix seconds, and ``clock.assumed`` what was
        assumed about them. ``sources`` has each file's ``name``, ``path`` and ``sha256``.
    """

    _instant = Instant(0.0)

    def __init__(
        self,
        channels: Mapping[str, ArrayLike],
        fs: float,
        start: float = 0.0,
        units: Mapping[str, str] | None = None,
        warnings: Iterable[FitWarning] = (),
        notes: Iterable[str] = (),
        clock: Clock | None = None,
        sources: Iterable[Source] = (),
    ) -> None:
        self.fs, self.start = sampling_rate(fs), _start(start)
        self._instant = start if isinstance(start, Instant) else Instant.of(self.start)
        if not hasattr(channels, "keys"):
            raise InputError(
                f"the channels are a {type(channels).__name__}: give a mapping of names to arrays."
            )
        headers = {str(key): split_header(str(key)) for key in channels}
        if not headers:
            raise InputError("a recording needs at least one channel.")
        uses = Counter(name for name, _ in headers.values())
        self._names = {key: name if uses[name] == 1 else key for key, (name, _) in headers.items()}
        self._channels = {self._names[str(key)]: _samples(key, channels[key]) for key in channels}
        if len(self._channels) < len(list(channels)):
            raise InputError(f"two of the channels {list(channels)} share a name: rename one.")
        if len({len(values) for values in self._channels.values()}) > 1:
            lengths = ", ".join(f"{name!r} has {len(v)}" for name, v in self._channels.items())
            raise InputError(f"channels differ in length: {lengths} samples. Cut them to one span.")
        self.units = {self._names[key]: unit for key, (_, unit) in headers.items()}
        self.units |= {self.resolve(name): str(unit) for name, unit in (units or {}).items()}
        self.warnings = tuple(warnings)
        self.notes = tuple(notes)
        self.clock = clock or Clock()
        self.sources = tuple(sources)

    @property
    def names(self) -> list[str]:
        """The channels' names, without their units."""
        return list(self._channels)

    @property
    def times(self) -> Floats:
        """The time of each sample, in seconds."""
        return self.start + np.arange(len(self)) / self.fs

    def __len__(self) -> int:
        return len(next(iter(self._channels.values())))

    def __contains__(self, name: object) -> bool:
        try:
            self.resolve(str(name))
        except InputError:
            return False
        return True

    def __getitem__(self, name: str) -> Floats:
        return self._channels[self.resolve(name)]

    def __repr__(self) -> str:
        return f"Recording({self.names}, {len(self)} samples at {self.fs:g} Hz)"

    def _repr_html_(self) -> str:
        rows: list[list[object]] = [["channel", "unit", "mean", "standard deviation", "missing"]]
        for name, values in self._channels.items():
            known = values[np.isfinite(values)]
            spread = [f"{known.mean():.6g}", f"{known.std():.3g}"] if known.size else ["", ""]
            rows.append([name, self.units[name], *spread, len(values) - len(known)])
        caption = f"{len(self)} samples at {self.fs:.10g} Hz, from {self.clock.when(self.start)}"
        return html_table(rows, caption)

    def resolve(self, name: str) -> str:
        """Return the name of the channel that a user's spelling selects, or raise `InputError`.

        Parameters
        ----------
        name : str
            A channel's name, or its key with the unit.

        Returns
        -------
        str
        """
        if name in self._channels:
            return name
        own = {known: known for known in self._channels}
        return find_name(name, own | self._names | own)

    def select(self, names: Iterable[str]) -> "Recording":
        """Return a recording of these channels only.

        Parameters
        ----------
        names : str or list of str
            The channels to keep, in their new order.

        Returns
        -------
        Recording
        """
        kept = [self.resolve(name) for name in ([names] if isinstance(names, str) else names)]
        channels = {join_header(name, self.units[name]): self[name] for name in kept}
        known = self.warnings, self.notes, self.clock, self.sources
        return Recording(channels, self.fs, exact_start(self), None, *known)

    def with_units(self, units: Mapping[str, str]) -> "Recording":
        """Return a copy in which channels that state no unit have these. No value is converted.

        Parameters
        ----------
        units : mapping of str to str
            Such as ``{"x": "m"}``. A channel that states another unit raises `InputError`.

        Returns
        -------
        Recording
        """
        other = copy.copy(self)
        other.units = dict(self.units)
        for given, unit in units.items():
            name = self.resolve(given)
            if self.units[name] and not same_unit(self.units[name], str(unit)):
                raise InputError(
                    f"{name!r} is in {self.units[name]!r}, not {unit!r}. A unit only labels "
                    "a channel that states none, and converts nothing: leave this one out."
                )
            other.units[name] = str(unit)
        return other

    def exclude(self, start: Moment, stop: Moment) -> "Recording":
        """Return a copy with a gap in every channel.

        Parameters
        ----------
        start, stop : float, datetime or str
            The ends of the gap, both included: in the seconds of `times`, or as dates or ISO text.

        Returns
        -------
        Recording
        """
        first, last, times = seconds_of(start), seconds_of(stop), self.times
        # A date is written to the microsecond, which is about what a float holds of it.
        slack = 2 * math.ulp(self.start) if self.clock.dated else 0.0
        inside = (times >= first - slack) & (times <= last + slack)
        if not inside.any():
            raise InputError(
                f"the span {self.clock.span(first, last)} holds no sample: give a start and a "
                f"later stop within the recording, {self.clock.span(times[0], times[-1])}."
            )
        other = replaced(self, {name: np.where(inside, np.nan, self[name]) for name in self.names})
        other.sources = tuple(source.without(first, last) for source in self.sources)
        return other


def exact_start(recording: Recording) -> Instant:
    """Return the start with all the digits that its file gave, unless it has been set since."""
    kept = recording._instant
    return kept if kept == recording.start else Instant.of(recording.start)


def ends(recording: Recording) -> tuple[float, float]:
    """Return the times of the first sample and of the last."""
    return recording.start, recording.start + (len(recording) - 1) / recording.fs


def replaced(recording: Recording, channels: Mapping[str, Floats]) -> Recording:
    """Return a copy in which some channels are these new arrays, which it takes over."""
    other = copy.copy(recording)
    other._channels = recording._channels | {name: frozen(v) for name, v in channels.items()}
    return other


def dropped(message: str, what: str, count: int, **details: Any) -> FitWarning:
    """Return the warning that ``count`` of ``what`` (rows, samples, columns) were left out."""
    return FitWarning("data-dropped", message, None, {"what": what, "count": int(count), **details})


def frozen(values: Floats) -> Floats:
    """Mark a new array as read-only, so that a `Recording` takes it over without a copy."""
    values.flags.writeable = False
    return values


def _start(value: float) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"start is {value!r}: give a finite number.")
    return number


def _samples(name: object, values: ArrayLike) -> Floats:
    try:
        given = np.asarray(values)
        if given.dtype.kind in "cMm":
            raise TypeError(
                "it is complex, so give its two parts as two channels"
                if given.dtype.kind == "c"
                else "it holds times"
            )
        shared = given is values and given.flags.owndata and not given.flags.writeable
        with np.errstate(invalid="ignore", over="ignore"):
            samples = given.astype(np.float64, copy=not shared)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"channel {name!r} does not hold real numbers: {error}.") from error
    if samples.ndim != 1 or samples.size == 0:
        raise InputError(
            f"channel {name!r} has shape {samples.shape}: give a one-dimensional series of samples."
        )
    absent = np.isinf(samples) | np.ma.getmask(values)
    return frozen(np.where(absent, np.nan, samples) if absent.any() else samples)
