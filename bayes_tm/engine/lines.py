"""The lines that the target shares with a signal, each with its own gain and phase."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats
from bayes_tm.dsp.fourier import GAMMA, detrend, transform
from bayes_tm.dsp.lines import BESIDE, find_lines, line_width
from bayes_tm.dsp.stretches import stretches
from bayes_tm.dsp.whitening import differences
from bayes_tm.engine.linear.score import Cells, score
from bayes_tm.engine.mending.examined import Examined
from bayes_tm.engine.spectra.experiment import Experiment, whitened_span
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.model.channels import channel_series
from bayes_tm.significance import DETECTED

_CORE = 2
"""The bins on each side of a line that hold over nine tenths of its power."""

_SHORTEST = 0.25
"""A stretch that is shorter, beside the longest, blurs lines that the longest tells apart."""

_PLACED = 0.02
"""A line's frequency is good to this share of a bin. That matters to the phase of a long delay."""


@dataclass(frozen=True)
class Line:
    """At ``frequency`` Hz the target holds ``gain * exp(i phase)`` times the ``signal``.

    The ``phase`` is in radians, and is negative if the target lags. The other signals' terms are
    taken out first. ``share`` is the line's part of the fit's information on the signal's
    amplitude, and ``misfit`` is how many errors the fit's own ``H`` lies from it. A notch over
    ``span`` leaves it out.
    """

    signal: str
    frequency: float
    gain: float
    gain_error: float
    phase: float
    phase_error: float
    share: float
    misfit: float
    span: list[float]
    recording: int

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def shared_lines(transformer: Transformer, weights: Floats, examined: list[Examined]) -> list[Line]:
    """Return the lines of a fit whose bands have these ``weights``, by signal and frequency.

    They are measured on the residual in time: the fit's own filter may have notched them out.
    """
    spectra, lines = transformer.spectra, []
    for signal in range(len(examined[0].equation.terms)):
        power = np.abs(spectra.values[signal + 1]) ** 2
        with_lines = spectra.owners[transformer.line_bands(power * spectra.colour)]
        for index in np.unique(with_lines).tolist():
            own, one = spectra.per_bin(spectra.owners == index), examined[index]
            information = power * spectra.per_bin(weights)
            sums = np.r_[0.0, np.cumsum(information[own])] / information.sum()
            for line in _measured(transformer.experiments[index], one, signal + 1, index):
                first, last = sums[np.searchsorted(spectra.frequencies[own], line.span)]
                lines.append(replace(line, share=float(last - first)))
    return lines


def _measured(experiment: Experiment, one: Examined, row: int, recording: int) -> Iterator[Line]:
    """Yield the lines of one row of an experiment, as yet without their shares."""
    pairs, fs = _transforms(experiment, one, row), experiment.fs
    if not pairs:
        return
    length, signal, _ = pairs[0]
    term = one.equation.terms[row - 1]
    power, used = np.abs(signal) ** 2, one.equation.used(np.arange(len(signal)) / length)
    places = find_lines(signal, used)
    for place in places:
        parts = [_cell(s, left, round(place * n / length)) for n, s, left in pairs]
        overlap, information = GAMMA * np.sum(parts, axis=0)[:, None]
        found = score(Cells(overlap, information.real, information.real))
        frequency = place * fs / length
        change, error = complex(found.estimate[0]), float(found.error[0])
        ratio = complex(term.response(np.array([frequency]))[0]) + change
        if abs(ratio) > DETECTED * error:
            # Each line keeps to its own side of the way to the next.
            beside = np.abs(places - place)
            width = min(line_width(power, round(place)), beside[beside > 0].min(initial=np.inf) / 2)
            span = [max(float(place + side * width) * fs / length, 0.0) for side in (-1, 1)]
            slip = 2 * np.pi * _PLACED * term.lag * fs / length
            slip *= abs(ratio - change) / abs(ratio)
            gain, phase = cmath.polar(ratio)
            measured = gain, error, phase, math.hypot(error / gain, slip)
            misfit = float(abs(change) / error)
            name = experiment.names[row]
            yield Line(name, float(frequency), *measured, 0.0, misfit, span, recording)


def _transforms(
    experiment: Experiment, one: Examined, row: int
) -> list[tuple[int, Complexes, Complexes]]:
    """Return each long stretch's length, and its signal's and residual's bins, longest first."""
    signal = channel_series(one.recording, experiment.names[row], experiment.passband)
    residual = one.equation.residual()
    runs = sorted(stretches(np.isfinite(signal + residual)), key=lambda run: run.start - run.stop)
    longest = runs[0].stop - runs[0].start if runs else 0
    runs = [run for run in runs if run.stop - run.start >= max(_SHORTEST * longest, 8 * BESIDE)]
    if not runs:
        return []
    taps, pairs = differences([detrend(residual[runs[0]][: 2**14])]), []
    for run in runs:
        span = whitened_span(run, len(taps) - 1)
        needed = slice(span.start - len(taps) + 1, span.stop)
        tilted = (np.convolve(series[needed], taps, "valid") for series in (signal, residual))
        bins = [transform(experiment.treatment.weighted(s, span), experiment.fs) for s in tilted]
        pairs.append((span.stop - span.start, bins[0], bins[1]))
    return pairs


def _cell(signal: Complexes, residual: Complexes, peak: int) -> tuple[complex, float]:
    """Return the residual's overlap with a line, and the line's power, over the noise beside it."""
    core, near = (slice(max(peak - reach, 1), peak + reach + 1) for reach in (_CORE, 2 * BESIDE))
    overlap, power = np.vdot(signal[core], residual[core]), np.vdot(signal[core], signal[core]).real
    left = np.abs(residual[near] - overlap / power * signal[near]) ** 2
    rounding = np.finfo(float).eps ** 2 * abs(overlap) ** 2 / power
    level = max(np.median(left) / math.log(2), rounding, TINY)
    return complex(overlap / level), float(power / level)
