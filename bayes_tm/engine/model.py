"""The model: a target, and the signals that leak into it."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from types import EllipsisType
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats, Span
from bayes_tm.data import Recording, as_recording
from bayes_tm.engine.mending.examined import Examined
from bayes_tm.engine.mending.rounds import clean_glitches, mend, unjudged
from bayes_tm.engine.search.extras import additions_of, fitted, with_glitches
from bayes_tm.engine.search.residual_power import ResidualPower
from bayes_tm.engine.search.settle import Peak, resumed, settle
from bayes_tm.engine.search.start import Starter
from bayes_tm.engine.spectra.additions import Additions
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.engine.spectra.noise_levels import FreeLevels, Levels
from bayes_tm.engine.spectra.set_up import SetUp
from bayes_tm.engine.spectra.usable_data import idle_notches
from bayes_tm.errors import FitWarning, InputError
from bayes_tm.markup import html_table
from bayes_tm.model.channels import channel_name, near_copies, other_channels
from bayes_tm.model.extras import Extras
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.signals import Signal, refuse_channels
from bayes_tm.progress import stage

DEFAULT_DELAY_SAMPLES = 10
LOOPS = ("open", "closed")

_MOST_SEARCHES = 3
"""For glitches, each under the couplings that the last one led to."""


class Model:
    """``x(t) = sum_i theta_i s_i(t - tau_i) + n(t)``, with ``n`` stationary Gaussian noise.

    Building a model does the work that grows with the data: it finds the best fit, whitens every
    channel for that residual, and reduces the result to sums per frequency band.

    Parameters
    ----------
    data : Recording or list of Recording
        Several are experiments that share amplitudes and delays, each with its own noise.
    target : str
        The channel ``x``. A name that ends in ``:d1`` or ``:d2`` is that time derivative.
    signals : list of str or Signal, optional
        The ``s_i``. By default, every other channel that varies. ``...`` in the list stands for
        those that it does not name, and ``"a*b"`` is the product of two channels.
    band : (float, float), optional
        In Hz. By default, from the fourth frequency bin to 0.4 of the rate.
    max_delay : float, optional
        Delays lie within this many seconds of zero; 0 fixes them. By default, ten samples. A
        positive delay means that the target lags the signal.
    notches : list of (float, float), optional
        Spans to leave out of the band, in Hz.
    robust : bool, default False
        Mend faulty samples, fill short gaps, and weight by the local noise level.
    references : list of str, optional
        Channels that follow the signals' sources, but neither their noise nor the target's. They
        remove the bias of a noisy signal or a closed loop, and are not among the default signals.
    loop : {"open", "closed"}, optional
        ``"open"`` if the target cannot drive any signal, ``"closed"`` if a control loop makes it do
        so. It changes no estimate, only what the checks say. By default they look for signs of one.
    glitches : bool, default False
        Find glitches in the residual, and fit them.
    trend : int, default 0
        The order of a polynomial in time that is fitted to each recording.
    tones : list of float, optional
        The frequencies, in Hz, of steady sinusoids that are fitted to each recording.
    at_rest : bool, default False
        The system was at rest before each recording, so an event in the first samples can be
        fitted.

    Attributes
    ----------
    recordings : list of Recording
    target, signals, band, max_delay, notches : as above
        With the defaults filled in. Each signal is a `Signal`.
    """

    @stage("building the model")
    def __init__(
        self,
        data: Recording | Sequence[Recording] | Any,
        target: str,
        signals: Iterable[str | Signal | EllipsisType] | None = None,
        band: Span | None = None,
        max_delay: float | None = None,
        notches: Iterable[Span] = (),
        robust: bool = False,
        references: Iterable[str] = (),
        loop: str | None = None,
        glitches: bool = False,
        trend: int = 0,
        tones: Sequence[float] = (),
        at_rest: bool = False,
    ) -> None:
        self.extras = extras = Extras(glitches, trend, tones, at_rest)
        given = data if isinstance(data, list | tuple) else [data]
        self.recordings = [as_recording(item) for item in given]
        if not self.recordings:
            raise InputError("the list of recordings is empty: give at least one.")
        first = self.recordings[0]
        self.target = channel_name(first, target)
        self.references = _references(first, self.target, references)
        given_signals, optional = _signals(first, self.target, signals, self.references)
        names = [self.target, *(signal.name for signal in given_signals)]
        self._copies = near_copies(first, names[1:])
        reach = math.inf if max_delay is None else max_delay
        if max_delay is None:
            max_delay = DEFAULT_DELAY_SAMPLES / min(item.fs for item in self.recordings)
        if not isinstance(max_delay, int | float | np.number) or not 0 <= max_delay < math.inf:
            raise InputError(f"max_delay is {max_delay!r}: give zero or more seconds.")
        self.max_delay = float(max_delay)
        band, self.notches = checked_spans(band, notches)
        if not isinstance(loop, str | None) or loop not in (None, *LOOPS):
            raise InputError(f"loop is {loop!r}: give 'open' or 'closed', or leave it out.")
        self.loop, self.stated_band = loop, band
        if not isinstance(robust, bool | np.bool_):
            raise InputError(f"robust is {robust!r}: give True or False.")

        if at_rest and (drifting := [signal.name for signal in given_signals if signal.drift]):
            raise InputError(
                f"--at-rest is for a brief event, which shows no drift: leave out that of "
                f"{drifting[0]!r}, or the option."
            )

        self.signals: list[Signal] = given_signals
        additions: list[Additions] = []

        def fit(recordings: list[Recording], near: bool = False) -> tuple[list[Experiment], Peak]:
            limits = band, self.notches, self.max_delay
            set_up = SetUp(recordings, self.target, *limits, self.references, at_rest)
            before = self.signals if near else None
            self.signals, self.experiments, dropped = set_up.arrange(given_signals, optional)
            for index, experiment in enumerate(self.experiments):
                known = additions[index:] or [additions_of(extras, experiment, index)]
                experiment.additions = known[0]
            # Plain gains settle about as fast from nothing.
            costly = any(not signal.kind.flat or signal.drift for signal in self.signals)
            self._settle(dropped, reach, resume=costly and self.signals == before)
            for experiment in self.experiments:
                experiment.additions = fitted(experiment, self.settled)
            return self.experiments, self.settled

        self.robust = bool(robust)
        if robust and glitches:
            # Mending would cut and fill them, so the plain ones come out first.
            with suppress(InputError):
                fit(self.recordings)
                additions[:] = clean_glitches(self.experiments, self.settled)
        for number in range(_MOST_SEARCHES + 1):
            if robust:
                self.examined = mend(self.recordings, names, self.references, fit)
            else:
                fit(self.recordings, near=number > 0)
            more = glitches and number < _MOST_SEARCHES
            if not more or not (found := with_glitches(self.experiments, self.settled)):
                break
            additions[:] = found

    def _settle(self, dropped: list[FitWarning], reach: float, resume: bool) -> None:
        experiments = self.experiments
        bands = [experiment.band for experiment in self.experiments]
        self.band = (min(low for low, _ in bands), max(high for _, high in bands))
        own = [warning for experiment in experiments for warning in experiment.warnings]
        self.warnings = [*own, *dropped, *self._copies, *idle_notches(self.notches, self.band)]
        """What was left out of the data, or had no effect."""
        parameters = Parameters(self.signals, self.max_delay, self.band)
        peak = resumed(experiments, parameters, self.settled) if resume else None
        if peak is None:
            start = Starter(experiments, reach, self.band).start(self.signals, parameters)
            peak = settle(experiments, parameters, start)
        self.settled: Peak = peak
        self.parameters = self.settled.parameters
        self.spectra = self.settled.transformer.spectra
        self.levels = FreeLevels(self.spectra)

    @cached_property
    def examined(self) -> list[Examined]:
        """Each recording with its residual in time. A robust model has mended its faults too."""
        return unjudged(self.experiments, self.settled)

    @cached_property
    def residual_power(self) -> ResidualPower:
        """``Q_b`` of the whitened residual, as a function of all amplitudes and delays."""
        return self.power_under(self.levels)

    @stage("building the model")
    def power_under(self, levels: Levels, weights: Floats | None = None) -> ResidualPower:
        """Return the same for a statistic with these ``levels``, and ``weights`` on the bins."""
        return ResidualPower(self.settled, levels, weights)

    @property
    def units(self) -> dict[str, str]:
        """The unit of the target and of each signal, or ``""``."""
        return dict(zip(self.experiments[0].names, self.experiments[0].units, strict=True))

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the rates, the names and the samples of the channels in use."""
        digest = hashlib.sha256()
        for experiment in self.experiments:
            digest.update(repr((experiment.fs, experiment.names)).encode())
            weights = experiment.treatment.weights
            weighted = [] if weights is None else [weights]
            weighted += [octaves.weights] if (octaves := experiment.treatment.octaves) else []
            digest.update(repr(self.extras).encode() * (self.extras != Extras()))
            for series in (*experiment.series, *experiment.references, *weighted):
                digest.update(np.ascontiguousarray(series).data)
        return digest.hexdigest()

    def _repr_html_(self) -> str:
        parameters = self.parameters
        free = dict(zip(parameters.names, map(str, parameters.priors), strict=True))
        described = [free.get(v) or f"{v:.6g} (fixed)" for v in parameters.sources()]
        rows = [["signal", "unit", "coupling", "amplitude prior", "delay prior [s]"]]
        for index, name in enumerate(parameters.signals):
            leader = parameters.leaders[index]
            delay = described[len(self.signals) + index]
            delay = delay if leader == index else f"that of {parameters.signals[leader]}"
            kind = self.signals[index].kind
            priors = [described[index], delay] if kind.scaled else ["", ""]
            rows.append([name, self.units[name], kind.name, *priors])
        caption = (
            f"Model of {self.target} from {self.band[0]:.4g} to {self.band[1]:.4g} Hz: "
            f"{len(self.spectra.frequencies)} frequency bins in {len(self.spectra.counts)} bands"
        )
        return html_table(rows, caption)

    def __repr__(self) -> str:
        band = f"{self.band[0]:.4g} to {self.band[1]:.4g} Hz"
        return f"Model({self.target!r} from {self.parameters.signals}, {band})"


