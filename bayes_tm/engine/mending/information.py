"""How much of a fit's information the filled samples only seem to give.

Every coupling can be scaled and delayed, so those two changes of each term stand for its
parameters. With ``S`` their score, ``c = dS/du`` its slope in the unknown samples and ``C`` those
samples' covariance, ``c^T C c`` is the scatter of ``S`` between fills: the missing information
(Louis's formula).
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from bayes_tm.arrays import TINY, Floats
from bayes_tm.data import Recording
from bayes_tm.dsp.autoregression import whitened
from bayes_tm.dsp.unknowns import Kernel, Path, Unknowns
from bayes_tm.engine.search.settle import Peak
from bayes_tm.engine.spectra.equation import Equation

Freedom = tuple[Sequence[int], bool]
"""The rows of an `Equation` that one parameter moves, and whether it delays them or scales them."""

Metric = tuple[Floats, Floats]

MOST_MISSING = 0.75
"""Where more of the information is missing, the fills are too unsure of themselves to go by."""

_SLOPE = np.array([1, -8, 0, 8, -1]) / -12


def freedoms_of(peak: Peak) -> list[Freedom]:
    parameters = peak.parameters
    free = [k for k, t in enumerate(peak.terms) if not t.coupling.scaled]
    scaled = [*parameters.owners[: parameters.amplitude_count].tolist(), *free]
    delayed = [*(members.tolist() for members in parameters.groups), *([k] for k in free)]
    return [*(([k + 1], False) for k in scaled), *(([k + 1 for k in own], True) for own in delayed)]


class Scores:
    """The ``score`` and the ``information`` of each freedom, in one recording as it is filled.

    The ``metric`` is the whitening filter, and the weights in time that then leave unit noise.
    """

    def __init__(
        self, equation: Equation, recording: Recording, metric: Metric, freedoms: Sequence[Freedom]
    ) -> None:
        self._equation, self._metric, self._freedoms = equation, metric, freedoms
        self._recording, (taps, weights) = recording, metric
        residual, length = equation.residual(recording), len(recording)
        size = scipy.fft.next_fast_len(length, True)
        used = equation.used(np.fft.rfftfreq(size))

        def white(series: Floats) -> Floats:
            series = np.where(np.isnan(residual), np.nan, series)
            return whitened(series, taps, weights).output

        def seen(series: Floats) -> Floats:
            spectrum = scipy.fft.rfft(series * weights, size) * used
            return scipy.fft.irfft(spectrum, size)[:length]

        wanted = {row for rows, _ in freedoms for row in rows}
        terms = {row: -white(equation.row(row, recording)) for row in wanted}
        summed = [(np.sum([terms[k] for k in rows], axis=0), delays) for rows, delays in freedoms]
        columns = [seen(Kernel(_SLOPE, -2).spread(t) if delays else t) for t, delays in summed]
        self._columns, self._residual = np.reshape(columns, (-1, length)), seen(white(residual))
        self.score = self._columns @ self._residual
        self.information = self._columns @ self._columns.T
        self.power = float(self._residual @ self._residual)

    def slopes(self, unknowns: Unknowns) -> Floats:
        """Return ``c``, with a column for each freedom."""
        equation, (taps, weights) = self._equation, self._metric

        def paths(rows: Sequence[int] | None = None) -> list[Path]:
            found = (equation.paths(name, self._recording, rows) for name in unknowns.places)
            return [path.then(taps) for own in found for path in own]

        whole, slopes = paths(), np.zeros((len(unknowns), len(self._freedoms)))
        for index, (rows, delays) in enumerate(self._freedoms):
            own = [path.then(_SLOPE, -2) if delays else path for path in paths(rows)]
            slopes[:, index] = unknowns.gathered(whole, self._columns[index] * weights)
            slopes[:, index] -= unknowns.gathered(own, self._residual * weights)
        return slopes


def missing_shares(information: Floats, missing: Floats) -> tuple[Floats, Floats]:
    """Return the missing share along each of some axes, and the axes: ``V^T I V = 1``."""
    scale = 1 / np.sqrt(np.maximum(np.diag(information), TINY))
    sizes, axes = np.linalg.eigh(information * np.outer(scale, scale))
    root = scale[:, None] * axes[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])
    shares, turn = np.linalg.eigh(root.T @ missing @ root)
    return np.clip(shares, 0.0, None), root @ turn
