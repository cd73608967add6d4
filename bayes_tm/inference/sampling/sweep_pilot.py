"""Tuning the `Sweeps` by a pilot run, which also tells whether they can serve."""

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.inference.sampling.loose import loose_parameters, serves, worth_sweeping
from bayes_tm.inference.sampling.surrogate import Surrogate
from bayes_tm.inference.sampling.sweeps import MOST_LEAPING, Sweeps
from bayes_tm.likelihoods import Marginal

_SETTLING, _JUDGED = 4, 8
"""The pilot's sweeps on the surrogate alone, and then those that the statistic judges."""

_LEAST_ACCEPTED, _WORST_FIT = 0.15, 2.5
"""A surrogate has missed something if it is refused more often; or will be, because the quartiles
of its error in log density are further apart."""

_ROUGH = 0.25
"""With those quartiles further apart, the error has a tail in which chains stick."""

_SLOW, _TIMED = 0.22, 16
"""Noise seldom gives this autocorrelation. If a signal has it, so many more sweeps time them."""

_MEMORY_NOISE, _PER_VISIT = 0.08, 0.05
"""A signal then gets a further visit for each such step of autocorrelation, beyond its noise."""


def fit_sweeps(marginal: Marginal, chains: int, rng: np.random.Generator) -> Sweeps | None:
    """Return sweeps, if they are worth it and a surrogate can stand in for the posterior."""
    loose = worth_sweeping(marginal)
    if loose is None:
        return None
    sweeps, every = (
        _piloted(Surrogate(marginal, loose), chains, rng),
        loose_parameters(marginal, True),
    )
    # Look-alikes bend the ridge of a delay that is narrow at the peak, so no line follows it.
    few = loose.sum() < every.sum() <= MOST_LEAPING
    if sweeps.misfit > _ROUGH and few and serves(marginal, every):
        freer = _piloted(Surrogate(marginal, every), chains, rng)
        freer.evaluations += sweeps.evaluations
        sweeps = freer if freer.misfit < sweeps.misfit else sweeps
    return sweeps if sweeps.efficiency >= _LEAST_ACCEPTED and sweeps.misfit < _WORST_FIT else None


def _piloted(surrogate: Surrogate, chains: int, rng: np.random.Generator) -> Sweeps:
    sweeps = Sweeps(surrogate, chains)
    for _ in range(_SETTLING):
        sweeps.points = sweeps.step(sweeps.points, rng)[0]
    sweeps.follow(surrogate.among(sweeps.points, rng))
    pairs = _judge(sweeps, rng)
    if _memory(pairs)[surrogate.loose].max() > _SLOW:
        for _ in range(_TIMED):
            pairs.append([pairs[-1][1], sweeps.step(pairs[-1][1], rng)[0]])
        further = ((_memory(pairs) - _MEMORY_NOISE).clip(0) / _PER_VISIT).astype(int)
        sweeps.visits = sweeps.visits.counted(1 + further)
    return sweeps


def _judge(sweeps: Sweeps, rng: np.random.Generator) -> list[list[Floats]]:
    """Run the exact chains and note how they fare. Return each sweep's start and offer."""
    exact = sweeps.marginal.log_posterior
    values, accepted, pairs, errors = exact(sweeps.points), [], [], []
    for _ in range(_JUDGED):
        new, ratio = sweeps.step(sweeps.points, rng)
        pairs.append([sweeps.points, new])
        new_values = exact(new)
        errors.append(np.fmax(new_values, -1e100) - sweeps.offered_density())
        with np.errstate(invalid="ignore"):
            moved = new_values - values + ratio > -rng.standard_exponential(len(new))
        sweeps.points = np.where(moved[:, None], new, sweeps.points)
        values = np.where(moved, new_values, values)
        accepted.append(moved)
    sweeps.efficiency, sweeps.evaluations = float(np.mean(accepted)), len(values) * (1 + _JUDGED)
    sweeps.misfit = float(np.ptp(np.quantile(errors, [0.25, 0.75])))
    return pairs


def _memory(steps: list[list[Floats]]) -> Floats:
    """Return the correlation across a step, of each parameter's rank or of its size if more."""
    pairs: Floats = np.concatenate(steps, axis=1)
    places = pairs.reshape(-1, pairs.shape[-1]).argsort(axis=0, kind="stable").argsort(axis=0)
    ranks = places.reshape(pairs.shape) / places.max() - 0.5
    both = np.stack([ranks, np.abs(ranks) - 0.25])
    return ((both[:, 0] * both[:, 1]).mean(axis=1) / (both**2).mean(axis=(1, 2))).max(axis=0)
