"""A coupling that an earlier fit found, held as it is."""

from dataclasses import dataclass

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.model.blocks import Survey
from bayes_tm.model.coupling import Coupling, Term, Values
from bayes_tm.model.couplings.gain import Gain


@dataclass(frozen=True)
class Held(Coupling):
    """A gain and a delay in front of a ``fitted`` term, which is the carrier. It is not stored."""

    kind = "held"

    fitted: Term

    @classmethod
    def names(cls) -> list[str]:
        return []

    @property
    def name(self) -> str:
        return self.fitted.coupling.name

    def start(self, survey: Survey) -> Term:
        return Term(self, {})

    def split(
        self, values: Values, series: Floats, fs: float, passband: float
    ) -> tuple[Floats, None]:
        return self.fitted.in_time(series, fs, passband), None

    def response(self, values: Values, frequencies: Floats) -> Complexes:
        return Gain().response(values, frequencies) * self.fitted.response(frequencies)

    def ringing(self, values: Values) -> Complexes:
        return self.fitted.coupling.ringing(self.fitted.values)
