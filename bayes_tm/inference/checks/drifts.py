"""coupling-drifts and recordings-disagree: an amplitude or a delay changes with time.

The residual is set against each term, and against its time derivative, in blocks of time. The
score's variance is taken from its own scatter, so noise that comes and goes does not mimic a drift.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtrc

from bayes_tm.arrays import TINY, Complexes, Floats
from bayes_tm.data.names import listed
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.linear.score import Cells, score
from bayes_tm.engine.search.maximiser import ESTIMATES, Maximiser
from bayes_tm.engine.search.survey import clock_rate
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.misfit import Finding, Misfit, Test
from bayes_tm.inference.checks.octaves import octave_of_band
from bayes_tm.model.coupling import DRIFTS
from bayes_tm.phrases import assignment, measurement
from bayes_tm.significance import CHANCE_GAIN, DETECTED, NOISIER, false_alarm

_BLOCKS = (4, 16, 64, 256)
"""Each count divides the next, so that longer blocks are sums of the shortest."""

_FEWEST_SAMPLES = 16
"""The score of a block is near enough to normal with this many samples."""

_FAINT = 0.1
"""A block with under this share of the mean information is in a taper's tail, and not white."""

_FOR_A_TREND = 0.75
"""The share of the false alarms that goes to the test of a straight line."""

SLIGHT_DRIFT = 0.01
"""To follow a drift with under this share of the residual's power gains next to nothing."""

_MOVES = {
    "amplitude": "its amplitude moves by about {1:.2g} % of itself",
    "delay": "its delay moves by about {0:.2g} s",
}


def time_tests(fit: SettledFit, signals: Iterable[int]) -> list[Test]:
    """Return a test for each steady quantity of each term that is seen, in each recording."""
    # An event after a rest is too brief to show a drift.
    axes = enumerate(() if fit.model.extras.at_rest else fit.transformer.time_axes)
    long = [index for index, axis in axes if len(axis.places) >= _BLOCKS[0] * _FEWEST_SAMPLES]
    seen = [k for k in signals if fit.snr(k) > DETECTED]
    steady = [(k, key) for k in seen for key in DRIFTS["both"] if key not in fit.moving(k)]
    # Of a value that the user has fixed, only a drift that is plainly seen is worth a word.
    alarms = false_alarm("time") / max(len(steady) * len(long), 1), float(chdtrc(1, DETECTED**2))
    moved = fit.parameters.per_signal(np.ones(len(fit.point)))
    free = dict(zip(DRIFTS["both"], moved, strict=True))
    fixed = {(k, key): k not in fit.unscaled and not free[key][k] for k, key in steady}
    return [partial(_by_time, *pair, k, alarms[fixed[pair]]) for pair in steady for k in long]


