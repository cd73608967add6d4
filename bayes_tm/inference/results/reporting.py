"""What a user may choose about how a fit is reported. None of it changes the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from bayes_tm.arrays import Span
from bayes_tm.dsp.fourier import FIRST_BIN
from bayes_tm.errors import InputError
from bayes_tm.noise.allan import checked_kind
from bayes_tm.noise.bands import checked_bins
from bayes_tm.noise.formula import checked_model
from bayes_tm.noise.spectrum import BELOW, out_of_reach

FIGURE_FORMATS = ("png", "pdf", "svg")


@dataclass(frozen=True)
class Reporting:
    """Each field is the flag of that name. Making one checks them."""

    noise_bins: int | None = None
    noise_model: str | Sequence[str] | None = None
    figure_format: str = "png"
    at: Sequence[float] = ()
    rms: Sequence[Span] = ()
    allan: str | None = None

    def __post_init__(self) -> None:
        if self.figure_format not in FIGURE_FORMATS:
            raise InputError(
                f"the figure format is {self.figure_format!r}: choose from {list(FIGURE_FORMATS)}."
            )
        formulas, spans = self.formulas, _frequencies(self.rms, "rms", "(low, high), or several")
        one_span = spans.shape == (2,)
        if spans.size and not ((one_span or spans.shape[1:] == (2,)) and np.diff(spans).min() > 0):
            raise InputError(f"rms is {self.rms!r}: give (low, high) in Hz, with low < high.")
        checked = {
            "noise_bins": None if self.noise_bins is None else checked_bins(self.noise_bins),
            "noise_model": formulas if len(formulas) > 1 else next(iter(formulas), None),
            "at": tuple(_frequencies(self.at, "at", "frequencies").ravel().tolist()),
            "rms": tuple(map(tuple, spans.reshape(-1, 2).tolist())),
            "allan": None if self.allan is None else checked_kind(self.allan),
        }
        vars(self).update(checked)

    @classmethod
    def of(cls, options: Any) -> Self:
        """Take them from a job, or from the flags of a command."""
        given = {entry.name: getattr(options, entry.name, None) for entry in fields(cls)}
        return cls(**{key: value for key, value in given.items() if value is not None})  # type: ignore[arg-type]

    @property
    def formulas(self) -> tuple[str, ...]:
        given = self.noise_model
        listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
        return tuple(dict.fromkeys(map(checked_model, listed)))

    @property
    def frequencies(self) -> dict[str, Sequence[float]]:
        """Those at which each flag needs the spectrum."""
        return {"--at": self.at, "--rms": [end for span in self.rms for end in span]}

    def check_against(self, fs: float, duration: float) -> None:
        """Refuse, before any work, what no fit to a stretch of this rate and length can give."""
        lowest = FIRST_BIN / BELOW / duration
        for flag, frequencies in self.frequencies.items():
            for frequency in (f for f in frequencies if not lowest <= f <= fs / 2 * (1 + 1e-9)):
                raise out_of_reach(flag, frequency, lowest * _TRIMMED, fs)


_TRIMMED = 1.25
"""The filters shorten a stretch, so the advice keeps this far above what its whole length gives."""


def _frequencies(given: Any, flag: str, wanted: str) -> Any:
    try:
        values = np.asarray(() if given is None else given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.all((values >= 0) & (values < np.inf)):
        raise InputError(f"{flag} is {given!r}: give {wanted}, in Hz.")
    return values
