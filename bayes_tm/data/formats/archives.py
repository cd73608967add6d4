"""Unpacking gzip, bzip2, xz and zip, within the limits."""

import bz2
import gzip
import lzma
import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from bayes_tm.data import limits
from bayes_tm.data.names import listed
from bayes_tm.data.options import Options, option
from bayes_tm.errors import InputError

PACKED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_BESIDE_DATA = ("readme", "license", "licence", "thumbs.db", ".")


_MEASURED_UP_TO = 1 << 24
"""Bytes in an archive that costs only a second or two to unpack twice."""


def unpacked_size(stream: IO[bytes], stored: int) -> int | None:
    """Return the unpacked size of a small archive, which does not state it, by unpacking it."""
    if stored > _MEASURED_UP_TO:
        return None
    size = 0
    while block := stream.read(1 << 22):
        size += len(block)
        limits.check_packing(size, stored)
    stream.seek(0)
    return size


def data_member(archive: zipfile.ZipFile, options: Options) -> zipfile.ZipInfo:
    files = [member for member in archive.infolist() if not member.is_dir()]
    if "mimetype" in archive.namelist():
        raise InputError("it is an OpenDocument file. Save it as .xlsx or CSV.")
    data = [m for m in files if not Path(m.filename).name.lower().startswith(_BESIDE_DATA)]
    data = [m for m in files if m.filename == options.sheet] or data
    if len(data) != 1:
        raise InputError(
            f"the archive holds {len(data)} data files: {listed([m.filename for m in data], 10)}. "
            f"Name one with {option('sheet')}, or unpack it."
        )
    if data[0].flag_bits & 1:
        raise InputError("the archive is encrypted. Unpack it first.")
    if data[0].compress_type not in _ZIP_METHODS:
        raise InputError(
            f"the archive is packed by zip's method {data[0].compress_type}, which is not read. "
            "Unpack it first."
        )
    return data[0]


def spooled(stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """Copy a stream to a temporary file, for a reader that has to seek."""
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    copy = stack.enter_context(Path(folder, "unpacked").open("w+b"))  # noqa: SIM115
    room = shutil.disk_usage(folder).free // 2
    while block := stream.read(1 << 22):
        limits.check_unpacked(copy.tell() + len(block))
        if copy.tell() + len(block) > room:
            raise InputError("it would fill the temporary folder once unpacked. Unpack it first.")
        copy.write(block)
    copy.seek(0)
    return copy
