"""The protocol behind which each kind of coupling stands. The kinds are in ``couplings/``."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.errors import InputError

Values = Mapping[str, Any]
"""A coupling's values by name, such as ``"amplitude"``: one set, or draws along a first axis."""

_KINDS: dict[str, type["Coupling"]] = {}


@dataclass(frozen=True)
class Coupling(ABC):
    """How one signal enters the target. A kind is a frozen dataclass of JSON values.

    Results, the operator, storage and the report know a coupling by these members alone.
    """

    kind: ClassVar[str]
    """The key under which stored results name the class."""

    def __init_subclass__(cls) -> None:
        _KINDS[cls.kind] = cls

    @property
    def name(self) -> str:
        """What users call it."""
        return self.kind

    @abstractmethod
    def response(self, values: Values, frequencies: Floats) -> Complexes:
        """Return ``H(f)``, delay included, with the frequencies along the last axis."""

    @abstractmethod
    def term(self, values: Values, series: Floats, fs: float, passband: float) -> Floats:
        """Return what a signal adds to the target, NaN where that is not known.

        It must be exact up to ``passband`` times the rate.
        """

    def to_record(self) -> dict[str, Any]:
        return {"kind": self.kind, **asdict(self)}

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "Coupling":
        fields = dict(record)
        if (kind := fields.pop("kind")) not in _KINDS:
            raise InputError(f"this release knows no coupling {kind!r}. Upgrade bayes_tm.")
        return _KINDS[kind](**fields)
