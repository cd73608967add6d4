"""A formula for the noise: ``PSD = white^2 (1 + (knee / f)^index)``, with its posterior.

A band's mean power is gamma-distributed about the formula's mean over its bins. The level is
integrated out in closed form, and the other two on a grid that closes in on the posterior.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma, gammaincc, polygamma

from bayes_tm.arrays import Floats
from bayes_tm.dsp.bands import band_sums
from bayes_tm.errors import InputError
from bayes_tm.noise.bands import NoiseCells
from bayes_tm.significance import pressed_bound, statistics

NOISE_MODELS = ("white+power",)
PARAMETERS = ("white", "knee", "index")

_REJECTED = 1e-3
"""A formula with a lower p-value does not describe the noise."""

INDICES = (0.25, 10.0)
"""The index's uniform prior. A flatter law cannot be told from the white level."""

_BEYOND = 100.0
"""The knee's prior is flat in its logarithm, and reaches this factor past each end of the band."""

_BINS = 4
"""Bands this fine lose nothing of a power law, and are few enough for a keen test of the fit."""

_NODES = 64
_DEPTH = 12.0
"""The grid covers the posterior down to this far, in log, below its peak."""

_MOST_ZOOMS = 12
_DRAWS = 4000


@dataclass(frozen=True)
class NoiseModel:
    """Draws of ``white`` (an ASD, in ``unit`` per √Hz), ``knee`` (Hz) and ``index``.

    ``p_value`` is the chance of a fit this poor if the formula is right. ``doubts`` says why
    the values should not be quoted, if they should not. Called with frequencies, it gives the
    median PSD there.
    """

    white: Floats
    knee: Floats
    index: Floats
    p_value: float
    doubts: list[str]
    unit: str = ""

    @property
    def fits(self) -> bool:
        return self.p_value >= _REJECTED

    def asd(self, frequencies: ArrayLike, levels: ArrayLike = 0.5) -> Floats:
        """Return quantiles of the ASD: one row for each of several ``levels``."""
        wanted, levels = np.asarray(frequencies, dtype=float), np.asarray(levels, dtype=float)
        pieces = np.array_split(wanted.reshape(-1, 1), wanted.size // 256 + 1)
        draws = (self.white * np.sqrt(1 + (self.knee / f) ** self.index) for f in pieces)
        parts = [np.quantile(asds, levels, axis=1) for asds in draws]
        return np.concatenate(parts, axis=-1).reshape(np.shape(levels) + wanted.shape)

    def __call__(self, frequencies: ArrayLike) -> Floats:
        return self.asd(frequencies) ** 2

    def to_dict(self) -> dict[str, Any]:
        values = {name: statistics(getattr(self, name)) for name in PARAMETERS}
        return values | {"p_value": self.p_value, "doubts": self.doubts}


def checked_model(name: str) -> str:
    if name not in NOISE_MODELS:
        raise InputError(f"the noise model is {name!r}: choose from {list(NOISE_MODELS)}.")
    return name


class _Bands:
    """Each band's mean ``power``, in units of ``scale``, and the ``shape`` of its gamma law."""

    def __init__(self, cells: NoiseCells) -> None:
        self.edges = cells.edges(_BINS)
        self.counts = band_sums(cells.count, self.edges)
        power = band_sums(cells.power.mean(axis=0), self.edges) / self.counts
        self.scale = float(np.median(power))
        self.power, self.shape = power / self.scale, cells.averages(self.edges)
        self.pivot = float(np.sqrt(cells.low[0] * cells.high[-1]))
        # Two frequencies with the mean and the variance of a cell's evenly spaced bins.
        middle, count = (cells.low + cells.high) / 2, cells.count
        reach = (cells.high - cells.low) * np.sqrt((count + 1) / np.maximum(count - 1, 1) / 12)
        self._logs = np.log([middle - reach, middle + reach] / np.array(self.pivot))
        self._weights = count

    def law(self, index: Floats) -> Floats:
        """Return the mean of ``(pivot / f)^index`` over each band, of shape (indices, bands)."""
        values = np.exp(-index[:, None, None] * self._logs).mean(axis=1)
        return band_sums(values * self._weights, self.edges) / self.counts

    def log_posterior(self, form: Floats) -> Floats:
        """Integrate out the level, flat in its logarithm, from spectra of this ``form``."""
        return -np.log(form) @ self.shape - self.shape.sum() * np.log(self.summed(form))

    def summed(self, form: Floats) -> Floats:
        return (self.power / form) @ self.shape


def fit_noise(cells: NoiseCells, unit: str, rng: np.random.Generator) -> NoiseModel:
    bands = _Bands(cells)
    reach = float(np.log(_BEYOND * cells.high[-1] / bands.pivot))

    def over_knees(index: Floats) -> tuple[Floats, Floats]:
        law = bands.law(index)[:, None]

        def height(logs: Floats) -> Floats:
            return bands.log_posterior(1 + np.exp(index[:, None] * logs)[..., None] * law)

        return _zoomed(height, np.full(len(index), -reach), np.full(len(index), reach))

    def marginal(index: Floats) -> Floats:
        logs, heights = over_knees(index[0])
        return (np.logaddexp.reduce(heights, axis=1) + np.log(logs[:, 1] - logs[:, 0]))[None]

    (indices,), (weights,) = _zoomed(marginal, *np.array(INDICES)[:, None])
    logs, heights = over_knees(indices)
    index = _quantiles(indices, weights, rng.permutation(_DRAWS) / _DRAWS + 0.5 / _DRAWS)
    # Between two rows of the grid the knee keeps its quantile, and so follows a thin ridge.
    levels, row = rng.random(_DRAWS), np.interp(index, indices, np.arange(_NODES))
    table = np.array([_quantiles(*pair, levels) for pair in zip(logs, heights, strict=True)])
    below, each = np.minimum(row.astype(int), _NODES - 2), np.arange(_DRAWS)
    log_knee = table[below, each] + (row - below) * (table[below + 1, each] - table[below, each])

    laws = np.log(bands.law(indices))  # These are all but straight in the index.
    laws = laws[below] + (row - below)[:, None] * np.diff(laws, axis=0)[below]
    forms = 1 + np.exp((index * log_knee)[:, None] + laws)
    white = np.sqrt(bands.scale * bands.summed(forms) / rng.gamma(bands.shape.sum(), size=_DRAWS))
    knee, chance = bands.pivot * np.exp(log_knee), _p_value(bands, forms)
    return NoiseModel(white, knee, index, chance, _doubts(cells, knee, index, chance), unit)


def _zoomed(height: Callable[[Floats], Floats], low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Narrow each row's range until its peak fills half of the nodes. Return nodes and heights."""
    rows = np.arange(len(low))
    for _ in range(_MOST_ZOOMS):
        nodes = np.linspace(low, high, _NODES, axis=1)
        heights = height(nodes)
        kept = heights >= heights.max(axis=1, keepdims=True) - _DEPTH
        first = np.maximum(kept.argmax(axis=1) - 1, 0)
        last = np.minimum(_NODES - kept[:, ::-1].argmax(axis=1), _NODES - 1)
        if np.all(last - first >= _NODES // 2):
            break
        low, high = nodes[rows, first], nodes[rows, last]
    return nodes, heights


def _quantiles(nodes: Floats, heights: Floats, levels: Floats) -> Floats:
    density = np.exp(heights - heights.max())
    mass = np.r_[0, np.cumsum(density[1:] + density[:-1])]
    return np.interp(levels * mass[-1], mass, nodes)


def _p_value(bands: _Bands, forms: Floats) -> float:
    """Set the least deviance against a gamma law with its exact mean and variance."""
    shape = bands.shape
    ratios = bands.power / forms * (shape.sum() / bands.summed(forms))[:, None]
    deviance = 2 * ((ratios - 1 - np.log(ratios)) @ shape).min()
    mean = 2 * shape @ (np.log(shape) - digamma(shape)) - len(PARAMETERS)
    variance = 4 * shape**2 @ (polygamma(1, shape) - 1 / shape) - 2 * len(PARAMETERS)
    if len(shape) <= len(PARAMETERS):  # The formula can pass through every band.
        return 1.0
    return float(gammaincc(mean**2 / variance, max(deviance, 0.0) * mean / variance))


def _doubts(cells: NoiseCells, knee: Floats, index: Floats, chance: float) -> list[str]:
    if chance < _REJECTED:
        return [
            "A white level plus a power law does not describe this noise, so do not quote its "
            "parameters. Narrow the band, or notch any lines."
        ]
    first, last = np.quantile(knee, [0.05, 0.95])
    found = {
        "The band shows too little of a rise to measure the knee and the index: the knee has only "
        "an upper limit.": first < cells.low[0],
        "The band shows too little of a white level to measure it and the knee: the level has "
        "only an upper limit.": last > cells.high[-1],
        f"The index presses against its prior, which runs from {INDICES[0]:g} to "
        f"{INDICES[1]:g}.": pressed_bound(index, *INDICES) is not None,
    }
    return [text for text, holds in found.items() if holds][:1]
