"""Where a calibration is applied: too rough, beyond its band, or at the mean of a drift."""

from bayes_tm.arrays import Floats
from bayes_tm.dsp.bands import RELATIVE_WIDTH
from bayes_tm.errors import FitWarning
from bayes_tm.noise.bands import NoiseSpectrum


def calibration_limited(noise: NoiseSpectrum, limited: Floats) -> list[FitWarning]:
    """Warn of the bands in which the calibration's error outweighs the statistical one."""
    if not limited.any():
        return []
    low, high = float(noise.low[limited][0]), float(noise.high[limited][-1])
    message = (
        f"In {limited.sum()} of {len(limited)} bands, from {low:.3g} to {high:.3g} Hz, what the "
        "calibration's errors leave behind exceeds the spectrum's statistical error. Read the "
        "spectrum there as an upper limit, or calibrate with stronger or longer injections."
    )
    return [FitWarning("calibration-limited", message, details={"band": [low, high]})]


def outside_calibration(noise: NoiseSpectrum, fitted: list[float]) -> list[FitWarning]:
    low, high = float(noise.low[0]), float(noise.high[-1])
    if low > (1 - RELATIVE_WIDTH) * fitted[0] and high < (1 + RELATIVE_WIDTH) * fitted[1]:
        return []
    message = (
        f"The spectrum runs from {low:.3g} to {high:.3g} Hz, but the calibration was fitted from "
        f"{fitted[0]:.3g} to {fitted[1]:.3g} Hz. Beyond that it takes each coupling to keep its "
        "gain and delay, which no data have shown. Calibrate over the wider band to check."
    )
    return [FitWarning("outside-calibration", message, details={"band": list(fitted)})]


def held_steady(name: str, amplitudes: Floats, delays: Floats) -> FitWarning:
    """Say of a coupling with this track that other recordings get its mean."""
    tracks = {"amplitude_range": amplitudes, "delay_range": delays}
    ranges = {key: [float(values.min()), float(values.max())] for key, values in tracks.items()}
    (least, most), (first, last) = ranges.values()
    message = (
        f"The coupling of {name!r} drifted in the calibration, its amplitude from {least:.5g} "
        f"to {most:.5g} and its delay from {first:.5g} to {last:.5g} s. Its mean is applied "
        "here, and the interval of the noise does not allow for the drift. To follow it, fit "
        "this recording itself."
    )
    return FitWarning("coupling-drifts", message, name, ranges)
