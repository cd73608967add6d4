"""What the statistics share: their parameters, their priors, and how they are called."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.arrays import Floats, Indices, altered
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.model import Model
from bayes_tm.engine.search.residual_power import Batch
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.engine.spectra.noise_levels import KnownLevels, Levels
from bayes_tm.errors import InputError
from bayes_tm.likelihoods.amplitudes import LinearAmplitudes
from bayes_tm.likelihoods.psd import KnownNoise
from bayes_tm.model.priors import Joint


class Likelihood(ABC):
    """A log-likelihood of the parameters in ``names``: amplitudes, then delays in seconds.

    Calling it maps an array of shape ``(..., len(names))`` to one of shape ``(...)``, and never
    gives NaN. A subclass supplies `evaluate`, and passes a ``psd`` if it takes the noise as known.

    Every statistic integrates out the coefficients of blocks, such as those of a smooth coupling.
    """

    statistic: ClassVar[str]
    accuracy: ClassVar[float] = 0.0
    """The error of the log value, where it rests on an approximation."""

    def __init__(self, model: Model, psd: Any = None) -> None:
        if not isinstance(model, Model):
            raise InputError(f"a statistic takes a Model, not {type(model).__name__}.")
        self.model, self.known = model, None if psd is None else KnownNoise(model, psd)
        self.levels: Levels = model.levels
        if self.known:
            self.levels = KnownLevels(model.spectra.information_fraction)
        weights = self.known.weights if self.known else None
        self.power = model.power_under(self.levels, weights) if self.known else model.residual_power
        self.parameters = self.power.settled.parameters
        self.linear = LinearAmplitudes(self.parameters)
        self.hidden = LinearAmplitudes(self.parameters, self.parameters.hidden)

    @abstractmethod
    def evaluate(self, batch: Batch, amplitudes: Floats) -> Floats:
        """Return the log value at a batch of delays, given every signal's amplitude."""

    @abstractmethod
    def marginal(self) -> "Marginal":
        """Return this statistic with the amplitudes integrated out."""

    @cached_property
    def kept(self) -> Indices:
        """Which of the model's free parameters this statistic is a function of."""
        return self.shown

    @property
    def shown(self) -> Indices:
        """The free parameters that users see: all but the hidden amplitudes."""
        return np.setdiff1d(np.arange(len(self.parameters)), self.hidden.indices)

    def in_full(self) -> Self:
        """Return the statistic that a sampler takes, to which hidden amplitudes are like any."""
        if not len(self.hidden):
            return self
        other = altered(self, hidden=LinearAmplitudes(self.parameters, np.empty(0, int)))
        for name in ("kept", "prior"):
            vars(other).pop(name, None)
        return other

    def settled_fit(self, draws: Floats) -> SettledFit:
        """Return the fit with rows of all the free parameters, hidden ones too, as its draws."""
        return SettledFit(self.model, self.power, *self.parameters.expand(draws))

    @cached_property
    def peak_weights(self) -> Floats:
        """``-d log L / d Q_b`` at the best fit."""
        return self.levels.weights(self.power(*self.parameters.expand(self.power.peak[None]))[0])

    @property
    def names(self) -> list[str]:
        """The free parameters: amplitudes, delays, and logarithms of any frequencies and Qs."""
        return [self.parameters.names[index] for index in self.kept]

    @cached_property
    def prior(self) -> Joint:
        """The joint prior. Its ``priors`` has that of each of `names`."""
        return Joint([self.parameters.priors[index] for index in self.kept])

    def __call__(self, points: ArrayLike) -> Any:
        """Return the log-likelihood, which is never NaN.

        Parameters
        ----------
        points : array_like, shape (..., len(names))
            Values of the parameters, in the order of `names`.

        Returns
        -------
        float or ndarray, shape (...)
        """
        points, shape = self._rows(points)
        usable = np.abs(points) < 1e100
        if usable.all():
            return self._values(points).reshape(shape)[()]
        values, rows = np.full(len(points), -np.inf), usable.all(axis=1)
        values[rows] = self._values(points[rows])
        return values.reshape(shape)[()]

    def log_prior(self, points: ArrayLike) -> Any:
        """Return the log of the prior density, which is -inf outside its bounds.

        Parameters
        ----------
        points : array_like, shape (..., len(names))
            Values of the parameters, in the order of `names`.

        Returns
        -------
        float or ndarray, shape (...)
        """
        points, shape = self._rows(points)
        return self.prior.log_density(points).reshape(shape)[()]

    def log_posterior(self, points: ArrayLike) -> Any:
        """Return the log-likelihood plus the log prior, for `emcee.EnsembleSampler`.

        Parameters
        ----------
        points : array_like, shape (..., len(names))
            Values of the parameters, in the order of `names`.

        Returns
        -------
        float or ndarray, shape (...)
        """
        points, shape = self._rows(points)
        values = self.prior.log_density(points)
        inside = values > -np.inf
        values[inside] += self(points[inside])
        return values.reshape(shape)[()]

    def prior_transform(self, levels: ArrayLike) -> Floats:
        """Map the unit cube to the prior, for `dynesty.NestedSampler`.

        Parameters
        ----------
        levels : array_like, shape (..., len(names))
            From 0 to 1.

        Returns
        -------
        ndarray, shape (..., len(names))
            Those quantiles of each parameter's prior.
        """
        levels, shape = self._rows(levels)
        return self.prior.quantile(levels).reshape(*shape, len(self.kept))

    def expand(self, points: Floats) -> tuple[Floats, Floats]:
        """Return every signal's amplitude and delay; those integrated out are zero."""
        return self.parameters.expand(points, self.kept)

    def complete(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Extend draws of `names` to draws of all the model's free parameters.

        Parameters
        ----------
        points : ndarray, shape (draws, len(names))
            Draws from this statistic's posterior.
        rng : numpy.random.Generator
            It draws the amplitudes that were integrated out.

        Returns
        -------
        ndarray, shape (draws, parameters)
            In the order in which `Lambda` and `Gaussian` name them.
        """
        return points

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model!r})"

    def _values(self, points: Floats) -> Floats:
        if not len(points):
            return np.empty(0)
        amplitudes, nonlinear = self.expand(points)
        values = self.power.map(lambda batch, rows: self._value(batch, amplitudes[rows]), nonlinear)
        return np.fmax(values, -np.inf)

    def _value(self, batch: Batch, amplitudes: Floats) -> Floats:
        if not len(self.hidden) or isinstance(self, Marginal):
            return self.evaluate(batch, amplitudes)
        best, factor = self.hidden.solve(batch, amplitudes, self.peak_weights)
        return self.hidden.log_integral(self.evaluate(batch, best), best, factor)

    def _rows(self, points: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        array = np.asarray(points, dtype=float)
        if array.ndim == 0 or array.shape[-1] != len(self.kept):
            raise InputError(
                f"got an array of shape {array.shape}, but the last axis must hold the "
                f"{len(self.kept)} parameters {self.names}."
            )
        shape = array.shape[:-1]
        return array.reshape(int(np.prod(shape)) if shape else 1, len(self.kept)), shape


class Marginal(Likelihood):
    """A statistic that has integrated out every amplitude with a normal prior, as the default is.

    An amplitude with bounds or any other prior has no closed form, so it stays in ``names``.
    """

    _last_solved: tuple[Floats, tuple[Floats, Factor]] | None = None

    @classmethod
    def sharing(cls, other: Likelihood) -> Self:
        """Return this statistic on the tables of another with the same noise."""
        new = cls.__new__(cls)
        for name in ("model", "parameters", "linear", "hidden", "known", "levels", "power"):
            setattr(new, name, getattr(other, name))
        return new

    def marginal(self) -> "Marginal":
        """Return this statistic, whose amplitudes are integrated out already."""
        return self

    @cached_property
    def kept(self) -> Indices:
        """Which of the model's free parameters are not integrated out."""
        return np.setdiff1d(np.arange(len(self.parameters)), self.linear.indices)

    @property
    def dof(self) -> float:
        """The degrees of freedom of a Student-t with tails no lighter than the amplitudes'."""
        return 1000.0

    def draw(self, batch: Batch, amplitudes: Floats, rng: np.random.Generator | None) -> Floats:
        """Return amplitudes drawn from their conditional, or its centre if ``rng`` is None."""
        return self._drawn(*self.at_peak_weights(batch, amplitudes), rng)

    def complete(self, points: Floats, rng: np.random.Generator | None) -> Floats:
        amplitudes, nonlinear = self.expand(points)
        drawn = self.power.map(lambda batch, k: self.draw(batch, amplitudes[k], rng), nonlinear)
        return self.joined(points, drawn[:, self.linear.signals])[:, self.shown]

    def joined(self, points: Floats, linear: Floats) -> Floats:
        """Merge values of `names` with values of the amplitudes that are integrated out."""
        whole = np.empty((len(points), len(self.parameters)))
        whole[:, self.kept], whole[:, self.linear.indices] = points, linear
        return whole

    def at_peak_weights(self, batch: Batch, amplitudes: Floats) -> tuple[Floats, Factor]:
        """Return the best ``amplitudes`` at a ``batch`` of delays, and their precision's factor.

        The bands have the `peak_weights`. Amplitudes that are not integrated out stay as given.

        The last answer is kept, since a sampler both evaluates and draws at the same points.
        """
        key, last = (
            np.r_[len(batch.delays), batch.delays.ravel(), amplitudes.ravel()],
            self._last_solved,
        )
        if last is None or not np.array_equal(last[0], key):
            last = self._last_solved = key, self.linear.solve(batch, amplitudes, self.peak_weights)
        return last[1]

    def _drawn(self, solved: Floats, factor: Factor, rng: np.random.Generator | None) -> Floats:
        drawn = solved.copy()
        if rng is not None:
            noise = rng.standard_normal((len(solved), len(self.linear)))
            drawn[:, self.linear.signals] += factor.colour(noise)
        return drawn


def checked(like: Any) -> Likelihood:
    if not isinstance(like, Likelihood):
        raise InputError(f"expected a statistic such as Phi(model), not {type(like).__name__}.")
    return like
