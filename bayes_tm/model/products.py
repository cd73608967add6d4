"""Products of channels, such as ``s*slow``, that are all but copies of one factor."""

from collections.abc import Iterable

import numpy as np

from bayes_tm.data import Recording
from bayes_tm.errors import FitWarning
from bayes_tm.model.channels import channel_series, factors

_LARGE_MEAN = 5
"""With a mean of this many times its spread, a factor changes under 4 % of a product's power."""


def near_copies(recording: Recording, names: Iterable[str]) -> list[FitWarning]:
    """Warn of each product in which one factor hardly changes beside its mean."""
    warnings = []
    for name in names:
        parts = factors(recording, name)
        for index, part in enumerate(parts if len(parts) > 1 else ()):
            series = channel_series(recording, part)
            rest = "*".join(parts[:index] + parts[index + 1 :])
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
