"""The spectrum of the residual, with its credible band."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from bayes_tm.arrays import Floats
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.dsp.loglog import interpolate
from bayes_tm.inference.results.settled_fit import SettledFit
from bayes_tm.model.spectra.bins import Spectra

COLUMNS = ("frequency", "low", "high", "asd", "asd_q05", "asd_q95")
"""The arrays of a `NoiseSpectrum`, as tables, JSON and stored results name them."""

_LEVELS = 128

_FEW_BINS = 0.1
"""A band whose mean rests on under this share of its bins holds a line."""

_OFF_THE_EDGE = 1.2
"""A peak closer than this to the lowest frequency is the end of a steep slope, not a line."""

_STEEP = 4
"""Across a band that varies less, the spectrum takes its mean near the middle."""


@dataclass(frozen=True)
class NoiseSpectrum:
    """The one-sided amplitude spectral density of the residual, in ``unit`` per √Hz.

    Each entry is the root of the mean PSD over a band from ``low`` to ``high`` Hz: ``asd`` is
    its posterior median, and ``asd_q05`` to ``asd_q95`` its 90 % interval, which includes the
    uncertainty of the amplitudes and delays. ``frequency`` is the middle of the band or, where
    the spectrum is steep, the place at which it takes its mean value.

    Called with frequencies, it gives the PSD there, so it can be the ``psd`` of a later fit.
    """

    frequency: Floats
    low: Floats
    high: Floats
    asd: Floats
    asd_q05: Floats
    asd_q95: Floats
    unit: str = ""

    @property
    def psd(self) -> Floats:
        return self.asd**2

    def columns(self) -> dict[str, Floats]:
        """Return the spectrum as a table, with one row per band."""
        return {name: getattr(self, name) for name in COLUMNS}

    def to_dict(self) -> dict[str, list[float]]:
        """Return the `columns` as JSON values."""
        return {name: values.tolist() for name, values in self.columns().items()}

    def __call__(self, frequencies: ArrayLike) -> Floats:
        """Interpolate on logarithmic axes. Well outside the bands the value is NaN."""
        wanted = np.asarray(frequencies, dtype=float)
        inside = (wanted >= self.low[0] / 2) & (wanted <= self.high[-1] * 1.05)
        return interpolate(np.where(inside, wanted, np.nan), self.frequency, self.psd, trend=1)


def band_shapes(spectra: Spectra) -> Floats:
    """Return ``gamma (sum c)^2 / sum c^2``: how many independent bins set each band's mean PSD.

    ``c`` undoes the whitening. Where it varies across a band, a few bins carry most of the mean.
    """
    colour = spectra.colour / np.repeat(band_sums(spectra.colour, spectra.edges), spectra.counts)
    return GAMMA / band_sums(colour**2, spectra.edges)


def _line_corrections(fit: SettledFit) -> Floats:
    """Return, per band, the factor that puts right the power of a line narrower than a bin.

    The whitening filter notches such a line, and undoing the notch amplifies whatever leaked
    into it. The line towers over its band, so the unwhitened residual measures that band well.
    """
    spectra = fit.spectra
    peaks = np.array([spectra.colour[a:b].argmax() + a for a, b in pairwise(spectra.edges)])
    beside = spectra.colour[np.clip([peaks - 1, peaks + 1], 0, len(spectra.colour) - 1)]
    lines = (band_shapes(spectra) < _FEW_BINS * spectra.counts) & (
        beside < spectra.colour[peaks]
    ).all(0)
    lines &= spectra.frequencies[peaks] > _OFF_THE_EDGE * spectra.frequencies.min()
    if not lines.any():
        return np.ones(len(lines))
    plain = spectra.power(fit.transformer.unwhitened(fit.amplitudes, fit.delays)) + spectra.rounding
    undone = spectra.power(fit.residual * np.sqrt(spectra.colour))
    return np.where(lines, plain / (undone + spectra.rounding), 1.0)


def noise_spectra(fit: SettledFit, power: Floats) -> list[NoiseSpectrum]:
    """Return each experiment's spectrum from ``sum c_k |R_k|^2``, of shape (draws, bands).

    Given one draw, a band's mean PSD is inverse-gamma. The posterior mixes these over the draws.
    """
    spectra, power = fit.spectra, power * _line_corrections(fit)
    shapes = band_shapes(spectra)[:, None]
    factors = shapes / gammaincinv(shapes, (np.arange(_LEVELS) + 0.5) / _LEVELS)
    levels = (power / spectra.counts).T[:, :, None] * factors[:, None, :]
    levels = np.sort(levels.reshape(len(shapes), -1))
    # Averaging over one step of the grid of factors makes the quantiles smooth.
    half = len(power) / 2
    middles = np.array([0.5, 0.05, 0.95]) * levels.shape[1]
    quantiles = [levels[:, int(m - half) : int(m + half) + 1].mean(axis=1) for m in middles]
    frequencies, edges = spectra.frequencies, spectra.edges
    places = [
        _place(frequencies[start:stop], spectra.colour[start:stop])
        for start, stop in pairwise(edges)
    ]
    columns = np.array([places, frequencies[edges[:-1]], frequencies[edges[1:] - 1]])
    columns = np.vstack([columns, np.sqrt(quantiles)])
    return [
        NoiseSpectrum(*columns[:, spectra.owners == owner], unit=fit.unit)  # type: ignore[misc]
        for owner in np.unique(spectra.owners)
    ]


def _place(frequencies: Floats, colour: Floats) -> float:
    middle = float(frequencies.mean())
    if colour.max() < _STEEP * colour.min():
        return middle
    excess = np.log(colour / colour.mean())
    before = np.flatnonzero((excess[:-1] > 0) != (excess[1:] > 0))
    share = excess[before] / (excess[before] - excess[before + 1])
    crossings = frequencies[before] + share * np.diff(frequencies)[before]
    return float(crossings[np.abs(crossings - middle).argmin()])
