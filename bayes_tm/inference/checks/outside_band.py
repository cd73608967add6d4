"""signal-outside-band: a filter's signal goes on above the default band, and is left in."""

import numpy as np
import scipy.fft

from bayes_tm.arrays import TINY, Floats
from bayes_tm.dsp import long_fft
from bayes_tm.dsp.fir import PASSBAND, WIDEST_PASSBAND
from bayes_tm.engine.mending.examined import Examined
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.model.channels import channel_series
from bayes_tm.phrases import rounded_down

_MUCH = 0.05
"""Much of a signal's power is this share. White noise has twice that within the band's reach."""

_LEFT = 3
"""What the signals leave there matters once it doubles the rms of the cleaned series."""

_MISSED = 0.1
"""Curves that leave under this share of the target's power there still follow it well."""

_BINS = 32
"""The signal has a gain of its own in each run of so many bins."""


def signal_outside_band(fit: SettledFit) -> list[FitWarning]:
    """A plain gain holds beyond the band as it does within, and a stated band is meant."""
    filters = [k for k, kind in enumerate(fit.kinds) if not kind.flat]
    if fit.model.stated_band or fit.noiseless or not filters:
        return []
    one = max(fit.model.examined, key=lambda one: one.original.fs)
    fs, warnings = one.original.fs, []
    if one.equation.band[1] < PASSBAND * (1 - 1e-9):
        return []
    band = [0.0, rounded_down(WIDEST_PASSBAND * fs, 6)]
    found = _above(one, filters)
    total = sum(left for share, left in found if share > _MUCH)
    for signal, (share, left) in zip(filters, found, strict=True):
        if share > _MUCH and total > _LEFT and left > total / 2 / len(filters):
            name = fit.names[signal]
            message = (
                f"{name!r} has {share:.0%} of its power above the band, which ends at "
                f"{PASSBAND * fs:g} Hz. Its coupling is not fitted there, so the cleaned series "
                f"keeps {left:.2g} times as much power from it as is left in the whole band. Widen "
                f"the band: --band 0 {band[1]:g}."
            )
            details = {"share": share, "left": left, "suggested_band": band}
            warnings.append(FitWarning("signal-outside-band", message, name, details))
    return warnings


def _above(one: Examined, signals: list[int]) -> list[tuple[float, float]]:
    """Return each signal's share of power above the band, and what a wider one would take out."""
    equation, residual = one.equation, one.equation.residual()
    known, size = np.isfinite(residual), scipy.fft.next_fast_len(len(residual), real=True)

    def spectrum(series: Floats) -> Floats:
        series = np.where(known, series, np.nan)
        return long_fft.rfft(np.nan_to_num(series - np.nanmean(series)), size)

    first, left = int(PASSBAND * size), spectrum(residual)
    runs = int((WIDEST_PASSBAND - PASSBAND) * size) // _BINS
    inside, above = np.sum(np.abs(left[:first]) ** 2) + TINY, slice(first, first + runs * _BINS)
    target = np.sum(np.abs(spectrum(equation.row(0))[above]) ** 2)
    missed, found = np.sum(np.abs(left[above]) ** 2) > _MISSED * target, []
    for signal in signals:
        series = channel_series(one.recording, equation.names[signal + 1], equation.passband)
        own = spectrum(np.roll(series, round(equation.terms[signal].lag * equation.fs)))
        ours, theirs = (values[above].reshape(-1, _BINS) for values in (own, left))
        power = (np.abs(ours) ** 2).sum(axis=1) + TINY
        explained = np.abs((ours.conj() * theirs).sum(axis=1)) ** 2 / power
        explained = explained.sum() - np.sum(np.abs(theirs) ** 2) / _BINS
        share = np.sum(np.abs(own[first:]) ** 2) / (np.sum(np.abs(own) ** 2) + TINY)
        found.append((float(share), float(explained / inside) * bool(missed)))
    return found
