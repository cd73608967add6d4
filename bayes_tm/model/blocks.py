"""Blocks: whatever is linear, as columns whose coefficients have a normal prior.

A kind of coupling, or a nuisance such as a step, describes its blocks in one of three forms. The
engine fits all blocks together, and the statistics integrate them out. A block's ``key`` is the
name of its coefficients among the coupling's values.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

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
    of zero over all the recordings.
    """

    key: str
    moves: str
    recording: int
    edges: Floats
    coefficients: Floats
    stiffness: Floats | None = None


Block = Columns | FrequencySpline | TimeSpline


class Survey(Protocol):
    """What a kind of coupling may ask of the data, before any fit."""

    name: str
    samples: list[tuple[Floats, float, float]]
    """The signal in each recording, with its rate and its passband."""
    lags: Span | None
    """The range that the user gave its delay."""

    def best_lag(self) -> float:
        """Return the allowed lag at which the signal is most coherent with the target."""

    def clock_rate(self, recording: int) -> float:
        """Return the slope of the signal's lag, in seconds per second, if it plainly has one."""


class Review(Protocol):
    """What a kind of coupling may ask of the ``count``-th fit of its blocks."""

    count: int
    allowed: Span
    """The range of its lag."""
    frequencies: Floats

    @property
    def snr_squared(self) -> Floats:
        """That of its term, at each of the ``frequencies``."""

    @property
    def snr(self) -> float: ...

    def best_lag(self) -> float:
        """Return the lag at which the signal is most coherent with what the others leave."""

    def transients(self, in_time: Callable[[Floats, float, float], Floats]) -> Floats | None:
        """Return the seconds that a filter's edge transients last, once the noise is known."""
