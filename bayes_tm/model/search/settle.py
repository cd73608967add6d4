"""From samples to spectra that are whitened for, and centred on, the best fit.

Whitening and re-centring both need a fit, and the fit needs them, so they are repeated from
a rough start until a further round changes nothing that matters.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.search.maximiser import Maximiser
from bayes_tm.model.search.modes import Modes, find_modes
from bayes_tm.model.search.prior_widths import default_widths
from bayes_tm.model.search.wide_scan import coarse_search, search_window, wide_delays
from bayes_tm.model.spectra.bins import Spectra
from bayes_tm.model.spectra.experiment import Experiment
from bayes_tm.model.spectra.moments import Moments
from bayes_tm.model.spectra.noise_levels import FreeLevels
from bayes_tm.model.spectra.transformer import Transformer

_MAX_ROUNDS = 10

_DECISIVE = 20
"""Two fits trim the data a little differently, which alone moves a log-likelihood by some nats."""

_PER_TAP = 0.5
"""What one more tap of a whitening filter gains by chance."""

_LINE = 12
"""Noise never lifts one bin's amplitude this far above its band's typical one."""

_CHANCE_PEAK = 10
"""The log-likelihood that the highest of some thousand noise peaks gains."""

_TOLERATED_BIAS = 0.03
"""In errors: less than the scatter of a mean over a thousand draws."""

_CHANCE_STEP = 5
"""A new filter moves the peak by about an error in each parameter, and by this much to spare."""

_SAME_LEVEL = 1.01
"""A filter fitted to a residual with this much more power in a band still whitens it."""

_NOTCHED = 4
"""A filter whose power varies this much within one band is notching a line."""

_REMOVED = 1.5
"""Only the loss of a line lowers a band's unwhitened power this much in one step."""


@dataclass(frozen=True)
class Settled:
    """The settled spectra and their moments, the best ``point``, and what competes with it."""

    transformer: Transformer
    moments: Moments
    parameters: Parameters
    point: Floats
    modes: Modes


@dataclass(frozen=True)
class _Start:
    """The point that a round starts from, and the delays that it centres the spectra on."""

    point: Floats
    centre: Floats


def settle(experiments: Sequence[Experiment], parameters: Parameters) -> Settled:
    """Settle on a fit. If it has cancelled a line, also try taking that line for noise.

    Pickup that reaches the target and a signal by separate paths can be cancelled with the wrong
    amplitude and delay, and a filter fitted to that residual then never notches it.
    """
    first = _iterate(experiments, parameters, rounds=0)
    if not len(parameters) or not _has_line(first.transformer.spectra):
        return first
    second = _iterate(experiments, parameters, rounds=1)
    bins = len(first.transformer.spectra.frequencies)
    gain = GAMMA * bins * (_mean_log_noise(first) - _mean_log_noise(second))
    taps = [sum(map(len, each.transformer.whiteners)) for each in (first, second)]
    return second if gain > _DECISIVE + _PER_TAP * max(taps[1] - taps[0], 0) else first


def _has_line(spectra: Spectra) -> bool:
    level = np.log(np.abs(spectra.values[0]) + np.finfo(float).tiny)
    typical = band_sums(level, spectra.edges) / spectra.counts
    return bool(np.any(np.maximum.reduceat(level, spectra.edges[:-1]) - typical > np.log(_LINE)))


def _mean_log_noise(settled: Settled) -> float:
    """Return the mean log PSD of the residual: a misfit that holds across filters."""
    spectra = settled.transformer.spectra
    power = settled.moments.power(*settled.parameters.expand(settled.point))
    levels = np.average(np.log(power / spectra.counts), weights=spectra.counts)
    return float(levels + np.log(spectra.colour).mean())


