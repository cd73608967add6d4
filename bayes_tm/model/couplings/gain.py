"""One gain and one delay."""

from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.model.coupling import Coupling, Values


@dataclass(frozen=True)
class Gain(Coupling):
    """``H(f) = amplitude exp(-2 pi i f delay)``."""

    kind = "gain"
    flat = True

    def response(self, values: Values, frequencies: Floats) -> Complexes:
        phase = 2 * np.pi * np.multiply.outer(values["delay"], frequencies)
        return np.asarray(values["amplitude"])[..., None] * np.exp(-1j * phase)

    def roots(self, values: Values) -> tuple[Complexes, Complexes, float]:
        return np.empty(0), np.empty(0), float(values["amplitude"])
