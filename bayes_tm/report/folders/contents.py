"""The names of the files that each command may write into its folder.

A new file needs its name here, and nothing else: inputs are then guarded against it, a user's
file of that name is kept, a stale one is cleared, and ``--help`` lists it.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Contents:
    """``#`` in a name stands for the recording: nothing for the first, then ``-2``, ``-3``.

    A run replaces all that the last run of its ``family`` wrote. Families share no name, and so
    can share a folder. ``occasional`` names are written by some runs only. Each PNG file may
    have a twin in one of the other ``formats``.
    """

    family: str
    usual: tuple[str, ...]
    occasional: tuple[str, ...] = ()
    formats: tuple[str, ...] = ()

    def names(self, recordings: int = 1) -> list[str]:
        """Return every name that a run may write, the most valuable first."""
        listed = (*self.usual, *self.occasional)
        stems = [name.removesuffix(".png") for name in listed if name.endswith(".png")]
        spelt = (
            name.replace("#", numbered("", index))
            for name in (*listed, *(f"{stem}.{form}" for form in self.formats for stem in stems))
            for index in range(recordings)
        )
        return list(dict.fromkeys(spelt))

    def __str__(self) -> str:
        *first, last = (name.replace("#", "") for name in self.usual)
        return f"{', '.join(first)} and {last}"


def numbered(stem: str, recording: int) -> str:
    """Name the first recording's file plainly, and the later ones ``stem-2``, ``stem-3``."""
    return f"{stem}-{recording + 1}" if recording else stem


RESULT, CONFIG, STORE = "posterior.nc", "fit.toml", "store"

_OF_THE_NOISE: tuple[str, ...] = (
    "spectrum#.csv",
    "projection#.csv",
    "allan#.csv",
    "allan#.png",
    "glitches.csv",
)
_OF_THE_NOISE += ("noise_matrix#.csv", "noise_matrix#.png")

FIT = Contents(
    "fit",
    (
        RESULT,
        "summary.json",
        "residual#.csv",
        "noise#.csv",
        "budget#.csv",
        "report.html",
        "corner.png",
        "budget#.png",
        "noise#.png",
    ),
    occasional=(
        CONFIG,
        "response.csv",
        "response.png",
        "track.csv",
        "track.png",
        "requirement.png",
        *_OF_THE_NOISE,
    ),
    formats=("pdf", "svg"),
)
TILT = Contents(
    "fit",
    ("coefficients.csv", "cleaned.csv", "summary.json", "report.html", "coefficients.png"),
    occasional=(*FIT.usual, *FIT.occasional),
    formats=FIT.formats,
)
APPLY = Contents(
    "fit",
    ("summary.json", "residual#.csv", "noise#.csv", "report.html", "budget#.png", "noise#.png"),
    occasional=("budget#.csv", *_OF_THE_NOISE),
    formats=FIT.formats,
)
CAMPAIGN = Contents(
    "fit",
    ("summary.json", "campaign.csv", "report.html"),
    occasional=(
        "trends.csv",
        "spectra.csv",
        "trends.png",
        "spectra.png",
        "spectrogram.png",
        "couplings.png",
    ),
    formats=FIT.formats,
)
COMPARE = Contents("compare", ("comparison.json", "comparison.csv"))
CALIBRATE = Contents("calibrate", ("calibration.json", "calibration.png"))
BENCHMARK = Contents(
    "benchmark", ("runs.csv", "summary.csv", "gain.csv", "dimension.png", "gain.png")
)
