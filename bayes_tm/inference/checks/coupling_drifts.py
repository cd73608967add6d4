"""coupling-drifts: an amplitude or a delay changes with time.

The residual is set against each term, and against its time derivative, in blocks of time. The
score's variance is taken from its own scatter, so noise that comes and goes does not mimic a drift.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import chdtrc

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.engine.search.clock_rate import clock_rate
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.choice.step import Step, step
from bayes_tm.model.coupling import DRIFTS
from bayes_tm.model.plan import Plan
from bayes_tm.phrases import assignment

_BLOCKS = (4, 16, 64, 256)
"""Each count divides the next, so that longer blocks are sums of the shortest."""

_FEWEST_SAMPLES = 16
"""The score of a block is near enough to normal with this many samples."""

_WORTH_TESTING = 8
"""A term with a lower signal-to-noise ratio could not show a drift even of its whole size."""

_FAINT = 0.01
"""Blocks under this share of the mean count for little: in a taper's tails they are not white."""

_LARGE = 0.1
"""A drift that is under this share of the residual may itself be the mark of a filter."""

_KEYS = ("amplitude", "delay")

_FALSE_ALARM = 4e-3
"""More than other checks get, since a clock that runs off is common and hard to see."""

_FOR_A_TREND = 0.75
"""The share of the false alarms that goes to the test of a straight line."""

Levels = list[tuple[Floats, Floats]]
"""For each recording, times and the residual's power there as the drifts explain it, of mean
one."""


@dataclass(frozen=True)
class _Finding:
    chance: float
    score: float
    steps: Floats
    """The parameter's offset in each block, shrunk by its error."""
    term: Complexes


def coupling_drifts(fit: SettledFit) -> tuple[list[FitWarning], Levels | None]:
    """Return the warnings, and the unsteadiness of the residual that these drifts account for."""
    signals = [k for k in range(len(fit.names)) if fit.strength(k) > _WORTH_TESTING]
    if fit.noiseless or not signals:
        return [], None
    spectra, scale = fit.spectra, np.repeat(np.sqrt(fit.weights), fit.spectra.counts)
    found: dict[tuple[int, str], _Finding] = {}
    levels, alarm = [], _FALSE_ALARM / (2 * len(signals) * len(fit.experiments))
    for times, (residual, *columns) in fit.transformer.in_time(_rows(fit, signals, scale)):
        waiting = dict(zip(((k, key) for key in _KEYS for k in signals), columns, strict=True))
        waiting = {name: column for name, column in waiting.items() if name not in fit.drifting}
        level, power = np.zeros(len(times)), np.mean(np.abs(residual) ** 2)
        while waiting:
            # The clearest is taken out first, so that no signal is blamed for resembling it.
            tests = {name: _test(times, column, residual) for name, column in waiting.items()}
            name = min(tests, key=lambda name: (tests[name].chance, -tests[name].score))
            if tests[name].chance > alarm:
                break
            found[name], residual = tests[name], residual - tests[name].term
            level += uniform_filter1d(np.abs(tests[name].term) ** 2, _FEWEST_SAMPLES) / power
            del waiting[name]
        levels.append((times, level + max(1 - level.mean(), 0.0)))
    for signal in signals:
        if all((signal, key) in found for key in _KEYS):
            term = np.abs(fit.term(signal) * scale) ** 2
            # A delay that is off also lowers the match, by half the square of the phase.
            turns = np.pi * np.ptp(found[signal, "delay"].steps) * spectra.frequencies
            if np.ptp(found[signal, "amplitude"].steps) < turns**2 @ term / term.sum():
                del found[signal, "amplitude"]
    warnings = [
        _told(fit, signal, {key: found[signal, key] for key in _KEYS if (signal, key) in found})
        for signal in dict.fromkeys(signal for signal, _ in found)
    ]
    return warnings, levels if found else None


def _rows(fit: SettledFit, signals: list[int], scale: Floats) -> Complexes:
    """Return the residual, the terms and their slopes by delay, all times ``scale``.

    Single precision is ample for a test, and the rows of a long recording are large.
    """
    rows = np.empty((1 + 2 * len(signals), len(scale)), np.complex64)
    rows[0] = fit.residual * scale
    for row, signal in enumerate(signals, start=1):
        rows[row] = fit.term(signal) * scale
    turn = (-2j * np.pi * fit.spectra.frequencies).astype(np.complex64)
    np.multiply(rows[1 : 1 + len(signals)], turn, out=rows[1 + len(signals) :])
    return rows