def _by_time(signal: int, key: str, recording: int, alarm: float, misfit: Misfit) -> Finding | None:
    """Test for a trend, and for blocks of each length."""
    axis, frequencies = misfit.fit.transformer.time_axes[recording], misfit.fit.spectra.frequencies
    column = misfit.term(signal) * (-2j * np.pi * frequencies if key == "delay" else 1.0)
    # Single precision is ample for a test, and the rows of a long recording are large.
    size = np.linalg.norm(column) + TINY
    column = axis.along(np.divide(column, size, out=np.empty(len(column), np.complex64)))
    counts = [count for count in _BLOCKS if count * _FEWEST_SAMPLES <= len(column)]
    starts = np.arange(counts[-1]) * len(column) // counts[-1]
    finest, views = _cells(column, misfit.in_time[recording], starts), []
    # With notches there are more places than bins, and neighbours are no longer independent.
    finest = finest._replace(variance=finest.variance * len(column) / axis.used.sum())
    middles = axis.places[starts + len(column) // counts[-1] // 2]
    for count in counts:
        cells = Cells(*(sums.reshape(count, -1).sum(axis=1) for sums in finest))
        cells = cells.only(cells.information > _FAINT * cells.information.mean())
        times, constant = middles.reshape(count, -1).mean(axis=1), np.ones((1, count))
        views.append((score(cells, constant), times, (1 - _FOR_A_TREND) / len(counts), cells))
        if count == counts[:2][-1]:
            trend = score(cells, constant, times[None] - times.mean())
            views.append((trend, times, _FOR_A_TREND, cells))
    if not (views := [view for view in views if view[0].p_value < view[2] * alarm]):
        return None
    best, times, _, cells = max(views, key=lambda view: view[0].explained - view[0].freedom)
    known = cells.information > 0
    steps = np.interp(axis.places, times[known], best.estimate[known])
    shrunk = max(float(1 - best.freedom / (best.total + TINY)), 0.0) * np.ptp(steps) / size
    figures = {"key": key, "change": float(shrunk)}
    term = axis.back(steps * column)
    return Finding("coupling-drifts", signal, term, float(best.freedom), figures)


def _cells(column: Complexes, residual: Complexes, starts: Floats) -> Cells:
    scores = column.real * residual.real + column.imag * residual.imag
    power = np.square(np.abs(column), dtype=float)
    scores -= power * (scores.sum() / (power.sum() + TINY))
    return Cells(*(np.add.reduceat(values, starts) for values in (scores, power, 2 * scores**2)))


def running_clock(fit: SettledFit, signal: int) -> FitWarning | None:
    """Name a signal whose delay runs off by whole cycles."""
    if "delay" in fit.moving(signal):
        return None
    middle = np.mean(fit.parameters.delay_range(), axis=0)[signal]
    rates = {e: abs(clock_rate(e, signal, float(middle))) for e in fit.experiments}
    spread = max(rate * len(e.series[0]) / e.fs for e, rate in rates.items())
    return _warning(fit, signal, {"delay": spread}, 1.0) if spread else None


def drift_warnings(fit: SettledFit, findings: list[Finding]) -> list[FitWarning]:
    warnings = []
    for signal in dict.fromkeys(finding.signal for finding in findings):
        own = sorted((f for f in findings if f.signal == signal), key=lambda f: f.figures["key"])
        changes = {one.figures["key"]: one.figures["change"] for one in own}
        # A delay that is off also lowers the match, by half the square of the phase.
        if changes.get("amplitude", 1.0) < (changes.get("delay", 0.0) * fit.rates[signal] / 2) ** 2:
            changes.pop("amplitude", None)
        share = sum(one.explained for one in own) / (fit.power @ fit.weights)
        warnings.append(_warning(fit, signal, changes, min(float(share), 1.0)))
    return warnings


def _warning(fit: SettledFit, signal: int, changes: dict[str, float], share: float) -> FitWarning:
    """``changes`` are how far the quantities move, and ``share`` is that of the residual."""
    name = fit.names[signal]
    finding = " and ".join(_MOVES[key].format(v, 100 * v) for key, v in changes.items())
    keys = {*changes, *fit.moving(signal)}
    drift = "both" if len(keys) > 1 else next(iter(keys))
    message = (
        f"The coupling of {name!r} changes with time: {finding}. The fit gives the mean, and "
        f"counts the rest as noise{', of which it is under 1 %' * (share < SLIGHT_DRIFT)}. "
        f"Let it drift: {assignment('--drift', name, drift)}"
    )
    details: dict[str, Any] = {"drift": drift, "share": share}
    details |= {f"{key}_change": change for key, change in changes.items()}
    return FitWarning("coupling-drifts", message, name, details)


def noisy_drift(fit: SettledFit) -> list[FitWarning]:
    """Name the octaves that would be clearly quieter if the amplitudes were held at their means.

    One track serves all frequencies, and it also shifts a strong slow term up into the band.
    """
    names = [name for k, name in enumerate(fit.names) if "amplitude" in fit.moving(k)]
    if not names or fit.noiseless:
        return []
    equations = enumerate(one.equation for one in fit.model.examined)
    swings = {k: [np.nan_to_num(e.rigid.residual() - e.residual())] for k, e in equations}
    steady, spectra = fit.residual + fit.transformer.bins_of(swings)[0], fit.spectra
    summed = partial(np.bincount, octaves := octave_of_band(spectra))
    counts = summed(spectra.counts)
    logs = summed(spectra.counts * np.log(fit.power / (spectra.power(steady) + spectra.floor)))
    if not (noisier := logs > np.maximum(CHANCE_GAIN, 2 * np.log(NOISIER) * counts)).any():
        return []
    limits, ratio = spectra.limits[:, noisier[octaves]], float(np.exp(np.max(logs / counts) / 2))
    band = [float(limits.min()), float(limits.max())]
    message = (
        f"The drift of {listed(names)} raises the ASD by up to {ratio:.2g} times, between "
        f"{band[0]:.2g} and {band[1]:.2g} Hz. To measure the noise there, fit without --drift."
    )
    return [FitWarning("drift-adds-noise", message, names[0], {"band": band, "ratio": ratio})]


def recordings_disagree(fit: SettledFit) -> tuple[list[FitWarning], list[Complexes]]:
    """Return the warnings, and what each recording's own fit would take out of its bins."""
    spectra, parameters = fit.spectra, fit.parameters
    owned = [spectra.owners == number for number in np.unique(spectra.owners)]
    if len(owned) < 2 or not len(parameters):
        return [], []
    maximisers = [fit.maximiser.within(bands) for bands in owned]
    if not (differing := _differing(maximisers, fit.point)):
        return [], []
    values, terms = [], []
    for maximiser, bands in zip(maximisers, owned, strict=True):
        point = maximiser.maximise(fit.point, tolerance=0.01)
        values.append(maximiser.estimates(point))
        change = fit.residual - spectra.residual(*parameters.expand(point))
        terms.append(change * spectra.per_bin(bands))
    signals = np.unique(parameters.owners[differing])
    return [_disagreement(fit.names[k], np.array(values)[:, :, k]) for k in signals], terms


def _differing(maximisers: list[Maximiser], point: Floats) -> list[int]:
    """Return the parameters that would have a value of their own in each recording.

    Each estimate is one linear step from the joint fit. A full search would give a signal that
    does not couple a chance peak of its own in every recording.
    """
    steps, weights = np.zeros((2, len(point), len(maximisers)))
    for index, maximiser in enumerate(maximisers):
        found = maximiser.derivatives(point, maximiser.power(point))
        covariance = Factor(found.fisher + maximiser.caps).inverse()
        steps[:, index], weights[:, index] = covariance @ found.gradient, 0.5 / np.diag(covariance)
    shared, alarm = np.ones((1, len(maximisers))), false_alarm("recording") / len(point)
    cells = map(Cells, steps * weights, weights, weights)
    return [k for k, own in enumerate(cells) if score(own, shared).p_value < alarm]


def _disagreement(name: str, rows: Floats) -> FitWarning:
    each = (f"{measurement(*row[::2])} at {measurement(*row[1::2])}" for row in rows)
    told = "; ".join(f"{text} s in recording {k}" for k, text in enumerate(each, start=1))
    message = (
        f"The recordings disagree on the coupling of {name!r}. On their own they give {told}. The "
        "shared value describes none of them, and the noise is too high. Fit each on its own."
    )
    details = {"recordings": [dict(zip(ESTIMATES, row, strict=True)) for row in rows.tolist()]}
    return FitWarning("recordings-disagree", message, name, details)
