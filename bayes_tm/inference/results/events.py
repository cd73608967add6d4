"""The glitches, the trend and the tones that a fit found, with their draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import scipy.fft
from scipy.special import ndtr, ndtri

from bayes_tm.arrays import Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.engine.spectra import additions
from bayes_tm.model.extras import trend_weights
from bayes_tm.noise.projection import Ratios
from bayes_tm.noise.spectrum import DRAWS, Spectrum
from bayes_tm.significance import statistics

_STEEPEST = -2.5
"""Under the lowest bin the PSD is taken to rise no faster. From -3, a slope has no finite error."""

_BLOCKS, _PADDED = 2048, 16
"""A trend's weights are summed into so many blocks, and transformed at this many times the
length."""


class Drawn:
    """Has single numbers, and draws that the JSON summarises."""

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON values, with statistics in place of the draws."""
        return {k: statistics(v) if np.ndim(v) else v for k, v in vars(self).items()}


@dataclass(frozen=True, eq=False)
class Glitch(Drawn):
    """Draws of a glitch's onset ``time`` and ``decay``, in seconds, and of its ``impulse``.

    That is its integral, in the target's unit times seconds. With over one of its ``orders``, the
    decay only sets their scale.
    """

    recording: int
    snr: float
    orders: int
    time: Floats
    decay: Floats
    impulse: Floats


@dataclass(frozen=True, eq=False)
class Tone(Drawn):
    """Draws of ``amplitude cos(2 pi frequency (t - start) + phase)``, with the phase in radians."""

    recording: int
    frequency: float
    amplitude: Floats
    phase: Floats


@dataclass(frozen=True, eq=False)
class Power(Drawn):
    """Draws of the ``coefficient`` of ``t^power``, with t in seconds from the middle."""

    recording: int
    power: int
    coefficient: Floats

    def to_dict(self) -> dict[str, Any]:
        return statistics(self.coefficient) | {"power": self.power, "recording": self.recording}


KINDS: dict[str, Any] = {"glitches": Glitch, "trend": Power, "tones": Tone}


@dataclass(frozen=True)
class Events:
    glitches: list[Glitch] = field(default_factory=list)
    trend: list[Power] = field(default_factory=list)
    tones: list[Tone] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return {key: [one.to_dict() for one in own] for key, own in vars(self).items()}

    def tables(self) -> dict[str, dict[str, Floats]]:
        """Return each kind that there is, with an array for each of its fields."""
        return {
            key: {f.name: np.array([getattr(one, f.name) for one in own]) for f in fields(own[0])}
            for key, own in vars(self).items()
            if own
        }

    @classmethod
    def from_tables(cls, tables: dict[str, dict[str, Floats]]) -> "Events":
        found = cls()
        for key, table in tables.items():
            for values in zip(*table.values(), strict=True):
                row = (value if np.ndim(value) else value.item() for value in values)
                getattr(found, key).append(KINDS[key](**dict(zip(table, row, strict=True))))
        return found


def events(
    fit: SettledFit,
    sizes: Callable[[str], Floats],
    spectrum: Callable[[int], Spectrum],
    ratios: Ratios,
    rng: np.random.Generator,
) -> Events:
    """``sizes`` gives the draws of a block by its key, and ``ratios`` those of the couplings."""
    found = Events()
    for index, experiment in enumerate(fit.experiments):
        own = experiment.additions
        if own.extras.tones:
            phasors = np.ascontiguousarray(sizes(own.key("tones"))).view(complex).T
            for frequency, draws in zip(own.extras.tones, phasors, strict=True):
                phase = np.angle(draws.mean()) + np.angle(draws / draws.mean())
                found.tones.append(Tone(index, frequency, np.abs(draws), phase))
        joint = iter(sizes(own.key("glitches")).T if any(g.joint for g in own.glitches) else ())
        for glitch in own.glitches:
            mean, covariance = glitch.step, glitch.covariance
            if glitch.joint:
                drawn = np.array([next(joint) for _ in mean])
                mean, covariance = drawn.mean(axis=1), np.cov(drawn)
            steps = _steps(glitch, mean, covariance, rng)
            found.glitches.append(_glitch(glitch, steps, index, experiment.fs, experiment.start))
        if own.trend is not None:
            found.trend.extend(_trend(fit, index, spectrum(index), ratios, rng))
    return found


def _steps(
    glitch: additions.Glitch, mean: Floats, covariance: Floats, rng: np.random.Generator
) -> Floats:
    """Draw steps from a normal curve, but none that leaves the decay's square below zero."""
    steps = mean + rng.standard_normal((DRAWS, len(mean))) @ Factor(covariance).root
    if len(glitch.shape.impulses) == 1:
        sd = np.sqrt(covariance[-1, -1])
        allowed = max(ndtr((mean[-1] + glitch.shape.decay**2) / sd), 1e-12)
        squares = mean[-1] - sd * ndtri(allowed * (1 - rng.random(DRAWS)))
        steps += np.outer(squares - steps[:, -1], covariance[-1] / covariance[-1, -1])
    return steps


def _glitch(found: additions.Glitch, steps: Floats, index: int, fs: float, start: float) -> Glitch:
    shape, count = found.shape, len(found.shape.impulses)
    decay = np.sqrt(np.maximum(shape.decay**2 + steps[:, count + 1 :].sum(axis=1), 0.0))
    onset = shape.centre + steps[:, count] - 2 * decay
    impulse = shape.impulses.sum() + steps[:, :count].sum(axis=1)
    return Glitch(index, found.snr, count, start + onset / fs, decay / fs, impulse / fs)


def _trend(
    fit: SettledFit, index: int, spectrum: Spectrum, ratios: Ratios, rng: np.random.Generator
) -> Iterator[Power]:
    """Its error is the noise that least squares lets through, and what each gain's error adds."""
    experiment, equation = fit.experiments[index], fit.model.examined[index].equation
    best, weights = experiment.additions.trend, experiment.treatment.weights
    known, order = np.isfinite(equation.residual()), experiment.additions.extras.trend
    rows = trend_weights(order, known * (1.0 if weights is None else weights**2))
    # Weights bring the loud times down to the level for which the spectrum stands.
    steady, step = rows / (1.0 if weights is None else weights), -(-len(known) // _BLOCKS)
    blocks = np.add.reduceat(steady, np.arange(0, len(known), step), axis=1)
    gains = scipy.fft.rfft(blocks, size := _PADDED * blocks.shape[1])
    frequencies = np.fft.rfftfreq(size, step / experiment.fs)
    products = (gains[:, None] * gains.conj()).real.reshape(order**2, -1)

    def mean_gains(low: Floats, high: Floats) -> Floats:
        places = np.linspace(low, high, _PADDED, axis=1)
        return np.array([np.interp(places**2, frequencies**2, p).mean(axis=1) for p in products]).T

    covariances = spectrum.integral(0.0, frequencies[-1], mean_gains, _STEEPEST)
    values, axes = np.linalg.eigh(covariances.reshape(-1, order, order))
    noise = np.sqrt(values.clip(0)) * rng.standard_normal(values.shape)
    draws = best + (axes @ noise[..., None])[..., 0]
    for signal in range(len(fit.names)):
        row = equation.row(signal + 1)
        own = rows @ np.where(known, row - row[known.argmax()], 0.0)
        change = ratios(signal, spectrum.frequency[:1])[:, 0].real - 1
        draws += np.outer(np.resize(change, len(draws)), own)
    half = (len(known) - 1) / 2 / experiment.fs
    for power, column in enumerate(draws.T, start=1):
        yield Power(index, power, column / half**power)