def _iterate(experiments: Sequence[Experiment], parameters: Parameters, rounds: int) -> Settled:
    """Run rounds until they settle. With ``rounds=1`` the rough first one is skipped."""
    low, high = parameters.describe("low"), parameters.describe("high")
    point = np.clip(parameters.describe("mean"), low, high)
    outcome: _Start | Settled = _Start(point, parameters.expand(point)[1])
    while isinstance(outcome, _Start):
        rounds += 1
        outcome = _round(experiments, parameters, outcome, rounds)
    return outcome


def _round(
    experiments: Sequence[Experiment], parameters: Parameters, given: _Start, number: int
) -> Settled | _Start:
    """Transform about a point and climb from it. Return the next start, unless all is settled."""
    rough, last = number == 1 and len(parameters) > 0, number == _MAX_ROUNDS
    movable = [] if rough else [int(k) for members in parameters.groups for k in members]
    transformer = Transformer(
        experiments, *parameters.expand(given.point), given.centre, movable, rough
    )
    start, spectra = given.point, transformer.spectra
    levels = FreeLevels(spectra)
    if not last:
        start, spectra = coarse_search(transformer, levels, parameters, start)
    jumped = not np.array_equal(start, given.point)
    amplitudes, delays = parameters.expand(start)
    reference = np.where(spectra.centre == delays, amplitudes, 0.0)
    moments = Moments(spectra, reference, search_window(spectra, parameters))
    parameters = parameters.with_widths(default_widths(moments, levels, amplitudes, delays))
    maximiser = Maximiser(moments, levels, parameters)
    point = maximiser.maximise(start, tolerance=0.1 if rough else 1e-5)
    if not last and (
        rough or jumped or not _has_settled(maximiser, start, point, transformer.slip)
    ):
        return _next(maximiser, point)
    modes = find_modes(transformer, maximiser, point)
    if not last and modes.better is not None:
        return _Start(modes.better, parameters.expand(modes.better)[1])
    return Settled(transformer, moments, parameters, point, modes)


def _next(maximiser: Maximiser, point: Floats) -> _Start:
    """Centre on the fit, except for signals too weak to have a peak that is more than noise.

    Those stay in the middle of their range, which favours no peak and halves their table.
    """
    parameters, moments = maximiser.parameters, maximiser.moments
    amplitudes, centre = parameters.expand(point)
    gains = amplitudes**2 * moments.signal_power(maximiser.levels.weights(maximiser.power(point)))
    wide = wide_delays(moments.spectra, parameters)
    for delay, members in enumerate(parameters.groups):
        if gains[members].sum() < _CHANCE_PEAK and delay not in wide:
            prior = parameters.priors[parameters.amplitude_count + delay]
            centre[members] = (prior.low + prior.high) / 2
    return _Start(point, centre)


def _has_settled(maximiser: Maximiser, start: Floats, point: Floats, slip: float) -> bool:
    """Say whether the residual that the filter was fitted to is as good as the final one."""
    before, after = maximiser.power(start), maximiser.power(point)
    gain = maximiser.value(point, after) - maximiser.value(start, before)
    # The fit moved by sqrt(2 gain) errors, and the share ``slip`` of that is bias.
    unbiased = 2 * gain * slip**2 < _TOLERATED_BIAS**2
    small = gain < _CHANCE_STEP + len(point) or (
        unbiased and bool(np.all(before < _SAME_LEVEL * after))
    )
    return small and not _line_removed(maximiser, start, point)


def _line_removed(maximiser: Maximiser, start: Floats, point: Floats) -> bool:
    """Say whether the step took out a line. In the filter's notch, that gains next to nothing."""
    spectra = maximiser.moments.spectra
    top, bottom = (f.reduceat(spectra.colour, spectra.edges[:-1]) for f in (np.maximum, np.minimum))
    if not np.any(top > _NOTCHED * bottom):
        return False
    uneven = spectra.select(top > _NOTCHED * bottom)
    before, after = (
        uneven.power(uneven.residual(*maximiser.parameters.expand(p)) * np.sqrt(uneven.colour))
        for p in (start, point)
    )
    return bool(np.any(before > _REMOVED * after))
