"""residual-coherent: a coupling is not what the model says, so its signal stays in the residual."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from bayes_tm.arrays import Flags, Floats, Indices
from bayes_tm.engine.linear.score import Cells, Score, score
from bayes_tm.engine.search.maximiser import Maximiser
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.engine.spectra.moments import Moments
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.misfit import Finding, Misfit, Test
from bayes_tm.inference.checks.octaves import Octaves, claims, fit_octaves, octave_of_band
from bayes_tm.phrases import assignment, rounded_down, rounded_up
from bayes_tm.significance import DETECTED, false_alarm

Band = list[float] | None

_STRICT, _MOST_FAILURES = 0.1, 3
"""A suggested band passes at this false-alarm rate, so that a new fit passes with room. So strict
a test fails now and then by chance."""

_MEASURED, _TIMED = 0.05, 30
"""An octave is quoted if it has the amplitude to this share, and the delay within this factor of
the best."""


def band_tests(fit: SettledFit, signals: Iterable[int], tested: Flags | None = None) -> list[Test]:
    """Return a test for each signal, over the bands that are ``tested``: by default its claims."""
    tested = claims(fit.moments, fit.weights, fit.amplitudes) if tested is None else tested
    numbers = octave_of_band(fit.spectra)
    return [partial(_by_band, signal, tested[:, signal], numbers) for signal in signals]


def _by_band(signal: int, tested: Flags, numbers: Indices, misfit: Misfit) -> Finding | None:
    spectra, column = misfit.fit.spectra, misfit.event(signal)
    cells = Cells.of(column, misfit.residual, spectra.edges[:-1]).only(tested)
    views = _views(cells, numbers)
    if _p_value(views) * len(misfit.fit.names) > false_alarm("band"):
        return None
    best = max(views, key=lambda view: view.explained - view.freedom)
    gains = best.estimate if best is views[0] else best.estimate[numbers] * tested
    term = spectra.per_bin(gains) * column
    return Finding("residual-coherent", signal, term, float(best.freedom))


def _views(cells: Cells, numbers: Indices) -> tuple[Score, Score]:
    """Single bands are keenest on a resonance or an echo, octaves on a slow change of gain."""
    return score(cells), score(cells.merged(numbers))


def _p_value(views: tuple[Score, Score]) -> Floats:
    chances = [chance for view in views for chance in (view.p_value, view.peak_p_value)]
    return len(views) * np.min(chances, axis=0)


def coherent_chance(cells: Cells, numbers: Indices) -> Floats:
    """Return how often chance gives such cells, taken by band and by the octaves' ``numbers``."""
    return _p_value(_views(cells, numbers))


def band_cells(moments: Moments, values: tuple[Floats, Floats], weights: Floats) -> Cells:
    information = moments.signal_power(np.diag(weights)).T
    return Cells(moments.band_overlaps(*values).conj().T * weights, information, information)


def coherent_at(maximiser: Maximiser, point: Floats, numbers: Indices, alarm: float) -> bool:
    """Say whether another fit leaves any signal in the bands in which it makes a claim."""
    moments, values = maximiser.moments, maximiser.parameters.expand(point)
    weights = maximiser.weights(point)
    tested = claims(moments, weights, values[0]).T
    cells = band_cells(moments, values, weights).only(tested)
    return bool(coherent_chance(cells, numbers).min() * len(tested) < alarm)


def coherent_warnings(fit: SettledFit, findings: list[Finding]) -> list[FitWarning]:
    signals, octaves = [finding.signal for finding in findings], fit_octaves(fit)
    band = _band_that_holds(fit, octaves, signals)
    return [_warning(fit, octaves, finding, band) for finding in findings]


