"""The operator Δ: the couplings fitted on one run, taken out of another."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats, Span
from bayes_tm.data import Recording, as_recording
from bayes_tm.data.recording import replaced
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.fir import PASSBAND, WIDEST_PASSBAND
from bayes_tm.engine.mending.examined import Examined
from bayes_tm.engine.mending.fitted import Fitted
from bayes_tm.engine.mending.rounds import mend, unjudged
from bayes_tm.engine.model import Model, checked_spans
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.engine.spectra.set_up import SetUp
from bayes_tm.engine.spectra.treatment import Treated, treatment_of
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.inference.checks.calibration_limited import calibration_limited
from bayes_tm.inference.checks.drifted_calibration import held_steady
from bayes_tm.inference.checks.faulty_samples import faulty_samples, unexplained
from bayes_tm.inference.checks.non_stationary import non_stationary
from bayes_tm.inference.checks.outside_calibration import outside_calibration
from bayes_tm.inference.checks.stale_calibration import stale_calibration
from bayes_tm.inference.results.changes import Changes, changes_of
from bayes_tm.inference.results.estimate import Estimate
from bayes_tm.inference.results.result import Result
from bayes_tm.inference.results.subtraction import subtract, with_channels
from bayes_tm.likelihoods import Lambda
from bayes_tm.model import Signal
from bayes_tm.model.channels import channel_series
from bayes_tm.model.coupling import Values
from bayes_tm.noise.bands import (
    NoiseSpectrum,
    band_averages,
    noise_cells,
)
from bayes_tm.progress import stage

_DRAWS = 256


@dataclass(frozen=True)
class Measurement:
    """What a calibration makes of a recording.

    ``residual`` is the calibrated series at the calibration's best fit. The interval of
    ``noise`` includes the calibration's uncertainty. ``calibration_asd`` is, for each band of
    ``noise``, the spectrum that errors of that size are expected to leave in the residual.
    ``robust`` says what a robust operator changed.
    """

    residual: Recording
    noise: NoiseSpectrum
    calibration_asd: Floats
    warnings: list[FitWarning]
    robust: Changes | None = None

    def columns(self) -> dict[str, Floats]:
        """Return the spectrum as a table, with one row per band."""
        return self.noise.columns() | {"calibration_asd": self.calibration_asd}


class Operator:
    """``Δ x = x - sum_i H_i s_i``, with the posterior of an earlier fit.

    With the target ``x12:d2`` it turns displacement telemetry into calibrated acceleration.
    ``calibration`` is a `Result`, fresh or loaded. The recordings that it is applied to may have
    another rate and length, and need the same channels in the same units.

    They do not update the calibration. In a closed loop a quiet run's signals are made of its
    own noise, which biases any fit to it. A ``robust`` operator mends their faulty samples, as a
    robust fit does. By default it is robust if the calibration was.

    A coupling that drifted in the calibration is applied at its mean over that run, and `measure`
    says so. The calibration's own `Result.residual` follows the drift.
    """

    def __init__(self, calibration: Result, robust: bool | None = None) -> None:
        if not isinstance(calibration, Result):
            raise InputError(
                f"a calibration is a Result, not {type(calibration).__name__}: give what `sample` "
                "or `load` returned."
            )
        self.calibration, about = calibration, calibration.description
        self.robust = calibration.robust is not None if robust is None else bool(robust)
        self.target, self.signals = about.target, about.signals
        self._couplings = {
            name: replace(found, coupling=found.coupling.steady)
            for name, found in calibration.couplings.items()
        }
        best = [found.best for found in calibration.couplings.values()]
        self.amplitudes, self.delays = (
            np.array([values.get(key, np.nan) for values in best]) for key in ("amplitude", "delay")
        )

    @stage("cleaning")
    def __call__(self, data: Recording | Any) -> Recording:
        """Return the calibrated series, named as the target. It is NaN near gaps and the ends."""
        recording = self._checked(data)
        if not self.robust:
            return self._residual(recording, PASSBAND)
        notches = [(low, high) for low, high in self.calibration.description.notches]
        return self._measured(self._examined(recording, self._default_band(recording), notches))

    @stage("measuring the noise")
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
        _, notches = checked_spans(None, about.notches if inherited else notches)
        examined = self._examined(recording, band, notches)
        moving = {name: self._couplings[name] for name in examined.equation.couplings}
        model = self._held(examined.recording, moving, band, notches)
        among = min((len(v) for found in moving.values() for v in found.draws.values()), default=1)
        draws = [found.thinned(_DRAWS, among) for found in moving.values()]
        powers, error, white_error, fit = _under_draws(model, list(moving.values()), draws)
        fit.examined, fit.robust = [examined], self.robust
        noise = noise_cells(fit, powers)[0].spectrum(fit.unit)
        best = fit.spectra.power(fit.residual * np.sqrt(fit.spectra.colour))
        limited = error * np.sqrt(band_averages(model.spectra)) > best
        budget = self._strongest_terms(list(moving))
        # A signal that needed references is coherent with the residual however right they are.
        stale = [] if about.references else stale_calibration(fit, white_error, *budget)
        unsteady = non_stationary(fit)
        faults = faulty_samples(fit, steady=not stale + unsteady)
        # A faulty signal stays in the residual, however right the calibration is.
        faulty = [w.signal for w in faults if w.details["robust"]]
        warnings = [
            *faults,
            *(w for w in unexplained(stale, faults, fit) if w.signal not in faulty),
            *held_steady(self.calibration),
            *self._inherited(),
            *calibration_limited(noise, limited),
            *outside_calibration(noise, about.band),
            *unexplained(unsteady, faults, fit),
            *(w for w in model.warnings if not (inherited and w.code == "notch-outside-band")),
        ]
        asd = np.sqrt(error / model.spectra.counts)
        return Measurement(self._measured(examined), noise, asd, warnings, changes_of([examined]))

    def __repr__(self) -> str:
        return f"Operator({self.target!r} less {self.signals})"

    def _residual(self, recording: Recording, passband: float) -> Recording:
        return subtract(recording, self.target, self._couplings, passband)

    def _examined(self, recording: Recording, band: Span, notches: list[Span]) -> Examined:
        """Look at the samples under the calibration's best fit, and mend them if that is wanted."""
        # A channel that rests in this run, as an injection's monitor does, has no spectrum.
        couplings = {
            name: (found.coupling, found.best)
            for name, found in self._couplings.items()
            if _moves(recording, name)
        }
        signals, spans = (
            [Signal(name, 1.0, 0.0) for name in couplings],
            checked_spans(band, notches),
        )

        def fit(recordings: list[Recording]) -> Fitted:
            set_up = SetUp(recordings, self.target, *spans, 0.0)
            return Fitted(set_up.arrange(signals, set())[1], couplings)

        if self.robust:
            return mend([recording], [self.target, *couplings], fit)[0]
        return unjudged([recording], fit([recording]))[0]

    def _measured(self, examined: Examined) -> Recording:
        series = self._residual(examined.recording, examined.equation.passband)
        return replaced(series, {name: examined.measured(series[name]) for name in series.names})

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

    def _held(
        self, recording: Recording, moving: dict[str, Estimate], band: Span, notches: Iterable[Span]
    ) -> Model:
        """Return a model with every coupling fixed. A filter's term stands in for its signal."""
        if all(found.coupling.flat for found in moving.values()):
            signals = [
                Signal(name, e.best["amplitude"], e.best["delay"]) for name, e in moving.items()
            ]
            return Model(recording, self.target, signals, band, notches=notches)
        passband = Model(recording, self.target, [], band, notches=notches).experiments[0].passband
        terms = {
            name: found.term(channel_series(recording, name, passband), recording.fs, passband)
            for name, found in moving.items()
        }
        residual = subtract(recording, self.target, moving, passband)
        channels = {self.target: sum(terms.values(), residual[self.target]), **terms}
        # A term that is held at zero has no spectrum, so its signal keeps its place.
        absent = [name for name, found in moving.items() if found.best.get("amplitude") == 0]
        channels |= {name: channel_series(recording, name, passband) for name in absent}
        rebuilt = Recording(
            channels,
            recording.fs,
            recording.start,
            residual.units,
            recording.warnings,
            clock=recording.clock,
        )
        rebuilt = Treated(rebuilt, treatment_of(recording)) if self.robust else rebuilt
        signals = [Signal(name, 0.0 if name in absent else 1.0, 0.0) for name in terms]
        return Model(rebuilt, self.target, signals, band, notches=notches)

    def _strongest_terms(self, signals: list[str]) -> tuple[Floats, Floats]:
        """Return each term's PSD, in whichever recording drove it most, and the frequencies."""
        budgets = [self.calibration.budget(k) for k in range(self.calibration.recording_count)]
        frequencies = np.unique(np.concatenate([budget.frequency for budget in budgets]))
        terms = np.zeros((len(signals), len(frequencies)))
        for budget in (budget for budget in budgets if len(budget.frequency)):
            for term, signal in zip(terms, signals, strict=True):
                psd = budget.terms[signal] ** 2
                np.maximum(term, np.interp(frequencies, budget.frequency, psd, 0, 0), out=term)
        return terms, frequencies

    def _inherited(self) -> list[FitWarning]:
        return [
            FitWarning(w.code, f"In the calibration: {w.message}", w.signal, w.details)
            for w in self.calibration.warnings
            if w.code not in ("data-dropped", "notch-outside-band")
        ]


