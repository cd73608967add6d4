"""From several files, or data in memory, to one recording for each experiment."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_tm.data.clock import Moment, seconds_of
from bayes_tm.data.formats.in_memory import as_recording
from bayes_tm.data.formats.read import read
from bayes_tm.data.join import decimate, join
from bayes_tm.data.names import UnknownNameError, with_components
from bayes_tm.data.recording import Recording, ends
from bayes_tm.errors import InputError
from bayes_tm.files import user_path

_OF_FILES = ("encoding", "sheet")
_DOUBTS = ("fs", "time", "time_unit", "date_order", "decimal", "missing", *_OF_FILES)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """Which data to take, and how to read them. Each field is the flag of that name."""

    join: bool = False
    channels: str | Sequence[str] | None = None
    exclude: Sequence[Sequence[Moment]] = ()
    decimate: int = 1
    units: Mapping[str, str] = field(default_factory=dict)
    fs: float | None = None
    time: str | bool | None = None
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: Sequence[str | float] = ()
    sheet: str | None = None

    @property
    def doubts(self) -> dict[str, Any]:
        """The keywords of `read` that settle a doubt. They apply to every file."""
        return {name: getattr(self, name) for name in _DOUBTS}

    @property
    def channel_names(self) -> Sequence[str] | None:
        if isinstance(self.channels, str):
            return [name.strip() for name in self.channels.split(",")]
        return self.channels

    def load(self, items: Sequence[Any]) -> list[Recording]:
        """Return one recording for each experiment: read, cut, joined, decimated, in that order."""
        files = [os.fspath(item) for item in items if is_path(item)]
        paths = [user_path(file).resolve() for file in files]
        for path, given in zip(paths, files, strict=True):
            if paths.count(path) > 1:
                raise InputError(f"{given!r} is given twice, which would count its data twice.")
        channels = self.channel_names
        held = {k: f"data{k + 1}" for k, item in enumerate(items) if not is_path(item)}
        keys = dict(zip(files, _keys(paths, set(held.values())), strict=True))
        named = {held.get(k) or keys[os.fspath(item)]: item for k, item in enumerate(items)}
        recordings = [self._one(item, key, files, channels) for key, item in named.items()]
        # Spans go before any filter, which would smear a glitch beyond them.
        for start, stop in self.exclude:
            recordings = _exclude(recordings, start, stop)
        if self.join:
            joined = join(dict(zip(named, recordings, strict=True)))
            if channels is not None:
                joined = joined.select(with_components(channels, joined.names))
            recordings = [joined]
        for name, unit in self.units.items():
            having = [r for r in recordings if name in r] or recordings
            recordings = [r.with_units({name: unit}) if r in having else r for r in recordings]
        return [decimate(recording, self.decimate) for recording in recordings]

    def _one(
        self, item: Any, key: str, files: list[str], channels: Sequence[str] | None
    ) -> Recording:
        """Read one item. An option that one file needs is not held against the others."""
        options: dict[str, Any] = self.doubts | {"channels": None if self.join else channels}
        if not is_path(item):
            return as_recording(item, **{k: v for k, v in options.items() if k not in _OF_FILES})
        path = os.fspath(item)
        try:
            return read(path, **options)
        except InputError as refusal:
            own = _own_options(path, [other for other in files if other != path], options)
            if self.join and channels:
                names = {name.removeprefix(f"{key}.") for name in channels}
                own["channels"] = [name for name in sorted(names) if _has(path, name, own)] or None
            if own == options:
                raise refusal
            return read(path, **own)


def is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _own_options(path: str, others: list[str], options: dict[str, Any]) -> dict[str, Any]:
    """Return the options without a rate or a time column that only other files need."""
    for name in ("fs", "time"):
        without = options | {name: None}
        needed = (_reads(other, options) and not _reads(other, without) for other in others)
        if options[name] and any(needed) and _reads(path, without):
            return without
    return dict(options)


def _reads(path: str, options: dict[str, Any]) -> bool:
    try:
        read(path, **options)
    except InputError:
        return False
    return True


def _has(path: str, channel: str, options: dict[str, Any]) -> bool:
    options = options | {"channels": [channel]}
    try:
        read(path, **options)
    except UnknownNameError:
        return False
    return True


def _keys(paths: list[Path], taken: set[str]) -> list[str]:
    """Return the shortest names that tell the files apart, and are not ``taken``."""
    spellings = (
        [path.name.split(".")[0] for path in paths],
        [path.stem for path in paths],
        [path.name for path in paths],
        [f"{path.parent.name}/{path.stem}" for path in paths],
    )
    distinct = (keys for keys in spellings if all(keys) and len(set(keys) - taken) == len(keys))
    return next(distinct, [str(path) for path in paths])


def excluded_span(start: Moment, stop: Moment) -> tuple[float, float]:
    """Return a span of ``--exclude`` in seconds, or refuse it."""
    low, high = seconds_of(start), seconds_of(stop)
    if not low < high:
        raise InputError(f"{_flag(start, stop)}: give the start, then a later stop.")
    return low, high


def touches(span: tuple[float, float], recording: Recording) -> bool:
    first, last = ends(recording)
    return span[0] <= last and span[1] >= first


def _flag(*span: Moment) -> str:
    return " ".join(["--exclude", *(f"{m:.13g}" if isinstance(m, float) else str(m) for m in span)])


def _exclude(recordings: list[Recording], start: Moment, stop: Moment) -> list[Recording]:
    span = excluded_span(start, stop)
    if not any(touches(span, r) for r in recordings):
        told = ", ".join(r.clock.span(*ends(r)) for r in recordings)
        raise InputError(f"{_flag(start, stop)} lies outside the data: {told}.")
    return [r.exclude(*span) if touches(span, r) else r for r in recordings]
