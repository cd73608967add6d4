"""Which signals matter."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp

from bayes_tm.arrays import TINY, Flags, Floats
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.search.delay_scan import Scanner
from bayes_tm.engine.search.maximiser import Derivatives, Maximiser
from bayes_tm.engine.search.residual_power import ResidualPower
from bayes_tm.engine.search.wide_scan import wide_delays, wide_scan
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.inference.sampling.loose import LOOK_ALIKE
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.priors import Distribution, Normal, Uniform
from bayes_tm.significance import CHANCE_GAIN

_UNMOVED = 0.3
"""A parameter that is off by so many errors changes the log of the evidence by under 0.05."""

_AT_ONCE = 4096
"""`_in_steps` takes 2 kB per array for each slope, and a wide scan may have millions."""


@dataclass(frozen=True)
class Relevance:
    """``log_bayes_factor`` is ``ln Z - ln Z without the signal``: positive if it matters.

    ``share`` is the fraction of the noise power that would be left without the signal and that
    the signal removes, averaged over the band; where it adds noise, it removes none. The other
    signals are fitted again in both.
    """

    log_bayes_factor: float
    share: float


def relevance(fit: SettledFit) -> dict[str, Relevance]:
    """Leave each signal out in turn, on the same whitened data.

    Both evidences follow from Laplace's formula over the amplitudes and the narrow delays. If the
    signal's own delay is broad, it is summed over its range. An amplitude whose prior is not
    normal is summed too.
    """
    power = fit.statistic
    parameters = fit.statistic.settled.parameters
    levels = fit.statistic.levels
    full = Maximiser(power.moments, levels, parameters)
    first = parameters.amplitude_count
    smooth = np.ones(len(parameters), bool)
    smooth[parameters.delays] = power.tight
    counts, with_it = fit.spectra.counts, full.power(power.peak)
    scanner, evidence = full.scanner(power.peak), _laplace(full, power.peak, with_it, smooth)
    at_peak = full.derivatives(power.peak, with_it)
    delays = range(len(parameters.groups))
    likeness = [scanner.likeness(delay, full.grid(delay)).max(axis=0) for delay in delays]
    top, faint = full.value(power.peak, with_it), full.faint_delays(power.peak) & ~smooth
    fisher, found = at_peak.fisher + full.caps, {}
    table = power.batch_at(parameters.expand(power.peak)[1])
    for signal, name in enumerate(fit.names):
        if (blocks := power.settled.blocks) and signal in blocks.added:
            factor, without = blocks.without(signal)
            found[name] = Relevance(factor, _share(blocks.power, without, counts))
            continue
        gone = parameters.spread[:, signal] > 0
        gone[parameters.delays.stop :] = parameters.owners[parameters.delays.stop :] == signal
        alone = [d for d, members in enumerate(parameters.groups) if list(members) == [signal]]
        gone[[first + delay for delay in alone]] = True
        reduced = Maximiser(power.moments, levels, parameters.without(signal))
        reduced = reduced.holding(power.peak, gone)
        point = _left_out(full, power.peak, fisher, signal, smooth & ~gone)
        # A signal that only fits a peak of the noise leaves the others' delays where they are.
        # Only one that resembles a real term can stand in for it at another delay. Without such a
        # signal, a large factor needs no more than three digits.
        without = table.power(reduced.parameters.expand(point[None])[0])[0]
        idle, known = top - reduced.value(point, without) < CHANCE_GAIN, None
        if idle and not _summed(parameters) and _stands_apart(power, signal, smooth & ~gone):
            scale = np.average(with_it / without, weights=counts)
            known = at_peak._replace(fisher=scale * at_peak.fisher)
        elif idle:
            point = reduced.holding(point, faint).polish(point, tolerance=0.05)
        elif any(row[signal] > LOOK_ALIKE for row in likeness):
            point = reduced.maximise(power.peak, tolerance=0.05)
        else:
            lost = top - reduced.value(power.peak)
            point = reduced.polish(power.peak, tolerance=max(0.05, 1e-3 * lost))
        without = without if known else reduced.power(point)
        factor = evidence - _laplace(reduced, point, without, smooth & ~gone, known)
        factor += sum(_over_delay(full, scanner, power, d) for d in alone if not power.tight[d])
        found[name] = Relevance(float(factor), _share(with_it, without, counts))
    return found


def _left_out(full: Maximiser, peak: Floats, fisher: Floats, signal: int, free: Flags) -> Floats:
    """Return the peak, with the amplitudes among those ``free`` making up for one signal's."""
    count, point = full.parameters.amplitude_count, peak.copy()
    free = free & (np.arange(len(peak)) < count) & (peak > full.low) & (peak < full.high)
    own = np.flatnonzero(full.parameters.spread[:, signal])
    point[free] += Factor(fisher[np.ix_(free, free)]).solve(fisher[free][:, own] @ peak[own])
    return np.clip(point, full.low, full.high)


