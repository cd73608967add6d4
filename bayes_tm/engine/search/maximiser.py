"""Finding the top of the posterior near the centre: scan each delay, then take Newton steps."""

from typing import NamedTuple

import numpy as np

from bayes_tm.arrays import TINY, Flags, Floats, altered
from bayes_tm.dsp.correlation import local_maxima
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.search.delay_scan import Scanner
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.engine.spectra.noise_levels import FreeLevels, Levels
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.priors import Distribution
from bayes_tm.significance import DETECTED


class Derivatives(NamedTuple):
    """Of minus the log posterior. ``hessian`` includes the ``softening``; ``fisher`` does not."""

    gradient: Floats
    fisher: Floats
    hessian: Floats
    softening: Floats


ESTIMATES = ("amplitude", "delay", "amplitude_error", "delay_error")

_NEAR = 2
"""Within this many errors of the peak in each parameter, the Hessian can be trusted."""

_HIGHER = 0.05
"""A peak must gain this much log posterior to be worth a move, so that ties do not cycle."""


class Maximiser:
    """Maximises the log posterior over the free parameters, within the moments' window.

    ``evaluations`` counts the points at which the residual power was worked out.
    """

    def __init__(self, moments: Moments, levels: Levels, parameters: Parameters) -> None:
        self.moments, self.levels, self.parameters = moments, levels, parameters
        self.mean, self.precision = parameters.describe("mean"), parameters.describe("precision")
        self.low, self.high = parameters.describe("low"), parameters.describe("high")
        self.delays = parameters.delays
        owners = parameters.owners[self.delays]
        centre, window = moments.centre[owners], moments.window[owners]
        self.low[self.delays] = np.maximum(self.low[self.delays], centre - window)
        self.high[self.delays] = np.minimum(self.high[self.delays], centre + window)
        for index in range(self.delays.stop, len(parameters)):
            column = parameters.spread[index].argmax() - len(parameters.signals)
            reach = parameters.shapes.reach(moments.centre)[column]
            self.low[index] = max(self.low[index], moments.centre[column] - reach)
            self.high[index] = min(self.high[index], moments.centre[column] + reach)
        self.evaluations = 0

    def holding(self, point: Floats, held: Flags) -> "Maximiser":
        """Return a copy that keeps some of the parameters where they are at a point."""
        low, high = np.where(held, point, [self.low, self.high])
        return altered(self, low=low, high=high)

    def within(self, bands: Flags) -> "Maximiser":
        """Return one that heeds some of the bands alone, with their levels free."""
        levels = FreeLevels(self.moments.spectra, bands)
        return Maximiser(self.moments.select(bands), levels, self.parameters)

    def faint_delays(self, point: Floats) -> Flags:
        """Mark the parameters that are the delay of signals which only fit a peak of the noise."""
        parameters, faint = self.parameters, np.zeros(len(point), bool)
        errors = parameters.per_signal(self.errors(point))[0]
        weak = np.abs(parameters.expand(point)[0]) < DETECTED * errors
        faint[self.delays] = [weak[members].all() for members in parameters.groups]
        return faint

    def power(self, point: Floats) -> Floats:
        self.evaluations += 1
        return self.moments.power(*self.parameters.expand(point))

    def weights(self, point: Floats) -> Floats:
        return self.levels.weights(self.power(point))

    def value(self, point: Floats, power: Floats | None = None) -> float:
        power = self.power(point) if power is None else power
        return float(self.levels.log_likelihood(power) + self.prior_terms(point)[0].sum())

    def prior_terms(self, point: Floats) -> Floats:
        """Return each prior's log density up to a constant, its slope and its curvature."""
        slope = self.precision * (self.mean - point)
        terms = np.array([0.5 * slope * (point - self.mean), slope, self.precision])
        for index, prior in enumerate(self.parameters.priors):
            if isinstance(prior, Distribution) and not prior.spiked:
                terms[:, index] = prior.local(point[index])
        return terms

    def maximise(self, point: Floats, tolerance: float = 1e-5) -> Floats:
        """Polish and scan in turn until no delay finds a better peak."""
        point = self.polish(point, tolerance)
        for _ in range(8):
            moved = self._sweep(point)
            if moved is None:
                break
            moved = self.polish(moved, tolerance)
            if self.value(moved) <= self.value(point):
                break
            point = moved
        return point

    def polish(self, point: Floats, tolerance: float = 1e-5) -> Floats:
        """Take Newton steps, with any parameter that presses on a bound held there."""
        point = np.clip(point, self.low, self.high)
        power = self.power(point)
        value = self.value(point, power)
        for _ in range(60):
            gradient, fisher, hessian, _ = self.derivatives(point, power)
            free = ~((point <= self.low) & (gradient >= 0) | (point >= self.high) & (gradient <= 0))
            block = np.ix_(free, free)
            damping = np.diag(self._damping(power))
            factor = Factor((fisher + damping)[block])
            # Far from the peak the Hessian misleads, and the Fisher matrix does not.
            if gradient[free] @ factor.solve(gradient[free]) < _NEAR**2 * len(point):
                exact = Factor((hessian + damping)[block])
                factor = exact if exact.definite else factor
            step = np.zeros(len(point))
            step[free] = -factor.solve(gradient[free])
            if -gradient @ step < tolerance:
                break
            for length in 0.25 ** np.arange(8):
                trial = np.clip(point + length * step, self.low, self.high)
                trial_power = self.power(trial)
                if (trial_value := self.value(trial, trial_power)) > value:
                    break
            else:
                break
            point, power, value = trial, trial_power, trial_value
        return point

    def derivatives(self, point: Floats, power: Floats) -> Derivatives:
        _, slope, curvature = self.prior_terms(point)
        spread, prior = self.parameters.spread, np.diag(curvature)
        values, weights = self.parameters.expand(point), self.levels.weights(power)
        gradients, fisher, hessian = self.moments.derivatives(*values, weights)
        gradients = gradients @ spread.T
        softening = self.levels.softening(gradients, power)
        fisher, hessian = (spread @ matrix @ spread.T + prior for matrix in (fisher, hessian))
        return Derivatives(gradients.sum(axis=0) - slope, fisher, hessian - softening, softening)

    @property
    def caps(self) -> Floats:
        """The precision that bounds give a parameter about which the data say nothing."""
        return np.diag(np.where(self.precision > 0, 0.0, self.parameters.describe("sd") ** -2.0))

    def covariance(self, point: Floats) -> Floats:
        """Return the inverse curvature. Bounds cap the error of what the data leave free."""
        _, fisher, _, softening = self.derivatives(point, self.power(point))
        fisher += self.caps
        softened = Factor(fisher - softening)
        return (softened if softened.definite else Factor(fisher)).inverse()

    def errors(self, point: Floats) -> Floats:
        return np.sqrt(np.diag(self.covariance(point)))

    def estimates(self, point: Floats) -> Floats:
        """Return a row for each of the `ESTIMATES`, with a column for each signal."""
        rows = *self.parameters.expand(point), *self.parameters.per_signal(self.errors(point))
        return np.array([row[: len(self.parameters.signals)] for row in rows])

    def restraint(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the prior's slope, and the curvature that holds a step where the data do not."""
        _, slope, curvature = self.prior_terms(point)
        return slope, curvature + np.diag(self.caps) + 10 * self._damping(self.power(point))

    def rates(self, power: Floats) -> Floats:
        """Return each signal's r.m.s. angular frequency: a delay matters on its inverse."""
        weights = self.levels.weights(power)
        level, bend = (self.moments.signal_power(weights, order) for order in (0, 2))
        return np.sqrt(np.abs(bend) / np.maximum(level, TINY))

    def scanner(self, point: Floats) -> Scanner:
        return Scanner(self.moments, self.parameters, point, self.weights(point))

    def grid(self, delay: int) -> Floats:
        """Return trial values for one free delay, eight to the shortest cycle."""
        low, high = self.low[self.delays][delay], self.high[self.delays][delay]
        cycles = (high - low) * self.moments.spectra.frequencies.max()
        return np.linspace(low, high, max(9, 2 * int(4 * cycles + 0.75) + 1))

    def _damping(self, power: Floats) -> Floats:
        """Keep the delay of an uncoupled signal, which has no curvature, from running off."""
        damping = np.zeros(len(self.parameters))
        damping[self.delays] = 0.1 * self.rates(power)[self.parameters.owners[self.delays]] ** 2
        logs = slice(self.delays.stop, None)
        damping[logs] = 0.1 / (self.high - self.low)[logs].clip(1e-12) ** 2
        return damping

    def _sweep(self, point: Floats) -> Floats | None:
        """Move each delay in turn to its highest peak. Return None if none has a better one."""
        if not self.parameters.groups:
            return None
        scanner, moved = self.scanner(point), False
        for delay, now in enumerate(point[self.delays]):
            grid = self.grid(delay)
            if grid[0] == grid[-1]:
                continue
            places = np.r_[now, local_maxima(grid, scanner.scan(delay, grid).gains)[0][:3]]
            scan = scanner.scan(delay, places)
            self.evaluations += len(grid) + len(places)
            best = int(np.argmax(scan.gains))
            if scan.gains[best] - scan.gains[0] > _HIGHER + 1e-9 * abs(scan.gains[0]):
                scanner.move(delay, scan, best)
                moved = True
        return scanner.point if moved else None
