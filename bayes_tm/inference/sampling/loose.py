"""Which parameters a sweep must visit one by one, and whether sweeping is worth it."""

import numpy as np

from bayes_tm.arrays import Flags, Floats, Indices
from bayes_tm.dsp.correlation import local_maxima
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.likelihoods import Marginal
from bayes_tm.significance import CLEAR

LOOK_ALIKE = 0.7
"""A signal that correlates less with another takes over under half of its term's power."""

MANY_LOOSE = 7
"""With fewer loose delays, independent draws from a fitted mixture are as good, and cheaper."""

_SEVERAL = 3
"""But so many, of signals that look alike, already have more peaks than a mixture holds."""

_STAND_IN_CORRELATION = 0.9
"""A signal that correlates less leaves nearly half of a term's amplitude unexplained."""

_MIN_ERRORS_AWAY = 3.0
"""A bound this many errors away cuts next to nothing from a normal curve."""

_LINEAR_LOG = 0.15
"""A shape is nearly linear in a logarithm that has a smaller error than this."""

MOST_RAMP_LOSS = 4.0
"""A mode that the surrogate marks down by less is still proposed, and the statistic keeps it."""

_LARGEST = 2**24
"""The most complex numbers to hold for the pairs of moving columns."""


def worth_sweeping(marginal: Marginal) -> Flags | None:
    """Return the loose parameters, if sweeps can serve them and a mixture would be slow."""
    parameters, power, loose = marginal.parameters, marginal.power, loose_parameters(marginal)
    count, sizes = loose[parameters.delays].sum(), slice(parameters.amplitude_count)
    faint = np.abs(power.peak) < CLEAR * np.sqrt(np.diag(power.covariance))
    # An upper limit makes a funnel, in which its delay is free only near zero.
    needed = count >= MANY_LOOSE or (count > 0 and (loose & faint)[sizes].any())
    if not needed and count < _SEVERAL:
        return None
    likeness, replaceable = _resemblance(marginal, loose)
    if not needed and likeness.max() < LOOK_ALIKE:
        return None
    loose = loose_parameters(marginal, replaceable)
    return loose if serves(marginal, loose) else None


def loose_parameters(marginal: Marginal, doubtful: Flags | bool = False) -> Flags:
    """Mark the free parameters that are neither integrated out nor of the core.

    The amplitudes of ``doubtful`` signals do not count as measured, whatever the peak says.
    """
    parameters, power = marginal.parameters, marginal.power
    peak, errors = power.peak, np.sqrt(np.diag(power.covariance))
    margin = np.minimum(peak - parameters.describe("low"), parameters.describe("high") - peak)
    loose = margin < _MIN_ERRORS_AWAY * errors
    first, logs = parameters.amplitude_count, slice(parameters.delays.stop, None)
    # Another peak is out of the reach of a linear model. Amplitudes follow by themselves.
    for mode in power.settled.modes.exchanged:
        loose[first:] |= (np.abs(mode - peak) > _MIN_ERRORS_AWAY * errors)[first:]
    loose[logs] |= errors[logs] > _LINEAR_LOG
    measured = np.abs(parameters.expand(peak)[0]) > CLEAR * parameters.per_signal(errors)[0]
    measured &= np.logical_not(doubtful)
    owners = parameters.owners[:first]
    loose[:first] |= ~measured[owners]
    loose[marginal.linear.indices] = False
    measured[owners[loose[:first]]] = False
    for delay, members in enumerate(parameters.groups):
        loose[first + delay] |= not (power.tight[delay] and measured[members].any())
        loose[:first] |= loose[first + delay] & np.isin(owners, members)
    loose[marginal.linear.indices] = False
    return loose


def _resemblance(marginal: Marginal, loose: Flags) -> tuple[Floats, Flags]:
    """Return how well any other signal, somewhere in its loose delay, correlates with each one.

    Also mark the signals whose term such a look-alike could take over.
    """
    parameters, power = marginal.parameters, marginal.power
    maximiser = Maximiser(power.moments, marginal.levels, parameters)
    scanner, likeness = maximiser.scanner(power.peak), np.zeros(len(parameters.signals))
    for delay in np.flatnonzero(loose[parameters.delays]).tolist():
        grid = maximiser.grid(delay)
        coarse = scanner.likeness(delay, grid)
        likeness = np.maximum(likeness, coarse.max(axis=0))
        for signal in np.flatnonzero(coarse.max(axis=0) > _STAND_IN_CORRELATION):
            near = grid[coarse[:, signal].argmax()] + (grid[1] - grid[0]) * np.linspace(-1, 1, 33)
            best = local_maxima(near, scanner.likeness(delay, near)[:, signal])[1][0]
            likeness[signal] = max(likeness[signal], best)
    own = 2 * scanner.amplitudes**2 * np.diag(scanner.gram) * (1 - likeness**2)
    return likeness, (likeness > _STAND_IN_CORRELATION) & (own < CLEAR**2)


def moving_signals(marginal: Marginal, loose: Flags) -> Indices:
    """Return the signals whose amplitude or delay is loose."""
    return np.flatnonzero(np.add(*marginal.parameters.per_signal(loose.astype(float))))


def serves(marginal: Marginal, loose: Flags) -> bool:
    """Say whether phase ramps on one set of spectra can follow all that is loose."""
    parameters, power = marginal.parameters, marginal.power
    moving = moving_signals(marginal, loose)
    shaped = parameters.owners[parameters.delays.stop :]
    if loose[parameters.delays.stop :].any() or np.isin(shaped, moving).any():
        return False
    nodes = power.moments.omega.max() * power.allowed[moving].max(initial=0)
    fair = power.settled.modes.ramp_loss < MOST_RAMP_LOSS
    return fair and nodes * len(power.allowed) ** 2 < _LARGEST