def _stands_apart(power: ResidualPower, signal: int, others: Flags) -> bool:
    """Say whether leaving a signal out moves the ``others`` so little that their errors stay."""
    covariance, own = power.covariance, np.flatnonzero(power.settled.parameters.spread[:, signal])
    moves = covariance[:, own] @ (power.peak[own] / covariance[own, own])
    return bool(own.size and np.all((moves**2 < _UNMOVED**2 * np.diag(covariance))[others]))


def _share(with_it: Floats, without: Floats, counts: Floats) -> float:
    # A band that the signal clearly makes noisier would otherwise cancel many that it cleans.
    harmed = GAMMA * counts * np.log(with_it / without) > CHANCE_GAIN
    return float(max(np.average(np.where(harmed, 0.0, 1 - with_it / without), weights=counts), 0.0))


def _over_delay(full: Maximiser, scanner: Scanner, power: ResidualPower, delay: int) -> float:
    """Return the log of the evidence, summed over one signal's delay, over that at its peak."""
    parameters, peak = full.parameters, power.peak
    index = parameters.amplitude_count + delay
    prior, grid = parameters.priors[index], full.grid(delay)
    near = peak[index] + np.sqrt(power.covariance[index, index]) * np.linspace(-6, 6, 25)
    grid = np.linspace(grid[0], grid[-1], 3 * len(grid))
    grid = np.unique(np.r_[grid, np.clip(near, grid[0], grid[-1])])
    places = np.r_[peak[index], grid]
    signal = parameters.owners[index]
    summed = {k: p for k, p in _summed(parameters).items() if parameters.owners[k] == signal}
    if summed:
        scanner = Maximiser(full.moments, full.levels, parameters.unbounded(summed)).scanner(peak)
    scan = scanner.scan(delay, places)
    # The scan includes the prior's normal approximation, which gives way to the prior.
    gains = scan.gains + 0.5 * prior.precision * (places - prior.mean) ** 2
    for own in summed.values():
        # With a flat prior, each gain is ``precision * amplitude^2 / 2``.
        best = scan.amplitudes[:, signal]
        precision = 2 * gains.max() / best[gains.argmax()] ** 2
        gains = log_integral(own, 0.0, 2 * gains / np.where(best == 0, 1.0, best), precision)
    steps = np.gradient(grid) * np.r_[0.5, np.ones(len(grid) - 2), 0.5]
    inside = logsumexp(gains[1:] - gains[0] + prior.log_density(grid), b=steps)
    if delay not in wide_delays(power.moments.spectra, parameters):
        return float(inside)
    return float(np.logaddexp(inside, _beyond_window(full, power, delay)))


def _beyond_window(full: Maximiser, power: ResidualPower, delay: int) -> float:
    """Return the same for the part of a wide range that the moments do not serve.

    The other signals are held at the peak.
    """
    parameters, peak, spectra = full.parameters, power.peak, power.moments.spectra
    index = parameters.amplitude_count + delay
    prior, signal = parameters.priors[index], parameters.owners[index]
    transformer = power.settled.transformer
    grid, gains, best = wide_scan(transformer, full.levels, parameters, peak, delay, power.weights)
    # Each place stands for one step around it, of which the window may cover a part.
    step = grid[1] - grid[0]
    away = np.maximum(full.low[index] - grid, grid - full.high[index])
    steps = np.clip(away + step / 2, 0.0, step)
    gains += 0.5 * prior.precision * (grid - prior.mean) ** 2
    # An amplitude ``a`` gains ``slope a - precision a^2 / 2``. The peak's place comes first.
    amplitudes, nonlinear = parameters.expand(peak)
    row, weights = spectra.delayed(signal, nonlinear), spectra.per_bin(full.weights(peak))
    without = spectra.residual(amplitudes, nonlinear) + amplitudes[signal] * row
    precision = 2 * weights @ np.abs(row) ** 2 + TINY
    sizes = np.r_[2 * (weights @ (row * without.conj())).real, np.sign(best[:, 0])]
    slopes = sizes * np.r_[1.0, np.sqrt(2 * precision * gains.clip(0))]
    free = np.flatnonzero(parameters.spread[:, signal])
    if free.size:
        logs = log_integral(parameters.priors[free[0]], 0.0, slopes, precision)
    else:
        logs = amplitudes[signal] * slopes
    return float(logsumexp(logs[1:] - logs[0] + prior.log_density(grid), b=steps))


