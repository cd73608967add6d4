"""A table's column as its file has it, and choosing columns by name."""

from collections.abc import Collection
from dataclasses import dataclass

from bayes_tm.arrays import Floats
from bayes_tm.data.lookup import find_name
from bayes_tm.data.names import mentions_time, split_header
from bayes_tm.data.options import Options
from bayes_tm.errors import InputError


@dataclass(eq=False)
class Column:
    """A column as a file has it: numbers, ``datetime64``, ``timedelta64``, or dates as text.

    ``whole`` says that it was written as integers. ``problem`` is raised if the column is used,
    and ``unusable`` says why it cannot be a channel.
    """

    header: str
    position: int
    values: Floats
    whole: bool = False
    problem: str = ""
    unusable: str = ""

    @property
    def label(self) -> str:
        return self.header or f"col{self.position + 1}"

    @property
    def name(self) -> str:
        return split_header(self.label)[0]

    @property
    def is_dated(self) -> bool:
        return self.values.dtype.kind in "MmTU"


def pick(wanted: str, labels: list[str], kind: str = "channel") -> int:
    """Return the place of the header that a name, or a whole header, selects."""
    names = [split_header(label)[0] for label in labels]
    spellings = {n: h for n, h in zip(names, labels, strict=True) if names.count(n) == 1}
    label = find_name(wanted, spellings | {label: label for label in labels}, kind)
    if labels.count(label) > 1:
        raise InputError(f"several columns are named {label!r}: rename all but one.")
    return labels.index(label)


def wanted_columns(headers: list[str], options: Options, dated: Collection[int] = ()) -> list[int]:
    """Return the columns worth loading: the chosen channels, and whatever may be the time."""
    if options.channels is None:
        return list(range(len(headers)))
    labels = [header or f"col{k + 1}" for k, header in enumerate(headers)]
    leading = [0, 1] if headers[1:2] == [""] else [0]
    return sorted({*named_columns(labels, options), *leading, *dated})


def named_columns(labels: list[str], options: Options) -> list[int]:
    """Return the columns that the options name, and those that are named like a time."""
    named = [*(options.channels or ()), *([options.time] if options.time else [])]
    wanted = {pick(name, labels) for name in named}
    return [k for k, label in enumerate(labels) if k in wanted or mentions_time(label)]