def _band_that_holds(fit: SettledFit, octaves: Octaves, culprits: list[int]) -> Band:
    """Return the longest run of octaves that passes the test with room to spare, if any does."""
    best: tuple[int, int] | None = None
    numbers = octave_of_band(fit.spectra)
    for first in range(numbers.max() + 1):
        point, failures = fit.point, 0
        for last in range(first + (best[1] - best[0] + 1 if best else 0), numbers.max() + 1):
            bands = (numbers >= first) & (numbers <= last)
            maximiser = fit.maximiser.within(bands)
            point = maximiser.polish(point, tolerance=0.01)
            failed = coherent_at(maximiser, point, numbers[bands], _STRICT)
            failures += failed
            if failures == _MOST_FAILURES:
                break
            # A band where the signals have faded into the noise passes, but is of no use.
            power = maximiser.moments.signal_power(maximiser.weights(point))
            snr_squared = 2 * power * fit.parameters.expand(point)[0] ** 2
            if not failed and np.any(snr_squared[culprits] > DETECTED**2):
                best = (first, last)
    if best is None or best == (0, numbers.max()):
        return None
    return [rounded_up(octaves.low[best[0]], 3), rounded_down(octaves.high[best[1]], 3)]


def _warning(fit: SettledFit, octaves: Octaves, found: Finding, band: Band) -> FitWarning:
    signal, echo = found.signal, found.figures.get("lag")
    name, errors = fit.names[signal], octaves.amplitude_error[:, signal]
    amplitudes, delays = octaves.amplitude[:, signal], octaves.delay[:, signal]
    # Octaves that measure next to nothing would only add their own scatter to the spread.
    scale = np.maximum(np.abs(amplitudes), abs(fit.amplitudes[signal]))
    clear = errors <= scale * max(_MEASURED, (errors / np.maximum(scale, errors)).min())
    clear[np.argmin(errors)] = True
    delay_errors = octaves.delay_error[:, signal]
    timed = clear & (delay_errors <= _TIMED * delay_errors[clear].min())
    spans = [[float(v.min()), float(v.max())] for v in (amplitudes[clear], delays[timed])]
    sds = [float(draws[:, signal].std()) for draws in (fit.amplitude_draws, fit.delay_draws)]
    kind = fit.kinds[signal]
    expected = "one gain and one delay" if kind.flat else f"a {kind.name}"
    message = (
        f"The residual is still coherent with {name!r}: its coupling is not {expected}. In the "
        f"octaves that measure them, the amplitude {_spread(*spans[0])} and the delay "
        f"{_spread(*spans[1])} s, against statistical errors of {sds[0]:.2g} and {sds[1]:.2g} s."
        if kind.scaled
        else f"The residual is still coherent with {name!r}, which no {kind.name} curve follows."
    )
    message += "" if echo is None else f" It is strongest at a delay of {echo:.4g} s."
    message += _remedy(fit, signal, band)
    details = {
        "amplitude_range": spans[0],
        "delay_range": spans[1],
        "amplitude_sd": sds[0],
        "delay_sd": sds[1],
        "suggested_band": band,
        "loop": False,
    }
    return FitWarning("residual-coherent", message, name, details)


def _spread(low: float, high: float) -> str:
    """Say how far values range, with enough digits to tell the ends apart."""
    for digits in range(4, 10):
        if f"{low:.{digits}g}" != f"{high:.{digits}g}":
            return f"runs from {low:.{digits}g} to {high:.{digits}g}"
    return f"is {low:.4g}"


def _remedy(fit: SettledFit, signal: int, band: Band) -> str:
    remedy = ""
    if fit.kinds[signal].scaled:
        remedy += f" Let it be any filter: {assignment('--coupling', fit.names[signal], 'smooth')}"
        remedy += " (in Python, Signal(name, coupling='smooth'))."
    if band:
        low, high = band
        remedy += f" The model as it is holds from {low:g} to {high:g} Hz: --band {low:g} {high:g}."
    if not fit.model.notches:
        remedy += " If a line is picked up by both channels, leave it out with --notch."
    return remedy
