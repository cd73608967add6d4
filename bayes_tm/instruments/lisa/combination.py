"""Passing the links and their witnesses through one TDI combination, ready for a `Model`."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.arrays import Flags, Floats
from bayes_tm.data import Recording
from bayes_tm.dsp.bands import outside
from bayes_tm.dsp.derivative import rate_unit
from bayes_tm.dsp.stretches import stretches
from bayes_tm.errors import InputError
from bayes_tm.instruments.lisa import tdi
from bayes_tm.instruments.lisa.arms import derivative_order
from bayes_tm.instruments.lisa.constellation import Constellation
from bayes_tm.instruments.lisa.couplings import Coupling
from bayes_tm.instruments.lisa.degeneracy import TOLERANCE, identifiable, label
from bayes_tm.instruments.lisa.nulls import Flattener

_FEWEST_SAMPLES = 128


@dataclass(frozen=True)
class Combination:
    """One TDI channel and its signals: fit ``recording`` with `target` and ``notches``.

    Attributes
    ----------
    plain : Recording
        The TDI channel in m/s², and each signal.
    recording : Recording
        The same after the ``flattener``, a filter that levels the nulls of TDI. The channel is
        renamed, as ``X_flat``, because its spectrum is not X's.
    channel, generation : str, int
        As given to `combine`.
    weights : dict
        For each signal, the weights of the couplings that its amplitude sums.
    unseen : list of str
        The couplings that leave no trace in this channel.
    notches : list of (float, float)
        The spans around the nulls and above any cutoff, in Hz.
    couplings : dict of str to Coupling
        The coupling behind each signal.
    light_times : dict of str to float
        By link, in seconds.
    """

    recording: Recording
    plain: Recording
    channel: str
    weights: dict[str, dict[str, float]]
    unseen: list[str]
    notches: list[tuple[float, float]]
    couplings: dict[str, Coupling]
    generation: int
    light_times: dict[str, float]
    flattener: Flattener

    @property
    def target(self) -> str:
        """The name of the flattened channel in ``recording``, such as ``"X_flat"``."""
        return _flat(self.channel)

    @property
    def signals(self) -> list[str]:
        """The names of the signals in ``recording``."""
        return list(self.weights)

    @property
    def spans(self) -> list[slice]:
        """The runs of samples over which every channel of ``recording`` is known."""
        data = self.recording
        return stretches(np.isfinite(np.sum([data[name] for name in data.names], axis=0)))

    def expected(self, coefficients: Mapping[str, float]) -> dict[str, float]:
        """Return the amplitude of each signal, given the coefficient of each coupling.

        Parameters
        ----------
        coefficients : mapping of str to float
            By the couplings' names.

        Returns
        -------
        dict of str to float
        """
        require(coefficients, [name for each in self.weights.values() for name in each])
        return {
            signal: sum(weight * coefficients[name] for name, weight in weights.items())
            for signal, weights in self.weights.items()
        }

    def subtract(self, amplitudes: Mapping[str, ArrayLike]) -> Recording:
        """Return the plain combination less each signal times its amplitude, or its draws' mean.

        No delay is applied: this goes with a fit that has ``max_delay=0``.

        Parameters
        ----------
        amplitudes : mapping of str to float or ndarray
            By signal, such as ``result.amplitudes``.

        Returns
        -------
        Recording
            The one channel, in m/s².
        """
        require(amplitudes, self.signals)
        series = self.plain[self.channel].copy()
        for name in self.signals:
            series -= np.mean(np.asarray(amplitudes[name])) * self.plain[name]
        return Recording({f"{self.channel} [m/s^2]": series}, self.plain.fs, self.plain.start)

    def free_fall_gain(self, frequencies: Floats, flattened: bool = True) -> Floats:
        """Return the target's PSD over that of a link's differential test-mass acceleration.

        Parameters
        ----------
        frequencies : ndarray, shape (n,)
            In Hz.
        flattened : bool, default True
            True for ``recording`` and a fit of it, and False for ``plain``.

        Returns
        -------
        ndarray, shape (n,)
        """
        gain = tdi.free_fall_gain(frequencies, self.light_times, self.channel, self.generation)
        return gain * self.flattener.gain(frequencies) if flattened else gain

    def band_gain(self, low: Floats, high: Floats) -> Floats:
        """Return the mean `free_fall_gain` outside the notches, in each band.

        Dividing ``result.noise().psd`` by it refers a fit's noise to one link's test masses.

        Parameters
        ----------
        low, high : ndarray, shape (bands,)
            The ends of the bands, in Hz.

        Returns
        -------
        ndarray, shape (bands,)
            NaN for a band that lies wholly in a notch.
        """
        frequencies = np.linspace(low, high, 257, axis=-1)
        kept = outside(frequencies, self.notches)
        total = np.sum(self.free_fall_gain(frequencies), axis=-1, where=kept)
        return total / np.where(kept.any(axis=-1), kept.sum(axis=-1), np.nan)


def combine(
    constellation: Constellation,
    couplings: Iterable[Coupling],
    channel: str = "X",
    generation: int = 2,
) -> Combination:
    """Form a Michelson combination, and pass each coupling's witness through the same one.

    Couplings that give the same series become one signal, named for their sum, such as
    ``local_phi_21+distant_phi_21``. Every light time is already in the signals, so a delay that
    a fit finds is a timing error of the witness.

    Parameters
    ----------
    constellation : Constellation
        The links and the witnesses.
    couplings : list of Coupling
        Such as `stiffness_couplings` or `tilt_couplings` give.
    channel : {"X", "Y", "Z"}, default "X"
        The Michelson combination.
    generation : {1, 2}, default 2
        The generation of TDI.

    Returns
    -------
    Combination
    """
    couplings, data = list(couplings), constellation.recording
    target, columns, known, flattener = through_tdi(constellation, couplings, channel, generation)
    seen = [each for each in couplings if each.name in columns]
    weights = identifiable({each.name: columns[each.name][known] for each in seen})
    series, units = {channel: target}, {channel: "m/s^2"}
    behind = {}
    for each in seen:
        if each.name in weights:
            signal, unit = label(weights[each.name]), data.units[data.resolve(each.witness)]
            series[signal], behind[signal] = columns[each.name], each
            units[signal] = rate_unit(unit, 2 - derivative_order(each.quantity))
    renamed = {name: name for name in series} | {channel: _flat(channel)}
    flattened = {renamed[name]: flattener(values) for name, values in series.items()}
    flattened_units = {renamed[name]: unit for name, unit in units.items()}
    return Combination(
        recording=Recording(flattened, data.fs, data.start, flattened_units, data.warnings),
        plain=Recording(series, data.fs, data.start, units, data.warnings),
        channel=channel,
        weights={label(each): each for each in weights.values()},
        unseen=[each.name for each in couplings if each not in seen],
        notches=notches_of(constellation, flattener),
        couplings=behind,
        generation=generation,
        light_times=constellation.arms.at(0.5),
        flattener=flattener,
    )


def through_tdi(
    constellation: Constellation, couplings: list[Coupling], channel: str, generation: int
) -> tuple[Floats, dict[str, Floats], Flags, Flattener]:
    """Return a combination, each coupling that it sees, where all are known, and its flattener."""
    names = Counter([channel, _flat(channel), *(each.name for each in couplings)])
    name, uses = names.most_common(1)[0]
    if uses > 1:
        raise InputError(f"the name {name!r} is used twice: give each coupling its own.")
    target, data = constellation.michelson(channel, generation), constellation.recording
    columns = {each.name: constellation.response(each, channel, generation) for each in couplings}
    flattener = Flattener(constellation.arms, channel, generation)
    known: Any = np.isfinite([target, *columns.values()]).all(axis=0)
    usable = np.isfinite(flattener(np.where(known, 0.0, np.nan))).sum()
    if usable < _FEWEST_SAMPLES:
        raise InputError(
            f"only {usable} of {len(data)} samples are left: the delays of {channel}{generation} "
            f"leave {known.sum()}, and flattening its nulls takes {len(flattener.taps)} more from "
            "each stretch. Use a longer recording, or one with fewer gaps."
        )
    seen = [each.name for each in couplings if _is_seen(each, columns[each.name][known], data)]
    return target, {name: columns[name] for name in seen}, known, flattener


def notches_of(constellation: Constellation, flattener: Flattener) -> list[tuple[float, float]]:
    """Return the spans around the nulls, and that above any cutoff."""
    if (top := constellation.cutoff) is None:
        return flattener.notches
    below = [(low, min(high, top)) for low, high in flattener.notches if low < top]
    return [*below, (top, constellation.recording.fs / 2)]


def _flat(channel: str) -> str:
    return f"{channel}_flat"


def _is_seen(coupling: Coupling, column: Floats, data: Recording) -> bool:
    """Return whether more than rounding is left of a witness in the combination."""
    if not column.any():
        return False
    order = 2 - derivative_order(coupling.quantity)
    # One sample's step sets the scale: a witness may drift far more than TDI lets through.
    steps = np.diff(data[coupling.witness], order + 1) * data.fs**order
    weight = max(abs(coupling.local), abs(coupling.distant))
    return bool(np.std(column) > TOLERANCE * weight * np.nanstd(steps))


def require(given: Mapping[str, object], names: list[str]) -> None:
    """Raise `InputError` unless ``given`` has all the ``names``."""
    if missing := [name for name in names if name not in given]:
        raise InputError(f"there is no value for {missing[0]!r}: give one for each of {names}.")
