"""Which of several time axes in one file belongs to which channel."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from bayes_tm.data.names import besides_time, is_time_name, split_header, words_of


@dataclass(frozen=True)
class Place:
    """Where a variable lies: its path through groups or structures, and its NetCDF dimension."""

    path: tuple[str, ...]
    dimension: str = ""

    def sees(self, other: Sequence[str]) -> bool:
        """Whether the path ``other`` ends in one of the groups that hold this variable."""
        return self.path[: len(other) - 1] == tuple(other[:-1])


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
    if channel.dimension and any(place.dimension for place in clocks.values()):
        near = [key for key, place in clocks.items() if place.dimension == channel.dimension]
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
    near = named or (alone if len(alone) == 1 else plain)
    depth = max((len(clocks[key].path) for key in near), default=0)
    return tuple(key for key in near if len(clocks[key].path) == depth)
