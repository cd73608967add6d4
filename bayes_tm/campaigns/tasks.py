"""From files to tasks: the pieces, their names, and what tells a store that they have changed."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_tm.data.formats.pieces import Piece, cut
from bayes_tm.data.formats.several import Reading
from bayes_tm.data.source import Source
from bayes_tm.errors import InputError
from bayes_tm.files import PathLike, user_path
from bayes_tm.progress import stage
from bayes_tm.running.attempt import headline


@dataclass(frozen=True)
class Task:
    """One row's work: a piece, or those that are to be joined. With none, ``error`` says why.

    ``content`` stands for the files, wherever they lie.
    """

    name: str
    files: tuple[Path, ...]
    pieces: tuple[Piece, ...] = ()
    content: tuple[Any, ...] = ()
    error: str | None = None


def list_tasks(
    paths: Sequence[PathLike], every: float | None, reading: Reading, stored: bool
) -> list[Task]:
    """Cut each file. Their contents are looked at only if the results are to be ``stored``."""
    # A worker has a folder of its own.
    files = [user_path(path).absolute() for path in paths]
    groups = [files] if reading.join else [[file] for file in files]
    names = [" + ".join(short_names(files))] if reading.join else short_names(files)
    tasks = []
    with stage("cutting", "files") as report:
        for number, (name, group) in enumerate(zip(names, groups, strict=True)):
            report(number, len(groups))
            try:
                tasks += _tasks(name, group, every, reading, stored)
            except Exception as error:  # Whatever one file does to its reader, the rest go on.
                tasks.append(Task(name, tuple(group), error=headline(error)))
    return tasks


def _tasks(
    name: str, files: list[Path], every: float | None, reading: Reading, stored: bool
) -> list[Task]:
    for file in files:
        if file.exists() and not (file.is_file() or file.is_dir()):
            raise InputError(
                f"{str(file)!r} is a pipe or a device, which a worker cannot read. Save it as a "
                "file."
            )
    channels = None if reading.join else reading.channel_names
    # The content is taken first, so that a file which is still being written counts as changed.
    sources = [Source.of(file) for file in files if stored]
    content = tuple((source.name, source.sha256, source.stamp) for source in sources)
    each = [cut(str(file), every, **reading.doubts, channels=channels) for file in files]
    rows = list(zip(*each, strict=False))
    names = (
        [f"{name} #{k + 1:0{len(str(len(rows)))}}" for k in range(len(rows))]
        if rows[1:]
        else [name]
    )
    return [Task(names[k], tuple(files), row, (content, every, k)) for k, row in enumerate(rows)]


def short_names(files: Sequence[Path]) -> list[str]:
    """Return the files' names, with as much of their folders as tells them apart."""
    if len({file.name for file in files}) == len(set(files)):
        return [file.name for file in files]
    try:
        common = os.path.commonpath([file.parent for file in files])
    except ValueError:  # They are on several drives.
        return [str(file) for file in files]
    return [file.relative_to(common).as_posix() for file in files]
