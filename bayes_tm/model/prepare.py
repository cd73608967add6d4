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
from bayes_tm.model.climb import Climber
from bayes_tm.model.experiment import Experiment
from bayes_tm.model.levels import FreeLevels
from bayes_tm.model.moments import Moments
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.rivals import Rivals, find_rivals
from bayes_tm.model.search import leap, search_window, wide_delays
from bayes_tm.model.spectra import Spectra
from bayes_tm.model.transformer import Transformer
from bayes_tm.model.widths import default_widths

_MAX_ROUNDS = 10


@dataclass(frozen=True)
class Prepared:
    """The settled spectra and their moments, the best ``point``, and what competes with it."""

    transformer: Transformer
    moments: Moments
    parameters: Parameters
    point: Floats
    rivals: Rivals


@dataclass(frozen=True)
class _Start:
    """The point that a round starts from, and the delays that it centres the spectra on."""

    point: Floats
    centre: Floats


def prepare(experiments: Sequence[Experiment], parameters: Parameters) -> Prepared:
    """Settle on a fit. If it has cancelled a line, also try taking that line for noise.

    Pickup that reaches the target and a signal by separate paths can be cancelled with the wrong
    amplitude and delay, and a filter fitted to that residual then never notches it.
    """
    first = _settle(experiments, parameters, rounds=0)
    if not len(parameters) or not _has_line(first.transformer.spectra):
        return first
    second = _settle(experiments, parameters, rounds=1)
    bins = len(first.transformer.spectra.frequencies)
    gain = GAMMA * bins * (_mean_log_noise(first) - _mean_log_noise(second))
    taps = [sum(map(len, each.transformer.whiteners)) for each in (first, second)]
    # The two fits trim the data a little differently, which alone moves the gain by some nats.
    return second if gain > 20 + 0.5 * max(taps[1] - taps[0], 0) else first


def _has_line(spectra: Spectra) -> bool:
    level = np.log(np.abs(spectra.values[0]) + np.finfo(float).tiny)
    typical = band_sums(level, spectra.edges) / spectra.counts
    return bool(np.any(np.maximum.reduceat(level, spectra.edges[:-1]) - typical > np.log(12)))


def _mean_log_noise(prepared: Prepared) -> float:
    """Return the mean log PSD of the residual: a misfit that holds across filters."""
    spectra = prepared.transformer.spectra
    power = prepared.moments.power(*prepared.parameters.expand(prepared.point))
    levels = np.average(np.log(power / spectra.counts), weights=spectra.counts)
    return float(levels + np.log(spectra.colour).mean())


def _settle(experiments: Sequence[Experiment], parameters: Parameters, rounds: int) -> Prepared:
    """Run rounds until they settle. With ``rounds=1`` the rough first one is skipped."""
    low, high = parameters.describe("low"), parameters.describe("high")
    point = np.clip(parameters.describe("mean"), low, high)
    outcome: _Start | Prepared = _Start(point, parameters.expand(point)[1])
    while isinstance(outcome, _Start):
        rounds += 1
        outcome = _round(experiments, parameters, outcome, rounds)
    return outcome


def _round(
    experiments: Sequence[Experiment], parameters: Parameters, given: _Start, number: int
) -> Prepared | _Start:
    """Transform about a point and climb from it. Return the next start, unless all is settled."""
    rough, last = number == 1 and len(parameters) > 0, number == _MAX_ROUNDS
    movable = [] if rough else [int(k) for members in parameters.groups for k in members]
    transformer = Transformer(
        experiments, *parameters.expand(given.point), given.centre, movable, rough
    )
    start, spectra = given.point, transformer.spectra
    levels = FreeLevels(spectra)
    if not last:
        start, spectra = leap(transformer, levels, parameters, start)
    leapt = not np.array_equal(start, given.point)
    amplitudes, delays = parameters.expand(start)
    reference = np.where(spectra.centre == delays, amplitudes, 0.0)
    moments = Moments(spectra, reference, search_window(spectra, parameters))
    parameters = parameters.with_widths(default_widths(moments, levels, amplitudes, delays))
    climber = Climber(moments, levels, parameters)
    point = climber.climb(start, tolerance=0.1 if rough else 1e-5)
    if not last and (rough or leapt or not _settled(climber, start, point, transformer.slip)):
        return _next(climber, point)
    rivals = find_rivals(transformer, climber, point)
    if not last and rivals.better is not None:
        return _Start(rivals.better, parameters.expand(rivals.better)[1])
    return Prepared(transformer, moments, parameters, point, rivals)


def _next(climber: Climber, point: Floats) -> _Start:
    """Centre on the fit, except for signals too weak to have a peak that is more than noise.

    Those stay in the middle of their range, which favours no peak and halves their table.
    """
    parameters, moments = climber.parameters, climber.moments
    amplitudes, centre = parameters.expand(point)
    gains = amplitudes**2 * moments.signal_power(climber.levels.weights(climber.power(point)))
    wide = wide_delays(moments.spectra, parameters)
    for delay, members in enumerate(parameters.groups):
        if gains[members].sum() < 10 and delay not in wide:
            prior = parameters.priors[parameters.amplitude_count + delay]
            centre[members] = (prior.low + prior.high) / 2
    return _Start(point, centre)


def _settled(climber: Climber, start: Floats, point: Floats, slip: float) -> bool:
    """Say whether the residual that the filter was fitted to is as good as the final one."""
    before, after = climber.power(start), climber.power(point)
    gain = climber.value(point, after) - climber.value(start, before)
    # The fit moved by sqrt(2 gain) errors, and the share ``slip`` of that is bias.
    unbiased = 2 * gain * slip**2 < 0.03**2
    small = gain < 5 + len(point) or (unbiased and bool(np.all(before < 1.01 * after)))
    return small and not _line_removed(climber, start, point)


def _line_removed(climber: Climber, start: Floats, point: Floats) -> bool:
    """Say whether the step took out a line. In the filter's notch, that gains next to nothing."""
    spectra = climber.moments.spectra
    top, bottom = (f.reduceat(spectra.colour, spectra.edges[:-1]) for f in (np.maximum, np.minimum))
    if not np.any(top > 4 * bottom):
        return False
    uneven = spectra.select(top > 4 * bottom)
    before, after = (
        uneven.power(uneven.residual(*climber.parameters.expand(p)) * np.sqrt(uneven.colour))
        for p in (start, point)
    )
    return bool(np.any(before > 1.5 * after))
