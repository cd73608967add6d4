"""Choosing the file in which a run keeps its checkpoint, while other runs may be doing the same."""

import glob
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from itertools import chain, count, filterfalse
from pathlib import Path

from bayes_tm.errors import InputError
from bayes_tm.files import claim


@dataclass(frozen=True)
class Numbered:
    """Checkpoints that runs keep side by side: ``first``, then ``NAME-2``, ``NAME-3`` and so on.

    A run resumes from one that is its own, or else takes a free name. It leaves all other files
    as they are, and ``tell`` hears of those that are checkpoints.
    """

    first: Path
    tell: Callable[[str], None]

    def __fspath__(self) -> str:
        return os.fspath(self.first)

    def paths(self) -> Iterator[Path]:
        """Yield the names that are taken, and then the free ones without end."""
        stem, suffix = self.first.stem, self.first.suffix
        later = self.first.parent.glob(f"{glob.escape(stem)}-[0-9]*{glob.escape(suffix)}")
        yield from filter(os.path.lexists, [self.first, *sorted(later)])
        names = (self.first.with_stem(f"{stem}-{number}") for number in count(2))
        yield from filterfalse(os.path.lexists, chain([self.first], names))


@contextmanager
def claimed(place: Path | Numbered, own: Callable[[Path], bool | None]) -> Iterator[Path]:
    """Yield the file for this run, which no other will use until it is over.

    ``own`` says whether a checkpoint is this run's, and gives None for any other file.
    """
    if isinstance(place, Path):
        with claim(place) as granted:
            if not granted:
                raise InputError(
                    f"the checkpoint {str(place)!r} is in use by a run that is still going. Wait "
                    "for it to end, or name another file."
                )
            yield place
        return

    def usable(path: Path) -> bool:
        return own(path) or not os.path.lexists(path)

    passed: list[Path] = []
    for path in place.paths():
        # Ask before claiming, so as not to keep its own run from it; and after, since another run
        # may have come and gone.
        with claim(path) if usable(path) else nullcontext(False) as granted:
            if granted and usable(path):
                for other in (other for other in passed if own(other) is not None):
                    place.tell(f"{str(other)!r} is another run's, so this one keeps {path.name!r}.")
                yield path
                return
        passed.append(path)
