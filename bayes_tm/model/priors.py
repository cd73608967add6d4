"""Proper one-dimensional priors, shared by every sampler."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_tm.arrays import Floats
from bayes_tm.errors import InputError

_SPIKE = 0.5
"""The log of a density times its quartile width, at four times the height of a normal curve."""

DEFAULT_WIDTH = 10.0
"""A default prior is this many times the size at which a column would carry the whole target."""

TAIL = 1e-6
"""A delay needs a finite range, because that much of the data's ends is trimmed."""


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def precision(self) -> float:
        """The curvature that the prior adds to a peak: none."""
        return 0.0

    @property
    def sd(self) -> float:
        return (self.high - self.low) / math.sqrt(12)

    def log_density(self, values: Floats) -> Floats:
        inside = (values >= self.low) & (values <= self.high)
        return np.where(inside, -math.log(self.high - self.low), -np.inf)

    def log_mass(self, left: Floats, right: Floats) -> Floats:
        """Return the log probability of short steps within the bounds."""
        return np.log((right - left) / (self.high - self.low))

    def quantile(self, levels: Floats) -> Floats:
        return self.low + (self.high - self.low) * levels

    def __str__(self) -> str:
        return f"uniform({self.low:.6g}, {self.high:.6g})"


@dataclass(frozen=True)
class Normal:
    """The one prior over which an amplitude can be integrated in closed form."""

    mean: float
    sd: float
    low = -math.inf
    high = math.inf

    @property
    def precision(self) -> float:
        return self.sd**-2

    def log_density(self, values: Floats) -> Floats:
        scaled = (values - self.mean) / self.sd
        return -0.5 * scaled**2 - math.log(self.sd * math.sqrt(2 * math.pi))

    def quantile(self, levels: Floats) -> Floats:
        return self.mean + self.sd * ndtri(np.clip(levels, 1e-300, 1 - 1e-16))

    def __str__(self) -> str:
        return f"normal({self.mean:.6g}, {self.sd:.6g})"


class Distribution:
    """A frozen `scipy.stats` distribution, cut where ``tail`` of it lies beyond an open end.

    Unless it is ``closed``, a finite lower end counts as open too.

    ``mean``, ``sd`` and ``precision`` describe the normal curve with the same quartiles. They
    only guide the scans; the climb to the peak uses `local`.

    A ``spiked`` density, such as a log-uniform one, is highest where it holds next to no mass,
    and would draw every climb there. A normal curve as wide as the whole prior guides it instead.
    """

    def __init__(self, frozen: Any, tail: float, closed: bool = True) -> None:
        self.frozen = frozen
        low, high = frozen.support()
        lowest = 0.0 if np.isfinite(low) and closed else tail
        self._levels = lowest, 1.0 if np.isfinite(high) else 1 - tail
        self.low, self.high = (float(edge) for edge in frozen.ppf(self._levels))
        first, median, third = frozen.ppf([0.25, 0.5, 0.75])
        self.mean, self.sd = float(median), float(third - first) / 1.349
        across = self.quantile(np.r_[1e-9, 1e-3, np.linspace(0.02, 0.98, 25), 0.999, 1 - 1e-9])
        self.spiked = bool(self.log_density(across).max() > _SPIKE - math.log(self.sd))
        if self.spiked:
            self.sd = float(across[-2] - across[1])
        self.precision = self.sd**-2

    def log_density(self, values: Floats) -> Floats:
        inside = (values >= self.low) & (values <= self.high)
        density = self.frozen.logpdf(np.where(inside, values, self.mean))
        return np.where(inside & np.isfinite(density), density, -np.inf)

    def log_mass(self, left: Floats, right: Floats) -> Floats:
        """Return the log probability of short steps, across a spike too, and far out in a tail."""
        exact = self.frozen.cdf(right) - self.frozen.cdf(left)
        rough = self.log_density((left + right) / 2) + np.log(right - left)
        return np.where(exact > 1e-10, np.log(np.maximum(exact, 1e-10)), rough)

    def local(self, value: float) -> tuple[float, float, float]:
        """Return the log density at a value, its slope, and a positive curvature to step by."""
        step = 1e-4 * self.sd
        middle = float(np.clip(value, self.low + 2 * step, self.high - 2 * step))
        left, level, right = np.maximum(self.log_density(middle + step * np.arange(-1, 2)), -1e30)
        least = 1 / (self.sd**2 + (value - self.mean) ** 2)
        slope, bend = (right - left) / (2 * step), (2 * level - left - right) / step**2
        return float(level + slope * (value - middle)), float(slope), float(max(bend, least))

    def quantile(self, levels: Floats) -> Floats:
        first, last = self._levels
        values = self.frozen.ppf(np.clip(first + (last - first) * levels, 1e-300, 1 - 1e-16))
        return np.clip(values, self.low, self.high)

    def __str__(self) -> str:
        if isinstance(self.frozen, _LogOf):
            return f"log of {self.frozen.prior}"
        arguments = [f"{value:.6g}" for value in self.frozen.args]
        arguments += [f"{key}={value:.6g}" for key, value in self.frozen.kwds.items()]
        return f"{self.frozen.dist.name}({', '.join(arguments)})"


