"""The operator Δ: the couplings fitted on one run, taken out of another."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats, Span
from bayes_tm.data import Recording, as_recording
from bayes_tm.data.recording import replaced
from bayes_tm.dsp.fir import PASSBAND, WIDEST_PASSBAND
from bayes_tm.engine.model import Model
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.inference.checks import calibration as checks
from bayes_tm.inference.checks.faulty_samples import Faults, faulty_samples
from bayes_tm.inference.checks.glitch import glitch
from bayes_tm.inference.checks.misfit import Misfit
from bayes_tm.inference.checks.noise_level import non_stationary
from bayes_tm.inference.measurement import Applied, Measurement
from bayes_tm.inference.results.result import Result
from bayes_tm.inference.results.several import Results
from bayes_tm.inference.results.subtraction import subtract, with_channels
from bayes_tm.model import Signal
from bayes_tm.model.channels import channel_series, has_channel
from bayes_tm.model.couplings.held import Held
from bayes_tm.model.extras import Extras
from bayes_tm.noise.bands import band_averages
from bayes_tm.noise.spectrum import Spectrum
from bayes_tm.progress import stage

_OF_THE_RUN = ("data-dropped", "notch-outside-band", "glitch")


class Operator:
    """``Δ x = x - sum_i H_i s_i``, with the posterior of an earlier fit.

    With the target ``x12:d2`` it turns displacement telemetry into calibrated acceleration. The
    recordings that it is applied to may have another rate and length. They do not update the
    calibration: in a closed loop a quiet run's signals are made of its own noise, which biases any
    fit to it.

    A coupling that drifted in the calibration is applied at its mean over that run, and `measure`
    says so. The calibration's own `Result.residual` follows the drift.

    Parameters
    ----------
    calibration : Result or Results
        A fit, fresh or loaded. With the `Results` of several targets, a call returns every cleaned
        channel, and `measure` a `Measurement` for each target and their ``noise_matrix()``.
    robust : bool, optional
        Mend faulty samples, as a robust fit does. By default, if the calibration did.
    """

    def __new__(cls, calibration: Any = None, robust: bool | None = None) -> Any:
        if isinstance(calibration, Results):
            from bayes_tm.inference.operators import Operators

            return Operators(calibration, robust)
        return super().__new__(cls)

    def __init__(self, calibration: Result, robust: bool | None = None) -> None:
        if not isinstance(calibration, Result):
            raise InputError(
                f"a calibration is a Result, not {type(calibration).__name__}: give what `sample` "
                "or `load` returned."
            )
        self.calibration, about = calibration, calibration.description
        self.robust = calibration.robust is not None if robust is None else bool(robust)
        self.target, self.signals = about.target, about.signals
        couplings = calibration.couplings.items()
        self._couplings = {k: replace(e, coupling=e.coupling.steady) for k, e in couplings}
        best = [found.best for found in calibration.couplings.values()]
        self.amplitudes = np.array([values.get("amplitude", np.nan) for values in best])
        self.delays = np.array([values.get("delay", np.nan) for values in best])

    @stage("cleaning")
    def __call__(self, data: Recording | Any) -> Recording:
        """Return the calibrated series, named as the target. It is NaN near gaps and the ends.

        Parameters
        ----------
        data : Recording
            Or anything that `as_recording` takes. It needs the channels of the calibration, in the
            same units.

        Returns
        -------
        Recording
        """
        recording = self._checked(data)
        if not self.robust:
            return self._residual(recording, PASSBAND)
        return self._measured(self._held(recording, None, None, Extras()))

    @stage("measuring the noise")
    def measure(
        self,
        data: Recording | Any,
        band: Span | None = None,
        notches: Iterable[Span] | None = None,
        glitches: bool = False,
        trend: int = 0,
        tones: Sequence[float] = (),
    ) -> Measurement:
        """Return the calibrated series and its spectrum, mixed over the calibration's draws.

        Parameters
        ----------
        data : Recording
            Or anything that `as_recording` takes. It needs the channels of the calibration, in the
            same units.
        band : (float, float), optional
            In Hz. By default, the calibration's, as far as the rate allows.
        notches : list of (float, float), optional
            Spans to leave out, in Hz. By default, the calibration's.
        glitches, trend, tones : optional
            As for `Model`, and fitted to this recording. By default there are none.

        Returns
        -------
        Measurement
        """
        extras = Extras(glitches, trend, tones)
        model = self._held(data := self._checked(data), band, notches, extras)
        residual, about = self._measured(model), self.calibration.description
        (examined,) = model.examined
        target = channel_series(examined.original, self.target, examined.equation.passband)
        channels = {"target": target, "residual": residual[residual.names[0]]}
        units = dict.fromkeys(channels, residual.units[residual.names[0]])
        series = Recording(channels, residual.fs, residual.start, units, clock=residual.clock)
        couplings = {signal.name: self._couplings[signal.name] for signal in model.signals}
        applied = Applied(model, couplings, series, about.seed)
        fit, noise, white_error = applied.fit, applied.noise[0], applied.white_error
        asd, best = applied.error_asd(noise), fit.spectra.unwhitened(fit.residual)
        limited = asd**2 * fit.spectra.counts * np.sqrt(band_averages(model.spectra)) > best
        found = self._misfits(fit, white_error, Faults())
        faults = faulty_samples(fit, steady=not found)
        warnings = [
            *faults.warnings,
            *(self._misfits(fit, white_error, faults) if found and faults.warnings else found),
            *glitch(fit, faults, found),
            *self._inherited(),
            *checks.calibration_limited(noise, limited),
            *checks.outside_calibration(noise, self.calibration.description.band),
            *(w for w in model.warnings if notches is not None or w.code != "notch-outside-band"),
        ]
        about = replace(about, band=list(model.band), notches=[*map(list, model.notches)])
        parts = residual, noise, asd, warnings, applied.changes, about
        return Measurement(*parts, _findings=applied, _below=partial(self._spectrum, data, model))

    def _spectrum(self, data: Any, model: Model, below: Span) -> Spectrum:
        """Measure again, down to the lowest bin."""
        extras, band = model.extras, (0.0, max(model.band[1], below[1]))
        own = extras.glitches, extras.trend, extras.tones
        return self.measure(data, band, model.notches, *own).spectrum()

    def __repr__(self) -> str:
        return f"Operator({self.target!r} less {self.signals})"

    def _residual(
        self, recording: Recording, passband: float, added: Floats | None = None
    ) -> Recording:
        terms = {name: found.term for name, found in self._couplings.items()}
        return subtract(recording, self.target, terms, passband, added)

    def _measured(self, model: Model) -> Recording:
        (examined,) = model.examined
        series = self._residual(
            examined.recording, examined.equation.passband, examined.equation.added
        )
        return replaced(series, {name: examined.measured(series[name]) for name in series.names})

    def _misfits(self, fit: SettledFit, error: Floats, faults: Faults) -> list[FitWarning]:
        if fit.noiseless:
            return []
        # A faulty signal stays in the residual, however right the calibration is. So does one that
        # needed references, unless this recording has them too.
        faulty = {w.signal for w in faults.warnings if w.details["robust"]}
        blind = bool(self.calibration.description.references) and not fit.model.references
        untested = {k for k, name in enumerate(fit.names) if blind or name in faulty}
        faults = replace(faults, untested=faults.untested | untested)
        stale = checks.stale_calibration(fit, error, *self._strongest_terms(fit.names), faults)
        return stale + non_stationary(Misfit(fit, sound=faults.sound))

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
        self,
        recording: Recording,
        band: Span | None,
        notches: Iterable[Span] | None,
        extras: Extras,
    ) -> Model:
        """Return a model with every coupling fixed. A filter's term stands in for its signal."""
        about, signals = self.calibration.description, []
        for name, found in self._couplings.items():
            # A channel that rests in this run, as an injection's monitor does, has no spectrum.
            if not _moves(recording, name):
                continue
            if found.coupling.flat or found.best.get("amplitude") == 0:
                signals.append(Signal(name, found.best["amplitude"], found.best["delay"]))
            else:
                signals.append(Signal(name, 1.0, 0.0, Held(found.term)))
        present = [name for name in about.references if has_channel(recording, name)]
        references = [name for name in present if _moves(recording, name)]
        band = self._default_band(recording) if band is None else band
        spans: Any = about.notches if notches is None else notches
        stated = band, None, spans, self.robust, references
        return Model(recording, self.target, signals, *stated, **vars(extras))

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
        calibration, warnings = self.calibration, []
        for name in (name for name, found in calibration.couplings.items() if found.moving):
            tracks = [calibration.track(name, k) for k in range(calibration.recording_count)]
            values = np.hstack([[track.amplitude, track.delay] for track in tracks])
            warnings.append(checks.held_steady(name, *values))
        own = (w for w in calibration.warnings if w.code not in _OF_THE_RUN)
        return warnings + [replace(w, message=f"In the calibration: {w.message}") for w in own]


def _moves(recording: Recording, name: str) -> bool:
    series = channel_series(recording, name)
    return bool(np.fmin.reduce(series) != np.fmax.reduce(series))
