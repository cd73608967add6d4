"""From samples to spectra that are whitened for, and centred on, the best fit.

Whitening and re-centring both need a fit, and the fit needs them, so they are repeated from
a rough start until a further round changes nothing that matters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp.bands import band_sums
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.engine.search.curves import CurveFit, Curves
from bayes_tm.engine.search.drifts import DriftFit, Drifts
from bayes_tm.engine.search.margins import with_margins
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.search.modes import Modes, find_modes
from bayes_tm.engine.search.prior_widths import default_widths
from bayes_tm.engine.search.recentre import recentred
from bayes_tm.engine.search.wide_scan import coarse_search, search_window, wide_delays
from bayes_tm.engine.spectra.bins import Spectra
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.engine.spectra.noise_levels import FreeLevels
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.model.parameters import Parameters

_MAX_ROUNDS = 10
_SKETCH_ROUNDS = 2
_LAG_ROUNDS = 2
"""A curve's lag is set in so many rounds. Any lag that is near will do, so it need not settle."""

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
class Peak:
    """The settled spectra and their moments, the best ``point``, and what competes with it.

    Any ``curves`` and ``drifts`` are held at their best fit and are out of the target.
    """

    transformer: Transformer
    moments: Moments
    parameters: Parameters
    point: Floats
    modes: Modes
    curves: CurveFit | None = None
    drifts: DriftFit | None = None


@dataclass(frozen=True)
class _Start:
    """The point and curves that a round starts from, and the delays that it centres on."""

    point: Floats
    centre: Floats
    curves: Curves | None
    drifts: Drifts | None = None


def settle(
    experiments: Sequence[Experiment],
    parameters: Parameters,
    curves: Curves | None = None,
    logs: Floats | None = None,
    drifts: Drifts | None = None,
) -> Peak:
    """Settle on a fit. If it has cancelled a line, also try taking that line for noise.

    Pickup that reaches the target and a signal by separate paths can be cancelled with the wrong
    amplitude and delay, and a filter fitted to that residual then never notches it. ``logs`` are
    starting values for the shapes' free parameters.
    """
    start = replace(_first_start(experiments, parameters, curves, logs), drifts=drifts)
    first = _iterate(experiments, parameters, start, rounds=0)
    if not len(parameters) or not _has_line(first.transformer.spectra):
        return first
    second = _iterate(experiments, parameters, start, rounds=1)
    bins = len(first.transformer.spectra.frequencies)
    gain = GAMMA * bins * (_mean_log_noise(first) - _mean_log_noise(second))
    taps = [sum(map(len, each.transformer.whiteners)) for each in (first, second)]
    return second if gain > _DECISIVE + _PER_TAP * max(taps[1] - taps[0], 0) else first


def _has_line(spectra: Spectra) -> bool:
    level = np.log(np.abs(spectra.values[0]) + np.finfo(float).tiny)
    typical = band_sums(level, spectra.edges) / spectra.counts
    return bool(np.any(np.maximum.reduceat(level, spectra.edges[:-1]) - typical > np.log(_LINE)))


def _mean_log_noise(settled: Peak) -> float:
    """Return the mean log PSD of the residual: a misfit that holds across filters."""
    spectra = settled.transformer.spectra
    power = settled.moments.power(*settled.parameters.expand(settled.point))
    levels = np.average(np.log(power / spectra.counts), weights=spectra.counts)
    return float(levels + np.log(spectra.colour).mean())


def sketch(experiments: Sequence[Experiment], parameters: Parameters, curves: Curves) -> CurveFit:
    """Return curves that are good enough to start from: those of the first rounds."""
    start = _first_start(experiments, parameters, curves, None)
    fit = _iterate(experiments, parameters, start, 0, _SKETCH_ROUNDS).curves
    assert fit is not None
    return fit


def _first_start(
    experiments: Sequence[Experiment],
    parameters: Parameters,
    curves: Curves | None,
    logs: Floats | None,
) -> _Start:
    point = parameters.describe("mean")
    if logs is not None:
        point[parameters.delays.stop :] = logs
    point = np.clip(point, parameters.describe("low"), parameters.describe("high"))
    if curves and any(low < high for low, high in curves.allowed):
        count, lagged = len(parameters.signals), parameters.with_lags(curves.signals, curves.lags)
        centre, nothing = lagged.expand(point)[1][:count], np.zeros(count)
        cut = [e.replaced({0: e.series[0] - curves.total(e)}) for e in experiments]
        curves = curves.lagged(Transformer(cut, nothing, centre, centre))
    return _Start(point, parameters.expand(point)[1], curves)


