"""A phase or a counter that jumps by one period where it leaves its range."""

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data.faults.fault import HABIT, Fault
from bayes_tm.data.faults.samples import Samples, ranked

_PERIODS = np.sort([np.pi, 2 * np.pi, 1, 2, 180, 360, 400, *2.0 ** np.arange(8, 33)])
"""Radians, cycles, degrees, grads and counters."""

_TURNS = np.array([1, 2 * np.pi, 360])
"""One turn, which may also be given in a power of ten of its unit."""

_PRINTED = 1e-4
"""Printing may carry a sample this far past the end of its range."""

_UNCLEAR = 0.3
"""With more steps near half a period, for each jump, the channel is too fast to be unwrapped."""

_CROSSED = 0.1
"""A channel that spends this share of the time in the middle half of its range passes through."""

_SMOOTH = 3
"""With the period taken off, a jump is at most this many times an ordinary step."""

_MANY, _HUGGING = 10, 1.7
"""Over so many true wraps, the typical one is about 1.2 ordinary steps. A square's is more."""

_REGULAR = 0.02
"""Jumps whose spacing varies less may be those of a sawtooth command."""


def wrapping(samples: Samples) -> list[Fault]:
    """Find jumps across the whole range that leave an ordinary step once a period is taken off.

    The kind says whether the period is a ``round`` number, or is only ``measured``.
    """
    steps, seen, extent = samples.steps, samples.seen_steps, samples.high - samples.low
    jumps = np.flatnonzero(steps > extent / 2)
    if not 0 < len(jumps) < HABIT * len(samples):
        return []
    unclear = np.count_nonzero((steps > 0.33 * extent) & (steps < 0.67 * extent))
    seen = seen[seen <= extent / 2]
    if unclear > _UNCLEAR * len(jumps) or not ranked(seen, 0.5):
        return []
    usual = float(np.sqrt(np.mean(seen**2)))
    # The samples fall short of the period's ends by about a step, over the number of passes.
    short = 2 * usual / len(jumps)
    periods = _PERIODS
    if len(jumps) >= _MANY:  # The extent is then sharp enough to tell a multiple of the unit.
        decade = 10.0 ** np.ceil(np.log10(extent * (1 - _PRINTED) / _TURNS))
        periods = np.sort(np.r_[periods, _TURNS * decade])
    known = periods[(periods > extent * (1 - _PRINTED)) & (periods < extent + 5 * short)]
    period = float(known[0]) if known.size else extent + short
    left = np.median(period - steps[jumps])
    middle = np.mean(np.abs(samples.seen - (samples.low + samples.high) / 2) < extent / 4)
    # Spikes and steps cross the range too, but they neither pass its middle nor hug its ends.
    hugging = len(jumps) >= _MANY and left < _HUGGING * usual
    if left > min(_SMOOTH * usual, extent / 4) or not (known.size or hugging or middle > _CROSSED):
        return []
    spacing = np.diff(jumps)
    doubtful = len(jumps) > 3 and np.ptp(spacing) <= 1 + _REGULAR * spacing.mean()
    spans = np.column_stack([jumps + 1, jumps + 2])
    kind = "round" if known.size else "measured"
    return [Fault("wrapped", kind, spans, {"period": period}, bool(doubtful))]


def unwrapped(values: Floats, period: float) -> Floats:
    """Return the values with each jump of a period taken off, also across gaps."""
    result, known = values.copy(), np.isfinite(values)
    turns = np.rint(np.diff(values[known], prepend=values[known][0]) / period)
    result[known] -= period * np.cumsum(turns)
    return result
