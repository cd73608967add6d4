"""A measured spectrum, set against what LISA Pathfinder and eLISA require at 1 mHz."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Protocol, runtime_checkable

import numpy as np

from bayes_tm.arrays import Floats, Span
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


@runtime_checkable
class SmoothSpectrum(Protocol):
    """What is needed of ``result.spectrum()``."""

    @property
    def band(self) -> Span: ...
    def asd(self, frequencies: Any, levels: Any) -> Floats: ...


@dataclass(frozen=True)
class Compliance:
    """The noise at 1 mHz, in m s⁻²/√Hz, with its 90 % interval.

    ``band`` is that frequency twice, or the ends in Hz of a band mean that was judged instead.
    ``uncertainty`` is its relative standard deviation, to set beside `KNOWLEDGE`. Each of the
    ``verdicts`` is ``"met"`` or ``"not met"`` if the whole interval says so, else ``"undecided"``.
    """

    band: tuple[float, float]
    asd: float
    asd_q05: float
    asd_q95: float
    uncertainty: float
    verdicts: dict[str, str]


def against_requirements(noise: SmoothSpectrum | BandSpectrum, gain: float = 1.0) -> Compliance:
    """Judge an acceleration noise at 1 mHz against the missions' `REQUIREMENTS`.

    Parameters
    ----------
    noise : Spectrum or NoiseSpectrum
        From ``result.spectrum()`` or ``result.noise()``. Its band must hold 1 mHz.
    gain : float, default 1
        Its PSD over that of the differential acceleration in m² s⁻⁴/Hz.

    Returns
    -------
    Compliance
        The ``asd`` at 1 mHz with its interval, and the ``verdicts`` by mission.
    """
    low, high = noise.band if isinstance(noise, SmoothSpectrum) else (noise.low[0], noise.high[-1])
    if not low <= REQUIREMENT_FREQUENCY <= high:
        raise InputError(
            f"the spectrum runs from {low:.3g} to {high:.3g} Hz, and the "
            f"requirements stand at {REQUIREMENT_FREQUENCY:g} Hz. Lower the band, or record longer."
        )
    if isinstance(noise, SmoothSpectrum):
        edges = REQUIREMENT_FREQUENCY, REQUIREMENT_FREQUENCY
        levels = noise.asd(REQUIREMENT_FREQUENCY, [0.5, 0.05, 0.95])
    else:
        band = np.searchsorted(noise.low, REQUIREMENT_FREQUENCY, side="right") - 1
        edges = float(noise.low[band]), float(noise.high[band])
        levels = np.array([v[band] for v in (noise.asd, noise.asd_q05, noise.asd_q95)])
    asd, least, most = (levels / gain**0.5).tolist()
    verdicts = {
        mission: "met" if most < limit else "not met" if least > limit else "undecided"
        for mission, limit in REQUIREMENTS.items()
    }
    uncertainty = float(np.log(most / least)) / (2 * NormalDist().inv_cdf(0.95))
    return Compliance(edges, asd, least, most, uncertainty, verdicts)