def _iterate(
    experiments: Sequence[Experiment],
    parameters: Parameters,
    start: _Start,
    rounds: int,
    most: int = _MAX_ROUNDS,
) -> Peak:
    """Run rounds until they settle. With ``rounds=1`` the rough first one is skipped."""
    outcome: _Start | Peak = start
    while isinstance(outcome, _Start):
        rounds += 1
        outcome = _round(experiments, parameters, outcome, rounds, last=rounds == most)
    return outcome


def _round(
    experiments: Sequence[Experiment],
    parameters: Parameters,
    given: _Start,
    number: int,
    last: bool,
) -> Peak | _Start:
    """Transform about a point and climb from it. Return the next start, unless all is settled."""
    curves, centre = given.curves, given.centre.copy()
    if curves:
        parameters, centre[curves.signals] = (
            parameters.with_lags(curves.signals, curves.lags),
            curves.lags,
        )
    rough = number == 1 and (len(parameters) > 0 or curves is not None)
    movable = [] if rough else [int(k) for members in parameters.groups for k in members]
    experiments = [recentred(e, parameters, given.point, curves, given.drifts) for e in experiments]
    values = parameters.expand(given.point)
    tilts = (
        [e.tilt(*values, curves.signals if curves else []) for e in experiments] if rough else None
    )
    transformer = Transformer(experiments, *values, centre, movable, tilts, parameters.shapes)
    start, levels = given.point, FreeLevels(transformer.spectra)
    if not last:
        start, spectra = coarse_search(transformer, levels, parameters, start)
        transformer = transformer.holding(spectra)
    jumped = not np.array_equal(start, given.point)
    maximiser = _maximiser(transformer.spectra, parameters, start)
    point = maximiser.maximise(start, tolerance=0.1 if rough else 1e-5)
    again = rough or jumped or not _has_settled(maximiser, start, point, transformer.slip)
    fit = None
    if curves:
        fit = CurveFit(curves, transformer, maximiser, point, levels)
        changed = fit.realigned(first=curves.splines is None) if number <= _LAG_ROUNDS else None
        if changed is None and not rough and not last:
            changed = with_margins(fit.curves, transformer, *parameters.expand(point))
        point, curves = fit.point, changed or fit.curves
        again = again or changed is not None or not fit.settled
        transformer = transformer.holding(fit.spectra)
    drift, drifts = None, given.drifts
    if drifts:
        drift = DriftFit(drifts, transformer, maximiser.parameters, point)
        drifts, again = drift.drifts, again or not drift.settled
        transformer = transformer.holding(drift.spectra)
    if again and not last:
        point = drift.point if drift else point
        return _Start(point, _next_centre(maximiser, point), curves, drifts)
    if fit or drift:
        maximiser = _maximiser(transformer.spectra, parameters, point)
        point = maximiser.polish(point)
    modes = find_modes(transformer, maximiser, point)
    if not last and modes.better is not None:
        return _Start(modes.better, parameters.expand(modes.better)[1], curves, drifts)
    return Peak(transformer, maximiser.moments, maximiser.parameters, point, modes, fit, drift)


def _maximiser(spectra: Spectra, parameters: Parameters, point: Floats) -> Maximiser:
    """Sum the spectra about a point, and scale the default priors to them."""
    levels, (amplitudes, nonlinear) = FreeLevels(spectra), parameters.expand(point)
    reference = np.where((spectra.centre == nonlinear)[: len(amplitudes)], amplitudes, 0.0)
    moments = Moments(spectra, reference, search_window(spectra, parameters))
    widths = default_widths(moments, levels, amplitudes, nonlinear)
    return Maximiser(moments, levels, parameters.with_widths(widths))


def _next_centre(maximiser: Maximiser, point: Floats) -> Floats:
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
    return centre


def _has_settled(maximiser: Maximiser, start: Floats, point: Floats, slip: float) -> bool:
    """Say whether the residual that the filter was fitted to is as good as the final one."""
    before, after = maximiser.power(start), maximiser.power(point)
    gain = maximiser.value(point, after) - maximiser.value(start, before)
    # The fit moved by sqrt(2 gain) errors, and the share ``slip`` of that is bias.
    unbiased = 2 * gain * slip**2 < _TOLERATED_BIAS**2
    small = gain < _CHANCE_STEP + len(point) or (
        unbiased and bool(np.all(before < _SAME_LEVEL * after))
    )
    logs = slice(maximiser.delays.stop, None)
    held = (point <= maximiser.low) | (point >= maximiser.high)
    bounds = [maximiser.parameters.describe(end) for end in ("low", "high")]
    # A shape that has used up its reach, short of its prior's bound, has further to go.
    stopped = gain > 1 and np.any((held & (point > bounds[0]) & (point < bounds[1]))[logs])
    return small and not stopped and not _line_removed(maximiser, start, point)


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
