"""`read`: opening a file, and handing it to the reader of its format."""

import importlib
import os
import stat
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any, Literal

from bayes_tm.data import limits
from bayes_tm.data.formats.archives import PACKED, data_member, spooled, unpacked_size
from bayes_tm.data.formats.signatures import check_readable, format_of
from bayes_tm.data.formats.text import read_text
from bayes_tm.data.options import Options, as_names
from bayes_tm.data.recording import Recording
from bayes_tm.data.source import Source
from bayes_tm.data.tables.blocks import InPart, OnlyWhole
from bayes_tm.errors import InputError
from bayes_tm.files import PathLike, cause_and_remedy, no_room
from bayes_tm.progress import stage

_PACKED_SEARCH = 1 << 21
"""How far into an archive HDF5 is looked for, since to seek there is to unpack."""

_IN_PARTS = ("hdf5", "npy", "parquet")
"""The readers, beside that of text, that can hand over a table without loading it."""

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")


@stage("reading")
def read(
    path: PathLike,
    fs: float | None = None,
    *,
    time: str | Literal[False] | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    channels: Sequence[str] | None = None,
    missing: Sequence[str | float] | str | float = (),
    sheet: str | None = None,
    units: Mapping[str, str] | None = None,
) -> Recording:
    """Read a text table, or a file of any other known format.

    The options are needed only where the file leaves a doubt, and the error then names one.

    Parameters
    ----------
    path : str or path
        The file. Its format is recognised from its content.
    fs : float, optional
        The sampling rate in Hz. If the file has times too, the two must agree.
    time : str or False, optional
        The name of the time column, or False to ignore the file's times and go by ``fs``.
    time_unit : str, optional
        The unit of the time column: ns, us, ms, s, min, h or days.
    date_order : {"dmy", "mdy"}, optional
        The order in dates such as 01/02/2024.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of text that has no byte-order mark.
    channels : list of str, optional
        The channels to read; all by default.
    missing : str, float or list of them, optional
        Words or numbers that stand for a missing sample, such as ``"OVER"`` or -9999.
    sheet : str, optional
        The sheet of a workbook, the member of a zip archive, or the table of a MAT-file.
    units : mapping of str to str, optional
        The unit of each channel that states none, such as ``{"x": "m"}``.

    Returns
    -------
    Recording
        Its ``notes`` say how the file was understood, and its ``warnings`` what was dropped.
    """
    reading = {"fs": fs, "time": time, "time_unit": time_unit, "date_order": date_order}
    more = {"decimal": decimal, "encoding": encoding, "channels": channels, "missing": missing}
    return read_with(None, path, {**reading, **more, "sheet": sheet, "units": units})


def read_with(part: InPart | None, path: PathLike, reading: Mapping[str, Any]) -> Recording:
    """Read a file, with the keywords of `read`. ``part`` is given its table, to load some of it."""
    options = _options(reading)
    with _opened(path) as (stream, stack):
        if not stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
            stream = spooled(stream, stack)
        size = os.fstat(stream.fileno()).st_size
        source = Source.of(os.fspath(path), stream, **asdict(options))
        if part is None:
            recording = _read(stream, size, size, options, stack, 0)
        elif (reader := _reader_of_parts(stream)) is None:
            raise OnlyWhole
        elif reader == "text":
            recording = read_text(stream, options, size, part)
        else:
            recording = _module(reader).read(stream, options, part)
        recording = recording.with_units(reading.get("units") or {})
        recording.sources = (source,)
        return recording


def comes_in_parts(path: PathLike, reading: Mapping[str, Any]) -> bool:
    """Whether a file's first bytes say that a part of it can be read alone."""
    _options(reading)
    with _opened(path) as (stream, _):
        if not stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
            raise InputError(
                "it is a pipe or a device, which can be read only once. Save it first."
            )
        return _reader_of_parts(stream) is not None


