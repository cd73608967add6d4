"""`cut`: a long file as pieces, each of which reads its own span."""

import math
import os
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from bayes_tm.arrays import Indices
from bayes_tm.data.clock import duration_text
from bayes_tm.data.formats.read import comes_in_parts, read, read_with
from bayes_tm.data.names import join_header
from bayes_tm.data.recording import Recording, ends, exact_start
from bayes_tm.data.tables.assemble import count_gaps
from bayes_tm.data.tables.blocks import OnlyWhole, Table
from bayes_tm.data.tables.columns import sample_number
from bayes_tm.data.tables.scan import Scan, scan
from bayes_tm.data.tables.span import Span, spans
from bayes_tm.errors import InputError
from bayes_tm.files import PathLike

MAX_PIECES = 100_000
"""Pieces of one file: ten years by the hour. More means a length in the wrong unit."""

_GAPS = ("samples", "missing rows")


@dataclass(frozen=True)
class Piece:
    """Piece ``index``, from 0, of the ``count`` in the file at ``path``.

    If ``whole``, its format makes it read the whole file. ``reading`` has the keywords of `read`,
    and ``span`` says where the piece lies. All are plain values, so any process can read it.
    """

    path: str
    index: int
    count: int
    whole: bool
    reading: dict[str, Any] = field(default_factory=dict, hash=False, repr=False)
    span: dict[str, Any] = field(default_factory=dict, hash=False, repr=False)

    def read(self) -> Recording:
        """Return this span of what `read` gives, or raise `InputError` if it is all a gap."""
        if not self.span:
            return read(self.path, **self.reading)
        if self.whole:
            part = self._of(read(self.path, **self.reading))
        else:
            try:
                part = read_with(Span(**self.span).read, self.path, self.reading)
            except OnlyWhole:
                raise self._changed() from None
        if all(np.isnan(part[name]).all() for name in part.names):
            span = part.clock.span(*ends(part))
            raise InputError(
                f"{self.path!r}: piece {self.index + 1} of {self.count}, {span}, lies wholly in "
                "a gap."
            )
        return part

    def _of(self, whole: Recording) -> Recording:
        first, stop = self.span["first"], self.span["stop"]
        if stop > len(whole):
            raise self._changed()
        channels = {join_header(n, unit): whole[n][first:stop] for n, unit in whole.units.items()}
        start = exact_start(whole).later(first / whole.fs)
        # The gaps are counted anew, since those of other pieces are nothing to this one.
        warnings = [w for w in whole.warnings if w.details.get("what") not in _GAPS]
        samples = dict(zip(whole.names, channels.values(), strict=True))
        warnings += count_gaps(samples, lambda k: sample_number(first + k))
        known = warnings, whole.notes, whole.clock, whole.sources
        return Recording(channels, whole.fs, start, None, *known)

    def _changed(self) -> InputError:
        return InputError(f"{self.path!r} has changed since it was cut into pieces. Start again.")


def cut(path: PathLike, every: float | None, **reading: Any) -> list[Piece]:
    """Cut a file into pieces, without holding its samples if the format allows that.

    Parameters
    ----------
    every
        The length of a piece in seconds, to the nearest sample. The last may be shorter. None
        gives one piece, and no sample is read.
    **reading
        The keywords of `read`.

    Returns
    -------
    list of Piece
        In the order of time, with those that lie in a gap.
    """
    if every is not None and not (isinstance(every, int | float | np.number) and every > 0):
        raise InputError(f"every is {every!r}: give the length of a piece in seconds, above zero.")
    in_parts, name = comes_in_parts(path, reading), os.fspath(path)
    if every is None:
        return [Piece(name, 0, 1, not in_parts, reading)]
    if in_parts and (found := _scanned(name, reading)):
        edges = _edges(name, found.stretches.length, found.fs, float(every))
        places = [asdict(span) for span in spans(found, edges)]
    else:
        in_parts, whole = False, read(name, **reading)
        edges = _edges(name, len(whole), whole.fs, float(every))
        places = [{"first": a, "stop": b} for a, b in pairwise(edges.tolist())]
    return [Piece(name, k, len(places), not in_parts, reading, at) for k, at in enumerate(places)]


def _scanned(path: str, reading: dict[str, Any]) -> Scan | None:
    """Return the scan of a file's table, or None if it turns out to have no single one."""
    found: list[Scan] = []

    def outline(table: Table) -> Recording:
        """Give the reader one sample of each channel, with which to check names and units."""
        found.append(scan(table))
        return Recording(dict.fromkeys(found[0].channels, np.zeros(1)), found[0].fs)

    try:
        read_with(outline, path, reading)
    except OnlyWhole:
        return None
    return found[0]


def _edges(path: str, length: int, fs: float, every: float) -> Indices:
    """Return the first sample of each piece, and the record's ``length``."""
    size = min(every * fs, length)
    if size < 1 or length / size > MAX_PIECES:
        least = max(1.0, length / MAX_PIECES) / fs
        raise InputError(
            f"{path!r} holds {duration_text(length / fs)} at {fs:.10g} Hz, and pieces of "
            f"{every:g} s would be {'under one sample' if size < 1 else 'too many'}. Give "
            f"--every (every=) as {1.01 * least:.3g} s or more."
        )
    edges = np.rint(size * np.arange(math.ceil(length / size))).astype(np.int64)
    return np.r_[edges[edges < length], length]
