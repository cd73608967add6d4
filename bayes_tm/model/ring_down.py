"""The ring-down: the free motion ``exp(pole t)`` that a filter keeps from before a stretch."""

from collections.abc import Iterable, Iterator

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp.fir import half_width
from bayes_tm.dsp.fourier import TAPER, detrend
from bayes_tm.dsp.stretches import held, stretches
from bayes_tm.dsp.whitening import differences
from bayes_tm.model.coupling import Term

OVERSAMPLING = 4
"""After a blow, a response may ring for most of the record. A curve follows that only on bins that
are so many times as fine, and the rest before the record supplies those."""

_RUNG_DOWN = 25
"""After this many decay times a ring-down is under 1e-10 of its start."""


def poles_of(terms: Iterable[Term], fs: float) -> Complexes:
    """Return the terms' decaying poles, in radians per sample, one of each conjugate pair."""
    poles = np.concatenate([[], *(term.coupling.ringing(term.values) for term in terms)]) / fs
    return poles[(poles.imag >= 0) & (poles.real < 0)]


def free_motion(residual: Floats, poles: Complexes, at_rest: bool = False) -> Floats:
    """Return the ring-down that best fits the start of each stretch, with all else held.

    It goes by the samples themselves, most of which the fit's taper would hide. A record that
    begins ``at_rest`` has none there.
    """
    motion, runs = np.zeros(len(residual)), stretches(np.isfinite(residual))
    for span, columns in _waves([run for run in runs if run.start or not at_rest], poles):
        piece = residual[span]
        taps, line = differences([detrend(piece)]), np.vander(np.linspace(0, 1, len(piece)), 2).T
        *rows, left = (np.convolve(row, taps, "valid") for row in (*columns, *line, piece))
        motion[span] = np.linalg.lstsq(np.transpose(rows), left, rcond=1e-9)[0][:-2] @ columns
    return motion


def rest_before(series: Floats, at_rest: bool) -> tuple[Floats, slice]:
    """Return a series that a filter can settle on, if it is ``at_rest``; and its own samples."""
    count = (OVERSAMPLING - 1) * len(series) * 9 // 8 + 4 * half_width() if at_rest else 0
    return held(series, slice(-count, len(series))) if count else series, slice(count, None)


def lasting_columns(runs: list[slice], poles: Complexes, length: int) -> Floats:
    """Return the columns of the ring-downs that outlast the taper's flank, and so meet the fit."""
    found = []
    for run in runs:
        lasts = -poles.real * TAPER * (run.stop - run.start) < _RUNG_DOWN
        for span, columns in _waves([run], poles[lasts]):
            found.append(np.pad(columns, ((0, 0), (span.start, length - span.stop))))
    return np.vstack([np.empty((0, length)), *found])


def _waves(runs: list[slice], poles: Complexes) -> Iterator[tuple[slice, Floats]]:
    for run in runs if len(poles) else ():
        longest = max(_RUNG_DOWN / np.abs(poles.real).min(), 4 * half_width())
        time = np.arange(int(min(longest, run.stop - run.start)))
        if len(time) >= half_width():
            waves = np.exp(np.maximum(poles.real[:, None] * time, -_RUNG_DOWN * 2))
            waves = waves * np.exp(1j * poles.imag[:, None] * time)
            columns = np.vstack([waves.real, waves.imag[poles.imag > 0]])
            yield slice(run.start, run.start + len(time)), columns