def _test(times: Floats, column: Complexes, residual: Complexes) -> _Finding:
    """Test for a trend and for blocks of each length. Return the clearest."""
    scores = (column.conj() * residual).real.astype(float)
    power = np.square(np.abs(column), dtype=float) + np.finfo(float).tiny
    scores -= power * (scores.sum() / power.sum())
    centred = times - power @ times / power.sum()
    squared = scores**2
    trend = (centred @ scores) ** 2 / max(centred**2 @ squared, np.finfo(float).tiny)
    counts = [count for count in _BLOCKS if count * _FEWEST_SAMPLES <= len(times)]
    best, chosen = (float(chdtrc(1, trend)) / _FOR_A_TREND, float(trend)), 0
    finest = [
        np.add.reduceat(v, _starts(len(times), max(counts, default=1)))
        for v in (scores, squared, power)
    ]
    for count in counts:
        sums, squares, held = (v.reshape(count, -1).sum(axis=1) for v in finest)
        sizes = squares + _FAINT * squares.mean() + np.finfo(float).tiny
        # Quiet blocks know the mean better than the fit, which weighs all alike.
        sums -= held * ((held / sizes) @ sums / ((held / sizes) @ held))
        total, freedom = float((sums**2 / sizes).sum()), max(float((squares / sizes).sum()), 1.0)
        chance = float(chdtrc(freedom, total)) * len(counts) / (1 - _FOR_A_TREND)
        if (chance, freedom - total) < (best[0], -best[1]):
            best, chosen = (chance, total - freedom), count
    chance = best[0]
    if chance > _FALSE_ALARM:
        return _Finding(chance, best[1], np.zeros(1), np.zeros(0))
    steps = centred * (centred @ scores) / (centred**2 @ power)
    if chosen:
        starts = _starts(len(times), chosen)
        sums, sizes = (np.add.reduceat(v, starts) for v in (scores, power))
        # A block that holds little of the signal would give a wild value.
        blocks = sums / np.maximum(sizes, sizes.mean() / 2) * (1 - chosen / (best[1] + chosen))
        steps = np.interp(np.arange(len(times)), starts + len(times) / chosen / 2, blocks)
    return _Finding(chance, best[1], steps, steps * column)


def _starts(length: int, count: int) -> Floats:
    return np.arange(count) * length // count


def running_clocks(fit: SettledFit, misfit: list[FitWarning]) -> list[FitWarning]:
    """Of the signals that the fit misses, name those whose delay runs off by whole cycles.

    The scores cannot show that, since no one delay matches for long.
    """
    warnings, experiment = [], fit.experiments[0]
    middles = np.mean(fit.parameters.delay_range(), axis=0)
    for signal in (fit.names.index(w.signal) for w in misfit if w.signal):
        if (signal, "delay") not in fit.drifting and (
            rate := clock_rate(experiment, signal, float(middles[signal]))
        ):
            spread = abs(rate) * len(experiment.series[0]) / experiment.fs
            warnings.append(_warning(fit, signal, {"delay": spread}, 1.0))
    return warnings


def _told(fit: SettledFit, signal: int, found: dict[str, _Finding]) -> FitWarning:
    power = sum(np.vdot(one.term, one.term).real for one in found.values())
    spreads = {key: float(np.ptp(one.steps)) for key, one in found.items()}
    return _warning(fit, signal, spreads, min(float(power / (fit.power @ fit.weights)), 1.0))


def _warning(fit: SettledFit, signal: int, spreads: dict[str, float], share: float) -> FitWarning:
    """``spreads`` are how far the quantities move, and ``share`` is that of the residual."""
    name = fit.names[signal]
    told = {
        "amplitude": "its amplitude moves by about {:.2g} % of itself",
        "delay": "its delay moves by about {:.2g} s",
    }
    finding = " and ".join(
        told[key].format(spread * (100 if key == "amplitude" else 1))
        for key, spread in spreads.items()
    )
    keys = {*spreads, *(key for owner, key in fit.drifting if owner == signal)}
    drift = "both" if len(keys) > 1 else next(iter(keys))
    if len(fit.experiments) > 1:
        remedy = "Fit each recording on its own, and let it drift."
    elif not fit.kinds[signal].scaled:
        remedy = "A smooth coupling cannot drift: keep this mean, or fit shorter spans of time."
    else:
        remedy = f"Let it drift: {assignment('--drift', name, drift)}"
    message = (
        f"The coupling of {name!r} changes with time: {finding}. The fit gives the mean, and "
        f"counts the rest as noise. {remedy}"
    )
    details: dict[str, Any] = {"drift": drift, "share": share}
    details |= {f"{key}_change": spread for key, spread in spreads.items()}
    return FitWarning("coupling-drifts", message, name, details)


def is_large(warning: FitWarning) -> bool:
    return bool(warning.details["share"] > _LARGE)


def let_drift(warning: FitWarning, plan: Plan) -> Step | None:
    name, keys = warning.signal, DRIFTS[warning.details["drift"]]
    if not (free := [key for key in keys if not plan.fixes(key, name)]):
        return None
    action = f"Let the {' and the '.join(free)} of {name!r} drift"
    return step(plan, name, action, drift="both" if len(free) > 1 else free[0])
