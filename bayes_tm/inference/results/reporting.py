"""What a user may choose about how a fit is reported. None of it changes the fit."""

from dataclasses import dataclass

from bayes_tm.errors import InputError
from bayes_tm.noise.bands import checked_bins
from bayes_tm.noise.formula import checked_model

FIGURE_FORMATS = ("png", "pdf", "svg")


@dataclass(frozen=True)
class Reporting:
    """``--noise-bins``, ``--noise-model`` and ``--figure-format``. Making one checks them."""

    noise_bins: int | None = None
    noise_model: str | None = None
    figure_format: str = "png"

    def __post_init__(self) -> None:
        if self.noise_bins is not None:
            object.__setattr__(self, "noise_bins", checked_bins(self.noise_bins))
        if self.noise_model is not None:
            checked_model(self.noise_model)
        if self.figure_format not in FIGURE_FORMATS:
            raise InputError(
                f"the figure format is {self.figure_format!r}: choose from {list(FIGURE_FORMATS)}."
            )
