"""How much the readers take on, checked before the memory is asked for."""

import os
import re
from contextlib import suppress
from pathlib import Path

from bayes_tm.data.options import option
from bayes_tm.errors import InputError

MAX_SAMPLES = 1_000_000_000
"""Samples in one channel: three years at 10 Hz."""

MAX_CHANNELS = 4096

MAX_UNPACKED = 200 * 10**9
"""Bytes in a file once unpacked. A month of 34 channels at 10 Hz is 20 GB as text."""

MAX_LINE = 1 << 20
"""Characters in a line of text."""


MAX_PACKING, SMALL_UNPACKED = 100, 1 << 28
"""Measured numbers pack tenfold at best. Past this ratio, only a small archive is unpacked."""

MAX_IDLE_LINES, MAX_IDLE_TEXT = 1 << 21, 1 << 26
"""Lines, and characters, that may hold no samples. A spreadsheet can leave 2²⁰ empty rows."""

_LINES_A_ROW, _CHARACTERS_A_CELL = 10, 1000
"""More than any table takes, however it is spaced and padded."""


def check_size(samples: int, channels: int, held: int = 0) -> None:
    """Refuse a table past the limits or the free memory; ``held`` bytes are already in memory."""
    if channels > MAX_CHANNELS:
        raise InputError(
            f"{channels:,} channels are more than the limit of {MAX_CHANNELS:,}. "
            "Save the channels that the fit needs, one to a column."
        )
    if samples > MAX_SAMPLES:
        raise InputError(
            f"{samples:,} samples are more than the limit of {MAX_SAMPLES:,} a channel. "
            "Split the record, or save it at a lower rate."
        )
    # The time axis needs a few arrays of its own while the rate is worked out.
    fewer = f"Read fewer channels with {option('channels')}, or split the record."
    check_memory(
        8 * samples * (channels + 6) - held,
        f"{samples:,} samples of {channels} channels",
        fewer if channels > 2 else "Split the record.",
    )


def check_memory(size: int, what: str, remedy: str = "Save fewer or shorter channels.") -> None:
    """Refuse to ask for ``size`` bytes if the machine does not have them."""
    free = free_memory() if size > 1 << 20 else None
    if free is not None and size > free:
        raise InputError(
            f"{what} need {size / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB are free. {remedy}"
        )


def check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED:
        raise InputError(
            f"it holds {size / 1e9:.4g} GB or more once unpacked, and the limit is "
            f"{MAX_UNPACKED / 1e9:.4g} GB. Split the record."
        )


def check_packing(unpacked: int, packed: int) -> None:
    """Refuse an archive that unpacks to far more than any record of its size."""
    check_unpacked(unpacked)
    if unpacked > max(SMALL_UNPACKED, MAX_PACKING * packed):
        raise InputError(
            f"its {packed / 1e6:.3g} MB unpack to {unpacked / 1e9:.3g} GB or more, so it holds "
            "little but blank or repeated text. If it is the file that you mean, unpack it first."
        )


def check_idle(lines: int, characters: int, rows: int, width: int) -> None:
    """Refuse text that runs on without samples, of which ``rows`` rows have been seen so far."""
    idle_lines = lines - _LINES_A_ROW * rows
    if (
        idle_lines > MAX_IDLE_LINES
        or characters - _CHARACTERS_A_CELL * rows * width > MAX_IDLE_TEXT
    ):
        raise InputError(
            f"only {rows:,} of its first {lines:,} lines hold samples, and the rest are blank or "
            "remarks. Remove those, and write NaN for a missing sample."
        )


def free_memory() -> int | None:
    """Return the bytes that this process may still take, or None if the system does not say."""
    bounds = []
    with suppress(AttributeError, OSError, ValueError):
        bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError):
        text = Path("/proc/meminfo").read_text()
        bounds.append(1024 * int(re.findall(r"MemAvailable:\s*(\d+)", text)[0]))
    # A container's own limit. Only its anonymous memory counts as used: cache is given back.
    with suppress(OSError, ValueError, IndexError):
        group = Path("/sys/fs/cgroup")
        used = re.findall(r"^anon (\d+)", (group / "memory.stat").read_text(), re.MULTILINE)
        bounds.append(int((group / "memory.max").read_text()) - int(used[0]))
    return min(bounds, default=None)
