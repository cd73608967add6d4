"""From samples to spectra that are whitened for, and centred on, the best fit.

Whitening and re-centring both need a fit, and the fit needs them, so they are repeated from
a rough start until a further round changes nothing that matters.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from bayes_tm.arrays import TINY, Floats, Span
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.search.block_fit import BlockFit
from bayes_tm.engine.search.margins import CutTrial
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.search.modes import Modes, find_modes
from bayes_tm.engine.search.recentre import recentred, valued
from bayes_tm.engine.search.survey import review
from bayes_tm.engine.search.wide_scan import coarse_search, search_window, wide_delays
from bayes_tm.engine.spectra.bins import Spectra
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.engine.spectra.noise_levels import FreeLevels, Levels
from bayes_tm.engine.spectra.transformer import Transformer
from bayes_tm.model.coupling import Term
from bayes_tm.model.parameters import Parameters
from bayes_tm.model.priors import DEFAULT_WIDTH
from bayes_tm.progress import check_time
from bayes_tm.significance import CHANCE_GAIN, DETECTED

_MAX_ROUNDS = 10

_RESUMED_ROUNDS = 4
"""An earlier fit that needs more was spoilt by faults, and its knots and lags would mislead."""

_DECISIVE = 20
"""Two fits trim the data a little differently, which alone moves a log-likelihood by some nats."""

_PER_TAP = 0.5
"""What one more tap of a whitening filter gains by chance."""

TOLERATED_BIAS = 0.03
"""In errors: less than the scatter of a mean over a thousand draws."""

CHANCE_STEP = 5
"""A new filter moves the peak by about an error in each parameter, and by this much to spare."""

_SAME_LEVEL = 1.01
"""A filter fitted to a residual with this much more power in a band still whitens it."""

_STALLED, _NEAR = 0.8, 0.25
"""Rounds that each change under a quarter of any band's residual, but hardly less than the round
before, go round in circles. Weights in time do that, since no filter commutes with them."""

_NOTCHED, _REMOVED = 4, 1.5
"""A filter this uneven in a band hides a step that lowers its unwhitened power by this factor."""


@dataclass(frozen=True)
class Peak:
    """The settled spectra and their moments, the best ``point``, and what competes with it.

    ``terms`` has each signal's, at that point. Any ``blocks`` are held at their best fit, and are
    out of the target. Its last round had this ``start``.
    """

    transformer: Transformer
    moments: Moments
    parameters: Parameters
    point: Floats
    modes: Modes
    terms: list[Term]
    start: "Start"
    blocks: BlockFit | None = None


@dataclass(frozen=True)
class Start:
    """The ``point`` and the ``terms`` that a round starts from, and the ``centre`` of its spectra.

    The terms' lags are ``allowed`` these ranges. Their blocks have had so many ``fits``, which gave
    the nuisances their ``sizes``.
    """

    point: Floats
    centre: Floats
    terms: Sequence[Term]
    allowed: Sequence[Span]
    fits: int = 0
    sizes: Mapping[str, Floats] = field(default_factory=dict)
    moved: float = np.inf
    """The largest share of a band's residual that the last of those fits changed."""


def settle(experiments: Sequence[Experiment], parameters: Parameters, start: Start) -> Peak:
    """Settle on a fit. If it has cancelled a line, also try taking that line for noise.

    Pickup that reaches the target and a signal by separate paths can be cancelled with the wrong
    amplitude and delay, and a filter fitted to that residual then never notches it.
    """
    first = iterate(experiments, parameters, start, rounds=0)
    target = np.abs(first.transformer.spectra.values[0]) ** 2
    if not len(parameters) or not first.transformer.line_bands(target).any():
        return first
    second = iterate(experiments, parameters, start, rounds=1)
    bins = len(first.transformer.spectra.frequencies)
    gain = GAMMA * bins * (_mean_log_noise(first) - _mean_log_noise(second))
    taps = [sum(map(len, each.transformer.whiteners)) for each in (first, second)]
    return second if gain > _DECISIVE + _PER_TAP * max(taps[1] - taps[0], 0) else first


