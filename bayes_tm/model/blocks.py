"""Blocks: whatever is linear, as columns whose coefficients have a normal prior.

A kind of coupling, or a nuisance such as a step, describes its blocks in one of three forms. The
engine fits all blocks together, and the statistics integrate them out. A block's ``key`` is the
name of its coefficients among the coupling's values.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bayes_tm.arrays import Complexes, Floats, Span


@dataclass(frozen=True, eq=False)
class Columns:
    """Series in time with real coefficients: by recording, an array (columns, samples).

    The coefficients' priors have a mean of zero and these ``sd``; by default, that of an amplitude.
    """

    key: str
    series: Mapping[int, Floats]
    coefficients: Floats
    sd: Floats | None = None

    def in_time(self, recording: int) -> Floats:
        return self.coefficients @ self.series[recording]


@dataclass(frozen=True, eq=False)
class FrequencySpline:
    """The signal times a complex cubic spline in frequency, whose stiffness is learnt.

    The fit chooses the ``edges``, in Hz. Until it has, they and the coefficients are None.
    """

    key: str
    edges: Floats | None = None
    coefficients: Complexes | None = None
    stiffness: Floats | None = None


@dataclass(frozen=True, eq=False)
class TimeSpline:
    """A real cubic spline in time that ``moves`` a term's ``"amplitude"`` or its ``"delay"``.

    Its ``edges`` are in seconds from the start of one ``recording``. Those of one key have a mean
    of zero over all the recordings. Where the data do not hold it, it strays by at most ``sd``.
    """

    key: str
    moves: str
    recording: int
    edges: Floats
    coefficients: Floats
    stiffness: Floats | None = None
    sd: float = math.inf


Block = Columns | FrequencySpline | TimeSpline


@dataclass(frozen=True, eq=False)
class Survey:
    """What a kind of coupling may ask of the data, before any fit.

    ``samples`` has the signal in each recording, with its rate and its passband. Its lag is
    ``allowed`` a range, which the user may have ``stated``. At the ``best_lag`` it is most coherent
    with the target. In a recording, the ``clock_rate`` is the lag's slope, if it plainly has one.
    """

    name: str
    samples: list[tuple[Floats, float, float]]
    allowed: Span
    stated: bool
    best_lag: Callable[[], float]
    clock_rate: Callable[[int], float]


@dataclass(frozen=True, eq=False)
class Review:
    """What a kind of coupling may ask of the ``count``-th fit of its blocks.

    Its term has an ``snr``, and an ``snr_squared`` at each of the ``frequencies``. The ``best_lag``
    is that with what the others leave. Once the noise is known, ``transients`` gives the seconds
    for which a filter's edge transients last.
    """

    count: int
    allowed: Span
    frequencies: Floats
    snr: float
    snr_squared: Floats
    best_lag: Callable[[], float]
    transients: Callable[[Callable[[Floats, float, float], Floats]], Floats] | None
