"""Undoing the pull toward zero that noise in a witness puts on a fitted coefficient.

The fitted amplitudes are the best ones to subtract with, but they are not the hardware's. With
``F`` the noise-weighted inner products of the signals, and ``N`` the part of ``F`` that is
sensing noise, their expectation is ``F⁻¹ (F - N) theta``. The pull does not shrink with the length
of a run, as the errors do, so in a long one it is many times the error.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from bayes_tm.arrays import Complexes, Floats, Span, Spectrum
from bayes_tm.dsp.bands import usable_bins
from bayes_tm.dsp.fourier import transform
from bayes_tm.errors import InputError
from bayes_tm.instruments.lisa import tdi
from bayes_tm.instruments.lisa.arms import derivative_order
from bayes_tm.instruments.lisa.combination import Combination, require
from bayes_tm.instruments.lisa.couplings import Coupling

_LARGEST_SHARE = 0.2
"""Beyond this, the scatter of ``N`` itself would add noticeably to the errors."""


def undo_attenuation(
    combination: Combination,
    amplitudes: Mapping[str, ArrayLike],
    witness_noise: Mapping[str, Spectrum],
    residual: Spectrum,
    band: Span,
) -> dict[str, Floats]:
    """Correct amplitudes for the bias towards zero that noisy witnesses give them.

    They are multiplied by ``(F - N)⁻¹ F``, where ``F`` is the signals' Fisher matrix and ``N`` the
    part of it that is sensing noise.

    Parameters
    ----------
    combination : Combination
        The fit must have all of its signals, with no delay.
    amplitudes : mapping of str to float or ndarray
        By signal, the fitted values or their draws.
    witness_noise : mapping of str to callable
        The PSD of each witness's sensing noise, taken as exactly known and independent of all else.
    residual : callable
        The PSD of the fit's residual, such as ``result.noise()``.
    band : (float, float)
        The fit's band in Hz, ``model.band``.

    Returns
    -------
    dict of str to ndarray
        The corrected amplitudes, by signal.
    """
    signals, data = combination.signals, combination.recording
    require(amplitudes, signals)
    witnesses = [combination.couplings[name].witness for name in signals]
    require(witness_noise, witnesses)
    same = np.equal.outer(witnesses, witnesses)
    total, noise = np.zeros((2, len(signals), len(signals)))
    for run in combination.spans:
        frequencies, used = usable_bins(run.stop - run.start, data.fs, band, combination.notches)
        if not used.any():
            continue
        frequencies = frequencies[used]
        level = np.sqrt(residual(frequencies))
        spectra = np.array([transform(data[name][run], data.fs)[used] for name in signals]) / level
        sensed = _gains(combination, frequencies) / level
        sensed *= np.sqrt([witness_noise[name](frequencies) for name in witnesses])
        total += (spectra @ spectra.conj().T).real
        noise += (sensed @ sensed.conj().T).real * same
    if not (np.isfinite([total, noise]).all() and total.any()):
        raise InputError(
            f"the band {band[0]:g} to {band[1]:g} Hz holds no data, or a PSD is not finite there: "
            "give the fit's own band and noise."
        )
    sizes = np.sqrt(np.diag(total))
    total, noise = total / np.outer(sizes, sizes), noise / np.outer(sizes, sizes)
    share = scipy.linalg.eigvalsh(noise, total).max(initial=0.0)
    if share > _LARGEST_SHARE:
        raise InputError(
            f"sensing noise makes up {share:.0%} of a combination of the signals, and the "
            f"correction holds up to {_LARGEST_SHARE:.0%}. Check the units of the PSDs, or fit a "
            "band where the witnesses are cleaner."
        )
    correction = np.linalg.solve(total - noise, total) * sizes / sizes[:, None]
    fitted = np.array([amplitudes[name] for name in signals], dtype=float)
    return dict(zip(signals, correction @ fitted, strict=True))


def _gains(combination: Combination, frequencies: Floats) -> Complexes:
    """Return the gain from each signal's witness to that signal, flattened."""
    own = combination.light_times, combination.channel, combination.generation
    gains = witness_gains(combination.couplings.values(), frequencies, *own)
    return gains * np.sqrt(combination.flattener.gain(frequencies))


def witness_gains(
    couplings: Iterable[Coupling],
    frequencies: Floats,
    light_times: Mapping[str, float],
    channel: str,
    generation: int,
) -> Complexes:
    """Return the gain from each coupling's witness to a combination, as rows."""
    s, links = 2j * np.pi * frequencies, tdi.transfer(frequencies, light_times, channel, generation)
    gains = []
    for each in couplings:
        near, far = each.bench, each.bench[::-1]
        gain = each.local * links[near] + each.distant * links[far] * np.exp(-s * light_times[far])
        gains.append(gain * s ** (2 - derivative_order(each.quantity)))
    return np.array(gains)
