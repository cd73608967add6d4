"""Paths as users give them, and writing a file whole or not at all, and one process at a time."""

import errno
import glob
import hashlib
import json
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from bayes_tm.errors import InputError

PathLike = str | os.PathLike[str]

_NO_ROOM = {
    errno.ENOSPC: "Free some space, or choose another place.",
    errno.EDQUOT: "Free some of your quota, or choose another place.",
    errno.EFBIG: "Raise the limit on a file's size (ulimit -f), or choose a disk that has none.",
}
"""The ways in which a system says that a disk is full, and what helps with each."""

_LOCK_RETRY = 0.05
"""Seconds between tries for a lock: short beside the writing of a folder, which holds it."""


def user_path(path: PathLike) -> Path:
    """Return a path with a leading ``~`` expanded. Shells leave the one in ``--out=~/fit``."""
    try:
        if b"\0" not in os.fsencode(path):
            found = Path(os.path.expanduser(path))
            # Path shortens ./~ to ~, which the next call would take for the home folder.
            return found.absolute() if str(found).startswith("~") else found
    except (TypeError, UnicodeError):
        pass
    raise InputError(f"{path!r} cannot be the name of a file.")


def same_file(first: Path, second: Path) -> bool:
    """Whether two paths lead to one file, through links of either kind, or will once it exists."""
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def digest(path: Path) -> str | None:
    """Return the SHA-256 of a file, or None for anything else, or if it cannot be read."""
    with suppress(OSError):
        if path.is_file():
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def storable(text: str) -> str:
    """Spell out NULs and lone surrogates, which neither UTF-8 text nor HDF5 can hold."""
    return text.replace("\0", r"\x00").encode(errors="backslashreplace").decode()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an `InputError` about ``path``."""
    try:
        yield
    except (OSError, InputError) as error:
        # A nested write has named its scratch file, which means nothing to the user.
        cause = error.__cause__ if isinstance(error, InputError) else error
        if not isinstance(cause, OSError):
            raise
        raise InputError(f"cannot write {str(path)!r}: {cause_and_remedy(cause)}") from cause


def cause_and_remedy(error: OSError) -> str:
    return f"{error.strerror or error}. {_NO_ROOM.get(error.errno or 0, 'Choose another place.')}"


def no_room(error: BaseException | None) -> bool:
    return isinstance(error, OSError) and error.errno in _NO_ROOM


class Backup:
    """Saves work in progress at ``path``. Failing to must not end the work that it protects."""

    def __init__(self, path: Path) -> None:
        self.path, self._warned = path, False

    @contextmanager
    def saving(self, first: bool = False) -> Iterator[None]:
        """Warn, once, if the block cannot write.

        The ``first`` save comes before the work, so there a place that is wrong, and not merely
        full, is refused.
        """
        try:
            with writing(self.path):
                yield
        except InputError as error:
            cause = error.__cause__
            if not isinstance(cause, OSError) or (first and not no_room(cause)):
                raise
            if not self._warned:
                self._warned = True
                message = f"{error} The run goes on, but may have to start over if it is stopped."
                warnings.warn(message, stacklevel=3)


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces ``path`` if the block succeeds.

    What a killed write of the same file has left is cleared away.
    """
    final = user_path(path)
    with _replacing(final) as scratch:
        yield scratch
    clear_partial(final.parent, glob.escape(final.stem), glob.escape(final.suffix))


def clear_partial(folder: Path, stem: str, suffix: str) -> None:
    """Remove the scratch files of dead processes. ``stem`` and ``suffix`` are glob patterns."""
    with suppress(OSError):
        for path in folder.glob(f".{stem}.*.part{suffix}"):
            owner = re.search(r"\.([0-9]{1,9})\.part(\.[^.]*)?$", path.name)
            if owner and not _running(int(owner[1])):
                path.unlink()


def write_bytes(path: PathLike, content: bytes) -> None:
    # No clearing here: it lists the folder, and a study writes thousands of files into one.
    with _replacing(user_path(path)) as scratch:
        scratch.write_bytes(content)


def write_json(path: PathLike, record: Mapping[str, Any]) -> None:
    write_bytes(path, (json.dumps(record, allow_nan=False, indent=1) + "\n").encode())


@contextmanager
def _replacing(final: Path) -> Iterator[Path]:
    with writing(final):
        if final.exists() and not final.is_file():
            raise OSError("it is a folder, a pipe or a device")
        final.parent.mkdir(parents=True, exist_ok=True)
        scratch = final.with_name(f".{final.stem}.{os.getpid()}.part{final.suffix}")
        try:
            yield scratch
            os.replace(scratch, final)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def claim(path: Path, wait: bool = False) -> Iterator[bool]:
    """Yield whether this caller alone has the use of ``path``, which need not exist.

    The system's lock on a hidden file beside it ends with its process, so a killed run blocks
    nobody. Where that file cannot be made or locked, every claim is granted.
    """
    marker = path.parent / f".{path.name.lstrip('.')}.lock"
    try:
        handle = _take(marker, wait)
    except OSError:
        handle, granted = None, True
    else:
        granted = handle is not None
    try:
        yield granted
    finally:
        if handle is not None:
            _release(handle, marker)


def _take(marker: Path, wait: bool) -> int | None:
    """Return the file, open and locked, or None if another has it."""
    marker.parent.mkdir(parents=True, exist_ok=True)
    while True:
        handle = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
        if (locked := _lock(handle)) and _still_at(handle, marker):
            return handle
        os.close(handle)
        if not (locked or wait):
            return None
        time.sleep(_LOCK_RETRY)


def _lock(handle: int) -> bool:
    """Lock a file until it is closed. Return False if it is locked already."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Any other refusal comes from a file system that has no locks.
        return error.errno != (errno.EACCES if sys.platform == "win32" else errno.EWOULDBLOCK)
    return True


def _still_at(handle: int, marker: Path) -> bool:
    """Its last holder may have removed the file between our opening it and our locking it."""
    try:
        return sys.platform == "win32" or os.path.samestat(os.fstat(handle), os.stat(marker))
    except OSError:
        return False


def _release(handle: int, marker: Path) -> None:
    # Elsewhere the file must go while it is locked. Windows removes none that anyone has open.
    steps: list[Callable[[], None]] = [marker.unlink, partial(os.close, handle)]
    for step in reversed(steps) if sys.platform == "win32" else steps:
        with suppress(OSError):
            step()


def _running(process: int) -> bool:
    if os.name != "posix":
        return False  # Windows has no harmless signal, but refuses to remove a file in use.
    try:
        os.kill(process, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True
