"""WAV sound files, with the start that a broadcast WAV states."""

import re
import struct
from contextlib import suppress
from typing import IO

from bayes_tm.data import limits
from bayes_tm.data.clock import Clock, seconds_of
from bayes_tm.data.formats import cut_short, require
from bayes_tm.data.formats.timed_channels import Series, from_series
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.times.zones import UNZONED
from bayes_tm.errors import InputError

_LONGEST = 2**32 - 1

_NEAR_THE_TOP = 1 << 16
"""A writer that cannot go back to fill in the length leaves zero, or one within so many bytes of
2 or 4 GiB: SoX has 0x7ffff000, rounded down to whole frames, and arecord 0x80000000."""


def read(stream: IO[bytes], options: Options) -> Recording:
    soundfile = require("soundfile", "WAV")
    origin, unstated = _chunks(stream)
    stream.seek(0)
    try:
        sound = soundfile.SoundFile(stream if unstated is None else _ToTheEnd(stream, unstated))
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"it is damaged, or of a kind that libsndfile does not read ({error.error_string}). "
            "Save it as plain PCM."
        ) from error
    with sound:
        limits.check_size(sound.frames, 2 * sound.channels)
        samples, rate = sound.read(sound.frames, always_2d=True), sound.samplerate
        scale = "" if sound.subtype in ("FLOAT", "DOUBLE") else ", with full scale as 1"
        note = f"WAV, {sound.subtype_info.lower()}{scale}"
        note += "" if unstated is None else "; it states no length, and was read to its end"
    if not len(samples):
        raise InputError("it holds no samples. Check that the recording was closed properly.")
    start, clock = 0.0, Clock()
    if origin is not None:
        start, clock = origin[0] + origin[1] / rate, Clock(True, (UNZONED,))
    series = [Series(f"col{k + 1}", "", own, rate, start, clock) for k, own in enumerate(samples.T)]
    return from_series(series, options, note)


class _ToTheEnd:
    """A stream whose length, at byte ``at``, reads as the longest, so that nothing is cut off."""

    def __init__(self, stream: IO[bytes], at: int) -> None:
        self.seek, self.tell, self._read, self._at = stream.seek, stream.tell, stream.read, at

    def read(self, count: int) -> bytes:
        first, content = self._at - self.tell(), self._read(count)
        low, high = max(first, 0), min(first + 4, len(content))
        return content[:low] + b"\xff" * (high - low) + content[high:] if low < high else content


def _chunks(stream: IO[bytes]) -> tuple[tuple[float, int] | None, int | None]:
    """Check a file's length, and return its origin, and the byte of a length that it left open.

    The origin is the midnight before a broadcast WAV, and the samples since. libsndfile reads a
    file that is cut short without a word, and does not give the date.
    """
    size = stream.seek(0, 2)
    stream.seek(0)
    head = stream.read(12)
    order = ">" if head.startswith(b"RIFX") else "<"
    closed = struct.unpack_from(order + "I", head, 4)[0] + 8 == size
    origin, long_length = None, None
    while len(tag := stream.read(8)) == 8:
        (length,), at = struct.unpack(order + "I", tag[4:]), stream.tell()
        content = stream.read(min(length, 346))
        if tag[:4] == b"ds64":
            long_length = struct.unpack_from("<Q", content, 8)[0]
        elif tag[:4] == b"bext" and (
            date := re.fullmatch(rb"(\d{4})\D(\d\d)\D(\d\d)", content[320:330])
        ):
            with suppress(InputError):  # Some recorders leave zeros for the date.
                count = struct.unpack_from("<Q", content, 338)[0]
                origin = (seconds_of(b"-".join(date.groups()).decode()), count) if count else None
        elif tag[:4] == b"data":
            open_ended = not long_length and -length % 2**31 <= _NEAR_THE_TOP
            length = long_length or length
            if open_ended and (at + length > size or not closed):
                if size - at > _LONGEST:
                    raise InputError(
                        "it states no length, and is over the 4 GiB that a WAV can hold. "
                        "Split it, or save it as RF64."
                    )
                return origin, at - 4
            if at + length > size:
                raise cut_short(size, at + length)
        stream.seek(at + length + length % 2)
    return origin, None
