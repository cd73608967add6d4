"""All the blocks of a model, fitted together with its other parameters to one round's spectra.

Each round takes the blocks out of the target in time, and fits what remains of them in frequency.
So the taper, which commutes with neither a filter nor a drift, only ever meets a small correction.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import median_filter

from bayes_tm.arrays import TINY, Complexes, Floats
from bayes_tm.dsp.bands import band_sums
from bayes_tm.engine.linear.designs import Blocks
from bayes_tm.engine.linear.knots import finer_edges
from bayes_tm.engine.linear.solver import Border, Solution
from bayes_tm.engine.search.block_bins import owned, solved, steady_blocks, time_families
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.spectra.bins import FLOOR
from bayes_tm.engine.spectra.noise_levels import Levels
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.model.blocks import Columns, FrequencySpline, TimeSpline
from bayes_tm.model.coupling import Term
from bayes_tm.significance import DETECTED

_MOST_PASSES = 12
_SAME_LEVEL = 0.1
"""Weights that are this close, in their logarithm, lose under 1 % of the information."""

_DEEP, _CREEP = 1e4, 0.01
"""Where this much more power is removed than left, the rounds converge slowly. They go on until
they move less than this share of it."""

_BESIDE = 9
"""After one blow, a resonance that the curve has missed passes for its band's noise. So the first
knots are placed as if no band were louder than the median of so many."""

_WIDEST_TURN = 1.5
"""In radians. Beyond a quarter of a cycle, the derivative says nothing of a delay."""


class BlockFit:
    """``terms``, ``nuisances`` and ``point`` are the new best fit.

    ``spectra`` has the blocks' change taken out of its target, and knows what they absorb.
    ``added`` has what each signal's blocks add to the target, in those bins, and ``power`` is the
    residual's in each band. Per-bin ``weights`` stand for a known noise spectrum.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        nuisances: Sequence[Columns],
        transformer: Transformer,
        maximiser: Maximiser,
        point: Floats,
        levels: Levels,
        weights: Floats | None = None,
    ) -> None:
        self.transformer, self.levels, self.weights = transformer, levels, weights
        self.parameters, self.spectra = maximiser.parameters, transformer.spectra
        self.terms, self.point, self._values = terms, point, self.parameters.expand(point)
        self._fresh = any(block.edges is None for _, block in owned(terms, FrequencySpline))
        blocks = steady_blocks(transformer, terms, nuisances)
        self.added = self._added(blocks, np.ones(len(self.spectra.frequencies)))
        self._target_power = np.abs(self.spectra.values[0] + sum(self.added.values())) ** 2
        moving = {k: t.coupling.scaled for k, t in enumerate(terms) if owned([t], TimeSpline)}
        delayed = partial(self.spectra.delayed, nonlinear=self._values[1])
        units = {k: delayed(k) if scaled else self.added[k] for k, scaled in moving.items()}
        in_time = time_families(transformer, terms, units)
        blocks = replace(blocks, families=blocks.families + in_time)
        slopes = self.spectra.slopes(*self._values, self.parameters.spread)
        residual = self.spectra.residual(*self._values)
        border = Border(slopes, *maximiser.restraint(point))
        self.solution, step, self.power = self.solve(blocks, residual, border)
        best = self._trusted(blocks)
        self.point = np.clip(point + step, maximiser.low, maximiser.high)
        self.added = self._added(self.solution.blocks, np.sqrt(self.solution.weights))
        self.nuisances = [solved(block, None, best) for block in nuisances]
        blocks_of = {k: [solved(b, k, best) for b in terms[k].blocks] for k in self.added}
        new = {k: terms[k].coupling.solved(terms[k].values, own) for k, own in blocks_of.items()}
        self.terms = [new.get(k, term) for k, term in enumerate(terms)]
        change, rows = residual - self.solution.residual, self.spectra.values.copy()
        rows[0] -= change - step @ slopes
        removed = np.abs(rows[0] + sum(self.added.values())) ** 2 - np.abs(rows[0]) ** 2
        absorbed = self.solution.absorbed
        self.spectra = replace(self.spectra, values=rows, removed=removed, absorbed=absorbed)
        self.moved = self._band_power(np.abs(change) ** 2) / self.power
        """How much this fit changed the residual in each band, as a share of its power."""
        deep = self._band_power(removed) > _DEEP * self.power
        self.settled = bool(np.all(self.moved < np.where(deep, _CREEP, _SAME_LEVEL)))
        """Whether the filter that whitened the old residual serves the new one."""
        # Columns in time are only near the truth, so they must also move by under their scatter.
        if units:
            gain = self.solution.weights @ np.abs(change) ** 2
            self.settled &= bool(gain < self.solution.freedom.sum() + len(point))

    def solve(
        self, blocks: Blocks, residual: Complexes, border: Border, refine: bool = True
    ) -> tuple[Solution, Floats, Floats]:
        """Alternate between the noise levels, the blocks and, to ``refine``, their knots.

        Returns the last solution, the border's whole step, and the residual power in each band.
        """
        step = np.zeros(len(border.slope))
        floor = FLOOR * self._band_power(self._target_power) + TINY**0.5
        power = self._band_power(np.abs(residual) ** 2) + self.spectra.floor
        humps_are_misfit = refine and self._fresh and self.transformer.oversampling > 1
        for _ in range(_MOST_PASSES * (1 + humps_are_misfit)):
            weights = self.levels.weights(power)
            if humps_are_misfit:
                weights = np.maximum(weights, median_filter(weights, _BESIDE, mode="mirror"))
            weights = self.spectra.per_bin(weights)
            weights *= 1.0 if self.weights is None else self.weights
            moved = replace(border, slope=border.slope - border.curvature * step)
            solution = Solution(blocks, residual, self._target_power, weights, moved)
            blocks, residual, step = solution.blocks, solution.residual, step + solution.step
            before = power
            power = self._band_power(np.abs(residual) ** 2 + solution.absorbed) + floor
            tried = enumerate(blocks.families if refine else [])
            finer = [replace(f, splines=f.splines.on(finer_edges(solution, k))) for k, f in tried]
            blocks = replace(blocks, families=finer or blocks.families)
            same = len(blocks.vector) == len(solution.blocks.vector)
            if same and np.abs(np.log(power / before)).max() < _SAME_LEVEL:
                if not humps_are_misfit:
                    break
                humps_are_misfit = False
        return solution, step, power

    def term(self, signal: int) -> Complexes:
        """Return all that a signal adds to the target, in the bins."""
        amplitudes, nonlinear = self.parameters.expand(self.point)
        return amplitudes[signal] * self.spectra.delayed(signal, nonlinear) + self.added[signal]

    def snr_squared(self, signal: int) -> Floats:
        return 2 * self.solution.weights * np.abs(self.term(signal)) ** 2

    def snr(self, signal: int) -> float:
        """Return a term's signal-to-noise ratio, less what its blocks' freedom gains by chance."""
        own = self.solution.blocks.marks(lambda label: label[0] == signal)
        chance = 2 * self.solution.freedom[own].sum()
        return float(np.sqrt(max(self.snr_squared(signal).sum() - chance, 0.0)))

    def without(self, signal: int) -> tuple[float, Floats]:
        """Fit again without one signal. Return the log evidence that is lost, and the power."""
        full, border = self.solution, self.solution.border
        others = self.parameters.owners != signal
        border = replace(border, columns=border.columns * others[:, None])
        left = full.residual + self.term(signal)
        reduced, _, power = self.solve(full.blocks.without(signal), left, border, refine=False)
        return float(self._log_evidence(full) - self._log_evidence(reduced)), power

    def _log_evidence(self, solution: Solution) -> Floats:
        power = self._band_power(np.abs(solution.residual) ** 2) + self.spectra.rounding
        return self.levels.log_likelihood(power) + solution.log_occam()

    def _added(self, blocks: Blocks, root: Floats) -> dict[int, Complexes]:
        """A spline that moves a delay adds nothing: it is in the signal's carrier."""
        moving = {(k, b.key) for k, b in owned(self.terms, TimeSpline) if b.moves == "delay"}
        added = {k: 0j * root for k, term in enumerate(self.terms) if term.blocks}
        for (owner, key), bins in blocks.terms(root):
            if owner is not None and (owner, key) not in moving:
                added[owner] += bins
        return added

    def _trusted(self, start: Blocks) -> Blocks:
        """Return the best blocks, with each delay moved no further than its term stays linear."""
        best, omega = self.solution.blocks, 2 * np.pi * self.spectra.frequencies
        families = list(best.families)
        for signal, block in (p for p in owned(self.terms, TimeSpline) if p[1].moves == "delay"):
            assert signal is not None
            index = sum(not family.real for family in families) + block.recording
            new, column = families[index].splines, families[index].labels.index((signal, block.key))
            old = start.families[index].splines.on(new.edges)
            step = (new.coefficients - old.coefficients)[:, column]
            turn = np.average(omega**2, weights=self.snr_squared(signal) + TINY) ** 0.5
            share = _WIDEST_TURN / max(turn * np.abs(step).max(), _WIDEST_TURN)
            # A term that is not seen does not hold its delay, which would wander without bound.
            coefficients = new.coefficients.copy()
            coefficients[:, column] -= step * (1 - share * (self.snr(signal) > DETECTED))
            new = replace(new, coefficients=coefficients)
            families[index] = replace(families[index], splines=new)
        return replace(best, families=families)

    def _band_power(self, power: Floats) -> Floats:
        weighted = power if self.weights is None else power * self.weights
        return band_sums(weighted, self.spectra.edges)