def _laplace(
    maximiser: Maximiser,
    point: Floats,
    power: Floats,
    over: Flags,
    known: Derivatives | None = None,
) -> float:
    """Return the log of the likelihood, integrated against the prior over some parameters."""
    parameters = maximiser.parameters
    summed = {k: prior for k, prior in _summed(parameters).items() if over[k]}
    free = Maximiser(maximiser.moments, maximiser.levels, parameters.unbounded(summed))
    found = known or free.derivatives(point, power)
    # A bounded parameter cannot spread wider than its bounds.
    caps = 2 * np.pi / (12 * parameters.describe("sd") ** 2) * (free.precision == 0)
    factor = Factor((found.fisher + np.diag(caps))[np.ix_(over, over)])
    total = over.sum() / 2 * np.log(2 * np.pi) - factor.half_log_determinant
    for k, variance in zip(np.flatnonzero(over).tolist(), np.diag(factor.inverse()), strict=True):
        if k in summed:
            precision = max(1 / variance - caps[k], 1e-9 / variance)
            total += log_integral(summed[k], point[k], -found.gradient[[k]], precision)[0]
            total -= 0.5 * np.log(2 * np.pi * variance)
        else:
            total += max(float(parameters.priors[k].log_density(point[k])), -1e3)
    return float(maximiser.levels.log_likelihood(power) + total)


def _summed(parameters: Parameters) -> dict[int, Uniform | Distribution]:
    """Return the amplitudes' priors that Laplace's formula cannot take, by their index."""
    priors = parameters.priors[: parameters.amplitude_count]
    return {k: prior for k, prior in enumerate(priors) if not isinstance(prior, Normal)}


_HALF = np.r_[np.geomspace(1e-4, 0.2, 24), np.linspace(0.4, 8, 39)]
_ERRORS = np.r_[-_HALF, 0.0, _HALF]
"""Finest in the middle: a curve that peaks far beyond a bound falls steeply from that bound."""

_LEVELS = expit(np.linspace(-20, 20, 81))


def log_integral(
    prior: Normal | Uniform | Distribution, origin: float, slopes: Floats, precision: float
) -> Floats:
    """Return ``log ∫ p(x) exp(slope d - precision d^2 / 2) dx``, with ``d = x - origin``.

    There is one value for each of the ``slopes``.
    """
    if isinstance(prior, Normal):
        mean, total = prior.mean - origin, precision + prior.precision
        squares = (slopes + prior.precision * mean) ** 2 / total - prior.precision * mean**2
        return np.asarray(squares + np.log(prior.precision / total)) / 2
    blocks = np.array_split(slopes, 1 + len(slopes) // _AT_ONCE)
    return np.concatenate([_in_steps(prior, origin, part, precision) for part in blocks])


def _in_steps(
    prior: Uniform | Distribution, origin: float, slopes: Floats, precision: float
) -> Floats:
    """The steps follow both the curve and the prior, and each counts by its prior mass, so neither
    can be too narrow for the other."""
    tops = np.clip(origin + slopes / precision, prior.low, prior.high)[:, None]
    parts = [
        tops + _ERRORS / np.sqrt(precision),
        np.tile(prior.quantile(_LEVELS), (len(tops), 1)),
        prior.mean + (tops - prior.mean) * np.linspace(0, 1, 33),
    ]
    edges = np.sort(np.clip(np.hstack(parts), prior.low, prior.high))
    left, right = edges[:, :-1], edges[:, 1:]
    away = (left + right) / 2 - origin
    with np.errstate(divide="ignore"):
        masses = prior.log_mass(left, right)
    return logsumexp(masses + away * (slopes[:, None] - 0.5 * precision * away), axis=1)
