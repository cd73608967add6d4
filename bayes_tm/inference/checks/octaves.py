"""Each signal's amplitude and delay, octave by octave: the test of the model itself."""

from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import TINY, Flags, Floats, Indices
from bayes_tm.dsp.bands import band_sums
from bayes_tm.engine.linear.score import jointly
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.engine.spectra.bins import Spectra
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.significance import DETECTED

_BEARS = np.array([1e-3, 1e-2])[:, None, None]
"""With less of the best band's information, a band cannot move an amplitude, or a delay."""

_SWAYED = 2.5
"""Errors by which the bands that make no claim may move an octave's gain, before they set it."""


@dataclass(frozen=True)
class Octaves:
    """Separate fits from ``low`` to ``high`` Hz. The other arrays have shape (octaves, signals).

    A delay comes from the phase of the coupling, so it is the one within half a cycle of the fit.
    A shape is taken as fitted, and these are the gain and delay in front of it.

    ``claimed`` is False where an octave has next to no bearing on a signal's fit, or is swayed
    by bands that are not `claimed_bands`. It is None in a result stored by release 0.1.0.
    """

    low: Floats
    high: Floats
    amplitude: Floats
    amplitude_error: Floats
    delay: Floats
    delay_error: Floats
    claimed: Flags | None = None


def octave_of_band(spectra: Spectra) -> Indices:
    """Number the octaves between powers of two in Hz, merging those with too few bins to fit."""
    middles = band_sums(spectra.frequencies, spectra.edges) / spectra.counts
    raw = np.floor(np.log2(middles) + 1e-9)
    needed = max(24, 6 * spectra.signal_count)
    numbers, number, held = np.zeros(len(raw), int), 0, 0
    for value in np.unique(raw):
        if held >= needed and spectra.counts[raw >= value].sum() >= needed:
            number, held = number + 1, 0
        numbers[raw == value] = number
        held += spectra.counts[raw == value].sum()
    return numbers


def _limits(spectra: Spectra, numbers: Indices) -> tuple[Floats, Floats]:
    first, last = spectra.limits
    members = [numbers == number for number in range(numbers.max() + 1)]
    return np.array([first[m].min() for m in members]), np.array([last[m].max() for m in members])


def claimed_bands(information: Floats, amplitudes: Floats) -> Flags:
    """Mark the bands that bear on each signal's fit, or in which its subtraction shows.

    In the others the fit makes no claim. A sensor's own noise, or a control loop, makes a signal
    coherent with the residual there although the coupling is right. ``information`` is each
    band's on each amplitude, and then on each delay.
    """
    informative = (information > _BEARS * information.max(axis=1, keepdims=True)).any(axis=0)
    return informative | (amplitudes**2 * information[0] > 1)


def claims(moments: Moments, weights: Floats, amplitudes: Floats) -> Flags:
    """Return the `claimed_bands` of a fit, of shape (bands, signals)."""
    return claimed_bands(moments.information(weights), amplitudes)


def fit_octaves(fit: SettledFit) -> Octaves:
    """Give every signal a complex gain of its own in each octave, by reweighted least squares."""
    spectra, moments, amplitudes = fit.spectra, fit.moments, fit.amplitudes
    numbers, own = octave_of_band(spectra), moments.signal_power(np.diag(fit.weights)) + TINY
    grams = moments.band_grams(fit.nonlinear)
    overlaps = moments.band_overlaps(amplitudes, fit.nonlinear)
    power, moment = moments.information(np.ones(len(fit.power)), (0, 1))
    tested, rows, swayed, information = claims(moments, fit.weights, amplitudes), [], [], []
    for bands in numbers == np.arange(numbers.max() + 1)[:, None]:
        left = fit.power[bands]
        for _ in range(4):
            weights = fit.levels.averages[bands] / left
            gram = np.tensordot(weights, grams[bands], 1)
            extra, inverse = jointly(gram, weights @ overlaps[bands])
            change = (grams[bands] @ extra.conj() - 2 * overlaps[bands]) @ extra
            left = np.maximum(fit.power[bands] + change.real, 1e-12 * fit.power[bands])
        fitted = np.average(fit.band_gains[bands], axis=0, weights=own[bands])
        signs = np.where(fitted.real < 0, -1, 1)
        gain, error = (fitted + extra) * signs, np.sqrt(np.abs(np.diag(inverse)) / 2)
        omega = weights @ moment[bands] / (weights @ power[bands] + TINY**0.5)
        omega = np.maximum(omega, moments.omega.min())
        # The part of |gain| that is noise is taken out, so that no coupling reads as zero.
        height = np.sqrt(np.maximum(np.abs(gain) ** 2 - error**2, 0.0))
        swayed.append(np.abs(inverse @ (weights @ (overlaps * ~tested)[bands])) > _SWAYED * error)
        information.append([1 / (2 * error**2), omega**2 / (2 * error**2)])
        delay = fit.nonlinear[: len(gain)] - np.angle(gain) / omega
        phase_error = error / np.maximum(np.abs(gain), error / np.pi)
        rows.append([signs * height, error, delay, phase_error / omega])
    # An octave frees every signal, so only what tells one from the others bears on it.
    claimed = claimed_bands(np.swapaxes(information, 0, 1), amplitudes / DETECTED)
    claimed &= ~np.array(swayed)
    columns = [*_limits(spectra, numbers), *np.moveaxis(np.array(rows), 1, 0)]
    return Octaves(*columns, claimed)  # type: ignore[call-arg]