def _options(reading: Mapping[str, Any]) -> Options:
    given = {key: value for key, value in reading.items() if key != "units"}
    given["channels"] = as_names(given.get("channels"))
    given["missing"] = as_names(given.get("missing")) or ()
    return Options(**given)


def _module(reader: str) -> Any:
    return importlib.import_module(f"bayes_tm.data.formats.{reader}")


def _head(stream: IO[bytes]) -> bytes:
    head = stream.read(4096)
    stream.seek(0)
    if not head:
        raise InputError("it is empty. Check that it was saved or copied whole.")
    check_readable(head)
    return head


def _reader_of_parts(stream: IO[bytes]) -> str | None:
    head = _head(stream)
    if head.startswith(tuple(PACKED)):
        return None
    if head.startswith(_ZIP):
        with zipfile.ZipFile(stream) as archive:
            members = archive.infolist()
        stream.seek(0)
        bare = [
            m.filename.endswith(".npy") and m.compress_type == zipfile.ZIP_STORED for m in members
        ]
        return "npy" if bare and all(bare) else None
    reader = format_of(head, stream, os.fstat(stream.fileno()).st_size)
    return "text" if reader is None else reader if reader in _IN_PARTS else None


@contextmanager
def _opened(path: PathLike) -> Iterator[tuple[IO[bytes], ExitStack]]:
    """Open a file, and turn whatever goes wrong with it into an `InputError` that names it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"the path is a {type(path).__name__}: give one file's name. For data in memory use "
            "as_recording, and for channels in several files, join."
        )
    name = os.fspath(path)
    try:
        with ExitStack() as stack:
            yield stack.enter_context(Path(os.path.expanduser(name)).open("rb")), stack
    except OnlyWhole:
        raise
    except InputError as error:
        raise type(error)(f"{name!r}: {error}") from error.__cause__
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot open {name!r}: {error.strerror}. Check the path.") from error
    except MemoryError as error:
        raise InputError(
            f"{name!r} does not fit in memory. Read fewer channels, or split the record."
        ) from error
    except Exception as error:
        if isinstance(error, OSError) and no_room(error):
            raise InputError(
                f"cannot unpack {name!r} into the temporary folder (TMPDIR): "
                f"{cause_and_remedy(error)}"
            ) from error
        # The libraries behind the formats raise errors of every type on a damaged file.
        raise InputError(
            f"{name!r} is damaged or cut short ({type(error).__name__}: {str(error)[:200]}). "
            "Copy or export it again."
        ) from error


def _read(
    stream: IO[bytes], size: int | None, stored: int, options: Options, stack: ExitStack, depth: int
) -> Recording:
    """Read a stream of ``size`` bytes, ``depth`` archives deep in a file of ``stored`` bytes."""
    head = _head(stream)
    if depth > 2:
        raise InputError("it holds archives within archives. Unpack it first.")
    limits.check_unpacked(size or 0)
    for magic, unpack in PACKED.items():
        if head.startswith(magic):
            inner = stack.enter_context(unpack(stream))
            return _read(inner, unpacked_size(inner, stored), stored, options, stack, depth + 1)
    reader = format_of(head, stream, _PACKED_SEARCH if depth else stored)
    zipped = head.startswith(_ZIP)
    if reader is None and not zipped:
        return read_text(stream, options, size)
    if depth and reader not in ("labview", "ltpda_xml"):
        stream = spooled(stream, stack)
    if zipped:
        archive = stack.enter_context(zipfile.ZipFile(stream))
        limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            limits.check_packing(sum(member.file_size for member in archive.infolist()), stored)
            reader = "excel"
        elif names and all(name.endswith(".npy") for name in names):
            reader = "npy"
        else:
            member = data_member(archive, options)
            limits.check_packing(member.file_size, stored)
            inner = stack.enter_context(archive.open(member))
            return _read(inner, member.file_size, stored, options, stack, depth + 1)
        stream.seek(0)
    return _module(str(reader)).read(stream, options)
