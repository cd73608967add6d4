"""Telling a text file's encoding."""

import codecs
import io
import re
from typing import IO

from bayes_tm.data.options import option
from bayes_tm.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

_WIDE, _ONE_SIDED = 0.25, 0.1
"""UTF-16 has zeros for over this share of its bytes, and so few of them on the wrong side."""

_BINARY = 0.02
"""Text has a smaller share of control characters than this, and random bytes have 8 %."""


def decode(stream: IO[bytes], encoding: str | None) -> io.TextIOWrapper:
    """Open bytes as text, with any kind of line end."""
    head = stream.read(1 << 16)
    stream.seek(0)
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    encoding = marked or encoding
    if encoding is None and head.count(0) > _WIDE * len(head):
        even, odd = head[::2].count(0), head[1::2].count(0)
        if min(even, odd) < _ONE_SIDED * max(even, odd):
            encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding is None:
        controls = re.findall(rb"[\0-\x08\x0e-\x19]", head.rstrip(b"\0") or head)
        if len(controls) > _BINARY * len(head):
            raise InputError(
                "it is neither text nor a known format. Save it as CSV, HDF5, NumPy, MATLAB, "
                "LabVIEW, Parquet, Excel (.xlsx), miniSEED, SAC, WAV or CDF."
            )
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
            encoding = "utf-8"
        except UnicodeDecodeError:
            encoding = "cp1252"
    return io.TextIOWrapper(stream, encoding, errors="replace")


def check_code_page(headers: list[str]) -> None:
    """Western names have an accent here and there; runs of them are another script, misread."""
    for header in headers:
        if re.search(r"[^\0-\x7f]{3}|\ufffd", header):
            raise InputError(
                f"the name {header!r} is in neither UTF-8 nor the Western code page. "
                f"Give {option('encoding')}, such as cp1251 or shift_jis."
            )
