"""A simulator of several targets whose noises are correlated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.data import Recording

_KNEE = 0.02
"""In cycles per sample. Below it the noise's power rises, to five times its white level."""

_OWN_PART = 0.05
"""The shared signal's channels differ by this share, so that they correlate as the noises do."""


@dataclass(frozen=True)
class CorrelatedTargets:
    """A ``recording`` at 1 Hz, with its truth.

    The signal ``s`` enters each target with one of the ``amplitudes`` and ``delays``, as one of the
    ``terms``. A further signal has the ``channels``, and one ``shared`` amplitude and delay. Each
    noise is one of the ``scales`` times unit noise, of which the ``correlation`` is in common.
    That part comes late by one of the ``lags``.
    """

    recording: Recording
    channels: dict[str, str]
    amplitudes: Floats
    delays: Floats
    terms: Floats
    shared: tuple[float, float]
    correlation: float
    scales: Floats
    lags: Floats

    @property
    def targets(self) -> list[str]:
        return list(self.channels)

    def matrix(self, frequencies: Any) -> Complexes:
        """Return the noises' cross-spectra, of shape (frequencies, targets, targets)."""
        f = np.asarray(frequencies)[:, None, None]
        turns = np.exp(-2j * np.pi * f * np.subtract.outer(self.lags, self.lags))
        unit = self.correlation * turns + (1 - self.correlation) * np.eye(len(self.lags))
        return (
            2 * (1 + _KNEE**2 / (f**2 + _KNEE**2 / 4)) * unit * np.outer(self.scales, self.scales)
        )


def correlated_targets(
    rng: np.random.Generator, count: int, samples: int, correlation: float, lag: float = 0.3
) -> CorrelatedTargets:
    """Simulate so many targets ``y1``, ``y2``, ... A noise is late by up to ``lag`` samples."""
    f, scales = np.fft.rfftfreq(2 * samples), 10 ** rng.uniform(-1, 1, count)

    def white(*shape: int) -> Complexes:
        return np.fft.rfft(rng.standard_normal((*shape, 2 * samples)))

    def late(seconds: Any) -> Complexes:
        return np.exp(-2j * np.pi * np.multiply.outer(seconds, f))

    def in_time(bins: Complexes) -> Floats:
        return np.fft.irfft(bins)[..., :samples]

    lags, delays = rng.uniform(-lag, lag, count), rng.uniform(-3, 3, count)
    amplitudes, shared = (
        rng.uniform(0.5, 2, count) * scales,
        (rng.uniform(0.5, 2), rng.uniform(-3, 3)),
    )
    noise = np.sqrt(correlation) * white() * late(lags) + np.sqrt(1 - correlation) * white(count)
    noise *= np.sqrt(1 + _KNEE**2 / (f**2 + _KNEE**2 / 4)) * scales[:, None]
    signal, each = white(), (white() + _OWN_PART * white(count)) * scales[:, None]
    terms = in_time(amplitudes[:, None] * late(delays) * signal)
    targets = terms + in_time(noise + shared[0] * late(shared[1]) * each)
    channels = {f"y{number}": f"shared_{number}" for number in range(1, count + 1)}
    series = dict(zip([*channels, *channels.values()], [*targets, *in_time(each)], strict=True))
    recording = Recording(series | {"s": in_time(signal)}, 1.0)
    truth = amplitudes, delays, terms, shared, correlation, scales, lags
    return CorrelatedTargets(recording, channels, *truth)
