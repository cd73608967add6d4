"""The spectrum of the residual, with its credible band."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from bayes_tm.arrays import Flags, Floats, Indices, Tabulated
from bayes_tm.dsp.bands import MIN_BINS, band_sums, interpolate, merged_edges
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.engine.spectra.bins import Spectra
from bayes_tm.errors import InputError

_LEVELS = 128

DIVIDED = 2 * MIN_BINS
"""A band with this many bins is as narrow as any is made, 10 %, so its bins are not kept apart."""

_MOSTLY = 0.9
"""Where less of a band is its own noise, a known floor cannot be taken from single bins."""

_STEEP = 4
"""Across a band that varies less, the spectrum takes its mean near the middle."""

_BELOW, _ABOVE = 0.5, 1.05
"""A spectrum is extended to these multiples of its ends: enough for a record twice as long, and
for half a band at the top."""


@dataclass(frozen=True)
class NoiseSpectrum(Tabulated):
    """The one-sided amplitude spectral density of the residual, in ``unit`` per √Hz.

    Called with frequencies, it gives the PSD there, so it can be the ``psd`` of a later fit.

    Attributes
    ----------
    low, high : ndarray, shape (bands,)
        The ends of each band, in Hz.
    frequency : ndarray, shape (bands,)
        The middle of the band or, where the spectrum is steep, the place at which it takes its mean
        value, in Hz.
    asd, asd_q05, asd_q95 : ndarray, shape (bands,)
        The root of the mean PSD over the band: its posterior median and its 90 % interval, which
        includes the uncertainty of the amplitudes and delays. A line counts as noise in a bin or
        two, so its band has a wide interval, and a median up to 20 % high. The ``lines`` of the
        smooth spectrum measure it as a steady tone.
    unit : str
        The target's unit.
    """

    frequency: Floats
    low: Floats
    high: Floats
    asd: Floats
    asd_q05: Floats
    asd_q95: Floats
    unit: str = ""
    COLUMNS = ("frequency", "low", "high", "asd", "asd_q05", "asd_q95")

    @property
    def psd(self) -> Floats:
        """The square of ``asd``, in ``unit``²/Hz."""
        return self.asd**2

    def __call__(self, frequencies: ArrayLike) -> Floats:
        """Return the PSD, interpolated on logarithmic axes.

        Parameters
        ----------
        frequencies : array_like, shape (n,)
            In Hz.

        Returns
        -------
        ndarray, shape (n,)
            In ``unit``²/Hz. It is NaN well outside the bands.
        """
        wanted = within_reach(frequencies, self.low, self.high)
        return interpolate(wanted, self.frequency, self.psd, trend=1)


def within_reach(frequencies: ArrayLike, low: Floats, high: Floats) -> Floats:
    """Return the frequencies, with NaN for those well outside the bands that have these ends."""
    wanted = np.asarray(frequencies, dtype=float)
    return np.where((wanted >= _BELOW * low[0]) & (wanted <= _ABOVE * high[-1]), wanted, np.nan)


@dataclass(frozen=True)
class NoiseCells:
    """Runs of ``count`` bins from ``low`` to ``high`` Hz, from which any reported band is made.

    ``power`` is ``sum c_k |R_k|^2``, of shape (draws, cells), and ``colour`` is ``sum c_k``.
    ``shape`` is as in `band_averages`, and ``frequency`` as in `NoiseSpectrum`.
    """

    frequency: Floats
    low: Floats
    high: Floats
    count: Indices
    colour: Floats
    shape: Floats
    power: Floats

    def edges(self, bins: int) -> Indices:
        """Group the cells into bands 10 % wide, of at least so many ``bins``."""
        before = np.r_[0, np.cumsum(self.count)]
        return merged_edges(self.low, self.high, before, min(bins, int(before[-1])))

    def averages(self, edges: Indices) -> Floats:
        return _averages(self.colour, edges, self.shape)

    def spectrum(self, unit: str, bins: int | None = None) -> NoiseSpectrum:
        """Return the spectrum in bands of at least so many ``bins``, or else cell by cell.

        Given one draw, a band's mean PSD is inverse-gamma. The posterior mixes these over draws.
        """
        edges = np.arange(len(self.count) + 1) if bins is None else self.edges(bins)
        averages = self.averages(edges)[:, None]
        factors = averages / gammaincinv(averages, (np.arange(_LEVELS) + 0.5) / _LEVELS)
        means = band_sums(self.power, edges) / band_sums(self.count, edges)
        levels = np.sort((means.T[:, :, None] * factors[:, None, :]).reshape(len(averages), -1))
        # Averaging over one step of the grid of factors makes the quantiles smooth.
        half = len(means) / 2
        middles = np.array([0.5, 0.05, 0.95]) * levels.shape[1]
        asd = np.sqrt([levels[:, int(m - half) : int(m + half) + 1].mean(axis=1) for m in middles])
        colour, bands = self.colour / self.count, starmap(slice, pairwise(edges))
        places = [_place(self.frequency[k], colour[k], self.count[k]) for k in bands]
        low, high = self.low[edges[:-1]], self.high[edges[1:] - 1]
        return NoiseSpectrum(np.array(places), low, high, asd[0], asd[1], asd[2], unit)


def checked_bins(bins: Any) -> int:
    number = isinstance(bins, int | float | np.integer) and not isinstance(bins, bool)
    if not (number and bins >= 1 and bins % 1 == 0):
        raise InputError(
            f"the least number of bins in a band of the noise is {bins!r}: give a whole number "
            f"from 1 up. The fit's own bands have {MIN_BINS}."
        )
    return int(bins)


def band_averages(spectra: Spectra) -> Floats:
    """Return ``gamma (sum c)^2 / sum c^2``: how many independent bins set each band's mean PSD.

    ``c`` undoes the whitening. Where it varies across a band, a few bins carry most of the mean.
    """
    return _averages(spectra.colour, spectra.edges, GAMMA * spectra.information_fraction)


def _averages(colour: Floats, edges: Indices, own: Floats | float = GAMMA) -> Floats:
    shares = colour / np.repeat(band_sums(colour, edges), np.diff(edges))
    return 1 / band_sums(shares**2 / own, edges)


def noise_cells(
    fit: SettledFit, power: Floats, by_bin: Callable[[Flags], Floats] | None = None
) -> list[NoiseCells]:
    """Return each experiment's cells from ``sum c_k |R_k|^2``, of shape (draws, bands).

    They are the fit's bands. Given ``by_bin``, which has that power in each bin of some bands, the
    wide bands are divided into their bins. One that holds a line stays whole: leakage, not noise,
    would set the bins beside the line. So does one that much rounding noise is taken out of.
    """
    spectra, lines = fit.spectra, fit.recorded.lined
    own = without_rounding(fit, power)
    divided = (spectra.counts < DIVIDED) & ~lines & (own > _MOSTLY) & (by_bin is not None)
    single = spectra.per_bin(divided)
    edges = np.union1d(spectra.edges, np.flatnonzero(single))
    band = np.searchsorted(spectra.edges, edges[:-1], side="right") - 1
    power = (power * own * _line_corrections(fit))[:, band]
    if by_bin and divided.any():
        bins, counts = by_bin(divided), spectra.counts[divided]
        sums = band_sums(bins, np.r_[0, np.cumsum(counts)])
        power[:, divided[band]] *= bins / np.repeat(sums, counts, axis=1)
    frequencies, colour = spectra.frequencies, spectra.colour
    places = np.array([_place(frequencies[a:b], colour[a:b]) for a, b in pairwise(edges)])
    limits = frequencies[[edges[:-1], edges[1:] - 1]]
    shape = _averages(colour, edges, GAMMA * spectra.information_fraction) * own[band] ** 2
    columns = [places, *limits, np.diff(edges), band_sums(colour, edges), shape, power]
    owned = spectra.owners[band] == np.unique(spectra.owners)[:, None]
    return [NoiseCells(*(column.compress(one, -1) for column in columns)) for one in owned]


def without_rounding(fit: SettledFit, power: Floats) -> Floats:
    """Return the share of each band's power that is not the known noise of a rounded signal.

    That share has the error of the whole. One under its error is an upper limit, and is set there.
    """
    spectra, known = fit.spectra, np.zeros(len(fit.spectra.frequencies))
    for index, one in enumerate(fit.model.examined if fit.model.robust else ()):
        bins = spectra.per_bin(spectra.owners == index)
        known[bins] = one.rounding_psd(spectra.frequencies[bins])
    if not known.any():
        return np.ones(len(spectra.counts))
    left = 1 - band_sums(known, spectra.edges) / power.mean(axis=0)
    return np.maximum(left, np.minimum(band_averages(spectra) ** -0.5, 1.0))


def _line_corrections(fit: SettledFit) -> Floats:
    """Return, per band, the factor that puts right the power of a line narrower than a bin."""
    spectra = fit.spectra
    right, undone = spectra.power(fit.recorded.bins), spectra.unwhitened(fit.residual)
    return (right + spectra.rounding) / (undone + spectra.rounding)


def _place(frequencies: Floats, colour: Floats, counts: Indices | None = None) -> float:
    if len(frequencies) == 1:
        return float(frequencies[0])
    middle = float(np.average(frequencies, weights=counts))
    if colour.max() < _STEEP * colour.min():
        return middle
    excess = np.log(colour / np.average(colour, weights=counts))
    before = np.flatnonzero((excess[:-1] > 0) != (excess[1:] > 0))
    share = excess[before] / (excess[before] - excess[before + 1])
    crossings = frequencies[before] + share * np.diff(frequencies)[before]
    return float(crossings[np.abs(crossings - middle).argmin()])
