"""From a fit's bins to its `Spectrum`: set the lines aside, and fit the curve to the rest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_tm.arrays import TINY, Floats
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.fourier import GAMMA, lowest_bins
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.noise.bands import NoiseCells, without_rounding
from bayes_tm.noise.curve import Curve, fit_curve
from bayes_tm.noise.lines import Lines, bin_floor
from bayes_tm.noise.periodogram import Periodogram
from bayes_tm.noise.spectrum import DRAWS, Spectrum

_BLURRED_BINS, _TOLERATED_BIAS = 24, 1.25
"""So many of a stretch's bins are corrected for the taper, if it raises one by over this factor.
Less is within the error of the curve's end."""


def smooth_spectra(
    fit: SettledFit, cells: Sequence[NoiseCells], rng: np.random.Generator
) -> list[Spectrum]:
    """Return each recording's spectrum. Its ``cells`` have the power under the couplings' draws."""
    spectra, found, start = fit.spectra, [], 0
    power = (fit.residual.real**2 + fit.residual.imag**2 + bin_floor(fit)) * spectra.colour
    own_share = spectra.per_bin(without_rounding(fit, band_sums(power, spectra.edges)[None]))
    shape = GAMMA * spectra.information_fraction * own_share**2
    lined = spectra.per_bin(fit.recorded.lined)
    for index, (one, experiment) in enumerate(zip(cells, fit.experiments, strict=True)):
        edges = np.r_[0, np.cumsum(one.count)]
        own, mean = slice(start, start := start + edges[-1]), one.power.mean(axis=0) + TINY
        scale = np.repeat(mean / band_sums(power[own], edges), one.count)
        # A band's mean has its line put right, which says nothing of the bins beside the line.
        scale = np.where(lined[own], own_share[own], scale)
        bins = Periodogram.of_bins(spectra.frequencies[own], power[own] * scale + TINY, shape[own])
        band = np.repeat(np.arange(len(mean)), one.count)
        lines = Lines(fit, index, own, replace(bins, band=band, factors=one.power / mean))
        bins, kept = lines.without()
        curve, coarse = fit_curve(bins, DRAWS, rng)
        durations, taps = fit.transformer.durations[own][kept], fit.transformer.whiteners[index]
        bias = _taper_bias(curve, taps, experiment.fs, bins.frequency, durations)
        if bias.max() > _TOLERATED_BIAS:
            # Only a share of such a bin's power tells of its own frequency.
            corrected = replace(bins, power=bins.power / bias, shape=bins.shape / bias**2)
            curve, coarse = fit_curve(corrected, DRAWS, rng)
        extent = experiment.band, experiment.fs, experiment.longest / experiment.fs
        found.append(Spectrum(curve, lines.measured(curve, rng), coarse, *extent, fit.unit))
    return found


def _taper_bias(
    curve: Curve, taps: Floats, fs: float, frequencies: Floats, durations: Floats
) -> Floats:
    """Return the factor by which the taper raises each bin, if the PSD follows a curve.

    It blurs what the filter has left of a slope, which matters only in a stretch's lowest bins.
    """
    bias, numbers = np.ones(len(frequencies)), np.rint(frequencies * durations).astype(int)
    if not (low := numbers < _BLURRED_BINS).any():
        return bias
    places, weights = lowest_bins(_BLURRED_BINS)
    around = np.c_[frequencies[low], places / durations[low, None]].clip(*curve.reach)
    grid = np.geomspace(around.min(), around.max(), 8 * _BLURRED_BINS)
    # Between the bins of stretches that differ greatly in level, the curve can swing far.
    pinned = frequencies[: np.searchsorted(frequencies, grid[-1]) + 1]
    logs = np.interp(np.log(grid), np.log(pinned), curve.middle()(pinned)[0])
    logs += 2 * np.log(np.abs(np.polyval(taps, np.exp(2j * np.pi * grid / fs))) + TINY)
    white = np.exp(np.interp(np.log(around), np.log(grid), logs - logs.max()))
    bias[low] = (white[:, 1:] * weights[numbers[low]]).sum(axis=1) / white[:, 0]
    return bias.clip(1)
