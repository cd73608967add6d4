"""The operator Δ: the couplings fitted on one run, taken out of another."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats, Span
from bayes_tm.data import Recording, as_recording
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.fir import PASSBAND, WIDEST_PASSBAND
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.inference.checks.calibration_limited import calibration_limited
from bayes_tm.inference.checks.non_stationary import non_stationary
from bayes_tm.inference.checks.outside_calibration import outside_calibration
from bayes_tm.inference.checks.stale_calibration import stale_calibration
from bayes_tm.inference.results.noise import (
    NoiseSpectrum,
    band_shapes,
    noise_spectra,
)
from bayes_tm.inference.results.result import Result
from bayes_tm.inference.results.settled_fit import SettledFit
from bayes_tm.inference.results.subtraction import subtract, with_channels
from bayes_tm.likelihoods import Lambda
from bayes_tm.model import Model, Signal
from bayes_tm.model.channels import channel_series

_DRAWS = 256


@dataclass(frozen=True)
class Measurement:
    """What a calibration makes of a recording.

    ``residual`` is the calibrated series at the calibration's best fit. The interval of
    ``noise`` includes the calibration's uncertainty. ``calibration_asd`` is, for each band of
    ``noise``, the spectrum that errors of that size are expected to leave in the residual.
    """

    residual: Recording
    noise: NoiseSpectrum
    calibration_asd: Floats
    warnings: list[FitWarning]

    def columns(self) -> dict[str, Floats]:
        """Return the spectrum as a table, with one row per band."""
        return self.noise.columns() | {"calibration_asd": self.calibration_asd}


class Operator:
    """``Δ x = x(t) - sum_i theta_i s_i(t - tau_i)``, with the posterior of an earlier fit.

    With the target ``x12:d2`` it turns displacement telemetry into calibrated acceleration.
    ``calibration`` is a `Result`, fresh or loaded. The recordings that it is applied to may have
    another rate and length, and need the same channels in the same units.

    They do not update the calibration. In a closed loop a quiet run's signals are made of its
    own noise, which biases any fit to it.
    """

    def __init__(self, calibration: Result) -> None:
        if not isinstance(calibration, Result):
            raise InputError(
                f"a calibration is a Result, not {type(calibration).__name__}: give what `sample` "
                "or `load` returned."
            )
        self.calibration, about = calibration, calibration.description
        self.target, self.signals = about.target, about.signals
        self.amplitudes, self.delays = (
            np.array([found.best[key] for found in calibration.couplings.values()])
            for key in ("amplitude", "delay")
        )

    def __call__(self, data: Recording | Any) -> Recording:
        """Return the calibrated series, named as the target. It is NaN near gaps and the ends."""
        return self._residual(self._checked(data), PASSBAND)

    def measure(
        self,
        data: Recording | Any,
        band: Span | None = None,
        notches: Iterable[Span] | None = None,
    ) -> Measurement:
        """Return the calibrated series and its spectrum, mixed over the calibration's draws.

        ``band`` and ``notches`` (Hz) default to the calibration's.
        """
        recording, about = self._checked(data), self.calibration.description
        if band is None:
            band = self._default_band(recording)
        inherited = notches is None
        if notches is None:
            notches = [(low, high) for low, high in about.notches]
        # A channel that rests in this run, as an injection's monitor does, has no spectrum.
        moving = [k for k, name in enumerate(self.signals) if _moves(recording, name)]
        held = [Signal(self.signals[k], self.amplitudes[k], self.delays[k]) for k in moving]
        model = Model(recording, self.target, held, band, notches=notches)

        spectra = model.spectra.weighted(model.spectra.colour)
        best = spectra.residual(self.amplitudes[moving], self.delays[moving])
        powers, error = [], np.zeros(len(spectra.counts))
        white_error, draws = error.copy(), [values[:, moving] for values in self._draws()]
        for amplitudes, delays in zip(*draws, strict=True):
            residual = spectra.residual(amplitudes, delays)
            powers.append(spectra.power(residual))
            left = np.abs(residual - best) ** 2 / _DRAWS
            error += band_sums(left, spectra.edges)
            white_error += band_sums(left / model.spectra.colour, spectra.edges)
        fit, budget = SettledFit(Lambda(model), *draws), self._strongest_terms(moving)
        (noise,) = noise_spectra(fit, np.array(powers))
        limited = error * np.sqrt(band_shapes(model.spectra)) > spectra.power(best)
        warnings = [
            *stale_calibration(fit, white_error, *budget),
            *self._inherited(),
            *calibration_limited(noise, limited),
            *outside_calibration(noise, about.band),
            *non_stationary(fit),
            *(w for w in model.warnings if not (inherited and w.code == "notch-outside-band")),
        ]
        series = self._residual(recording, model.experiments[0].passband)
        return Measurement(series, noise, np.sqrt(error / spectra.counts), warnings)

    def __repr__(self) -> str:
        return f"Operator({self.target!r} less {self.signals})"

    def _residual(self, recording: Recording, passband: float) -> Recording:
        return subtract(recording, self.target, self.calibration.couplings, passband)

    def _checked(self, data: Recording | Any) -> Recording:
        return with_channels(as_recording(data), self.calibration.description.units)

    def _default_band(self, recording: Recording) -> Span:
        low, high = self.calibration.description.band
        if low >= PASSBAND * recording.fs:
            raise InputError(
                f"the calibration starts at {low:g} Hz, above what {recording.fs:g} Hz sampling "
                "can show. Check the rate, or give a band."
            )
        return low, high if high <= WIDEST_PASSBAND * recording.fs else PASSBAND * recording.fs

    def _draws(self) -> tuple[Floats, Floats]:
        """Return amplitudes and delays, each of shape (draws, signals), evenly from all chains."""
        result = self.calibration
        chosen = np.linspace(0, math.prod(result.draws.shape[:2]) - 1, _DRAWS, dtype=int)
        amplitudes, delays = (
            np.reshape([draws[name][chosen] for name in self.signals], (len(self.signals), _DRAWS))
            for draws in (result.amplitudes, result.delays)
        )
        return amplitudes.T, delays.T

    def _strongest_terms(self, signals: list[int]) -> tuple[Floats, Floats]:
        """Return each term's PSD, in whichever recording drove it most, and the frequencies."""
        budgets = [self.calibration.budget(k) for k in range(self.calibration.recording_count)]
        frequencies = np.unique(np.concatenate([budget.frequency for budget in budgets]))
        terms = np.zeros((len(signals), len(frequencies)))
        for budget in (budget for budget in budgets if len(budget.frequency)):
            for term, signal in zip(terms, signals, strict=True):
                psd = budget.terms[self.signals[signal]] ** 2
                np.maximum(term, np.interp(frequencies, budget.frequency, psd, 0, 0), out=term)
        return terms, frequencies

    def _inherited(self) -> list[FitWarning]:
        return [
            FitWarning(w.code, f"In the calibration: {w.message}", w.signal, w.details)
            for w in self.calibration.warnings
            if w.code not in ("data-dropped", "notch-outside-band")
        ]


def _moves(recording: Recording, name: str) -> bool:
    series = channel_series(recording, name)
    known = series[np.isfinite(series)]
    return bool(known.size == 0 or known.min() < known.max())
