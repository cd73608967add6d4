"""A plain simulated experiment: random signals leak into a target with coloured noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from bayes_tm.arrays import Complexes, Floats, Spectrum
from bayes_tm.data import Recording
from bayes_tm.errors import InputError
from bayes_tm.instruments.limits import check_simulation
from bayes_tm.progress import stage

_SIGNAL_EDGE = 0.41
"""Of the rate: the signals end just above the widest band that a fit takes by default."""


@dataclass(frozen=True)
class PowerLaw:
    """The one-sided PSD ``level * (floor + (f / pivot)^slope)``.

    Parameters
    ----------
    level : float, default 1
        In the channel's unit squared per Hz.
    slope : float, default 0
        The exponent of the PSD.
    pivot : float, default 1
        In Hz.
    floor : float, default 0
        A white part, relative to ``level``.
    """

    level: float = 1.0
    slope: float = 0.0
    pivot: float = 1.0
    floor: float = 0.0

    def __call__(self, frequencies: Floats) -> Floats:
        """Return the PSD at ``frequencies`` in Hz, in their shape."""
        return self.level * (self.floor + (np.asarray(frequencies) / self.pivot) ** self.slope)


@dataclass(frozen=True)
class Simulation:
    """A simulated recording, with the truth behind it.

    Attributes
    ----------
    recording : Recording
    target : str
        The target's name, ``"x"``.
    truth : dict
        By signal, its ``"amplitude"`` and its ``"delay"`` in seconds.
    noise : ndarray, shape (samples,)
        What a perfect fit leaves.
    psd : callable
        The one-sided PSD of that noise, as a function of frequency in Hz.
    """

    recording: Recording
    target: str
    truth: dict[str, dict[str, float]]
    noise: Floats
    psd: Spectrum


@stage("simulating")
def simulate(
    rng: np.random.Generator,
    amplitudes: Sequence[float] | Floats,
    delays: Sequence[float] | Floats,
    samples: int = 86_400,
    fs: float = 1.0,
    noise: Spectrum = PowerLaw(),
    signals: Spectrum = PowerLaw(),
    correlation: float = 0.0,
    filters: Sequence[Callable[[Floats], Complexes] | None] = (),
) -> Simulation:
    """Simulate ``x(t) = sum_i amplitudes_i s_i(t - delays_i) + n(t)``, in channels x, s1, s2, ...

    Everything is synthesised as a longer periodic series, in which a delay is an exact phase, and
    then cut: no filter of the fit takes part, and the ends do not meet.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of randomness.
    amplitudes, delays : array_like, shape (signals,)
        The true values, with the delays in seconds.
    samples : int, default 86400
        The length of the recording.
    fs : float, default 1
        The sampling rate, in Hz.
    noise, signals : callable, optional
        The one-sided PSDs of the noise and of each signal, as functions of frequency in Hz. By
        default both are 1.
    correlation : float, default 0
        That of any two signals, from 0 to 1.
    filters : list of callable or None, optional
        For the first signals, a transfer function ``H(f)`` through which each reaches the target.

    Returns
    -------
    Simulation
    """
    if len(amplitudes) != len(delays):
        raise InputError(f"{len(amplitudes)} amplitudes need as many delays, not {len(delays)}.")
    if samples < 2 or not 0 < fs < np.inf or not 0 <= correlation <= 1:
        raise InputError(
            f"cannot simulate {samples} samples at {fs} Hz with correlation {correlation}: give "
            "at least two samples, a positive rate, and a correlation from 0 to 1."
        )
    check_experiment(len(amplitudes), samples)
    length = scipy.fft.next_fast_len(2 * samples, real=True)
    frequencies = np.fft.rfftfreq(length, 1 / fs)

    def draw(psd: Spectrum) -> Complexes:
        spectrum = rng.standard_normal(2 * len(frequencies)).view(complex)
        spectrum[[0, -1]] = 0.0
        spectrum[1:] *= np.sqrt(psd(frequencies[1:]) * fs * length / 4)
        return spectrum

    def series(spectrum: Complexes) -> Floats:
        return scipy.fft.irfft(spectrum, length)[:samples].copy()

    residual = series(draw(noise))
    common = np.sqrt(correlation) * draw(signals) if correlation else 0.0
    leak = np.zeros(len(frequencies), complex)
    channels, truth = {}, {}
    for number, (amplitude, delay) in enumerate(zip(amplitudes, delays, strict=True), start=1):
        spectrum = common + np.sqrt(1 - correlation) * draw(signals)
        shape = filters[number - 1] if number <= len(filters) else None
        leak += (
            amplitude
            * (spectrum if shape is None else spectrum * shape(frequencies))
            * np.exp(-2j * np.pi * frequencies * delay)
        )
        channels[f"s{number}"] = series(spectrum)
        truth[f"s{number}"] = {"amplitude": float(amplitude), "delay": float(delay)}
    recording = Recording({"x": residual + series(leak), **channels}, fs)
    return Simulation(recording, "x", truth, residual, noise)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number from ``rng``, uniform in its logarithm from ``low`` to ``high``."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def check_experiment(signals: int, samples: int, here: bool = True) -> None:
    """Refuse a size that `simulate` cannot take on; or, if it runs ``here``, cannot hold."""
    # Each channel and its copy in the recording, and the spectra of twice their length.
    check_simulation(samples, signals + 1, (2 * signals + 16) * here)


def random_experiment(
    rng: np.random.Generator,
    signals: int = 3,
    samples: int = 86_400,
    fs: float = 1.0,
    uncoupled: int = 0,
) -> Simulation:
    """Simulate gains of 0.5 to 2 and delays within 3 samples, in noise that rises as f^-2.

    The signals are white, and end at 0.41 of the rate as if behind an anti-aliasing filter.
    The gains have either sign.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of randomness.
    signals : int, default 3
        The number of signals.
    samples : int, default 86400
        The length of the recording.
    fs : float, default 1
        The sampling rate, in Hz.
    uncoupled : int, default 0
        So many of the signals, the last ones, do not reach the target.

    Returns
    -------
    Simulation
    """
    if not 0 <= uncoupled <= signals or signals < 1 or not fs > 0:
        raise InputError(
            f"cannot simulate {signals} signals, {uncoupled} of them uncoupled, at {fs} Hz: give "
            "at least one signal and a positive rate."
        )
    check_experiment(signals, samples)
    amplitudes = rng.uniform(0.5, 2.0, signals) * rng.choice([-1.0, 1.0], signals)
    amplitudes[signals - uncoupled :] = 0.0
    delays = rng.uniform(-3, 3, signals) / fs
    noise = PowerLaw(level=0.1, slope=-2, pivot=0.003 * fs, floor=1.0)
    return simulate(
        rng, amplitudes, delays, samples, fs, noise, lambda f: 1.0 * (f < _SIGNAL_EDGE * fs)
    )
