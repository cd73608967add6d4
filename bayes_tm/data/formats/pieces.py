"""`cut`: a long file as pieces, each of which reads its own span."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_tm.data.formats.read import read
from bayes_tm.data.names import join_header
from bayes_tm.data.recording import Recording, exact_start
from bayes_tm.errors import InputError
from bayes_tm.files import PathLike


@dataclass(frozen=True)
class Piece:
    """Piece ``index`` of the ``count`` in a file. If ``whole``, to read it is to read them all."""

    path: str
    index: int
    count: int
    whole: bool
    reading: dict[str, Any] = field(default_factory=dict, hash=False, repr=False)
    span: dict[str, Any] = field(default_factory=dict, hash=False, repr=False)

    def read(self) -> Recording:
        whole = read(self.path, **self.reading)
        if not self.span:
            return whole
        first, stop = self.span["samples"]
        channels = {join_header(n, u): whole[n][first:stop] for n, u in whole.units.items()}
        if all(np.isnan(values).all() for values in channels.values()):
            raise InputError(f"{self.path!r}: piece {self.index + 1} lies wholly in a gap.")
        start = exact_start(whole).later(first / whole.fs)
        known = whole.warnings, whole.notes, whole.clock, whole.sources
        return Recording(channels, whole.fs, start, None, *known)


def cut(path: PathLike, every: float | None, **reading: Any) -> list[Piece]:
    """Cut a file into pieces of ``every`` seconds. ``reading`` has the keywords of `read`."""
    name = os.fspath(path)
    if every is None:
        return [Piece(name, 0, 1, True, reading)]
    whole = read(path, **reading)
    size = round(every * whole.fs)
    count = math.ceil(len(whole) / size)
    return [
        Piece(name, k, count, True, reading, {"samples": [k * size, (k + 1) * size]})
        for k in range(count)
    ]
