"""The part of a smooth coupling that is one gain and one delay."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from bayes_tm.arrays import TINY, Complexes, Flags, Floats
from bayes_tm.engine.linear.score import jointly
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.significance import DETECTED

_PLAUSIBLE = 0.02
"""A plateau's scatter about its gain and delay must be at least this likely."""

_LEVEL = 1.5
"""It may show a trend of under this many errors, so that a bend at its end biases it little."""

_MIN_SNR = 15
"""It gives the amplitude to one part in this many. With less, any slope would pass for level."""

_SEEN = 2.5
"""Each of its bands shows the coupling at this many errors, without any lines. One that does not
may hold anything."""

_RIPPLE, _FAR_BETTER = 0.01, 10
"""No real sensor is flat to the errors of its clearest bands. Each may therefore stray by this
share, which joins its error, if the plateau then holds so many times the information."""

_NARROWEST = 2
"""It spans this factor in frequency and three bands, or all. Any curve is flat over less."""


@dataclass(frozen=True)
class Plateau:
    """Over the ``band``, in Hz, ``H(f)`` is ``amplitude exp(-2 pi i f delay)``."""

    band: list[float]
    amplitude: float
    amplitude_error: float
    delay: float
    delay_error: float


def plateaus(fit: SettledFit) -> dict[str, Plateau | None]:
    """Return, for each curve, the plateau over which its signal is best measured, if it has one.

    Each band gives its own complex gain, free of the curve's prior, and those are what is fitted.
    """
    if not (signals := fit.unscaled):
        return {}
    spectra, moments, weights = fit.spectra, fit.moments, fit.weights[:, None]
    grams = moments.band_grams(fit.nonlinear)[:, signals][:, :, signals] * weights[:, None]
    overlaps = moments.band_overlaps(fit.amplitudes, fit.nonlinear)[:, signals] * weights
    (extra, inverse), curves = jointly(grams, overlaps), fit.band_gains[:, signals]
    information = 2 / np.einsum("bii->bi", inverse).real
    own, moment = moments.information(fit.weights, (0, 1))[..., signals]
    omegas = moment / (own + TINY**0.5)
    order, found = np.argsort(spectra.limits[0], kind="stable"), dict[str, Plateau | None]()
    for k, signal in enumerate(signals):
        found[fit.names[signal]], held = None, 0.0
        curve, limits = curves[order, k], spectra.limits[:, order]
        snr_squared = information[order, k] * np.abs(curve) ** 2
        seen = snr_squared * _broadband(fit, signal)[order] > _SEEN**2
        for ripple in (0.0, _RIPPLE) if fit.snr(signal) > DETECTED else ():
            weights = snr_squared / (1 + ripple**2 * snr_squared)
            lag = float(spectra.centre[signal])
            if one := _best(curve, extra[order, k], weights, omegas[order, k], limits, lag, seen):
                inside = snr_squared[(limits[0] >= one.band[0]) & (limits[1] <= one.band[1])].sum()
                if inside > _FAR_BETTER * held:
                    found[fit.names[signal]], held = one, inside
    return found


def _broadband(fit: SettledFit, signal: int) -> Floats:
    """Return the share of a signal's power, in each band, that is neither a line nor leakage."""
    spectra, row = fit.spectra, fit.spectra.values[signal + 1]
    bands = np.split(np.abs(fit.transformer.unleaked(row)) ** 2, spectra.edges[1:-1])
    typical = np.array([*map(np.median, bands)]) / np.log(2)
    return np.minimum(typical * spectra.counts / (spectra.power(row) + TINY), 1.0)


def _best(
    curve: Complexes,
    extra: Complexes,
    snr_squared: Floats,
    omega: Floats,
    limits: Floats,
    lag: float,
    seen: Flags,
) -> Plateau | None:
    """Fit the log of the gain and the phase over every run of bands, and choose among them.

    ``snr_squared`` is each band's inverse variance of both. A run has only bands that are ``seen``.
    """
    curve = np.where(curve == 0, TINY**0.25, curve)
    first, last = np.triu_indices(len(curve))
    places, top = np.arange(len(curve)), omega.max()
    weights = snr_squared * ((places >= first[:, None]) & (places <= last[:, None]))
    size, x = np.log(np.abs(curve)) + (extra / curve).real, omega / top
    phase = np.unwrap(np.angle(curve)) + (extra / curve).imag

    def total(values: Floats | float) -> Floats:
        return (weights * values).sum(axis=1, keepdims=True) + TINY

    mean, centred = total(size) / total(1), x - total(x) / total(1)
    slope = total(centred * phase) / total(centred**2).clip(1e-24 * total(1))
    half_turns = np.round((total(phase) - slope * total(x)) / total(1) / np.pi)
    turned = phase - np.pi * half_turns
    delay = -total(x * turned) / total(x**2)
    misfits = (size - mean, turned + delay * x)
    scatter = sum(total(misfit**2) for misfit in misfits)[:, 0]  # type: ignore[index]
    # A bend shows first as a slope in the gain, or as a phase that misses zero frequency.
    trends = [centred, 1 - x * total(x) / total(x**2)]
    # The curve shows it too, with less noise, so that no run is chosen for a lucky scatter.
    smoothed = (np.log(np.abs(curve)), np.unwrap(np.angle(curve)) - np.pi * half_turns)
    level = np.ones(len(first), bool)
    for trend, *views in zip(trends, misfits, smoothed, strict=True):
        for view in views:
            level &= (total(trend * view) ** 2 <= _LEVEL**2 * total(trend**2) + 1e-9)[:, 0]
    low, high = limits[0, first], np.maximum.accumulate(limits[1])[last]
    wide = ((high >= _NARROWEST * low) & (last - first > 1)) | (last - first == len(curve) - 1)
    plausible = chdtrc(np.maximum(2 * (last - first), 1), scatter) > _PLAUSIBLE
    unseen = np.r_[0, np.cumsum(~seen)]
    snr = np.sqrt(total(1)[:, 0]) * (level & wide & plausible & (unseen[last + 1] == unseen[first]))
    if snr[best := int(snr.argmax())] < _MIN_SNR:
        return None
    amplitude = float(np.exp(mean[best, 0]) * np.cos(np.pi * half_turns[best, 0]))
    band, error = [float(low[best]), float(high[best])], abs(amplitude) / float(snr[best])
    delay_error = float(total(x**2)[best, 0] ** -0.5 / top)
    return Plateau(band, amplitude, error, lag + float(delay[best, 0] / top), delay_error)
