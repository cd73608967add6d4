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

_UNSTATED = (0, 0xFFFFFFFF)
"""The lengths that a writer leaves if it could not go back to fill them in."""


def read(stream: IO[bytes], options: Options) -> Recording:
    soundfile = require("soundfile", "WAV")
    origin = _broadcast_origin(stream)
    stream.seek(0)
    try:
        sound = soundfile.SoundFile(stream)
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
    if not len(samples):
        raise InputError("it holds no samples. Check that the recording was closed properly.")
    start, clock = 0.0, Clock()
    if origin is not None:
        start, clock = origin[0] + origin[1] / rate, Clock(True, (UNZONED,))
    series = [Series(f"col{k + 1}", "", own, rate, start, clock) for k, own in enumerate(samples.T)]
    return from_series(series, options, note)


def _broadcast_origin(stream: IO[bytes]) -> tuple[float, int] | None:
    """Return the midnight before a broadcast WAV, and the samples since, having checked its length.

    libsndfile reads a file that is cut short without a word, and does not give the date.
    """
    size = stream.seek(0, 2)
    stream.seek(0)
    order = ">" if stream.read(12).startswith(b"RIFX") else "<"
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
            length = long_length or length
            if length in _UNSTATED:
                break
            if at + length > size:
                raise cut_short(size, at + length)
        stream.seek(at + length + length % 2)
    return origin
