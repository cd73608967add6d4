"""Products of channels, such as ``s*slow``, which become channels of their own."""

from collections.abc import Iterable

import numpy as np

from bayes_tm.data import Recording
from bayes_tm.data.recording import with_channel
from bayes_tm.errors import FitWarning
from bayes_tm.model.channels import channel_name, channel_series, channel_unit, factors, has_channel

_LARGE_MEAN = 5
"""With a mean of this many times its spread, a factor changes under 4 % of a product's power."""


def with_products(recording: Recording, names: Iterable[str]) -> Recording:
    """Return the recording with a channel for each of the names that is a product."""
    # Names are read against the given channels: beside a new a*b, a*b:d1 would be its derivative.
    extended = recording
    for name in names:
        if has_channel(recording, name) and len(parts := factors(recording, name)) > 1:
            units = [channel_unit(recording, part) for part in parts]
            series = np.prod([channel_series(recording, part) for part in parts], axis=0)
            unit = " ".join(f"({u})" if "/" in u else u for u in units) if all(units) else ""
            extended = with_channel(extended, channel_name(recording, name), series, unit)
    return extended


def near_copies(recording: Recording, names: Iterable[str]) -> list[FitWarning]:
    """Warn of each product in which one factor hardly changes beside its mean."""
    warnings = []
    for name in names:
        parts = factors(recording, name)
        for index, part in enumerate(parts if len(parts) > 1 else ()):
            series, rest = (
                channel_series(recording, part),
                "*".join(parts[:index] + parts[index + 1 :]),
            )
            mean, spread = float(np.nanmean(series)), float(np.nanstd(series))
            if abs(mean) > _LARGE_MEAN * spread:
                message = (
                    f"{part!r} stays near its mean of {mean:.4g}, so {name!r} is nearly a copy of "
                    f"{rest!r}. A gain of {rest!r} beside it is the one at {part} = 0, far from "
                    f"the data. Subtract the mean from {part!r} first."
                )
                details = {"signals": [rest, name], "factor": part, "mean": mean}
                warnings.append(FitWarning("degenerate-signals", message, name, details))
                break
    return warnings
