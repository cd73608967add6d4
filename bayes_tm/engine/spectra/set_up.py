"""One experiment for each recording: which signals stay, and what delays the data allow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_tm.arrays import Floats, Span
from bayes_tm.data import Recording
from bayes_tm.dsp.fir import PASSBAND, WIDEST_PASSBAND
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.engine.spectra.short_gaps import bridged, refusal
from bayes_tm.engine.spectra.usable_data import TooLittleData, constant_channel, varies
from bayes_tm.errors import FitWarning, InputError, MendableError
from bayes_tm.model.channels import channel_series
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.ring_down import OVERSAMPLING
from bayes_tm.model.signals import Signal
from bayes_tm.phrases import assignment, rounded_down


@dataclass(frozen=True)
class SetUp:
    """What a model says apart from its signals."""

    recordings: Sequence[Recording]
    target: str
    band: Span | None
    notches: Sequence[Span]
    max_delay: float
    references: Sequence[str] = ()
    at_rest: bool = False

    def arrange(
        self, signals: list[Signal], optional: set[str]
    ) -> tuple[list[Signal], list[Experiment], list[FitWarning]]:
        """Return the signals to fit, one experiment for each recording, and what was left out.

        An ``optional`` signal that never varies is left out. Any other is refused.
        """
        # A flat channel with gaps must not cut the others' data.
        idle = {name for name in optional if all(_flat(r, name) for r in self.recordings)}
        while True:
            kept = [signal for signal in signals if signal.name not in idle]
            experiments = self._explained(kept)
            resting = set.intersection(*(experiment.resting for experiment in experiments))
            for signal in kept:
                if signal.name in resting - optional:
                    if found := self._at_an_end(signal.name):
                        raise MendableError(found.message, found.code, found.details)
                    raise constant_channel(signal.name, "Leave it out of the signals.")
            if not resting:
                curved = any(not signal.kind.scaled for signal in kept)
                whole = all(e.rests_before(run) for e in experiments for run in e.stretches)
                for experiment in experiments if curved and whole else ():
                    experiment.oversampling = OVERSAMPLING
                gone = [signal.name for signal in signals if signal.name in idle]
                return kept, experiments, [self._at_an_end(n) or _left_out(n) for n in gone]
            idle |= resting

    def _at_an_end(self, name: str) -> FitWarning | None:
        """Warn of a signal that does not vary over the fitted span, if it does at an end."""
        for recording in self.recordings:
            series = channel_series(recording, name)
            changes = np.abs(np.nan_to_num(np.diff(series, 2)))
            known = series[np.isfinite(series)]
            if changes.size and known.size == len(series) and varies(name, [known]):
                early = changes.argmax() < len(changes) / 2 and not self.at_rest
                return edge_warning(name, 1.0, bool(early), left_out=True)
        return None

    def _explained(self, signals: list[Signal]) -> list[Experiment]:
        """Build the experiments. If the delays' ranges are why that fails, say what would work."""
        names, ranges = [s.name for s in signals], Parameters(signals, self.max_delay).delay_range()
        try:
            return self._experiments(names, ranges)
        except TooLittleData as error:
            if self._mendable(names, ranges):
                raise refusal(error.cause, self.recordings, [self.target, *names]) from None
            remedy = self._narrower(signals, *ranges) or error.remedy
            raise InputError(f"{error.cause} {remedy}") from None

    def _mendable(self, names: list[str], ranges: tuple[Floats, Floats]) -> bool:
        try:
            filled = [bridged(recording, [self.target, *names]) for recording in self.recordings]
            replace(self, recordings=filled)._experiments(names, ranges)
        except InputError:
            return False
        return True

    def _narrower(self, signals: list[Signal], low: Floats, high: Floats) -> str:
        """Return advice on the widest range that the data can serve, if there is one."""
        names, middle, half = [s.name for s in signals], low / 2 + high / 2, high / 2 - low / 2

        def serves(reach: float) -> bool:
            try:
                cut = np.minimum(half, reach)
                self._experiments(names, (middle - cut, middle + cut))
            except TooLittleData:
                return False
            return True

        good = 1 / max(recording.fs for recording in self.recordings)
        bad = min(half.max(initial=0), max(len(r) / r.fs for r in self.recordings))
        if bad <= good or not serves(good):
            return ""
        while bad > 1.002 * good:
            trial = math.sqrt(good * bad)
            good, bad = (trial, bad) if serves(trial) else (good, trial)
        reach, flags = rounded_down(good, 3), []
        for signal, centre, own in zip(signals, middle, half, strict=True):
            if own > reach and signal.delay is None:
                flags.append(f"--max-delay {reach:g}")
            elif own > reach and not isinstance(signal.delay, str):
                bounds = f"{centre - reach:.12g}:{centre + reach:.12g}"
                flags.append(assignment("--delay", signal.name, bounds))
        return (
            f"The widest range that these data allow is {reach:g} s either way: give "
            f"{' '.join(dict.fromkeys(flags))}, or narrower bounds around the lag that you expect."
        )

    def _experiments(self, signals: list[str], ranges: tuple[Floats, Floats]) -> list[Experiment]:
        names, band = [self.target, *signals], self.band
        experiments: list[Experiment] = []
        fastest = max(recording.fs for recording in self.recordings)
        for number, recording in enumerate(self.recordings, start=1):
            own, where = band, f"recording {number}: " * (len(self.recordings) > 1)
            if band and recording.fs < fastest and band[1] > WIDEST_PASSBAND * recording.fs:
                own = (band[0], PASSBAND * recording.fs)  # it covers what it can of the band
            try:
                limits = own, self.notches, self.references, self.at_rest
                found = Experiment(recording, names, ranges, *limits)
                _check_start(found)
                experiments.append(found)
                _check_units(experiments[0], experiments[-1])
            except TooLittleData as error:
                raise TooLittleData(where + error.cause, error.remedy) from None
            except InputError as error:
                raise InputError(f"{where}{error}") from None
        return experiments


