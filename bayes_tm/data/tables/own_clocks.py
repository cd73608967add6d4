"""Which of several time axes in one file belongs to which channel."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_tm.data.clock import Instant
from bayes_tm.data.names import (
    besides_time,
    fold,
    is_called,
    is_time_name,
    listed,
    mentions_time,
    pick,
    seconds_per,
    split_header,
    words_of,
)
from bayes_tm.data.options import Options, option
from bayes_tm.data.tables.columns import Column, make_column
from bayes_tm.data.tables.time_column import JUDGED, is_clock, is_index
from bayes_tm.data.times.stated_rate import is_timing, stated_timing
from bayes_tm.errors import InputError

_SETTINGS, _SLOWEST = 64, 0.01
"""An array of so few values, or so small a share of the longest, lists settings, not samples."""


@dataclass(frozen=True)
class Place:
    """Where a variable lies: its path through groups or structures, and its NetCDF dimension."""

    path: tuple[str, ...]
    dimension: str = ""

    @property
    def is_axis(self) -> bool:
        """Whether the variable is its own dimension."""
        return self.dimension.rpartition("/")[2] == split_header(self.path[-1])[0]

    def sees(self, other: Sequence[str]) -> bool:
        """Whether the path ``other`` ends in one of the groups that hold this variable."""
        return self.path[: len(other) - 1] == tuple(other[:-1])


class Timing(NamedTuple):
    """The keys of what times an array: clocks, numbers such as fs, or its own field of times."""

    clocks: tuple[str, ...]
    stated: tuple[str, ...]
    records: str = ""


UNTIMED = Timing((), ())


def is_named_for(clock: str, channel: str) -> bool:
    """Whether a clock bears a channel's name or ending: ``time_x`` and ``x``, ``t2`` and ``y2``."""
    mark, words = besides_time(clock), words_of(split_header(channel)[0])
    return bool(mark) and mark in (words[: len(mark)], words[-len(mark) :])


def clocks_of(
    channel: Place, clocks: Mapping[str, Place], owned: Collection[str]
) -> tuple[str, ...]:
    """Return the clocks that a channel's dimension, groups and name leave to it, if any.

    ``owned`` lists the clocks that are named for some channel, which no other channel takes.
    """
    along = []
    if channel.dimension and any(place.dimension for place in clocks.values()):
        along = near = [k for k, place in clocks.items() if place.dimension == channel.dimension]
        if len(near) == 1:
            return tuple(near)
    else:
        near = [key for key, place in clocks.items() if channel.sees(place.path)]
    leaves = {key: clocks[key].path[-1] for key in near}
    named = [key for key in near if is_named_for(leaves[key], channel.path[-1])]
    marked = {key for key in near if not is_time_name(leaves[key])}
    plain = [key for key in near if key not in marked and key not in owned]
    # time_2 beside a channel that is not named for it is still that of its own group.
    alone = [key for key in near if len(clocks[key].path) == len(channel.path) > 1]
    axes = [key for key in along if clocks[key].is_axis]
    near = named or (alone if len(alone) == 1 else plain) or axes
    depth = max((len(clocks[key].path) for key in near), default=0)
    return tuple(key for key in near if len(clocks[key].path) == depth)


def columns_by_clock(
    columns: list[Column], options: Options
) -> list[tuple[list[Column], list[Column]]]:
    """Return each clock with its channels, if any channel has a time column named for it."""
    found = [c for c in columns if is_clock(c) or is_called(c.label, options.time)]
    rest = [c for c in columns if c not in found and not is_index(c)]
    # With the time named, time_s is the same time in seconds, even beside a channel s.
    owned = [c for c in found if not (is_time_name(options.time or "") and is_time_name(c.label))]
    owned = [c for c in owned if any(is_named_for(c.label, other.label) for other in rest)]
    if options.time is False or len(found) < 2 or not owned:
        return []
    shared = [c for c in found if c not in owned and (c.is_dated or is_time_name(c.label))]
    shared = [c for c in found if is_called(c.label, options.time)] or shared
    clocks = {c.label: Place((c.label,)) for c in owned}
    if options.channels is not None:
        rest = [
            rest[k]
            for k in dict.fromkeys(pick(n, [c.label for c in rest]) for n in options.channels)
        ]
    groups: dict[tuple[Column, ...], list[Column]] = {}
    for column in rest:
        names = clocks_of(Place((column.label,)), clocks, clocks)
        own = [c for c in owned if c.label in names and is_named_for(c.label, column.label)]
        if not (own or shared):
            raise InputError(
                f"{column.label!r} could go with any of the times {listed(list(clocks))}. Name "
                f"its own with {option('time')}, or leave it out with {option('channels')}."
            )
        groups.setdefault(tuple(own or shared), []).append(column)
    return [([dataclasses.replace(c) for c in key], own) for key, own in groups.items()]


def check_one_clock(clock: Column, rest: list[Column]) -> None:
    """Refuse a second column of other times, named as the first or numbered as its copy."""

    def stem(column: Column) -> str:
        return re.sub(r"[._ ]?\d+(?=\)?$)", "", fold(column.name))

    for other in rest:
        alike = stem(other) == stem(clock) and other.is_dated == clock.is_dated
        alike = alike and split_header(other.label)[1] == split_header(clock.label)[1]
        parted = other.label == clock.label or abs(other.position - clock.position) > 1
        if alike and parted and is_clock(other):
            numeric = other.values.dtype.kind not in "TU"
            if not np.array_equal(other.values, clock.values, equal_nan=numeric):
                raise InputError(
                    f"columns {clock.position + 1} and {other.position + 1} are both named "
                    f"{stem(other)!r} but hold different times. Name each after its channel, as "
                    "in time_x, or save each with its channels to a file, and join the files."
                )


