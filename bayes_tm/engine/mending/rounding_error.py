"""Taking from a coarsely rounded signal the part of its rounding that the samples betray."""

from collections.abc import Mapping

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp.unknowns import Kernel
from bayes_tm.engine.mending.filling import given_others, whitened_fully
from bayes_tm.engine.mending.suspects import Suspects


def rounding_error(
    channel: str, signals: Mapping[str, Suspects], step: float
) -> tuple[Floats, Kernel]:
    """Return the mean of a signal's rounding error given all the signals, and the filter for it.

    For one signal that is ``(step^2 / 12) / PSD`` of the signal itself (Tweedie's formula). What
    the signal then still lacks is uncorrelated with every signal, so no gain has a bias.
    """
    whites = {name: whitened_fully(one.calm) for name, one in signals.items()}
    relation = given_others(channel, whites.pop(channel), whites)
    kernel, power = relation.paths[0].kernel, step**2 / 12
    taps = power * relation.weights.max() ** 2 * np.convolve(kernel.taps, kernel.taps[::-1])
    error = power * kernel.gather(relation.output * relation.weights)
    return error, Kernel(taps, 1 - len(kernel.taps))
