"""The curves' part in the posterior, once the fit has settled.

Given the noise levels and the stiffness, the coefficients are normal. Only a few combinations of
them are correlated with the model's other parameters: at most one for each. Those join the spectra
as further signals with normal priors, which F and Φ integrate out like any amplitude. The rest
only add to each band the noise that they absorb.
"""

from dataclasses import replace

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp.banded import multiply
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.linear.solver import Solution
from bayes_tm.engine.search.curves import CurveFit
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.search.settle import Peak
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.engine.spectra.noise_levels import FreeLevels, Levels
from bayes_tm.model.priors import Normal

_CORRELATED = 0.01
"""Curves that can take less of the information on a parameter widen its error by under 0.5 %."""

_ROUNDING = 1e-10


class CurvePosterior:
    """``settled`` is the fit with those further signals, and ``fit`` has the best curves.

    Per-bin ``weights`` stand for a known noise spectrum, under which the curves are fitted anew.
    """

    def __init__(self, settled: Peak, levels: Levels, weights: Floats | None = None) -> None:
        fit, parameters = settled.curves, settled.parameters
        assert fit is not None
        if weights is not None:
            free = Maximiser(settled.moments, FreeLevels(fit.spectra), parameters)
            fit = CurveFit(fit.curves, settled.transformer, free, settled.point, levels, weights)
        self.fit, solution = fit, fit.solution
        spectra = settled.transformer.spectra if weights is None else fit.spectra
        self._directions, priors = _correlated(solution)
        count, extra = len(parameters.signals), len(priors)
        self.hidden = slice(parameters.amplitude_count, parameters.amplitude_count + extra)
        """The places of those further amplitudes among the free parameters."""
        shape = solution.splines.coefficients.shape
        columns = np.zeros((extra, len(fit.order)), complex)
        for column, direction in zip(columns, self._directions.T, strict=True):
            terms = fit.design.terms(solution.splines.edges, direction.reshape(shape))
            column[fit.order] = terms.sum(axis=0)
        parameters, after = parameters.with_columns(priors), [count] * extra
        spectra = replace(
            spectra,
            values=np.insert(spectra.values, [count + 1] * extra, columns, axis=0),
            centre=np.insert(spectra.centre, after, 0.0),
            shapes=parameters.shapes,
            absorbed=np.maximum(spectra.absorbed - (np.abs(columns) ** 2).sum(axis=0), 0.0),
        )
        reference, window = (
            np.r_[v, np.zeros(extra)] for v in (settled.moments.reference, settled.moments.window)
        )
        moments, places = Moments(spectra, reference, window), [self.hidden.start] * extra
        point = np.insert(settled.point if weights is None else fit.point, places, 0.0)
        if weights is None:
            point = Maximiser(moments, levels, parameters).polish(point)
        exchanged = [np.insert(peak, places, 0.0) for peak in settled.modes.exchanged]
        modes = replace(settled.modes, exchanged=exchanged)
        self.settled = Peak(settled.transformer.holding(spectra), moments, parameters, point, modes)

    def coefficients(self, points: Floats, rng: np.random.Generator | None = None) -> Complexes:
        """Return the curves at rows of the free parameters, of shape (rows, curves, knots).

        They are drawn if there is an ``rng``, in opposite pairs; if not, they are the most likely.
        """
        solution, directions = self.fit.solution, self._directions
        best = solution.splines.coefficients
        steps = directions @ points[:, self.hidden].T
        if rng is not None:
            half = rng.standard_normal((best.size, 2 * -(-len(points) // 2))).view(complex)
            noise = solution.factor.colour(half / np.sqrt(2))
            noise -= (
                directions @ (2 * multiply(solution.precision, directions).conj().T @ noise).real
            )
            steps += np.hstack([noise, -noise])[:, : len(points)]
        return best.T + steps.reshape(*best.shape, len(points)).T

    def without(self, curve: int) -> tuple[float, Floats]:
        """Fit again without one curve. Return the log evidence that is lost, and the power."""
        fit, solution = self.fit, self.fit.solution
        kept = np.arange(len(fit.terms)) != curve
        residual = solution.residual + fit.terms[curve, fit.order]
        if kept.any():
            design, start = fit.design.select(kept), solution.splines.select(kept)
            reduced, _, power = fit.solve(design, start, residual, solution.border, refine=False)
            residual, occam = reduced.residual, reduced.log_occam()
        else:
            residual, occam = fit.border_alone(residual)
            power = fit.band_power(np.abs(residual) ** 2) + fit.spectra.rounding
        with_it, without = (
            fit.levels.log_likelihood(fit.band_power(np.abs(left) ** 2) + fit.spectra.rounding)
            for left in (solution.residual, residual)
        )
        return float(with_it + solution.log_occam() - without - occam), power


def _correlated(solution: Solution) -> tuple[Complexes, list[Normal]]:
    """Return the directions in which the curves can stand in for other parameters, with priors.

    They are scaled to unit variance, and are independent under both the posterior and the prior.
    """
    gram = solution.border_gram
    root = Factor(gram + np.diag(_ROUNDING * np.diag(gram))).colour(np.eye(len(gram)))
    taken = (solution.with_border.conj().T @ solution.following).real
    shares, axes = np.linalg.eigh(root @ taken @ root.T)
    kept = shares > _CORRELATED
    directions = solution.following @ root.T @ (axes[:, kept] / np.sqrt(2 * shares[kept]))
    precisions, axes = np.linalg.eigh(
        2 * (directions.conj().T @ multiply(solution.prior, directions)).real
    )
    directions, precisions = directions @ axes, np.maximum(precisions, _ROUNDING)
    best = solution.splines.coefficients.ravel()
    means = -2 * (best.conj() @ multiply(solution.prior, directions)).real / precisions
    return directions, [
        Normal(float(m), float(p**-0.5)) for m, p in zip(means, precisions, strict=True)
    ]