def arrays_by_timing(
    arrays: Mapping[str, Any],
    places: Mapping[str, Place],
    scalars: Mapping[str, Any],
    options: Options,
) -> dict[Timing, list[str]]:
    """Group the arrays that are not clocks by what times them. ``scalars`` go by their paths."""
    clocks = {k: places[k] for k in arrays if _is_clock_array(k, arrays[k], places[k], options)}
    leaves = {key: places[key].path[-1] for key in arrays if key not in clocks}
    owned = [k for k in clocks if any(is_named_for(places[k].path[-1], n) for n in leaves.values())]
    paths = {key: key.strip("/").split("/") for key in scalars}
    outward = sorted((k for k in paths if is_timing(paths[k][-1])), key=lambda k: len(paths[k]))
    lengths = {key: max(array.shape, default=0) for key, array in arrays.items()}
    longest = max(lengths.values(), default=0)
    groups: dict[Timing, list[str]] = {}
    alike: dict[object, tuple[str, ...]] = {}
    for key in leaves:
        own = clocks_of(places[key], clocks, owned)
        nearest = {fold(paths[k][-1]): k for k in outward if places[key].sees(paths[k])}.values()
        fs, start = stated_timing({k: scalars[k] for k in nearest})
        stated = alike.setdefault((fs, start, Instant.of(start).seconds), tuple(nearest))
        # Only a rate and a start that lie nearer than any clock stand in for one.
        depth = len(places[own[0]].path) if own else 0
        inner = {k: scalars[k] for k in nearest if len(paths[k]) > depth}
        rated = stated_timing(inner)[0] is not None and (len(inner) > 1 or not clocks)
        # A short array is a channel all the same if it has its own times, or bears its own rate.
        borne = rated and any(len(paths[k]) > len(places[key].path) for k in inner)
        paired = borne or lengths[key] in map(lengths.get, own)
        if any(map(is_time_name, arrays[key].dtype.names or ())):
            timing = Timing((), stated, records=key)
        elif is_aside(lengths[key], longest) and not paired:
            timing = UNTIMED
        elif rated and not (own and places[key].dimension):
            timing = Timing((), stated)
        else:
            timing = Timing(own, stated) if own else UNTIMED
        groups.setdefault(timing, []).append(key)
    return groups


def foreign_clocks(
    arrays: Mapping[str, Any], places: Mapping[str, Place], groups: Mapping[Timing, list[str]]
) -> list[str]:
    """Return the clocks that the file gives to none of its channels, which must not time one.

    ``groups`` are those of `arrays_by_timing`. Where they give no channel a time, the clocks of
    one place serve all, as ``axes/time`` does ``data/x``, unless they are on another dimension.
    """
    channels = {key: timing for timing, keys in groups.items() for key in keys}
    clocks = [key for key in arrays if key not in channels]
    timed = {key: timing for key, timing in channels.items() if timing != UNTIMED}
    homes = {(places[key].path[:-1], places[key].dimension) for key in clocks}

    def may_time(clock: str, channel: str) -> bool:
        place, timing = places[clock], channels[channel]
        if clock in timing.clocks:
            return True
        if timing.records or len({place.dimension, places[channel].dimension} - {""}) > 1:
            return False
        if timing.clocks:  # Beside the clock, a rising time_since_reset is one more column.
            own = timing.clocks[0]
            beside = place.path[:-1] == places[own].path[:-1] and not is_time_name(place.path[-1])
            return beside and arrays[clock].shape == arrays[own].shape
        return len(homes) == 1 and all(place.sees(k.strip("/").split("/")) for k in timing.stated)

    return [key for key in clocks if not any(may_time(key, other) for other in timed or channels)]


def _is_clock_array(key: str, array: Any, place: Place, options: Options) -> bool:
    leaf = place.path[-1]
    unit = split_header(leaf)[1]
    # A variable that is its own dimension needs no telling name, if it has a unit of time.
    axis = place.is_axis and seconds_per(unit) is not None
    if axis or " since " in unit or is_called(leaf, options.time) or is_called(key, options.time):
        return True
    if not is_vector(array) or not (mentions_time(leaf) or array.dtype.kind == "M"):
        return False
    return is_clock(make_column(leaf, 1, np.ravel(along(array, slice(JUDGED))), options))


def along(array: Any, rows: slice) -> Any:
    """Load some rows of an array, in which time runs along the longest side."""
    if rows.indices(max(array.shape, default=0))[:2] == (0, max(array.shape, default=0)):
        return array[...]
    return array[(slice(None),) * int(np.argmax(array.shape)) + (rows,)]


def is_aside(length: int, longest: int) -> bool:
    """Whether an array is so much shorter than the longest that it is no channel."""
    return length < longest and length <= max(_SETTINGS, _SLOWEST * longest)


def is_vector(array: Any) -> bool:
    return array.size == max(array.shape, default=0) and not array.dtype.names


def part_options(options: Options, clocks: list[str]) -> Options:
    """Return the options for channels that are already chosen, and that have these clocks."""
    named = [label for label in clocks if is_called(label, options.time)]
    named = named or [label for label in clocks[:1] if not any(map(is_time_name, clocks))]
    return dataclasses.replace(options, channels=None, time=next(iter(named), None))
