"""Finding a signal in the residual at any lag, and telling a signal from its leakage."""

import numpy as np

from bayes_tm.arrays import Complexes, Floats, Indices
from bayes_tm.dsp.correlation import correlate
from bayes_tm.dsp.fourier import TAPER, in_time
from bayes_tm.dsp.peaks import local_maxima
from bayes_tm.engine.search.wide_scan import matched_filter
from bayes_tm.engine.settled_fit import FALSE_ALARM, SettledFit

_FARTHEST_CYCLES = 2000
"""All stretches are searched together this far. Beyond, the longest alone is, at less cost."""

_LEAKED = 1e-2
"""The taper lets less than this share of a signal's power into a band that it misses."""

_NEAR = 1 / 3
"""The share of a stretch within which a phase ramp keeps most of a match."""


def best_lag(fit: SettledFit, members: Indices, width: float) -> float | None:
    """Return the delay at which signals best match the target, if the fit has left them in it.

    ``width`` is that of their allowed range.
    """
    spectra, duration = fit.spectra, fit.transformer.duration
    reach = min(duration * _NEAR, max(_FARTHEST_CYCLES / spectra.frequencies.max(), 3 * width))
    grid, left, _ = matched_filter(spectra, members, fit.residual, fit.weights, reach)
    found = left.max() > _threshold(fit, members, len(grid))
    if not found and fit.detected(members):
        return None
    restored = fit.residual + sum(
        fit.amplitudes[k] * spectra.delayed(k, fit.nonlinear) for k in members
    )
    scale = np.repeat(np.sqrt(fit.weights), spectra.counts)
    frequencies, target = fit.transformer.longest_stretch(restored * scale)
    signals = np.array(
        [fit.transformer.longest_stretch(spectra.values[k + 1] * scale)[1] for k in members]
    )
    signals /= np.maximum(np.linalg.norm(signals, axis=1, keepdims=True), np.finfo(float).tiny)
    centre = spectra.centre[members[0]]
    if found:
        gains = matched_filter(spectra, members, restored, fit.weights, reach)[1]
        lag = local_maxima(grid, gains)[0][0] - centre
    else:
        # The envelope of the correlation at every lag of the circle, then its finer structure.
        cross = signals.conj() * target
        times, series = in_time(frequencies, cross, fineness=2)
        envelope = (np.abs(series) ** 2).sum(axis=0)
        if envelope.max() < _threshold(fit, members, len(times)):
            return None
        lag = times[envelope.argmax()]
        turned = cross.conj() * np.exp(-2j * np.pi * frequencies * lag)
        steps, drive = correlate(frequencies, turned, 2 * times[1])
        lag += local_maxima(steps, (drive**2).sum(axis=0))[0][0]
    return float(centre + _unwrapped(frequencies, signals, target, lag))


def only_leakage(fit: SettledFit, members: Indices) -> bool:
    """Say whether signals have no power in the band but what leaks in from outside.

    Leakage is a small part of a signal, and comes from the taper's flanks. It matches anything
    else that is short, such as a glitch.
    """
    spectra, experiments = fit.spectra, fit.experiments
    steps = np.array([e.fs / sum(r.stop - r.start for r in e.stretches) for e in experiments])
    scale = np.repeat(np.sqrt(fit.weights), spectra.counts)
    for signal in members.tolist():
        values = spectra.values[signal + 1]
        inside = spectra.power(values * np.sqrt(spectra.colour)) @ steps[spectra.owners]
        if inside > _LEAKED * sum(np.nanvar(e.series[signal + 1]) for e in experiments):
            return False
        power = np.abs(in_time(*fit.transformer.longest_stretch(values * scale))[1]) ** 2
        ends = round(TAPER * len(power))
        if power[ends:-ends].sum() > power.sum() / 2:
            return False
    return True


def _threshold(fit: SettledFit, members: Indices, trials: int) -> float:
    return float(np.log(trials * len(fit.names) / FALSE_ALARM) + 2 * (len(members) - 1))


def _unwrapped(frequencies: Floats, signals: Complexes, target: Complexes, lag: float) -> float:
    """Return this lag or the one a whole stretch away, which a phase ramp cannot tell from it.

    The two match on opposite sides of the place where the shifted signal wraps around.
    """
    times, shifted = in_time(frequencies, signals * np.exp(-2j * np.pi * frequencies * lag))
    match = (shifted.conj() * in_time(frequencies, target)[1]).real / len(times)
    length = len(times) * times[1]
    wrapped = (times < lag) | (times > length + lag)
    gains = [(match[:, side].sum(axis=1) ** 2).sum() for side in (~wrapped, wrapped)]
    # Among several stretches, the longest may show too little of the match to overrule the rest.
    decided = gains[1] > gains[0] and (abs(lag) > length * _NEAR or gains[1] > -np.log(FALSE_ALARM))
    return float(lag - np.sign(lag) * length * decided)
