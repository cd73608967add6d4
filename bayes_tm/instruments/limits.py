"""How much a simulator takes on, checked before any of the work."""

from bayes_tm.data.limits import MAX_CHANNELS, free_memory
from bayes_tm.errors import InputError
from bayes_tm.phrases import rounded_down

MAX_SAMPLES = 50_000_000
"""In one channel: two months at 10 Hz. Each transform of so many takes seconds."""

MAX_VALUES = 1_000_000_000
"""Samples times channels: minutes to simulate, and 20 GB as text."""

_ADVISED_SHARE = 0.8
"""Advice counts on this share of the free memory, which moves between two tries."""


def check_simulation(samples: float, channels: int, arrays: int, fs: float | None = None) -> None:
    """Refuse a recording that is too large to read back, to wait for, or to hold in memory.

    The simulator holds up to ``arrays`` series of the full length at once: give 0 if it runs on
    another machine. With ``fs`` (Hz), the advice is a duration instead of a count.
    """
    if channels > MAX_CHANNELS:
        raise InputError(
            f"cannot simulate {channels - 1:,} signals: a recording holds up to {MAX_CHANNELS:,} "
            f"channels. Give at most {MAX_CHANNELS - 1} signals."
        )
    most, cause = min(MAX_SAMPLES, MAX_VALUES // channels), None
    if samples > most:
        cause = f"the limit is {MAX_SAMPLES:,} to a channel, and {MAX_VALUES:,} in all"
    if arrays and (free := free_memory()) is not None:
        if (needed := 8 * arrays * samples) > free and cause is None:
            cause = f"that takes {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB are free"
        most = min(most, int(_ADVISED_SHARE * free / (8 * arrays)))
    if cause is not None:
        advice = f"{most} samples" if fs is None else f"{rounded_down(most / fs):g} s at {fs:g} Hz"
        count = f"{samples:.3g}" if isinstance(samples, float) else f"{samples:,}"
        raise InputError(
            f"cannot simulate {count} samples of {channels:,} channels: {cause}. "
            f"Give at most {advice}."
        )
