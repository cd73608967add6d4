"""Where a calibration is applied: stale, too rough, beyond its band, or at the mean of a drift.

In a closed loop, the signals of a quiet run are made of its noise, and so are coherent with the
residual however right the calibration is. Coherence therefore counts in two cases only: another
gain and delay remove all of it, or the signal is about as strong as it was in the calibration,
which showed none. If the calibration had references, only what they explain of a signal is tested,
since its own noise stays in the residual.
"""

import numpy as np

from bayes_tm.arrays import TINY, Floats
from bayes_tm.dsp.bands import RELATIVE_WIDTH, band_sums
from bayes_tm.engine.search.maximiser import ESTIMATES, Maximiser
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.faulty_samples import Faults
from bayes_tm.inference.checks.misfit import Misfit
from bayes_tm.inference.checks.octaves import claimed_bands, octave_of_band
from bayes_tm.inference.checks.residual_coherent import band_tests, coherent_at
from bayes_tm.model import Signal
from bayes_tm.model.parameters import Parameters
from bayes_tm.noise.bands import NoiseSpectrum
from bayes_tm.phrases import measurement
from bayes_tm.significance import DETECTED, false_alarm

_COMPARABLE = 0.3
"""A signal with this share of its power in the calibration is still driven as it was there."""

_SEARCHED_CYCLES = 4
"""A delay that has moved is looked for within this many of the band's shortest cycles."""


def stale_calibration(
    fit: SettledFit, error: Floats, terms: Floats, frequencies: Floats, faults: Faults
) -> list[FitWarning]:
    """Test a recording whose couplings are fixed at the calibration's best fit.

    ``fit`` holds the calibration's draws, whose scatter leaves the power ``error`` in each
    band. ``terms`` is the PSD that each signal added to the calibration, at the ``frequencies``.
    """
    if not terms.size:
        return []
    moments, spectra, amplitudes = fit.moments, fit.spectra, fit.amplitudes
    numbers = octave_of_band(spectra)
    information = moments.information(fit.weights)
    now = spectra.unwhitened(spectra.values[1 : len(amplitudes) + 1])
    per_bin = [np.interp(spectra.frequencies, frequencies, psd, np.inf, np.inf) for psd in terms]
    then = np.maximum(band_sums(np.array(per_bin), spectra.edges), TINY**0.5)
    ratio = (amplitudes[:, None] ** 2 * now / then).T
    known = np.divide(1.0, ratio, out=np.zeros(ratio.shape), where=ratio > 0)
    tested = claimed_bands(information * known, amplitudes) & (ratio > _COMPARABLE)
    signals = [k for k in range(len(amplitudes)) if k not in faults.untested]
    if projection := fit.transformer.projection:
        signals = [k for k in signals if k not in projection.unfollowed]
        tested = claimed_bands(information, amplitudes) & projection.referenced[:, None]
    # The calibration's own errors add up over the bands, and are no fault of these data.
    weights = fit.weights / (1 + (fit.weights * error) @ tested.any(axis=1))
    misfit = Misfit(fit, spectra.per_bin(np.sqrt(weights)), faults.sound)
    culprits = [finding.signal for finding in misfit.findings(band_tests(fit, signals, tested))]
    # With hardly more bands than parameters, a gain and a delay would pass for any filter.
    telling = len(numbers) > 2 * len(amplitudes) and not faults.warnings
    alarm = false_alarm("band")
    doubted = culprits or (telling and coherent_at(fit.maximiser, fit.point, numbers, alarm))
    moved = {k: found for k, found in _moved(fit).items() if k in signals} if doubted else {}
    return [_warning(fit, signal, moved.get(signal)) for signal in moved or culprits]


