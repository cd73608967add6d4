"""The component of a proposal that describes the posterior around one point."""

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.inference.sampling.proposal import Component
from bayes_tm.inference.sampling.slices import LADDER, Slice, averaged, delay_grid, tabulate
from bayes_tm.likelihoods import Marginal
from bayes_tm.model.priors import Normal

_MAX_FUNNEL_SNR = 7.0
"""Further from zero than this many errors, an amplitude leaves no mass there."""

_MAX_VARIANCE_RATIO = 4
"""A variance within this factor of the peak's still describes a narrow peak."""

_MIN_ERRORS_TO_BOUND = 1.5
"""A bound this many errors away wastes under 7 % of the draws of a Student-t."""

_BELL = (0.62, 0.74)
"""The mass within one error of a curve that passes for normal, which has 68 %."""

_NO_TAILS = 0.993
"""Its mass within four: all but the prior's share of a slice."""


class ComponentMaker:
    """Makes the component that describes the posterior around a point."""

    def __init__(self, marginal: Marginal) -> None:
        self.marginal, self.evaluations = marginal, 0
        self.maximiser = Maximiser(marginal.power.moments, marginal.levels, marginal.parameters)
        nonlinear = len(marginal.parameters) - marginal.parameters.amplitude_count
        self.first_delay = len(marginal.kept) - nonlinear
        self.delays = range(len(marginal.parameters.groups))
        self.top = marginal.model.spectra.frequencies.max()

    def log_posterior(self, points: Floats) -> Floats:
        self.evaluations += len(points)
        return self.marginal.log_posterior(points)

    def component(self, point: Floats) -> Component:
        marginal, power = self.marginal, self.marginal.power
        covariance = power.covariance
        if not np.array_equal(point, power.peak[marginal.kept]):
            whole = marginal.complete(point[None], None)[0]
            if np.all((whole >= self.maximiser.low) & (whole <= self.maximiser.high)):
                covariance = self.maximiser.covariance(whole)
        # A delay that is narrow at the peak need not be so elsewhere.
        ratios = np.diag(covariance) / np.diag(power.covariance)
        alike = ratios[marginal.kept] < _MAX_VARIANCE_RATIO
        covariance = covariance[np.ix_(marginal.kept, marginal.kept)]
        widths = np.diag(Factor(covariance).inverse()) ** -0.5
        margin = np.minimum(point - marginal.prior.low, marginal.prior.high - point)
        slices = {}
        for column, width in enumerate(widths):
            delay = column - self.first_delay
            inside = margin[column] > _MIN_ERRORS_TO_BOUND * width
            if inside and delay in self.delays and power.tight[delay] and alike[column]:
                continue
            table = self._slice(point, column, width)
            # A slice that is one bell curve belongs in the core, which knows the correlations.
            within = [table.mass_between(*point[column] + [-k * width, k * width]) for k in (1, 4)]
            if not (inside and _BELL[0] < within[0] < _BELL[1] and within[1] > _NO_TAILS):
                slices[column] = table
        core = len(point) - len(slices)
        return Component(point, covariance, min(4 * marginal.dof, 20.0 + 10 * core), slices)

    def fading(self, peak: Component) -> Component | None:
        """Return a component that also serves the faint signals whose amplitude is sampled.

        Their posterior is a funnel: the delay is tied down at the peak, and free where the
        amplitude is near zero. Trial draws about the peak never find that part.
        """
        marginal, parameters = self.marginal, self.marginal.parameters
        errors, slices = np.sqrt(np.diag(peak.covariance)), {}
        for column, signal in enumerate(parameters.owners[marginal.kept[: self.first_delay]]):
            least = float(np.clip(0.0, marginal.prior.low[column], marginal.prior.high[column]))
            delays = [d for d, members in enumerate(parameters.groups) if signal in members]
            if not delays or abs(peak.centre[column]) > _MAX_FUNNEL_SNR * errors[column]:
                continue
            faded = peak.centre.copy()
            faded[column] = least
            delay = self.first_delay + delays[0]
            tables = [self._slice(point, delay, errors[delay]) for point in (peak.centre, faded)]
            slices[delay] = averaged(tables)
            prior, error = marginal.prior.priors[column], errors[column]
            ends = max(least - 6 * error, prior.low), min(least + 6 * error, prior.high)
            grid = np.linspace(*ends, 9)
            near_zero = tabulate(Normal(0.0, error).log_density, grid, prior)
            slices[column] = averaged([self._slice(peak.centre, column, error), near_zero])
        if not slices:
            return None
        return Component(peak.centre, peak.covariance, peak.dof, peak.slices | slices)

    def _slice(self, point: Floats, column: int, width: float) -> Slice:
        prior, delay = self.marginal.prior.priors[column], column - self.first_delay
        if delay not in self.delays:
            grid = prior.quantile(np.r_[1e-12, 1e-6, 1e-3, np.linspace(0.02, 0.98, 17), 0.999])
            grid = np.r_[grid, prior.quantile(1 - np.array([1e-6, 1e-12]))]
        else:
            grid = delay_grid(prior, self.top)
        if width < np.diff(grid).max() / 2:
            centres = self.marginal.power.settled.modes.centres.get(delay, np.empty(0))
            seeds = np.add.outer(np.r_[point[column], centres], width * LADDER).ravel()
            grid = np.r_[grid, seeds[(seeds > prior.low) & (seeds < prior.high)]]

        def log_density(values: Floats) -> Floats:
            points = np.tile(point, (len(values), 1))
            points[:, column] = values
            return self.log_posterior(points)

        return tabulate(log_density, grid, prior)
