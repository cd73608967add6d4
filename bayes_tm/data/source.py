"""The file that a recording was read from."""

import hashlib
import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, Self

from bayes_tm.files import PathLike, digest, user_path

_AT_ONCE = 1 << 24
"""Bytes. A larger file is hashed only when that is asked for: a few channels of it read fast."""


@dataclass(frozen=True)
class Source:
    """A file's ``name`` without its folder, and the ``sha256`` of its bytes.

    ``settings`` holds the options of `read` that were given, and the spans under ``exclude``.
    ``path`` is known only on the machine that read the file, as is the ``stamp`` of one that has
    not been hashed yet.
    """

    name: str
    sha256: str | None
    settings: dict[str, Any] = field(default_factory=dict)
    path: Path | None = None
    stamp: tuple[int, int] | None = None

    @classmethod
    def of(cls, path: PathLike, stream: IO[bytes] | None = None, **settings: Any) -> Self:
        """Describe a file. ``stream`` holds its bytes, which a pipe gives only once."""
        file = user_path(path).absolute()
        given = {key: v for key, v in settings.items() if v is not None and v != ()}
        stamp = _stamp(file)
        if stamp and stamp[0] > _AT_ONCE:
            return cls(file.name, None, given, file, stamp)
        if stream is None:
            return cls(file.name, digest(file), given, file)
        stream.seek(0)
        sha256 = hashlib.file_digest(stream, "sha256").hexdigest()  # type: ignore[call-overload]
        stream.seek(0)
        return cls(file.name, sha256, given, file)

    def hashed(self) -> Self:
        """Return it with its digest. That stays None if the file has changed since it was read."""
        if self.path is None or self.stamp is None or _stamp(self.path) != self.stamp:
            return self
        return replace(self, sha256=digest(self.path), stamp=None)

    def without(self, start: float, stop: float) -> Self:
        spans = [*self.settings.get("exclude", []), [start, stop]]
        return replace(self, settings=self.settings | {"exclude": spans})

    def copies(self, folder: Path) -> list[Path]:
        """Return where its bytes still are: at its own path, or under its name in ``folder``."""
        places = filter(None, [self.path, folder / self.name])
        return [place for place in places if self.sha256 and digest(place) == self.sha256]

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "sha256": self.sha256, "settings": self.settings}


def distinct(sources: Iterable[Source]) -> tuple[Source, ...]:
    listed = list(sources)
    return tuple(source for k, source in enumerate(listed) if source not in listed[:k])


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        if stat.S_ISREG((status := os.stat(path)).st_mode):
            return status.st_size, status.st_mtime_ns
    return None