def _moved(fit: SettledFit) -> dict[int, list[float]]:
    """Fit the couplings anew. If they then hold, return those that differ, with their errors."""
    spectra, count = fit.spectra, len(fit.names)
    reach = _SEARCHED_CYCLES / spectra.frequencies.max()
    bounds = np.add.outer(fit.nonlinear, [-reach, reach])
    signals = [Signal(name, delay=own) for name, own in zip(fit.names, bounds, strict=True)]
    moments = Moments(spectra, fit.amplitudes, np.full(count, reach))
    maximiser = Maximiser(moments, fit.levels, Parameters(signals, 0.0))
    before = np.r_[fit.amplitudes, fit.nonlinear]
    point = maximiser.maximise(before, tolerance=0.01)
    if coherent_at(maximiser, point, octave_of_band(spectra), false_alarm("band")):
        return {}
    errors = maximiser.errors(point)
    scatter = np.hstack([fit.amplitude_draws, fit.delay_draws]).std(axis=0)
    far = np.abs(point - before) > DETECTED * np.hypot(errors, scatter)
    timed = np.abs(point[:count]) > DETECTED * errors[:count]
    moved = np.flatnonzero(far[:count] | far[count:] & timed).tolist()
    return {signal: maximiser.estimates(point)[:, signal].tolist() for signal in moved}


def _warning(fit: SettledFit, signal: int, found: list[float] | None) -> FitWarning:
    name, details = fit.names[signal], {}
    finding = "its coupling has changed"
    if found:
        details = dict(zip(ESTIMATES, found, strict=True))
        finding = (
            f"these data give an amplitude of {measurement(*found[::2])} and a delay of "
            f"{measurement(*found[1::2])} s, where the calibration has "
            f"{fit.amplitudes[signal]:.5g} and {fit.nonlinear[signal]:.5g} s"
        )
    message = (
        f"The residual is still coherent with {name!r}: {finding}. The calibration no longer "
        "fits, and the noise is too high. Calibrate again, or fit this recording itself."
    )
    return FitWarning("residual-coherent", message, name, details)


def calibration_limited(noise: NoiseSpectrum, limited: Floats) -> list[FitWarning]:
    """Warn of the bands in which the calibration's error outweighs the statistical one."""
    if not limited.any():
        return []
    low, high = float(noise.low[limited][0]), float(noise.high[limited][-1])
    message = (
        f"In {limited.sum()} of {len(limited)} bands, from {low:.3g} to {high:.3g} Hz, what the "
        "calibration's errors leave behind exceeds the spectrum's statistical error. Read the "
        "spectrum there as an upper limit, or calibrate with stronger or longer injections."
    )
    return [FitWarning("calibration-limited", message, details={"band": [low, high]})]


def outside_calibration(noise: NoiseSpectrum, fitted: list[float]) -> list[FitWarning]:
    low, high = float(noise.low[0]), float(noise.high[-1])
    if low > (1 - RELATIVE_WIDTH) * fitted[0] and high < (1 + RELATIVE_WIDTH) * fitted[1]:
        return []
    message = (
        f"The spectrum runs from {low:.3g} to {high:.3g} Hz, but the calibration was fitted from "
        f"{fitted[0]:.3g} to {fitted[1]:.3g} Hz. Beyond that it takes each coupling to keep its "
        "gain and delay, which no data have shown. Calibrate over the wider band to check."
    )
    return [FitWarning("outside-calibration", message, details={"band": list(fitted)})]


def held_steady(name: str, amplitudes: Floats, delays: Floats) -> FitWarning:
    """Say of a coupling with this track that other recordings get its mean."""
    tracks = {"amplitude_range": amplitudes, "delay_range": delays}
    ranges = {key: [float(values.min()), float(values.max())] for key, values in tracks.items()}
    (least, most), (first, last) = ranges.values()
    message = (
        f"The coupling of {name!r} drifted in the calibration, its amplitude from {least:.5g} "
        f"to {most:.5g} and its delay from {first:.5g} to {last:.5g} s. Its mean is applied "
        "here, and the interval of the noise does not allow for the drift. To follow it, fit "
        "this recording itself."
    )
    return FitWarning("coupling-drifts", message, name, ranges)
