"""The protocol behind which each kind of coupling stands. The kinds are in ``couplings/``.

To the fit, a signal's term is

    amplitude x carrier(t - delay) + what its blocks add

A `Shape` filters the carrier, and has a few parameters that are sampled along with the delays.
Blocks (see ``blocks.py``) are linear in any number of coefficients, which are integrated out.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, is_dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from bayes_tm.arrays import Complexes, Floats, Span
from bayes_tm.dsp.filtering import filtered
from bayes_tm.dsp.fir import delay_taps, filter_aligned
from bayes_tm.errors import InputError
from bayes_tm.model.blocks import Block, Review, Survey
from bayes_tm.model.priors import Prior

Values = Mapping[str, Any]
"""A coupling's values by name, such as ``"amplitude"``: one set, or draws along a first axis."""

DRIFTS = {"amplitude": ("amplitude",), "delay": ("delay",), "both": ("amplitude", "delay")}
"""What a user may let drift."""

_KINDS: dict[str, type["Coupling"]] = {}


class Coupling(ABC):
    """How one signal enters the target. A kind is a frozen dataclass of JSON values.

    The engine, results, the operator and the report know a coupling by these members alone. To
    write a new kind, subclass `bayes_tm.model.couplings.Linear`.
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
        return cls() if name in cls.names() else None

    @classmethod
    def names(cls) -> list[str]:
        """Return the names by which users call it. One that needs arguments has none."""
        return [cls.kind]

    @property
    def name(self) -> str:
        """What summaries and plots call this coupling."""
        return self.kind

    @abstractmethod
    def response(self, values: Values, frequencies: Floats) -> Complexes:
        """Return ``H(f)``, delay included, with the frequencies along the last axis."""

    def term(self, values: Values, series: Floats, fs: float, passband: float) -> Floats:
        """Return what a signal adds to the target, NaN where that is not known.

        It must be exact up to ``passband`` times the rate. This one serves a `scaled` kind.
        """
        carrier = self.split(values, series, fs, passband)[0]
        taps, lag = delay_taps(values["delay"] * fs, passband)
        return filter_aligned(carrier, values["amplitude"] * taps, lag)

    def start(self, survey: Survey) -> "Term":
        """Return the term from which the fit starts, with its blocks."""
        return Term(self, {})

    def split(
        self, values: Values, series: Floats, fs: float, passband: float
    ) -> tuple[Floats, Floats | None]:
        """Return a signal's carrier, and what its blocks add to the target, if anything."""
        return series, None if self.scaled else self.term(values, series, fs, passband)

    def solved(self, values: Values, blocks: Sequence[Block]) -> "Term":
        """Return the term whose blocks have these coefficients."""
        return Term(self, {**values, **{b.key: b.coefficients for b in blocks}}, blocks)

    def revised(self, term: "Term", review: Review) -> "Term | None":
        """Return a better term to go on from, if the last fit of its blocks calls for one."""
        return None

    def during(self, values: Values, recording: int) -> "Term":
        """Return the term in one of the recordings that were fitted."""
        return Term(self, values)

    @property
    def steady(self) -> "Coupling":
        """The same coupling with no drift, as other recordings get it."""
        return self

    def trimming(self, seconds: float) -> "Coupling":
        """Return the same coupling, with no more than so long blanked for its edge transients."""
        return self

    def rigid(self, values: Values) -> Values:
        """Return the values without any that could let the term bend to a single sample."""
        return values

    def moving(self, values: Values) -> list[str]:
        """Return which of ``"amplitude"`` and ``"delay"`` change with time."""
        return []

    def track(self, values: Values, key: str, times: Floats) -> Floats:
        """Return the amplitude or the delay at times from the start, along the last axis.

        A kind that has neither gives them relative to its ``H``: a gain of one, and no delay.
        """
        level = values[key] if self.scaled else float(key == "amplitude")
        return np.multiply.outer(level, np.ones(len(times)))

    def reported(self, values: dict[str, Floats]) -> dict[str, Floats]:
        """Turn rows of values as the fit has them, the best first, into those that users see."""
        return values

    def lag(self, values: Values) -> float:
        """Return the bulk delay, without which ``H`` does not wind."""
        return float(values["delay"]) if self.scaled else 0.0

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
        """Return the kind and its fields as JSON values."""
        return {"kind": self.kind, **asdict(self)}  # type: ignore[call-overload]

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        """Return the coupling of this kind that has these stored ``fields``."""
        try:
            return cls(**{k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()})
        except TypeError as error:
            raise InputError(f"a {cls.kind} coupling cannot be made of {fields}: {error}") from None

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "Coupling":
        """Return the coupling, of any known kind, whose `to_record` gave this ``record``."""
        fields = dict(record)
        if (kind := fields.pop("kind")) not in _KINDS:
            raise InputError(
                f"no coupling {kind!r} is known. Import the module that defines it, or upgrade "
                "bayes_tm."
            )
        return _KINDS[kind].from_fields(fields)


