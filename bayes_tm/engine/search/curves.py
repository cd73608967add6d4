"""The smooth couplings of a model, as they stand in one round of the search.

Each round takes the curves out of the target in time, and fits what remains of them in frequency.
So the taper, which does not commute with a filter, only ever meets a small correction.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_tm.arrays import Complexes, Floats, Indices, Span
from bayes_tm.dsp import splines
from bayes_tm.dsp.bands import RELATIVE_WIDTH, band_sums
from bayes_tm.dsp.fourier import TAPER
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.linear.knots import finer_edges
from bayes_tm.engine.linear.solver import Border, Design, Solution, Splines
from bayes_tm.engine.search.bulk_lag import bulk_lag, group_delay
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.spectra.bins import FLOOR
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.engine.spectra.noise_levels import Levels
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.model.coupling import Curve

_BINS_PER_CURVE = 8
"""Spans start out 10 % wide, with at least this many bins for each curve."""

_FEWEST_BINS = 3
"""Halving leaves a span at least this many for each curve, so that most bins still measure
noise."""

_MOST_PASSES = 12
_LEVEL_UPDATES = 3
_SAME_LEVEL = 0.1
"""Weights that are this close, in their logarithm, lose under 1 % of the information."""

_DEEP = 1e4
_CREEP = 0.01
"""Where this much more power is removed than left, the rounds converge slowly. They go on until
they move less than this share of it."""

_WINDING = 0.3
"""A lag is put right once the curve must bend by this many errors to follow it."""

_OTHER_PEAK = 4
"""A match this many of the shortest cycles from the lag is another peak, not a better estimate."""

_CLEAR = 7
"""A curve with a lower signal-to-noise ratio than this has no group delay to speak of."""


@dataclass(frozen=True)
class Curves:
    """The ``signals`` that have a curve, their ``couplings``, and the lags ``allowed``."""

    signals: list[int]
    couplings: list[Curve]
    allowed: list[Span]
    splines: Splines | None = None

    @property
    def lags(self) -> list[float]:
        return [coupling.bulk_lag for coupling in self.couplings]

    def with_splines(self, fitted: Splines) -> "Curves":
        couplings = [replace(one, edges=tuple(fitted.edges.tolist())) for one in self.couplings]
        return replace(self, couplings=couplings, splines=fitted)

    def term(self, curve: int, series: Floats, experiment: Experiment) -> Floats:
        """Return a curve's term in time. Before the first fit it is zero, wherever it is known."""
        coupling, fitted = self.couplings[curve], self.splines
        if fitted is None:
            return 0 * experiment.delayed(series, coupling.bulk_lag)
        values = {"coefficients": fitted.coefficients[:, curve]}
        return coupling.term(values, series, experiment.fs, experiment.passband)

    def total(self, experiment: Experiment) -> Floats:
        rows = (experiment.series[signal + 1] for signal in self.signals)
        return np.sum([self.term(k, row, experiment) for k, row in enumerate(rows)], axis=0)

    def lagged(self, transformer: Transformer) -> "Curves":
        """Return the curves with each lag where its signal best matches the target."""
        target = transformer.spectra.values[0]
        pairs = zip(self.signals, self.couplings, self.allowed, strict=True)
        return replace(
            self,
            couplings=[
                replace(coupling, bulk_lag=bulk_lag(transformer, signal, target, allowed))
                for signal, coupling, allowed in pairs
            ],
        )


