"""A formula's likelihood: each cell's mean power is gamma-distributed about the formula's mean."""

import numpy as np
from scipy.special import digamma, gammaincc, polygamma, softmax

from bayes_tm.arrays import TINY, Floats
from bayes_tm.noise.formula import Formula
from bayes_tm.noise.periodogram import Periodogram

HOPELESS = -1e100
"""The log-likelihood of a PSD that is not positive. Samplers cannot compare infinities."""

_KEPT = 0.05
"""Weights serve if they leave this share of the draws' worth."""


class FormulaLikelihood:
    """Of a ``formula``'s standard normal variables. It is zero for a PSD through every cell."""

    def __init__(self, formula: Formula, cells: Periodogram) -> None:
        self.formula, self.cells, self.size = formula, cells, formula.size
        # Two frequencies with the mean and the variance of a cell's bins.
        self._nodes = np.r_[cells.frequency - cells.spread, cells.frequency + cells.spread]

    def ratios(self, normal: Floats) -> Floats:
        """Return each cell's power over the formula's mean there, of shape (points, cells)."""
        with np.errstate(all="ignore"):
            psd = self.formula.psd(self.formula.values(normal), self._nodes)
            return self.cells.power / psd.reshape(len(normal), 2, -1).mean(axis=1)

    def __call__(self, normal: Floats) -> Floats:
        ratios = self.ratios(normal)
        with np.errstate(all="ignore"):
            values = (np.log(ratios) - ratios + 1) @ self.cells.shape
        return np.where(values > HOPELESS, values, HOPELESS)

    def mixed(self, normal: Floats, rng: np.random.Generator) -> Floats:
        """Return as many draws, a part of them under each draw of the couplings.

        Each changes the log-likelihood, and so weights the draws. Where that would leave too few,
        they are moved instead, by their covariance with the change.
        """
        cells, ratios, mixed = self.cells, self.ratios(normal), normal.copy()
        ratios = (ratios - ratios.mean(axis=0)) * cells.shape
        pulls = (normal - normal.mean(axis=0)).T @ ratios / len(normal)
        for draw, factors in enumerate(cells.factors):
            own, weights = mixed[draw :: len(cells.factors)], softmax(ratios @ (1 - factors))
            if 1 / (weights @ weights) > _KEPT * len(normal):
                # A draw stays in its chain as often as its weight allows.
                extra = np.maximum(weights - 1 / len(normal), 0.0) + TINY
                left = rng.random(len(own)) > len(normal) * weights[draw :: len(cells.factors)]
                own[left] = normal[rng.choice(len(normal), left.sum(), p=extra / extra.sum())]
            else:
                own -= pulls @ np.log(factors.clip(0.01))
        return mixed

    def p_value(self, best: float) -> float:
        """Set the ``best`` fit's deviance against a gamma law with its exact mean and variance."""
        shape = self.cells.shape
        if len(shape) <= self.size:  # The formula can pass through every cell.
            return 1.0
        mean = 2 * shape @ (np.log(shape) - digamma(shape)) - self.size
        variance = 4 * shape**2 @ (polygamma(1, shape) - 1 / shape) - 2 * self.size
        return float(gammaincc(mean**2 / variance, max(-2 * best, 0.0) * mean / variance))
