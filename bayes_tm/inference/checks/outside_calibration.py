"""outside-calibration: a calibration is applied beyond the band in which it was fitted."""

from bayes_tm.errors import FitWarning
from bayes_tm.noise.bands import NoiseSpectrum

_BEYOND = 0.1
"""A band may pass the calibration's by one noise band."""


def outside_calibration(noise: NoiseSpectrum, fitted: list[float]) -> list[FitWarning]:
    low, high = float(noise.low[0]), float(noise.high[-1])
    if low > (1 - _BEYOND) * fitted[0] and high < (1 + _BEYOND) * fitted[1]:
        return []
    message = (
        f"The spectrum runs from {low:.3g} to {high:.3g} Hz, but the calibration was fitted from "
        f"{fitted[0]:.3g} to {fitted[1]:.3g} Hz. Beyond that it takes each coupling to keep its "
        "gain and delay, which no data have shown. Calibrate over the wider band to check."
    )
    return [FitWarning("outside-calibration", message, details={"band": list(fitted)})]
