"""coupling-drifts, where a calibration that drifted is applied at its mean."""

from bayes_tm.errors import FitWarning
from bayes_tm.inference.results.result import Result


def held_steady(calibration: Result) -> list[FitWarning]:
    """Say of each drifting coupling that other recordings get its mean, and how far it strayed."""
    warnings = []
    for name in (name for name, found in calibration.couplings.items() if found.drifts):
        track = calibration.track(name)
        ranges = {
            f"{key}_range": [float(v.min()), float(v.max())]
            for key, v in (("amplitude", track.amplitude), ("delay", track.delay))
        }
        (least, most), (first, last) = ranges.values()
        message = (
            f"The coupling of {name!r} drifted in the calibration, its amplitude from {least:.5g} "
            f"to {most:.5g} and its delay from {first:.5g} to {last:.5g} s. Its mean is applied "
            "here, and the interval of the noise does not allow for the drift. To follow it, fit "
            "this recording itself."
        )
        warnings.append(FitWarning("coupling-drifts", message, name, ranges))
    return warnings
