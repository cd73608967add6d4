"""Finding the unbroken runs in a series."""

import numpy as np

from bayes_tm.arrays import Flags, Floats, runs


def stretches(present: Flags) -> list[slice]:
    """Return the runs over which ``present`` is true."""
    return [slice(start, stop) for start, stop in runs(present).tolist()]


def typical_length(parts: list[slice]) -> float:
    """Return the length of the run in which a typical sample lies."""
    lengths = np.array([run.stop - run.start for run in parts], float)
    return float(lengths @ lengths / max(lengths.sum(), 1))


def held(series: Floats, span: slice) -> Floats:
    """Return a span of a series that keeps its first value at all earlier times."""
    if span.start >= 0:
        return series[span]
    return np.pad(series[: max(span.stop, 1)], (-span.start, 0), "edge")[: span.stop - span.start]