def resumed(
    experiments: Sequence[Experiment], parameters: Parameters, earlier: Peak
) -> Peak | None:
    """Settle again from an ``earlier`` fit of the same model, if that proves to be near."""
    start = replace(earlier.start, point=earlier.point, terms=earlier.terms, sizes={}, moved=np.inf)
    for _ in range(_RESUMED_ROUNDS):
        check_time()
        if isinstance(outcome := _round(experiments, parameters, start, 2, last=False), Peak):
            return outcome
        start = outcome
    return None


def _mean_log_noise(settled: Peak) -> float:
    """Return the mean log PSD of the residual: a misfit that holds across filters."""
    spectra = settled.transformer.spectra
    power = settled.moments.power(*settled.parameters.expand(settled.point))
    levels = np.average(np.log(power / spectra.counts), weights=spectra.counts)
    return float(levels + np.log(spectra.colour).mean())


def iterate(
    experiments: Sequence[Experiment],
    parameters: Parameters,
    start: Start,
    rounds: int = 0,
    most: int = _MAX_ROUNDS,
) -> Peak:
    """Run rounds until they settle. With ``rounds=1`` the rough first one is skipped."""
    outcome: Start | Peak = start
    while isinstance(outcome, Start):
        check_time()
        rounds += 1
        outcome = _round(experiments, parameters, outcome, rounds, last=rounds == most)
    return outcome


def _round(
    experiments: Sequence[Experiment], parameters: Parameters, given: Start, number: int, last: bool
) -> Peak | Start:
    """Transform about a point and climb from it. Return the next start, unless all is settled."""
    terms, centre = valued(given.terms, parameters, given.point), given.centre.copy()
    free = [k for k, term in enumerate(terms) if not term.coupling.scaled]
    centre[free] = [terms[k].lag for k in free]
    parameters = parameters.with_lags(free, centre[free].tolist())
    values, linear = parameters.expand(given.point), any(term.blocks for term in terms)
    tones = bool(experiments[0].additions.extras.tones)
    rough = number == 1 and (len(parameters) > 0 or linear or tones)
    movable = [] if rough else [int(k) for members in parameters.groups for k in members]
    pairs = [recentred(e, k, terms, values, given.sizes) for k, e in enumerate(experiments)]
    experiments, nuisances = [e for e, _ in pairs], [block for _, own in pairs for block in own]
    # What a curve has yet to follow of a blow's ringing would pass for a line, and be notched.
    tilted = rough or experiments[0].oversampling > 1
    tilts = [e.tilt(*values, free if rough else []) for e in experiments] if tilted else None
    transformer = Transformer(experiments, *values, centre, movable, tilts, parameters.shapes)
    start, levels = given.point, FreeLevels(transformer.spectra)
    if not last:
        start, transformer = coarse_search(transformer, levels, parameters, start)
    jumped = not np.array_equal(start, given.point)
    maximiser = _maximiser(transformer.spectra, parameters, start)
    point = maximiser.maximise(start, tolerance=0.1 if rough else 1e-5)
    again = rough or jumped or not _has_settled(maximiser, start, point, transformer)
    fit, following = None, given
    if linear or nuisances:
        terms = valued(terms, parameters, point)
        fit = BlockFit(terms, nuisances, transformer, maximiser, point, levels)
        trial = cache(partial(CutTrial, transformer, *parameters.expand(point)))
        point = fit.point
        terms = list(fit.terms)
        following = _reviewed(fit, given, trial, rough or last)
        weighted = any(e.treatment.weights is not None or e.treatment.octaves for e in experiments)
        stalled = weighted and _STALLED * given.moved < following.moved < _NEAR
        again = again or not (fit.settled or stalled) or following.terms != terms
        transformer = transformer.holding(fit.spectra)
    if again and not last:
        return replace(following, point=point, centre=_next_centre(maximiser, point))
    if fit:
        maximiser = _maximiser(transformer.spectra, parameters, point)
        point = maximiser.polish(point)
    modes = find_modes(transformer, maximiser, point)
    if not last and modes.better is not None:
        return replace(following, point=modes.better, centre=parameters.expand(modes.better)[1])
    terms = valued(terms, parameters, point)
    return Peak(
        transformer, maximiser.moments, maximiser.parameters, point, modes, terms, following, fit
    )


