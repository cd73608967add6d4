"""The test by lag, and remarks on a delay: delay-at-bound, multimodal and delay-unconstrained."""

from collections.abc import Container
from functools import partial

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Flags, Floats, Indices
from bayes_tm.dsp.correlation import RAMP_REACH, correlate, lag_step, local_maxima
from bayes_tm.dsp.fourier import TAPER, in_time
from bayes_tm.engine.linear.score import Cells, score
from bayes_tm.engine.search.wide_scan import matched_filter
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.misfit import Finding, Misfit, Test, projected
from bayes_tm.inference.checks.octaves import claims
from bayes_tm.model.priors import Prior, Uniform
from bayes_tm.phrases import around, assignment
from bayes_tm.significance import CHANCE_GAIN, FILLED, false_alarm, pressed_bound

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
    columns = np.array([misfit.column(k) for k in members])
    columns *= spectra.per_bin(tested)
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
    turn, offset = -2j * np.pi * spectra.frequencies, (lag if beyond else echo) - fitted
    moved = columns * np.exp(turn * offset)
    rows = np.vstack([moved, moved * turn, columns, columns * turn])
    kind, series = ("delay-at-bound", restored + own) if beyond else ("residual-coherent", restored)
    figures = {"lag": float(fitted + _unwrapped(fit, columns, series, offset))}
    return Finding(kind, leader, projected(rows, restored), len(rows), figures)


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


def beyond_bound(fit: SettledFit, findings: list[Finding]) -> list[FitWarning]:
    return [_beyond(fit, finding.signal, finding.figures["lag"]) for finding in findings]


def _beyond(fit: SettledFit, leader: int, lag: float) -> FitWarning:
    low, high = (float(edge[leader]) for edge in fit.parameters.delay_range())
    name, bounds = fit.names[leader], around(lag, _reach(fit, leader))
    allowed = f"allowed range, {low:.4g} to {high:.4g} s" if low < high else f"fixed {low:.4g} s"
    message = (
        f"{name!r} matches the target best at a delay of {lag:.4g} s, outside the {allowed}. Its "
        "amplitude and the noise are wrong as fitted. Give it bounds around that delay: "
        f"{assignment('--delay', name, bounds)}"
    )
    return FitWarning("delay-at-bound", message, name, {"lag": lag, "suggested_delay": bounds})


def _reach(fit: SettledFit, signal: int) -> float:
    """Return how far either side of a lag to advise: two of the signal's cycles, if data allow."""
    return float(min(4 * np.pi / fit.rates[signal], fit.transformer.duration / 20))


def at_bound(fit: SettledFit, leader: int, prior: Prior) -> FitWarning | None:
    bound = pressed_bound(fit.delay_draws[:, leader], prior.low, prior.high)
    if bound is None:
        return None
    name, bounds = fit.names[leader], around(bound, _reach(fit, leader))
    message = (
        f"The delay of {name!r} presses on its bound at {bound:.4g} s, so the bound shapes the "
        "result. Unless it is physical, give bounds around it: "
        + assignment("--delay", name, bounds)
    )
    return FitWarning("delay-at-bound", message, name, {"bound": bound, "suggested_delay": bounds})


_HALF_RADIAN = 0.5
_EMPTY = 8
"""Peaks are parted by a gap in phase this wide, and this many times as empty as is typical."""

_NEGLIGIBLE = 0.003
_DOMINANT = 0.98
"""A peak with less of the draws is not listed. One with more stands for them all."""


def multimodal(fit: SettledFit, leader: int, members: Indices) -> FitWarning | None:
    name, draws = fit.names[leader], fit.delay_draws[:, leader]
    peaks = _peaks(draws, 1 / fit.rates[leader]) if fit.detected(members) else []
    if len(peaks) < 2:
        return None
    listed = ", ".join(f"{place:.4g} s ({share:.0%})" for place, share in peaks[:4])
    bounds = around(peaks[0][0], min(abs(place - peaks[0][0]) for place, _ in peaks[1:]) / 2)
    message = (
        f"The delay of {name!r} has {len(peaks)} competing peaks: {listed}"
        f"{', ...' * bool(peaks[4:])}. The draws cover them all, but a mean and an error bar "
        "describe none. Widen the band, or bound the delay around the peak that you know to be "
        f"right, as in {assignment('--delay', name, bounds)}"
    )
    details = {"peaks": [{"delay": place, "share": share} for place, share in peaks]}
    return FitWarning("multimodal", message, name, details)


def _peaks(draws: Floats, scale: float) -> list[tuple[float, float]]:
    """Split the draws at wide, nearly empty gaps. Return each part's median and share."""
    marks = np.quantile(draws, np.linspace(0, 1, 501), method="nearest")
    steps = np.diff(marks)
    cuts = np.flatnonzero(steps > max(_HALF_RADIAN * scale, _EMPTY * np.median(steps))) + 1
    parts = [(float(np.median(part)), len(part) / len(marks)) for part in np.split(marks, cuts)]
    parts.sort(key=lambda part: -part[1])
    return [p for p in parts if p[1] > _NEGLIGIBLE] if parts[0][1] < _DOMINANT else parts[:1]


def delay_unconstrained(
    fit: SettledFit, leader: int, members: Indices, prior: Prior
) -> FitWarning | None:
    name, detected = fit.names[leader], fit.detected(members)
    if not detected and only_leakage(fit, members):
        message = (
            f"{name!r} has no power in this band, beyond what leaks in from other frequencies, so "
            "neither its amplitude nor its delay is measured. Widen the band, or leave it out."
        )
        return FitWarning("delay-unconstrained", message, name, {"in_band": False})
    ends = np.array([0.05, 0.95])
    drawn, allowed = np.quantile(fit.delay_draws[:, leader], ends), prior.quantile(ends)
    # A user's own distribution may be meant to set the delay.
    if detected and not (np.ptp(drawn) > FILLED * np.ptp(allowed) and isinstance(prior, Uniform)):
        return None
    cause = "changes too slowly to be timed within its range" if detected else "couples weakly"
    message = (
        f"The delay of {name!r} is not measured, because the signal {cause}"
        f"{'' if detected else ' or not at all'}. The other results allow for that. Do not "
        f"quote this delay. If you know it, fix it, as in {assignment('--delay', name, '0')}"
    )
    return FitWarning("delay-unconstrained", message, name)
