"""What the file that ``--psd`` names stands for."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_tm.data import read
from bayes_tm.data.formats.spectrum import read_spectrum
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.noise.bands import NoiseSpectrum


def read_psd(path: str, options: dict[str, Any]) -> tuple[Any, list[FitWarning]]:
    """Return a table of the PSD, or else the file as a noise-only recording; and what was lost."""
    found = read_spectrum(path, **options)
    if found is None:
        return read(path, **options), []
    named, lost = found
    lost = [replace(w, message=f"In {path!r}, {w.message}") for w in lost]
    if set(NoiseSpectrum.COLUMNS) <= set(named):
        return NoiseSpectrum(**{key: named[key] for key in NoiseSpectrum.COLUMNS}, unit=""), lost
    for kind, power in (("psd", 1), ("asd", 2)):
        if kind in named:
            # A negative ASD, as in dB, keeps its sign, so that it is refused like a negative PSD.
            values = np.copysign(named[kind] ** power, named[kind])
            return np.array([named["frequency"], values]), lost
    raise InputError(
        f"{path!r} has a column of frequencies, but none named 'psd' (power per Hz) or 'asd' (its "
        "square root). Name the column, so that the two cannot be confused."
    )
