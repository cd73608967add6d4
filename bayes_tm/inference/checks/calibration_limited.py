"""calibration-limited: a calibration is too rough for the recording that it is applied to."""

from bayes_tm.arrays import Floats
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
