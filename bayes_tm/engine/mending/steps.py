"""Sizing steps by the residual, which measures them far better than their own channels do."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.data.faults.samples import glance
from bayes_tm.data.recording import replaced
from bayes_tm.dsp.autoregression import whitened
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.mending.filling import whitened_fully
from bayes_tm.engine.spectra.equation import Equation

_UPDATES = 3
"""A wrong size raises the lowest octaves, and so lowers their weight until it is put right."""

_FIRST_EDGE = 8
"""The lowest level is the mean of this many bins, or two for each step. The rest span octaves."""


def step_sizes(
    equation: Equation,
    recording: Recording,
    weights: Floats | None,
    stairs: Sequence[tuple[str, Floats]],
    rows: Sequence[int],
) -> tuple[Floats, Floats, float]:
    """Return how much of each stair is still in its channel, the errors, and what that costs: the
    share of the information on a gain that is left.

    A stair lies at the lowest frequencies, which a whitening filter cannot see, so the noise there
    is measured octave by octave. The terms in these ``rows`` may change their size too.
    """
    residual = equation.residual(recording)
    taps = whitened_fully(residual, weights).taps
    parts = [equation.row(row, recording) for row in rows]
    parts += [
        equation.part(name, replaced(recording, {name: stair.copy()})) for name, stair in stairs
    ]
    series = [whitened(p + 0 * residual, taps, weights).output for p in (residual, *parts)]
    size = scipy.fft.next_fast_len(len(residual), True)
    spectra = scipy.fft.rfft(np.multiply(series, 1.0 if weights is None else weights), size)[:, 1:]
    count = spectra.shape[1]
    first = max(_FIRST_EDGE, 2 * len(stairs))
    edges = np.r_[0, first * 2 ** np.arange(int(np.log2(max(count / first, 1)))), count]
    # If the residual says nothing, the first size is good to about the channel's usual change.
    usual = np.array([np.abs(glance(np.diff(recording[name]))).mean() or 1.0 for name, _ in stairs])
    usual = np.r_[np.ones(len(rows)), usual]
    left, columns, sizes = spectra[0], spectra[1:] * usual[:, None], np.zeros(len(usual))
    for _ in range(_UPDATES):
        power = band_sums(np.abs(left - sizes @ columns) ** 2, edges) / np.diff(edges)
        power = np.maximum(power, power[-1])  # The steps can absorb the noise of a few bins.
        weighted = (
            2 * columns.conj() / np.repeat(power + np.finfo(float).tiny ** 0.5, np.diff(edges))
        )
        normal = (weighted @ columns.T).real + np.eye(len(usual))
        sizes = Factor(normal).solve((weighted @ left).real)
    count, variances = len(rows), np.diag(Factor(normal).inverse())
    alone = np.diag(Factor(normal[:count, :count]).inverse()) if count else variances[:0]
    information_fraction = float(np.min(alone / variances[:count], initial=1.0))
    return (usual * sizes)[count:], (usual * np.sqrt(variances))[count:], information_fraction
