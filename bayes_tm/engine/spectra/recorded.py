"""A residual's bins in the user's units, with any line at its true power.

Elsewhere the whitening is undone bin by bin. But the filter notches a line, and undoing the notch
amplifies whatever leaked into it. The line towers over its band, so the unwhitened residual
measures that band well.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_tm.arrays import Complexes, Flags, Floats
from bayes_tm.engine.spectra.transformer import Transformer

_STANDS_OUT = 10
"""Noise lifts one bin in a thousand so many times over the median of its band."""


class Recorded(NamedTuple):
    """The residual's ``bins``, whose power is a PSD. The bands in ``lined`` hold a line.

    The bins that are ``plain`` come from the unwhitened residual. Each bin has been multiplied by
    its ``lift``, which gives a line back what a robust fit's weights took of it.
    """

    bins: Complexes
    lined: Flags
    plain: Flags
    lift: Floats | float


def recorded(
    transformer: Transformer, undone: Complexes, unwhitened: Callable[[], Complexes]
) -> Recorded:
    """Put right the bins that have had their whitening ``undone``, where they hold a line."""
    spectra = transformer.spectra
    notched = transformer.line_bands(spectra.colour)
    lined = notched | transformer.line_bands(np.abs(undone) ** 2)
    if not lined.any():
        return Recorded(undone, lined, spectra.per_bin(lined), 1.0)
    bins, lift = unwhitened(), np.ones(len(undone))
    # With no filter, red noise may leak over a weak line.
    plain = spectra.per_bin(notched | lined & transformer.line_bands(np.abs(bins) ** 2))
    bins = np.where(plain, bins, undone)
    # The weights bring the noise to its quiet level, and so only the line's own bins are lifted.
    for own in map(slice, spectra.edges[:-1][lined], spectra.edges[1:][lined]):
        power = np.abs(bins[own]) ** 2
        stands = power > _STANDS_OUT * np.median(power)
        lift[own] = np.where(stands, 1 / transformer.mean_weights[own], 1.0)
    return Recorded(bins * lift, lined, plain, lift)
