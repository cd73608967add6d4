"""The one score by which models are compared.

A model's couplings are applied to the samples, and the residual is cut into cells of one block of
time by one octave. The score is ``-sum n log(power of the cell)``, less the effective number of
parameters: Λ with a level for each cell. A glitch costs its own cells a logarithm and no more, so
models that mend and weight their samples differently can still be compared.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from bayes_tm.arrays import TINY, Flags, Floats
from bayes_tm.data import Recording
from bayes_tm.data.faults.fault import HABIT
from bayes_tm.data.recording import replaced
from bayes_tm.dsp import long_fft
from bayes_tm.dsp.autoregression import whitened
from bayes_tm.dsp.fourier import FIRST_BIN
from bayes_tm.engine.mending.examined import Examined
from bayes_tm.engine.mending.suspects import LOCAL
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.engine.spectra.treatment import Treated
from bayes_tm.inference.choice.candidate import Candidate
from bayes_tm.significance import CHANCE_GAIN, NOISIER

_BLOCKS, _SHORTEST = 16, 32
"""A block is this part of a recording, and at least so many samples. They overlap by half."""


@dataclass(frozen=True)
class Comparison:
    """What a general model ``gains`` in log-likelihood, in octaves of so many bins, ``counts``.

    Its further ``freedom`` is what it pays for that. ``overall`` has the gains with one level for
    all time, in which a single large event can outweigh the rest.
    """

    gains: Floats
    overall: Floats
    counts: Floats
    freedom: float

    @property
    def lead(self) -> float:
        """Akaike's estimate of its gain on data that neither model was fitted to."""
        return float(self.gains.sum() - self.freedom)

    @property
    def noisier(self) -> bool:
        """Whether some octave is clearly noisier, both at a typical time and overall."""
        clear = np.maximum(CHANCE_GAIN, 2 * np.log(NOISIER) * self.counts)
        return bool(np.any(np.maximum(self.gains, self.overall) < -clear))

    def __neg__(self) -> "Comparison":
        return Comparison(-self.gains, -self.overall, self.counts, -self.freedom)


def compare(general: Candidate, simple: Candidate | None) -> Comparison:
    """Compare two models on the samples that both can clean. None subtracts nothing."""
    parts, freedom = [], general.freedom - (simple.freedom if simple else 0.0)
    for index, one in enumerate(general.model.examined):
        other = simple.model.examined[index] if simple else None
        samples, theirs = _samples(one, other)
        residuals = [
            one.equation.residual(samples),
            other.equation.residual(theirs) if other else one.equation.row(0, samples),
        ]
        freedom += _doubtful(one) if other and not _mended(other) and _measured(one) else 0
        taps = general.model.settled.transformer.whiteners[index]
        parts.append(_octaves(one.equation, taps, *residuals))
    gains, overall, counts = np.hstack(parts)
    # After a rest, one event is the whole measurement, and must not cost a mere logarithm.
    return Comparison(overall if general.plan.at_rest else gains, overall, counts, freedom)


def noise_ratio(new: Candidate, old: Candidate) -> float:
    """Return the ASD that one model reports over another's, as a mean over log frequency."""
    bands = np.array([new.model.band, old.model.band])
    places, logs = np.geomspace(bands[:, 0].max(), bands[:, 1].min(), 200), []
    for index in range(len(new.model.experiments)):
        logs.append(np.log(new.fit.psd_at(places, index) / old.fit.psd_at(places, index)))
    return float(np.exp(np.mean(logs) / 2))


def _samples(general: Examined, simple: Examined | None) -> tuple[Recording, Recording]:
    """Return what each model's couplings are applied to.

    Where only one mends, both must explain the raw target, so a mend that destroys a signal loses.
    Only a target that is no measurement in places, as where it is clipped, is mended for both.
    """
    if not general.mending or (simple and _mended(simple)):
        return general.recording, general.recording
    name = general.equation.target
    target = {name: (general.original if _measured(general) else general.recording)[name]}
    return replaced(general.recording, target), replaced(general.original, target)


def _mended(one: Examined) -> bool:
    return isinstance(one.recording, Treated)


def _measured(one: Examined) -> bool:
    """Say whether all the target's samples are measurements, however wild."""
    return all(fault.code == "outlier" for fault in one.verdict.of(one.equation.target))


def _doubtful(one: Examined) -> int:
    """Count the samples that may be a signal's nature, but were given up. Each is a parameter."""
    habit = HABIT * len(one.original)
    faults = (f for name, f in one.verdict if name != one.equation.target and f.doubtful)
    return sum(
        f.count for f in faults if f.code == "outlier" or (f.code in LOCAL and f.count > habit)
    )


def _octaves(equation: Equation, taps: Floats, general: Floats, simple: Floats) -> Floats:
    """Return the arrays of a `Comparison` of two residuals that these ``taps`` whiten."""
    unknown = np.isnan(general) | np.isnan(simple)
    if unknown.all():
        return np.empty((3, 0))
    white = [whitened(np.where(unknown, np.nan, series), taps) for series in (general, simple)]
    size = scipy.fft.next_fast_len(len(unknown), real=True)
    used = equation.used(frequencies := np.fft.rfftfreq(size))
    used[:FIRST_BIN] = False
    ours, theirs = (long_fft.irfft(long_fft.rfft(w.output, size) * used, size) for w in white)
    half = scipy.fft.next_fast_len(max(size // _BLOCKS, _SHORTEST) // 2, real=True)
    edges = np.r_[0, 2 ** np.arange(2, np.ceil(np.log2(half))).astype(int)]
    window = np.sin(np.pi * (np.arange(2 * half) + 0.5) / (2 * half))

    def blocks(series: Floats | Flags) -> Floats:
        padded = np.pad(series[: len(unknown)], (half, 2 * half - 1))
        return sliding_window_view(padded, 2 * half)[::half] * window

    def cells(series: Floats) -> Floats:
        return np.add.reduceat(np.abs(scipy.fft.rfft(blocks(series))) ** 2, edges, axis=1) + TINY

    power = cells(ours)
    # References hold a fit away from the least residual, so only what it lacks can count.
    other = power + cells(theirs - ours) if equation.references else cells(theirs)
    bins = np.histogram(frequencies[used] * 2 * half + 0.5, np.r_[edges, np.inf])[0]
    counts = np.outer(blocks(white[0].known) @ window / size, bins)
    total, overall = counts.sum(axis=0), np.log(other.sum(axis=0) / power.sum(axis=0))
    sums = np.array([(counts * np.log(other / power)).sum(axis=0), total * overall, total])
    return sums[:, total > 0]