def checked_spans(band: Any, notches: Any) -> tuple[Span | None, list[Span]]:
    spans = [_span(notch, "a notch") for notch in as_list(notches)]
    return None if band is None else _span(band, "the band"), spans


def as_list(given: Any) -> list[Any]:
    """Return several things, one or None as a list. Each is then checked, and named if wrong."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _span(given: Any, what: str) -> Span:
    try:
        low, high = (float(edge) for edge in given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 <= low < high < math.inf:
        raise InputError(f"{what} is {given!r}: give (low, high) in Hz, with 0 <= low < high.")
    return low, high


def _references(recording: Recording, target: str, given: Iterable[str] | None) -> list[str]:
    names = [channel_name(recording, name) for name in as_list(given)]
    noisy = set(recording.names) - set(other_channels(recording, target))
    for name in names:
        if not noisy <= set(other_channels(recording, name)):
            raise InputError(
                f"the reference {name!r} comes from the target, and so holds its noise. Name a "
                "channel that follows a signal's source alone."
            )
    return list(dict.fromkeys(names))


def _signals(
    recording: Recording, target: str, given: Iterable[Any] | None, references: list[str]
) -> tuple[list[Signal], set[str]]:
    """Return the signals, and the names of those that may be left out."""
    items = [...] if given is None else as_list(given)
    signals: dict[str, Signal] = {}
    for item in (item for item in items if item is not ...):
        signal = item if isinstance(item, Signal) else Signal(item)
        refuse_channels(signal)
        signal = replace(signal, name=channel_name(recording, signal.name))
        if isinstance(signal.delay, str):
            signal = replace(signal, delay=channel_name(recording, signal.delay))
        if signal.name == target:
            raise InputError(f"{target!r} is the target, so it cannot be one of its own signals.")
        if signal.name in signals:
            raise InputError(f"the signal {signal.name!r} is listed twice: name it once.")
        signals[signal.name] = signal
    the_rest = any(item is ... for item in items)
    others = other_channels(recording, target, *references) if the_rest else []
    signals = {name: Signal(name, optional=True) for name in others} | signals
    leaders = {s.delay for s in signals.values() if isinstance(s.delay, str)}
    return list(signals.values()), {n for n, s in signals.items() if s.optional} - leaders
