"""Writing a file whole or not at all."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayes_tm.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces ``path`` if the block succeeds."""
    final = Path(path)
    scratch = final.with_name(f".{final.stem}.{os.getpid()}.part{final.suffix}")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            os.replace(scratch, final)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {str(final)!r}: {error.strerror or error}. Choose another place."
        ) from error


def write_bytes(path: PathLike, content: bytes) -> None:
    with whole_file(path) as scratch:
        scratch.write_bytes(content)


def write_json(path: PathLike, record: Mapping[str, Any]) -> None:
    write_bytes(path, (json.dumps(record, allow_nan=False, indent=1) + "\n").encode())