def _reviewed(fit: BlockFit, given: Start, trial: Callable[[], CutTrial], early: bool) -> Start:
    """Let each kind of coupling revise its term. If it is ``early``, the noise is not known yet."""
    terms, count = list(fit.terms), given.fits + 1
    for k in fit.added:
        asked = review(fit, k, count, given.allowed[k], None if early else trial)
        terms[k] = terms[k].coupling.revised(terms[k], asked) or terms[k]
    sizes = {block.key: block.coefficients for block in fit.nuisances}
    return replace(given, terms=terms, fits=count, sizes=sizes, moved=float(fit.moved.max()))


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
    gains = amplitudes**2 * moments.signal_power(maximiser.weights(point))
    wide = wide_delays(moments.spectra, parameters)
    for delay, members in enumerate(parameters.groups):
        if gains[members].sum() < CHANCE_GAIN and delay not in wide:
            prior = parameters.priors[parameters.amplitude_count + delay]
            centre[members] = (prior.low + prior.high) / 2
    return centre


def _has_settled(
    maximiser: Maximiser, start: Floats, point: Floats, transformer: Transformer
) -> bool:
    """Say whether the residual that the filter was fitted to is as good as the final one."""
    before, after = maximiser.power(start), maximiser.power(point)
    gain = maximiser.value(point, after) - maximiser.value(start, before)
    # The fit moved by sqrt(2 gain) errors, and the share ``slip`` of that is bias.
    unbiased = 2 * gain * transformer.slip**2 < TOLERATED_BIAS**2
    same = unbiased and bool(np.all(before < _SAME_LEVEL * after))
    small = same or gain < CHANCE_STEP + len(point)
    logs = slice(maximiser.delays.stop, None)
    held = (point <= maximiser.low) | (point >= maximiser.high)
    bounds = [maximiser.parameters.describe(end) for end in ("low", "high")]
    # A shape that has used up its reach, short of its prior's bound, has further to go.
    stopped = gain > 1 and np.any((held & (point > bounds[0]) & (point < bounds[1]))[logs])
    if not small or stopped:
        return False
    # A step that takes out a line, or a slow term, gains next to nothing in the filter's notch.
    spectra = transformer.spectra
    top, bottom = (f.reduceat(spectra.colour, spectra.edges[:-1]) for f in (np.maximum, np.minimum))
    notched = spectra.select(top > _NOTCHED * bottom)
    residuals = (notched.residual(*maximiser.parameters.expand(p)) for p in (start, point))
    before, after = (notched.unwhitened(left) for left in residuals)
    return not np.any(before > _REMOVED * after)


def default_widths(
    moments: Moments, levels: Levels, amplitudes: Floats, nonlinear: Floats
) -> Floats:
    """Return the standard deviation of each signal's default amplitude prior.

    It is ten times the amplitude at which the signal alone would carry the target's power.
    Signals that largely cancel one another need more, so an amplitude that stands five errors
    from zero widens its own prior to ten times itself.
    """
    weights = levels.weights(moments.power(amplitudes, nonlinear))
    own = np.maximum(moments.signal_power(weights), TINY)
    scale = np.sqrt(weights @ moments.spectra.target_power / own)
    gradients, fisher, _ = moments.derivatives(amplitudes, nonlinear, weights)
    count = len(amplitudes)
    covariance = Factor(fisher[:count, :count] + np.diag(1e-13 * own)).inverse()
    best = amplitudes - covariance @ gradients.sum(axis=0)[:count]
    significant = best**2 > DETECTED**2 * np.diag(covariance)
    return DEFAULT_WIDTH * np.maximum(scale, np.abs(best) * significant)
