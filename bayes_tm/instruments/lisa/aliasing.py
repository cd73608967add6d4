"""aliased: a file's anti-aliasing filter lets noise fold into the band, where TDI leaves it."""

from collections.abc import Sequence

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.errors import FitWarning
from bayes_tm.instruments.lisa.constellation import LOWEST_CUTOFF
from bayes_tm.phrases import rounded_down

HARMLESS_GAIN = 1e-9
"""Folded noise of six free lasers is up to 3e8 times what TDI leaves, so this adds under 5 %."""

_ADVISED_DB, _ADVISED_EDGE = 240, 1.1
"""The simulator's own attenuation, and its passband over the default cutoff."""
_GRID = 2048


def aliasing_warnings(
    taps: Sequence[float] | None, upsampling: int, fs: float, cutoff: float
) -> list[FitWarning]:
    """Judge the FIR ``taps`` that ran at ``upsampling`` times ``fs``, up to ``cutoff`` (Hz)."""
    frequencies = np.linspace(0, cutoff, _GRID)
    gain = folded_gain(taps or [1.0], upsampling, frequencies / fs)
    if gain.max() <= HARMLESS_GAIN:
        return []
    top = float(frequencies[max(int(np.argmax(gain > HARMLESS_GAIN)) - 1, 0)])
    clean = rounded_down(top, 2)
    usable = clean >= LOWEST_CUTOFF * fs
    edges = [float(f"{edge:.4g}") for edge in (_ADVISED_EDGE * cutoff, fs - _ADVISED_EDGE * cutoff)]
    aafilter = ("kaiser", _ADVISED_DB, *edges)
    cause = (
        f"its anti-aliasing filter is too weak or too wide for {fs:.4g} Hz"
        if taps
        else "it has no anti-aliasing filter"
    )
    where, remedy = "throughout the band", "Simulate"
    if usable:
        where, remedy = f"above {clean:g} Hz", f"Read it with cutoff={clean:g}, or simulate"
    message = (
        f"The file is aliased {where}: {cause}. Up to {min(gain.max(), 1):.0e} of the amplitude "
        f"of the noise above {fs / 2:.4g} Hz folds back, and TDI cannot cancel it, so the noise "
        f"there can come out far too high. {remedy} again with aafilter={aafilter!r}."
    )
    details = {
        "gain": float(gain.max()),
        "cutoff": clean if usable else None,
        "aafilter": list(aafilter),
    }
    return [FitWarning("aliased", message, details=details)]


def folded_gain(taps: Sequence[float], upsampling: int, frequencies: Floats) -> Floats:
    """Return ``sqrt(sum_k |H(f + k)|²)`` over every image ``k`` that decimation lays on ``f``.

    The frequencies are in units of the rate after decimation.
    """
    images = (frequencies + np.arange(1, upsampling)[:, None]) / upsampling
    response = np.polynomial.polynomial.polyval(np.exp(-2j * np.pi * images), taps)
    return np.sqrt(np.sum(np.abs(response) ** 2, axis=0))
