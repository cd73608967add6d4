"""A measured spectrum, set against what LISA Pathfinder and eLISA require at 1 mHz."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Protocol

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.errors import InputError

REQUIREMENT_FREQUENCY = 1e-3
REQUIREMENTS = {"LPF": 3e-14, "eLISA": 3e-15}
"""The most acceleration noise allowed at `REQUIREMENT_FREQUENCY`, in m s⁻²/√Hz."""
KNOWLEDGE = 0.1
"""The noise is to be known to this fraction."""


class BandSpectrum(Protocol):
    """What is needed of ``result.noise()``."""

    @property
    def low(self) -> Floats: ...
    @property
    def high(self) -> Floats: ...
    @property
    def asd(self) -> Floats: ...
    @property
    def asd_q05(self) -> Floats: ...
    @property
    def asd_q95(self) -> Floats: ...


@dataclass(frozen=True)
class Compliance:
    """The noise in the ``band`` (Hz) that holds 1 mHz, in m s⁻²/√Hz, with its 90 % interval.

    ``uncertainty`` is its relative standard deviation, to set beside `KNOWLEDGE`. Each of the
    ``verdicts`` is ``"met"`` or ``"not met"`` if the whole interval says so, else ``"undecided"``.
    """

    band: tuple[float, float]
    asd: float
    asd_q05: float
    asd_q95: float
    uncertainty: float
    verdicts: dict[str, str]


def against_requirements(noise: BandSpectrum) -> Compliance:
    """Set a residual spectrum in m s⁻²/√Hz against `REQUIREMENTS`."""
    if not noise.low[0] <= REQUIREMENT_FREQUENCY <= noise.high[-1]:
        raise InputError(
            f"the spectrum runs from {noise.low[0]:.3g} to {noise.high[-1]:.3g} Hz, and the "
            f"requirements stand at {REQUIREMENT_FREQUENCY:g} Hz. Lower the band, or record longer."
        )
    band = np.searchsorted(noise.low, REQUIREMENT_FREQUENCY, side="right") - 1
    asd, least, most = (float(v[band]) for v in (noise.asd, noise.asd_q05, noise.asd_q95))
    verdicts = {
        mission: "met" if most < limit else "not met" if least > limit else "undecided"
        for mission, limit in REQUIREMENTS.items()
    }
    uncertainty = float(np.log(most / least)) / (2 * NormalDist().inv_cdf(0.95))
    edges = float(noise.low[band]), float(noise.high[band])
    return Compliance(edges, asd, least, most, uncertainty, verdicts)