Prior = Uniform | Normal | Distribution


class Joint:
    """Independent priors, one per column."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self.priors = list(priors)
        self.low, self.high = (np.array([getattr(p, e) for p in priors]) for e in ("low", "high"))
        # The two common kinds are summed without a loop: this runs at every step of a chain.
        normal = [p if isinstance(p, Normal) else Normal(0.0, math.inf) for p in priors]
        self._mean = np.array([prior.mean for prior in normal])
        self._per_sd = np.array([1 / prior.sd for prior in normal])
        self._other = [k for k, prior in enumerate(priors) if isinstance(prior, Distribution)]
        plain = [prior for prior in priors if not isinstance(prior, Distribution)]
        self._constant = sum(float(prior.log_density(np.array(prior.mean))) for prior in plain)

    def log_density(self, points: Floats) -> Floats:
        inside = (points >= self.low) & (points <= self.high) & (np.abs(points) < 1e100)
        points = np.where(inside, points, self._mean)
        with np.errstate(over="ignore"):
            total = self._constant - 0.5 * (((points - self._mean) * self._per_sd) ** 2).sum(axis=1)
        for column in self._other:
            total += self.priors[column].log_density(points[:, column])
        return np.where(inside.all(axis=1), total, -np.inf)

    def quantile(self, levels: Floats) -> Floats:
        points = np.empty(levels.shape)
        for column, prior in enumerate(self.priors):
            points[:, column] = prior.quantile(levels[:, column])
        return points


def plain(given: Any) -> Any:
    """Return a number as a float, and bounds in any container as a pair. The rest stays."""
    if given is None or isinstance(given, str) or hasattr(given, "ppf"):
        return given
    numbers = np.asarray(given, dtype=float)
    return tuple(numbers.tolist()) if numbers.ndim else float(numbers)


def interpret(given: Any, what: str, tail: float) -> Prior | float | None:
    """Return the prior, or the fixed value, that a user means. ``tail`` is cut from open ends."""
    if given is None:
        return None
    if all(hasattr(given, method) for method in ("dist", "logpdf", "ppf")):
        quartiles = np.asarray(given.ppf([[0.25], [0.75]])).ravel()
        if quartiles.size != 2 or not quartiles[0] < quartiles[1]:
            raise InputError(f"the prior on {what} has invalid parameters: check its scale.")
        if given.dist.name == "norm" and not tail:
            return Normal(float(given.mean()), float(given.std()))
        return Distribution(given, tail)
    try:
        numbers = np.asarray(math.nan if isinstance(given, str) else given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(math.nan)
    # Python counts true and false as 1 and 0, but whoever gives them means something else.
    switch = any(isinstance(v, bool | np.bool_) for v in np.ravel(np.asarray(given, object)))
    if np.isfinite(numbers).all() and not switch:
        if numbers.ndim == 0:
            return float(numbers)
        if numbers.shape == (2,) and numbers[0] < numbers[1]:
            return Uniform(float(numbers[0]), float(numbers[1]))
    raise InputError(
        f"{what} is {given!r}: give a number, finite bounds (low, high) with low < high, or a "
        "frozen continuous scipy.stats distribution."
    )


class _LogOf:
    """The distribution of the logarithm of a variable, in the form of a frozen one."""

    def __init__(self, prior: Distribution) -> None:
        self.prior = prior

    def support(self) -> Floats:
        return np.log([self.prior.low, self.prior.high])

    def ppf(self, levels: Any) -> Floats:
        return np.log(self.prior.quantile(np.asarray(levels)))

    def cdf(self, logs: Floats) -> Floats:
        return self.prior.frozen.cdf(np.exp(logs))

    def logpdf(self, logs: Floats) -> Floats:
        return self.prior.frozen.logpdf(np.exp(logs)) + logs


def log_prior(given: Any, what: str) -> Prior | float:
    """Return what a user means for a positive value, as a prior on its logarithm.

    Bounds give a prior that is uniform in the logarithm.
    """
    prior = interpret(given, what, TAIL)
    if isinstance(prior, Distribution) and prior.low == 0:
        prior = Distribution(prior.frozen, TAIL, closed=False)
    if isinstance(prior, float) and prior > 0:
        return math.log(prior)
    if isinstance(prior, Uniform) and prior.low > 0:
        return Uniform(math.log(prior.low), math.log(prior.high))
    if isinstance(prior, Distribution) and prior.low > 0:
        return Distribution(_LogOf(prior), 0.0)
    raise InputError(f"{what} is {prior}: it must be positive, over the whole of its prior.")