def edge_warning(name: str, share: float, early: bool, left_out: bool = False) -> FitWarning:
    """Say that the ends take a ``share`` of a signal's information, maybe the ``early`` one."""
    finding = (
        f"{'over 99.9' if share > 0.999 else f'{100 * share:.3g}'} % of what {name!r} could tell"
    )
    finding = (
        f"{name!r} is zero or constant over the fitted span: all of it" if left_out else finding
    )
    remedy = (
        "If the system was at rest before the record, give --at-rest (at_rest=True)."
        if early
        else "Use a record that goes on well before and after the event."
    )
    message = (
        f"{finding[0].upper()}{finding[1:]} lies at the {'start' if early else 'ends'} of the "
        f"record, which the filters trim and the taper fades. {remedy}"
    )
    details = {"share": share, "at_rest": early, "left_out": left_out}
    return FitWarning("edge-excitation", message, name, details)


def _check_start(experiment: Experiment) -> None:
    pairs = zip(experiment.names, experiment.series, strict=True)
    for name in (name for name, series in pairs if experiment.at_rest and np.isnan(series[0])):
        raise InputError(
            f"--at-rest continues each channel by its first value, and {name!r} has none. A "
            "derivative loses its first samples: give the channel itself, or leave the option out."
        )


def _check_units(first: Experiment, other: Experiment) -> None:
    for name, *units in zip(first.names, first.units, other.units, strict=True):
        if all(units) and units[0] != units[1]:
            raise InputError(
                f"{name!r} is in {units[1]}, but in {units[0]} in the first recording. Convert "
                "them to one unit."
            )


def _flat(recording: Recording, name: str) -> bool:
    if name not in recording:
        return False
    return bool(np.fmin.reduce(recording[name]) == np.fmax.reduce(recording[name]))


def _left_out(name: str) -> FitWarning:
    message = (
        f"{name!r} is constant, or a straight line in time, so it has no spectrum and is "
        "left out of the signals."
    )
    return FitWarning("data-dropped", message, details={"what": "channels", "channel": name})