class CurveFit:
    """The curves fitted to the spectra of one round, together with the other parameters.

    ``curves`` and ``point`` are the new best fit. ``spectra`` has the curves' change taken out of
    its target, and knows what they absorb. Per-bin ``weights`` stand for a known noise spectrum.
    """

    def __init__(
        self,
        curves: Curves,
        transformer: Transformer,
        maximiser: Maximiser,
        point: Floats,
        levels: Levels,
        weights: Floats | None = None,
    ) -> None:
        self.transformer, self.levels, self.weights = transformer, levels, weights
        parameters, spectra = maximiser.parameters, transformer.spectra
        self.order: Indices = np.argsort(spectra.frequencies, kind="stable")
        slips = np.array([transformer.slip_of(signal) for signal in curves.signals])
        self.design = Design(
            spectra.frequencies[self.order],
            spectra.values[np.add(curves.signals, 1)][:, self.order],
            slips[:, self.order] / (-2j * np.pi),
            1 / (TAPER * transformer.duration),
        )
        count, values = len(curves.signals), parameters.expand(point)
        start = curves.splines or Splines.flat(
            _first_edges(self.design.places, count), count, complex
        )
        slopes = spectra.slopes(*values, parameters.spread)[:, self.order]
        border = Border(slopes, *maximiser.restraint(point))
        before = self.design.terms(start.edges, start.coefficients).sum(axis=0)
        self._target_power = np.abs(spectra.values[0, self.order] + before) ** 2
        residual = spectra.residual(*values)[self.order]
        self.solution, step, self.power = self.solve(self.design, start, residual, border)
        self.curves = curves.with_splines(fitted := self.solution.splines)
        self.point = np.clip(point + step, maximiser.low, maximiser.high)
        self.terms = self.unsorted(self.design.terms(fitted.edges, fitted.coefficients))
        """Each curve's term, in the bins of the spectra."""
        removed = self.terms.sum(axis=0)
        rows = spectra.values.copy()
        rows[0] -= self.unsorted(residual - self.solution.residual - step @ slopes)
        absorbed = self.unsorted(self.solution.absorbed)
        self.spectra = replace(
            spectra, values=rows, removed=np.abs(removed) ** 2, absorbed=absorbed
        )
        moved = self.band_power(np.abs(residual - self.solution.residual) ** 2)
        self.moved = moved / self.power
        """How much this fit changed the residual in each band, as a share of its power."""

    @property
    def settled(self) -> bool:
        """Whether the filter that whitened the old residual serves the new one."""
        deep = self.spectra.power(self.terms.sum(axis=0)) > _DEEP * self.power
        return bool(np.all(self.moved < np.where(deep, _CREEP, _SAME_LEVEL)))

    def solve(
        self,
        design: Design,
        start: Splines,
        residual: Complexes,
        border: Border,
        refine: bool = True,
    ) -> tuple[Solution, Floats, Floats]:
        """Alternate between the noise levels, the curves and, to ``refine``, their knots.

        Returns the last solution, the border's whole step, and the residual power in each band.
        """
        spectra, step = self.transformer.spectra, np.zeros(len(border.slope))
        power = self.band_power(np.abs(residual) ** 2) + spectra.floor
        for _ in range(_MOST_PASSES):
            weights = self._bin_weights(power)
            moved = replace(border, slope=border.slope - border.curvature * step)
            solution = Solution(design, start, residual, self._target_power, weights, moved)
            start, residual, step = solution.splines, solution.residual, step + solution.step
            before = power
            power = self.band_power(np.abs(residual) ** 2 + solution.absorbed)
            power += FLOOR * self.band_power(self._target_power) + np.finfo(float).tiny ** 0.5
            edges = (
                finer_edges(solution, _FEWEST_BINS * len(design.rows)) if refine else start.edges
            )
            if len(edges) > len(start.edges):
                start = start.on(edges)
            elif np.abs(np.log(power / before)).max() < _SAME_LEVEL:
                break
        return solution, step, power

    def border_alone(self, residual: Complexes) -> tuple[Complexes, float]:
        """Fit the other parameters with no curve. Return the residual, and their Occam factor."""
        border = self.solution.border
        for _ in range(_LEVEL_UPDATES):
            power = self.band_power(np.abs(residual) ** 2) + self.spectra.rounding
            weighted = border.columns.conj() * self._bin_weights(power)
            factor = Factor((weighted @ border.columns.T).real + np.diag(border.curvature / 2))
            residual = residual - factor.solve((weighted @ residual).real) @ border.columns
        return residual, -float(factor.half_log_determinant)

    def _bin_weights(self, power: Floats) -> Floats:
        weights = np.repeat(self.levels.weights(power), self.transformer.spectra.counts)
        return (weights if self.weights is None else weights * self.weights)[self.order]

    def unsorted(self, values: Complexes) -> Complexes:
        """Put values that follow the design's order, along their last axis, in that of the bins."""
        result = np.empty_like(values)
        result[..., self.order] = values
        return result

    def band_power(self, power: Floats) -> Floats:
        power = self.unsorted(power)
        edges = self.transformer.spectra.edges
        return band_sums(power if self.weights is None else power * self.weights, edges)

    @cached_property
    def strengths(self) -> Floats:
        """Each curve's signal-to-noise ratio, less what its freedom gains by chance."""
        gains = np.abs(self.terms) ** 2 @ self.unsorted(self.solution.weights)
        return np.sqrt(2 * np.maximum(gains - 2 * self.solution.freedom, 0.0))

    def realigned(self, first: bool) -> Curves | None:
        """Return the curves with better lags, if one of them needs that.

        After the ``first`` fit, a signal that took the lag of one that resembles it shows its own.
        The knots that were spent on the wrong lag are then given up.
        """
        curves, fitted = self.curves, self.solution.splines
        lags = old = np.array(curves.lags)
        if first and self.spectra.signal_count > 1:
            residual = self.unsorted(self.solution.residual)
            rows = zip(curves.signals, self.terms, curves.allowed, strict=True)
            lags = np.array(
                [bulk_lag(self.transformer, k, residual + t, span) for k, t, span in rows]
            )
        far = np.abs(lags - old) * fitted.edges[-1] > _OTHER_PEAK
        lags = np.where(far, lags, [self._unwinding_lag(curve) for curve in range(len(old))])
        if np.array_equal(lags, old):
            return None
        edges = _first_edges(self.design.places, len(old)) if far.any() else fitted.edges
        curve = splines.curve(fitted.edges, fitted.coefficients * ~far)
        turned = splines.through(
            edges, lambda f: curve(f) * np.exp(2j * np.pi * np.outer(f, lags - old))
        )
        couplings = [
            replace(one, bulk_lag=lag)
            for one, lag in zip(curves.couplings, lags.tolist(), strict=True)
        ]
        start = replace(Splines.flat(edges, len(old), complex), coefficients=turned)
        return replace(curves, couplings=couplings).with_splines(start)

    def _unwinding_lag(self, index: int) -> float:
        """Return a curve's lag plus its group delay, unless it bends too little to matter."""
        lag, places, fitted = self.curves.lags[index], self.design.places, self.solution.splines
        if self.strengths[index] < _CLEAR:
            return lag
        curve = splines.curve(fitted.edges, fitted.coefficients[:, index])
        ratio = np.abs(self.terms[index, self.order]) ** 2 * self.solution.weights
        shift = group_delay(curve(places), curve(places, 1), ratio / (1 + ratio))
        new = float(np.clip(lag + shift, *self.curves.allowed[index]))
        bent = (2 * np.pi * places * (new - lag)) ** 2 / 2
        return new if np.sqrt(ratio @ bent**2) > _WINDING else lag


def _first_edges(frequencies: Floats, curves: int) -> Floats:
    marks, fewest = [0], _BINS_PER_CURVE * curves
    while True:
        top = frequencies[marks[-1]] * (1 + RELATIVE_WIDTH)
        mark = max(int(np.searchsorted(frequencies, top)), marks[-1] + fewest)
        if mark > len(frequencies) - max(fewest, (mark - marks[-1]) // 2):
            return np.unique(frequencies[[*marks, -1]])
        marks.append(mark)
