"""The target's own noise, which references tell apart from that of the signals.

With the true couplings the residual is the target's noise less the signals'. The target less what
the references explain of the terms has the same noise of the target, and none of the signals'.
Their cross-spectrum is therefore the target's own. For three like sensors it is Sleeman's
self-noise.
"""

from dataclasses import replace

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp.bands import band_sums
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.noise.bands import NoiseSpectrum, band_averages

_DRAWS = 4000


def own_noise(fit: SettledFit, noise: list[NoiseSpectrum]) -> list[NoiseSpectrum]:
    """Return it in the bands of each recording's ``noise``. It is NaN where it may be zero."""
    spectra, (residual, _, plain, lift) = fit.spectra, fit.recorded
    if fit.transformer.unexplained is None:
        return []
    rest = _unexplained(fit, fit.transformer)
    if plain.any():
        unfiltered = fit.transformer.without_filter(fit.amplitudes, fit.nonlinear)
        rest = np.where(plain, _unexplained(fit, unfiltered), rest)
    other = residual + rest * lift
    absorbed = 0.0 if spectra.absorbed is None else spectra.absorbed * spectra.colour
    products = np.array([residual, other, residual]) * np.conj([residual, other, other])
    first, second, cross = band_sums(products + absorbed, spectra.edges) / spectra.counts
    levels = _cross_levels(first.real, second.real, cross, band_averages(spectra))
    quantiles = np.quantile(levels, [0.5, 0.05, 0.95], axis=0)
    asds = np.sqrt(np.where(quantiles[1] > 0, quantiles, np.nan))
    own = (asds[:, spectra.owners == k] for k in range(len(noise)))
    pairs = zip(noise, own, strict=True)
    return [replace(one, asd=mid, asd_q05=low, asd_q95=high) for one, (mid, low, high) in pairs]


def _unexplained(fit: SettledFit, transformer: Transformer) -> Complexes:
    """Return the part of the terms that the references do not explain, in the user's units."""
    spectra, rests = transformer.spectra, transformer.unexplained
    assert rests is not None
    unexplained = replace(spectra, values=np.vstack([0 * rests[:1], -rests]), slipping=())
    rest = unexplained.residual(fit.amplitudes, fit.nonlinear)
    for signal in fit.unscaled:
        term, frequencies = fit.terms[signal], spectra.frequencies
        curve = term.response(frequencies) * np.exp(2j * np.pi * term.lag * frequencies)
        rest += curve * rests[signal]
    return rest * np.sqrt(spectra.colour)


def _cross_levels(first: Floats, second: Floats, cross: Floats, averages: Floats) -> Floats:
    """Draw the real part of a cross-spectrum, from the powers and the cross-power of so many bins.

    It is the first's level, which is inverse-gamma, times the regression of the second on it.
    """
    rng, size = np.random.default_rng(0), (_DRAWS, len(averages))
    level = first * averages / rng.standard_gamma(averages, size)
    left = np.maximum(second - np.abs(cross) ** 2 / first, 0.0)
    left = left / rng.standard_gamma(np.maximum(averages - 1, 0.5), size)
    return level * (cross.real / first + np.sqrt(left / first / 2) * rng.standard_normal(size))