def _under_draws(
    model: Model, couplings: list[Estimate], draws: list[Values]
) -> tuple[Floats, Floats, Floats, SettledFit]:
    """Scale each term of a model with fixed couplings by each draw's ``H`` over the best one.

    Returns the residual's power for each draw, the mean power of the change, the same after
    whitening, and the fit with each draw's nearest amplitude and delay.
    """
    spectra, (amplitudes, delays) = model.spectra, model.parameters.expand(np.empty(0))
    frequencies, colour = spectra.frequencies, spectra.colour
    terms = amplitudes[:, None] * spectra.values[1 : len(amplitudes) + 1]
    best, residual = (
        [e.coupling.response(e.best, frequencies) for e in couplings],
        spectra.residual(amplitudes, delays),
    )
    powers, left = [], np.zeros(len(frequencies))
    steps, omega = np.zeros((2, _DRAWS, len(terms))), 2 * np.pi * frequencies
    shares = np.abs(terms) ** 2 * np.repeat(
        model.levels.weights(spectra.power(residual) + spectra.floor), spectra.counts
    )
    for number in range(_DRAWS):
        change = np.zeros(len(frequencies), complex)
        for k, (found, values) in enumerate(zip(couplings, draws, strict=True)):
            drawn = found.coupling.response(
                {key: v[number] for key, v in values.items()}, frequencies
            )
            ratio = np.divide(drawn, best[k], out=np.ones_like(drawn), where=best[k] != 0) - 1
            change += ratio * terms[k]
            steps[:, number, k] = shares[k] @ ratio.real, -shares[k] @ (omega * ratio.imag)
        powers.append(spectra.power((residual - change) * np.sqrt(colour)))
        left += np.abs(change) ** 2 / _DRAWS
    steps /= np.maximum([shares.sum(axis=1), shares @ omega**2], np.finfo(float).tiny)[:, None]
    fit = SettledFit(Lambda(model), amplitudes * (1 + steps[0]), delays + steps[1])
    return (
        np.array(powers),
        band_sums(left * colour, spectra.edges),
        band_sums(left, spectra.edges),
        fit,
    )


def _moves(recording: Recording, name: str) -> bool:
    series = channel_series(recording, name)
    known = series[np.isfinite(series)]
    return bool(known.size == 0 or known.min() < known.max())
