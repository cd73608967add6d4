"""The protocol behind which each kind of coupling stands. The kinds are in ``couplings/``.

To the fit, every coupling is

    H(f) = amplitude exp(-2 pi i f delay) shape(f) + curve

A `Shape` has a few parameters that are sampled along with the delays. A `Curve` is linear in many
coefficients with a smoothness prior, which are integrated out.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

import numpy as np

from bayes_tm.arrays import Complexes, Floats, Span
from bayes_tm.errors import InputError
from bayes_tm.model.priors import Prior

Values = Mapping[str, Any]
"""A coupling's values by name, such as ``"amplitude"``: one set, or draws along a first axis."""

DRIFTS = {"amplitude": ("amplitude",), "delay": ("delay",), "both": ("amplitude", "delay")}
"""What a user may let drift."""

_KINDS: dict[str, type["Coupling"]] = {}


class Coupling(ABC):
    """How one signal enters the target. A kind is a frozen dataclass of JSON values.

    Results, the operator, storage and the report know a coupling by these members alone.
    """

    kind: ClassVar[str]
    """The key under which stored results name the class."""

    flat: bool = False
    """Whether ``H`` is just the amplitude and the delay, which then say all about it."""

    scaled: ClassVar[bool] = True
    """Whether it has an amplitude and a delay at all."""

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    @classmethod
    def named(cls, name: str) -> Self | None:
        """Return the coupling of this kind that users call by that name, if there is one."""
        return cls() if name == cls.kind else None

    @classmethod
    def names(cls) -> list[str]:
        """Return the names that a message should offer."""
        return [cls.kind]

    @property
    def name(self) -> str:
        return self.kind

    @abstractmethod
    def response(self, values: Values, frequencies: Floats) -> Complexes:
        """Return ``H(f)``, delay included, with the frequencies along the last axis."""

    @abstractmethod
    def term(self, values: Values, series: Floats, fs: float, passband: float) -> Floats:
        """Return what a signal adds to the target, NaN where that is not known.

        It must be exact up to ``passband`` times the rate.
        """

    @property
    def steady(self) -> "Coupling":
        """The same coupling with no drift, as other recordings get it."""
        return self

    def track(self, values: Values, key: str, times: Floats) -> Floats:
        """Return the amplitude or the delay at times from the start, along the last axis."""
        return np.multiply.outer(values[key], np.ones(len(times)))

    def reported(self, values: dict[str, Floats]) -> dict[str, Floats]:
        """Turn rows of values as the fit has them, the best first, into those that users see."""
        return values

    def lag(self, values: Values) -> float:
        """Return the bulk delay, without which ``H`` does not wind."""
        return float(values["delay"])

    def detail(self, values: Values) -> Floats:
        """Return frequencies that a plot of ``H`` needs, besides an even spread."""
        return np.empty(0)

    def roots(self, values: Values) -> tuple[Complexes, Complexes, float] | None:
        """Return the zeros and poles in rad/s and the gain of ``H`` less its delay, if rational."""
        return None

    def ringing(self, values: Values) -> Complexes:
        """Return the poles, in rad/s, whose free motion is fitted to the start of each stretch."""
        roots = self.roots(values)
        return roots[1] if roots and roots[2] else np.empty(0, complex)

    def to_record(self) -> dict[str, Any]:
        return {"kind": self.kind, **asdict(self)}  # type: ignore[call-overload]

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        return cls(**{k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()})

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "Coupling":
        fields = dict(record)
        if (kind := fields.pop("kind")) not in _KINDS:
            raise InputError(f"this release knows no coupling {kind!r}. Upgrade bayes_tm.")
        return _KINDS[kind].from_fields(fields)


class Shape(Coupling):
    """A factor of ``H`` with a few positive parameters. ``logs`` holds their logarithms along
    its last axis, in the order of `keys`."""

    @property
    @abstractmethod
    def keys(self) -> list[str]: ...

    @abstractmethod
    def priors(self, band: Span) -> list[Prior | float]:
        """Return the prior, or the fixed value, of each logarithm."""

    @abstractmethod
    def shape(self, logs: Floats, frequencies: Floats) -> Complexes: ...

    @abstractmethod
    def slopes(self, logs: Floats, frequencies: Floats) -> Complexes:
        """Return ``d log shape / d logs``, one row for each, at one set of them."""

    @abstractmethod
    def singularities(self, logs: Floats) -> Complexes:
        """Return the complex frequencies near which the shape changes fast, in Hz."""

    @abstractmethod
    def reach(self, logs: Floats) -> Floats:
        """Return how far each may move while the shape stays much the same."""

    @abstractmethod
    def start(self, frequencies: Floats, gains: Floats, snr_squared: Floats, band: Span) -> Floats:
        """Return logarithms near those that give these ``gains``, which are measured ``|H|``.

        ``snr_squared`` is the squared signal-to-noise ratio of each.
        """

    def ordered(self, logs: Floats) -> Floats:
        """Return the logarithms with interchangeable factors in one order."""
        return logs

    def reported(self, values: dict[str, Floats]) -> dict[str, Floats]:
        logs = self.ordered(np.column_stack([values[key] for key in self.keys]))
        return values | dict(zip(self.keys, np.exp(logs).T, strict=True))


@dataclass(frozen=True)
class Curve(Coupling):
    """A sum of cubic splines in frequency, whose values are their complex ``coefficients``.

    The fit sets every field. The ``edges`` are in Hz, and ``bulk_lag`` is taken out so that the
    curve need not wind. ``margins`` are the seconds, at the start and the end of a stretch, in
    which the term rests on samples outside it.
    """

    scaled = False

    edges: tuple[float, ...] = ()
    bulk_lag: float = 0.0
    margins: tuple[float, float] = (0.0, 0.0)

    def lag(self, values: Values) -> float:
        return self.bulk_lag


def as_coupling(given: Any, signal: str) -> Coupling:
    if isinstance(given, Coupling):
        return given
    for kind in _KINDS.values() if isinstance(given, str) else ():
        if (found := kind.named(given.strip().lower())) is not None:
            return found
    offered = ", ".join(repr(name) for kind in _KINDS.values() for name in kind.names())
    raise InputError(
        f"the coupling of {signal!r} is {given!r}: choose from {offered}, or give a PolesZeros."
    )
