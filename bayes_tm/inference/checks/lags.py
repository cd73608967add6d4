"""Finding a signal in the residual at any lag, and telling a signal from its leakage."""

from collections.abc import Container
from functools import partial

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Flags, Floats, Indices
from bayes_tm.dsp.correlation import correlate, lag_step
from bayes_tm.dsp.envelope import RAMP_REACH
from bayes_tm.dsp.fourier import TAPER, in_time
from bayes_tm.dsp.peaks import local_maxima
from bayes_tm.engine.linear.score import Cells, score
from bayes_tm.engine.search.wide_scan import matched_filter
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.inference.checks.misfit import Finding, Misfit, Test, projected
from bayes_tm.inference.checks.octaves import claims
from bayes_tm.significance import CHANCE_GAIN, false_alarm

_FARTHEST_CYCLES = 2000
"""All stretches are searched together this far. Beyond, the longest alone is, at less cost."""

_LEAKED = 1e-2
"""The taper lets less than this share of a signal's power into a band that it misses."""


def lag_tests(fit: SettledFit, signals: Container[int]) -> list[Test]:
    """Return a test for each set of signals that share a delay."""
    leaders, tested = fit.parameters.leaders, claims(fit.moments, fit.weights, fit.amplitudes)
    groups = {k: np.flatnonzero(np.equal(leaders, k)) for k in sorted(set(leaders))}
    return [partial(_by_lag, k, own, tested[:, k]) for k, own in groups.items() if k in signals]


def _by_lag(leader: int, members: Indices, tested: Flags, misfit: Misfit) -> Finding | None:
    """Find signals in the residual at any lag: their best match beyond its range, or an echo."""
    fit, spectra = misfit.fit, misfit.fit.spectra
    low, high = (float(edge[leader]) for edge in fit.parameters.delay_range())
    reach = max(_FARTHEST_CYCLES / spectra.frequencies.max(), 3 * (high - low))
    reach, fitted = min(fit.transformer.duration * RAMP_REACH, reach), fit.nonlinear[leader]
    columns = np.array([misfit.column(k) for k in members]) * spectra.per_bin(tested)
    lags, overlaps = correlate(spectra.frequencies, columns * misfit.residual.conj(), reach)
    chi2 = _clear(fit, overlaps, columns)
    if chi2 is not None:
        lag = echo = fitted + local_maxima(lags, chi2)[0][0]
    elif fit.detected(members) or (far := _far_lag(misfit, members, columns)) is None:
        return None
    else:
        lag = echo = fitted + far
    restored, own = misfit.residual, sum(map(misfit.term, members))
    if chi2 is not None and fit.kinds[leader].scaled:
        whole = (restored + own) / np.maximum(fit.root, TINY)
        grid, gains, _ = matched_filter(spectra, members, whole, fit.weights, reach)
        lag = local_maxima(grid, gains)[0][0]
    slack = 0.1 * lag_step(spectra.frequencies) if low < high else 0.02 / fit.rates[leader]
    beyond = not low - slack <= lag <= high + slack
    beyond &= fit.kinds[leader].scaled or not fit.detected(members)
    if only_leakage(fit, members):
        return None
    turn = -2j * np.pi * spectra.frequencies
    moved = columns * np.exp(turn * ((lag if beyond else echo) - fitted))
    rows = np.vstack([moved, moved * turn, columns, columns * turn])
    if not beyond:
        return Finding("residual-coherent", leader, projected(rows, restored), len(rows))
    figures = {"lag": float(fitted + _unwrapped(fit, columns, restored + own, lag - fitted))}
    return Finding("delay-at-bound", leader, projected(rows, restored), len(rows), figures)


def _clear(fit: SettledFit, overlaps: Complexes, columns: Complexes) -> Floats | None:
    """Return the χ² of some columns at each lag, if one lag stands out."""
    information = np.linalg.norm(columns, axis=1, keepdims=True) ** 2
    found = score(Cells(overlaps, information, information))
    clear = found.peak_p_value.min() * len(fit.names) < false_alarm("lag")
    return found.chi2.sum(axis=0) if clear else None


def _far_lag(misfit: Misfit, members: Indices, columns: Complexes) -> float | None:
    """Search the correlation's envelope at every lag of the circle, then its finer structure."""
    longest = misfit.fit.transformer.longest_stretch
    frequencies, target = longest(misfit.residual + sum(map(misfit.term, members)))
    columns = np.array([longest(column)[1] for column in columns])
    times, envelope = in_time(frequencies, columns.conj() * target, fineness=2)
    if (chi2 := _clear(misfit.fit, envelope, columns)) is None:
        return None
    lag, columns = times[chi2.argmax()], columns / (np.linalg.norm(columns, axis=1)[:, None] + TINY)
    turned = columns * target.conj() * np.exp(-2j * np.pi * frequencies * lag)
    steps, drive = correlate(frequencies, turned, 2 * times[1])
    return float(lag + local_maxima(steps, (drive**2).sum(axis=0))[0][0])


def only_leakage(fit: SettledFit, members: Indices) -> bool:
    """Say whether signals have no power in the band but what leaks in from outside.

    Leakage is a small part of a signal, and comes from the taper's flanks. It matches anything
    else that is short, such as a glitch.
    """
    spectra, experiments = fit.spectra, fit.experiments
    steps = np.array([e.fs / sum(r.stop - r.start for r in e.stretches) for e in experiments])
    for signal in members.tolist():
        values = spectra.values[signal + 1]
        inside = spectra.unwhitened(values) @ steps[spectra.owners]
        if inside > _LEAKED * sum(np.nanvar(e.series[signal + 1]) for e in experiments):
            return False
        power = np.abs(in_time(*fit.transformer.longest_stretch(values * fit.root))[1]) ** 2
        ends = round(TAPER * len(power))
        if power[ends:-ends].sum() > power.sum() / 2:
            return False
    return True


def _unwrapped(fit: SettledFit, columns: Complexes, target: Complexes, lag: float) -> float:
    """Return this lag or the one a whole stretch away, which a phase ramp cannot tell from it.

    The two match on opposite sides of the place where the shifted signal wraps around.
    """
    frequencies, target = fit.transformer.longest_stretch(target)
    signals = np.array([fit.transformer.longest_stretch(column)[1] for column in columns])
    signals /= np.linalg.norm(signals, axis=1, keepdims=True) + TINY
    times, shifted = in_time(frequencies, signals * np.exp(-2j * np.pi * frequencies * lag))
    match = (shifted.conj() * in_time(frequencies, target)[1]).real / len(times)
    length = len(times) * times[1]
    wrapped = (times < lag) | (times > length + lag)
    gains = [(match[:, side].sum(axis=1) ** 2).sum() for side in (~wrapped, wrapped)]
    # Among several stretches, the longest may show too little of the match to overrule the rest.
    decided = gains[1] > gains[0] and (abs(lag) > length * RAMP_REACH or gains[1] > CHANCE_GAIN)
    return float(lag - np.sign(lag) * length * decided)