@dataclass(frozen=True, eq=False)
class Term:
    """What one signal adds to the target: a ``coupling`` at one set of ``values``."""

    coupling: Coupling
    values: Values
    blocks: Sequence[Block] = ()

    def in_time(self, series: Floats, fs: float, passband: float) -> Floats:
        return self.coupling.term(self.values, series, fs, passband)

    def response(self, frequencies: Floats) -> Complexes:
        return self.coupling.response(self.values, frequencies)

    def during(self, recording: int) -> "Term":
        return self.coupling.during(self.values, recording)

    def at(self, values: Values) -> "Term":
        """Return the term with some of its values replaced."""
        return replace(self, values={**self.values, **values})

    @property
    def lag(self) -> float:
        return self.coupling.lag(self.values)


class Shape(Coupling):
    """A factor of ``H`` with a few positive parameters. ``logs`` holds their logarithms along
    its last axis, in the order of `keys`."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "start" in vars(cls) and "matched" not in vars(cls):  # Its name in release 0.2.0.
            cls.matched, cls.start = cls.start, Coupling.start  # type: ignore[method-assign, assignment]

    @property
    @abstractmethod
    def keys(self) -> list[str]:
        """The names of the parameters, such as ``frequency`` and ``q``."""

    @abstractmethod
    def priors(self, band: Span) -> list[Prior | float]:
        """Return the prior, or the fixed value, of each logarithm."""

    @abstractmethod
    def shape(self, logs: Floats, frequencies: Floats) -> Complexes:
        """Return the factor at ``frequencies`` in Hz, which lie along the last axis."""

    @abstractmethod
    def slopes(self, logs: Floats, frequencies: Floats) -> Complexes:
        """Return ``d log shape / d logs``, one row for each, at one set of them."""

    @abstractmethod
    def singularities(self, logs: Floats) -> Complexes:
        """Return the complex frequencies near which the shape changes fast, in Hz."""

    @abstractmethod
    def reach(self, logs: Floats) -> Floats:
        """Return how far each may move while the shape stays much the same."""

    @property
    def stand_in(self) -> Coupling:
        """A kind with blocks that is fitted in its place first, to give `matched` its gains."""
        return _KINDS["smooth"]()

    @abstractmethod
    def matched(
        self, frequencies: Floats, gains: Floats, snr_squared: Floats, band: Span
    ) -> Floats:
        """Return logarithms near those that give these ``gains``, which are measured ``|H|``."""

    def logs(self, values: Values) -> Floats:
        """Return the logarithms of the parameters among ``values``."""
        return np.log(np.stack([values[key] for key in self.keys], axis=-1))

    def split(
        self, values: Values, series: Floats, fs: float, passband: float
    ) -> tuple[Floats, None]:
        return filtered(series, partial(self.shape, self.logs(values)), fs, passband), None

    def ordered(self, logs: Floats) -> Floats:
        """Return the logarithms with interchangeable factors in one order."""
        return logs

    def reported(self, values: dict[str, Floats]) -> dict[str, Floats]:
        logs = self.ordered(np.column_stack([values[key] for key in self.keys]))
        return values | dict(zip(self.keys, np.exp(logs).T, strict=True))


def _checked(given: Coupling, signal: str) -> Coupling:
    """Refuse a kind that the fit would take for another, or that could not be stored."""
    cls = type(given)

    def source(member: str) -> type:
        return next(base for base in cls.__mro__ if member in vars(base))

    # What says how a kind is fitted must be at least as new as what says what it does.
    fitted = [source(m) for m in ("flat", "start", "shape", "basis") if hasattr(cls, m)]
    for member in ("response", "term"):
        own = source(member)
        known = any(base is not Coupling and issubclass(base, own) for base in fitted)
        if not known or (own is Coupling and not given.scaled):
            raise InputError(
                f"the coupling of {signal!r}, {cls.__name__}, defines `{member}` but gives the fit "
                "nothing to find it by. Subclass bayes_tm.model.couplings.Linear, and give its "
                "`basis`."
            )
    if "kind" not in vars(cls) or not is_dataclass(given):
        raise InputError(
            f"the coupling of {signal!r}, {cls.__name__}, could not be stored. Make it a frozen "
            "dataclass, with a name of its own in `kind`."
        )
    return given


def as_coupling(given: Any, signal: str) -> Coupling:
    if isinstance(given, Coupling):
        return _checked(given, signal)
    for kind in _KINDS.values() if isinstance(given, str) else ():
        if (found := kind.named(given.strip().lower())) is not None:
            return found
    offered = ", ".join(repr(name) for kind in _KINDS.values() for name in kind.names())
    raise InputError(
        f"the coupling of {signal!r} is {given!r}: choose from {offered}, or give a PolesZeros."
    )
