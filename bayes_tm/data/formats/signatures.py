"""Telling a file's format from its first bytes, since its name often does not say."""

import re
import struct
from typing import IO

from bayes_tm.errors import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_READERS = {
    b"MATLAB": "matlab",
    _HDF5: "hdf5",
    b"\x93NUMPY": "npy",
    b"PAR1": "parquet",
    b"TDSm": "tdms",
    b"\xcd\xf3\x00\x01": "cdf",
    b"\xcd\xf2\x60\x02": "cdf",
    b"\x00\x00\xff\xff\x00\x00\xff\xff": "cdf",
    b"LabVIEW Measurement": "labview",
    b"\xef\xbb\xbfLabVIEW Measurement": "labview",
}
_LTPDA_XML = re.compile(
    rb"(?s)(?:\xef\xbb\xbf)?(?>\s*(?:<\?.*?\?>|<!--.*?-->))*\s*<(?:!DOCTYPE\s+)?ltpda_object\b"
)

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    b"TDSh": "the index of a TDMS file. Give the .tdms file beside it",
    b"MS\x03": "miniSEED 3, which ObsPy does not read. Convert it to miniSEED 2",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it first",
    b"\x04\x22\x4d\x18": "packed with LZ4. Unpack it first",
    b"\x1f\x9d": "packed with compress. Unpack it first",
    b"7z\xbc\xaf\x27\x1c": "a 7-Zip archive. Unpack it first",
    b"Rar!\x1a\x07": "a RAR archive. Unpack it first",
    b"IGWD": "a gravitational-wave frame. Read it with GWpy, and pass the series",
    b"CDF\x01": "a classic NetCDF file. Open it with xarray, and pass the dataset",
    b"CDF\x02": "a classic NetCDF file. Open it with xarray, and pass the dataset",
    **{
        bytes([0x80, protocol]): "a pickle, which can run code and is never loaded. Save it as CSV"
        for protocol in range(2, 6)
    },
}


def check_readable(head: bytes) -> None:
    """Refuse by name what is known and not read."""
    for magic, what in _REFUSED.items():
        if head.startswith(magic):
            raise InputError(f"it is {what}.")
    # A volume's header opens with a blockette, of whichever type: its number, and its length.
    if re.match(rb"\d{6}V 0\d\d[ \d]{3}\d", head):
        raise InputError(
            "it is a SEED volume. Read a full one with ObsPy, and save it as miniSEED. A dataless "
            "one only describes the instruments."
        )
    if re.match(rb"(?:\xef\xbb\xbf)?<\?xml\s", head) and not _LTPDA_XML.match(head):
        raise InputError(
            "it is XML, but does not open with LTPDA's <ltpda_object>. Save its samples as CSV."
        )
    if head[257:262] == b"ustar":
        raise InputError("it is a tar archive. Unpack it first.")


def format_of(head: bytes, stream: IO[bytes], size: int) -> str | None:
    """Return the module that reads a file of at most ``size`` bytes, or None for text and zip."""
    reader = next((name for magic, name in _READERS.items() if head.startswith(magic)), None)
    if reader == "matlab" and b"MAT-file" not in head[:20]:
        reader = None  # A title may begin with that word too.
    if head.startswith(b"PK\x03\x04"):
        return None
    if reader or _has_user_block(stream, size):
        return reader or "hdf5"
    if _LTPDA_XML.match(head):
        return "ltpda_xml"
    if head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE":
        return "wav"
    return "seismic" if seismic_format(head) else "matlab" if is_version_4(head) else None


def _has_user_block(stream: IO[bytes], size: int) -> bool:
    """Whether HDF5 begins after a block of the user's, which is 512 bytes times a power of two."""
    found, at = False, 512
    while at < size and not found:
        stream.seek(at)
        found, at = stream.read(len(_HDF5)) == _HDF5, 2 * at
    stream.seek(0)
    return found


def seismic_format(head: bytes) -> str | None:
    """Return ObsPy's name for the format. ObsPy is never left to guess, as it would try pickles."""
    if listing := re.match(rb"TIMESERIES \S+ \d+ samples, .*, (SLIST|TSPAIR),", head):
        return listing[1].decode()
    for order in "<>":
        # A record opens with its number and quality, and has its year at byte 20.
        if re.match(rb"[\d \0]{6}[DRQM][ \0].{12}.{4}[\0-\x17]", head, re.DOTALL) and (
            1900 <= struct.unpack_from(order + "H", head, 20)[0] <= 2200
        ):
            return "MSEED"
        # SAC has no signature, but a version, a count of samples and a kind of file.
        if len(head) >= 440:
            version, samples, kind = struct.unpack_from(order + "i8xi20xi", head, 304)
            if version in (6, 7) and samples >= 0 and 1 <= kind <= 51:
                return "SAC"
    return None


def is_version_4(head: bytes) -> bool:
    """Whether a file opens as a MAT-file of version 4: a type, a shape, a flag and a name."""
    for order in "<>" if len(head) > 21 else "":
        kind, rows, columns, imaginary, length = struct.unpack_from(order + "5I", head)
        named = re.fullmatch(rb"[A-Za-z]\w*\0", head[20 : 20 + length]) is not None
        if named and kind < 5000 and imaginary <= 1 and max(rows, columns) < 2**31:
            return True
    return False
