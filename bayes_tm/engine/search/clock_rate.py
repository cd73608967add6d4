"""A start for a delay that runs off by whole cycles, which no single lag would match."""

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp.whitening import whitening_taps
from bayes_tm.engine.spectra.experiment import Experiment

_BLOCKS = (8, 32, 128)
"""Long blocks show a weak signal, and short ones a fast clock."""

_SHORTEST_BLOCK = 128
_MIN_PEAK = 9
"""A block's peak counts if it is this many times the median size of its correlation: 6 errors."""

_ON_THE_LINE = 0.1
"""The blocks' lags must follow a line to within this share of its rise, which is over a sample."""


def clock_rate(experiment: Experiment, signal: int, middle: float) -> float:
    """Return the slope of the lags of blocks of time, or zero unless they plainly have one."""
    span = max(experiment.stretches, key=lambda run: run.stop - run.start)
    rolled = np.roll(experiment.series[signal + 1], round(middle * experiment.fs))
    pair = experiment.series[0][span], rolled[span]
    taps = whitening_taps(np.diff(pair[0]))
    target, source = (np.convolve(np.nan_to_num(np.diff(series)), taps, "valid") for series in pair)
    for count in _BLOCKS:
        if (length := len(target) // count) < _SHORTEST_BLOCK:
            break
        targets, sources = (s[: count * length].reshape(count, length) for s in (target, source))
        cross = np.fft.rfft(targets - targets.mean(axis=1)[:, None]) * np.fft.rfft(sources).conj()
        lags = _block_lags(cross, length)
        (places,) = np.nonzero(np.isfinite(lags))
        if len(places) <= count // 2:
            continue
        first, second = np.triu_indices(len(places), 1)
        lags = lags[places]
        slope = float(np.median((lags[second] - lags[first]) / (places[second] - places[first])))
        off = lags - slope * places
        rise, scatter = abs(slope) * count, np.median(np.abs(off - np.median(off)))
        if rise > 1 and scatter < max(_ON_THE_LINE * rise, 0.5):
            # Lags also jump where another term takes over. A clock's line must match better.
            turns = np.exp(2j * np.pi * slope * np.outer(range(count), np.fft.rfftfreq(length)))
            sums = [(cross * turns).sum(axis=0), cross.sum(axis=0)]
            along, fixed = np.abs(np.fft.irfft(sums, 2 * length))
            return slope / length if along.max() > fixed.max() else 0.0
    return 0.0


def _block_lags(cross: Complexes, length: int) -> Floats:
    """Return each block's lag in samples, or NaN where it has no clear peak."""
    sizes = np.abs(np.fft.irfft(cross, 2 * length))
    lags = (sizes.argmax(axis=1) / 2 + length // 2) % length - length // 2
    return np.where(sizes.max(axis=1) > _MIN_PEAK * np.median(sizes, axis=1), lags, np.nan)
