"""Mending what concerns all of a channel's samples: a slower rate, or a coarse rounding."""

from collections.abc import Mapping

import numpy as np

from bayes_tm.arrays import TINY, Floats
from bayes_tm.data.faults import Fault
from bayes_tm.data.faults.fault import marked
from bayes_tm.data.faults.slower import own_samples
from bayes_tm.data.resample import HALF_WIDTH, resample
from bayes_tm.dsp.autoregression import short_gaps
from bayes_tm.dsp.filtering import continued
from bayes_tm.dsp.stretches import stretches
from bayes_tm.dsp.unknowns import Kernel
from bayes_tm.dsp.whitening import whitening_taps
from bayes_tm.engine.mending.filling import given_others, own_fill, whitened_fully
from bayes_tm.engine.mending.suspects import Suspects

TRUSTED = (0.45, 0.55)
"""Between these shares of the slow rate, the resampling mixes a frequency with its image."""

_LONGEST_GAP = 4
"""A slow sample is worth many rows, so only the shortest gaps are filled."""

_UNSURE = 4
"""This many slow samples at the end of a stretch rest too much on its continuation."""

_FEW = 0.01
"""Spikes in more of the samples are the channel's nature."""


def resampled(values: Floats, fault: Fault) -> Floats:
    """Return the band-limited channel at every row, with its own spikes and dropouts left out."""
    suspects = Suspects(own_samples(values, fault))
    samples = suspects.sound.copy()
    spikes = marked((f for f in suspects.outliers if f.kind == "spike"), len(samples))
    if spikes.mean() < _FEW and all(f.kind != "burst" for f in suspects.outliers):
        samples[spikes] = np.nan
    samples = own_fill(samples, short_gaps(np.isnan(samples), _LONGEST_GAP))
    first, period = fault.figures["first"], fault.figures["period"]
    result, taps = np.full(len(values), np.nan), whitening_taps(samples)
    for run in stretches(np.isfinite(samples)):
        start = int(np.ceil(first + (run.start + _UNSURE) * period))
        stop = min(int(first + (run.stop - 1 - _UNSURE) * period) + 1, len(values))
        if start < stop:
            place = (start - first) / period - run.start + 8 * HALF_WIDTH
            level = samples[run].mean()
            ends = continued(samples[run] - level, 8 * HALF_WIDTH, taps)
            longer = np.r_[ends[0] + level, samples[run], ends[1] + level]
            result[start:stop] = resample(longer, place, 1 / period, stop - start)
    return result


def folded(values: Floats, fault: Fault, factor: bool) -> float:
    """Return the slow samples' PSD near half their rate, over its median below that.

    A channel that was filtered before it was sampled has next to none there. All the power of a
    ``factor`` of a product acts at every frequency, so its mean PSD counts in place of the median.
    """
    samples = Suspects(own_samples(values, fault)).sound
    gains = np.abs(np.fft.rfft(whitening_taps(samples), 256)) ** 2
    psd = 1 / np.maximum(gains, TINY)
    below = psd[: round(256 * TRUSTED[0])]
    return float(psd[-4:].mean() / (np.mean(below) if factor else np.median(below)))


def _on_rails(suspects: Suspects) -> Floats:
    """Return the calm samples with the clipped ones back, whose power would else be missed."""
    clipped = marked((f for f in suspects.faults if f.code == "clipped"), len(suspects.values))
    return np.where(clipped, suspects.values, suspects.calm)


def rounding_error(
    channel: str, signals: Mapping[str, Suspects], step: float
) -> tuple[Floats, Kernel]:
    """Return the mean of a signal's rounding error given all the signals, and the filter for it.

    For one signal that is ``(step^2 / 12) / PSD`` of the signal itself (Tweedie's formula). What
    the signal then still lacks is uncorrelated with every signal, so no gain has a bias.
    """
    whites = {name: whitened_fully(_on_rails(one)) for name, one in signals.items()}
    relation = given_others(channel, whites.pop(channel), whites)
    kernel, power = relation.paths[0].kernel, step**2 / 12
    taps = power * relation.weights.max() ** 2 * np.convolve(kernel.taps, kernel.taps[::-1])
    error = power * kernel.gather(relation.output * relation.weights)
    return error, Kernel(taps, 1 - len(kernel.taps))
