"""non-stationary and psd-mismatch: the residual's level is not steady, or not the given one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincc

from bayes_tm.arrays import TINY, Flags, Floats
from bayes_tm.data.clock import date_text
from bayes_tm.dsp.correlation import FEWEST_BINS, ZOOMS
from bayes_tm.dsp.fourier import GAMMA, MEAN_SQUARE
from bayes_tm.dsp.local_level import SHORTEST_PIECE, steady_pieces
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.fault_messages import ROBUST
from bayes_tm.inference.checks.misfit import Misfit
from bayes_tm.inference.checks.octaves import octave_of_band
from bayes_tm.likelihoods.psd import KnownNoise
from bayes_tm.significance import CLEAR, false_alarm

_LEAST_EXCESS = 1.2
_MOST_EVENTS = 3

_BLOCKS = 512
"""Samples are summed into about so many blocks, but into none longer than a robust fit's pieces."""

_GLITCH_CELLS = 100
"""An event of more independent samples than this is a noisy span, not a glitch."""

_SIDELOBES = 4
"""A band's sharp edges spread an event over this many cells, with tails that fall as 1 / t."""

_EXCITATION = 0.9
"""To leave out a span with this share of a signal's power would triple its coupling's errors."""

_TOLERATED = 1.1
"""A PSD this close changes the error bars by under 5 %."""


@dataclass(frozen=True)
class _Event:
    score: float
    ratio: float
    start: float
    time: float
    stop: float
    cell: float


def non_stationary(misfit: Misfit) -> list[FitWarning]:
    """Bring what no finding explains back to time, and look for excess power at every duration."""
    fit, warnings = misfit.fit, []
    for index, experiment in enumerate(fit.experiments):
        whole, events = fit.transformer.time_axes[index], []
        for zoom in ZOOMS:
            top = experiment.band[1] / zoom
            axis = fit.transformer.time_axis(index, top, FEWEST_BINS) if zoom > 1 else whole
            if (bins := axis.used.sum()) < FEWEST_BINS:
                break
            series = axis.along(misfit.residual) if zoom > 1 else misfit.in_time[index]
            # What comes before a record that began at rest holds no noise.
            power, sound = series.real**2 + series.imag**2, axis.places >= 0
            level = (fit.levels.averages / fit.spectra.counts).mean() * bins / sound.sum()
            if misfit.sound:
                sound &= np.interp(axis.places, whole.places, misfit.sound[index] * 1.0) == 1
                level = power[sound].sum() / max(sound.sum(), 1) + TINY
            alarm = false_alarm("level") / (len(ZOOMS) * len(fit.experiments))
            events += _events(axis.places, power * MEAN_SQUARE / level, sound, bins, alarm)
        order = len(fit.transformer.whiteners[index]) / experiment.fs
        cell = 1 / (experiment.band[1] - experiment.band[0])
        where = f" in recording {index + 1}" if len(fit.experiments) > 1 else ""
        for event in _separate(events):
            # Weights go by the whole band, so they miss what shows only at its low end.
            overlapping = (e for e in events if e.start <= event.stop and event.start <= e.stop)
            robust = not fit.model.robust and any(other.cell < 2 * cell for other in overlapping)
            robust &= not fit.model.extras.at_rest  # They would take the event for noise.
            driver = _driver(fit, experiment, event, order)
            warnings.append(_warning(event, experiment, order, where, index, robust, driver))
    return warnings


def _events(times: Floats, power: Floats, sound: Flags, bins: int, alarm: float) -> list[_Event]:
    """Return the pieces of one level that are too loud, in a power of so many ``bins``."""
    cell = float(times[1] - times[0])
    length = int(np.clip(len(power) // _BLOCKS, 1, SHORTEST_PIECE))
    starts = np.arange(0, sound.sum(), length)
    if len(starts) < 2:
        return []
    # Whitening is never perfect, and what it leaves correlates neighbouring samples.
    each, times = 2 * 0.9 * bins / len(power), times[sound]
    counts = each * np.diff(np.r_[starts, len(times)])
    sums = each * np.add.reduceat(power[sound], starts) + TINY
    firsts, counts, sums = steady_pieces(counts, sums)
    ratios, edges = sums / counts, np.r_[starts[firsts], len(times)]
    scores = counts / 2 * (ratios - 1 - np.log(ratios))
    loud = np.flatnonzero((ratios > _LEAST_EXCESS) & (scores > math.log(len(starts) / alarm)))
    events = []
    for k in loud:
        own = slice(edges[k], edges[k + 1])
        middle = np.average(times[own], weights=power[sound][own] ** 2)
        events.append(_Event(scores[k], ratios[k], times[own][0], middle, times[own][-1], cell))
    return events


def _separate(events: list[_Event]) -> list[_Event]:
    """Keep the most significant events that lie apart and are not a louder one's sidelobes."""
    kept: list[_Event] = []
    for event in sorted(events, key=lambda event: -event.score):
        for other in kept:
            distance = max(event.start - other.stop, other.start - event.stop)
            cells = distance / max(event.cell, other.cell)
            if cells < _SIDELOBES or event.score < _SIDELOBES * other.score / cells:
                break
        else:
            kept.append(event)
    return kept[:_MOST_EVENTS]


def _span(event: _Event, memory: float) -> tuple[float, float]:
    """The whitening filter is causal, so the cause may come before what it leaves."""
    margin = 3 * event.cell + (event.stop - event.start) / 4
    return event.start - margin - memory, event.stop + margin


def _driver(fit: SettledFit, experiment: Experiment, event: _Event, memory: float) -> str | None:
    """Name a signal that couples, and has nearly all of its changes in an event's span."""
    start, stop = (max(int(end * experiment.fs), 0) for end in _span(event, memory))
    for signal, name in enumerate(fit.names):
        power = np.nan_to_num(np.diff(experiment.series[signal + 1])) ** 2
        if power[start : stop + 1].sum() > _EXCITATION * power.sum() and fit.snr(signal) > CLEAR:
            return name
    return None


def _warning(
    event: _Event,
    experiment: Experiment,
    memory: float,
    where: str,
    index: int,
    robust: bool,
    driver: str | None,
) -> FitWarning:
    origin, digits = experiment.start, max(0, 1 - math.floor(math.log10(event.cell)))
    start, stop = (round(origin + end, digits) for end in _span(event, memory))
    time = round(origin + event.time, digits)
    if experiment.clock.dated:
        span, when = f"--exclude {date_text(start)} {date_text(stop)}", date_text(time)
    else:
        span, when = f"--exclude {start:.{digits}f} {stop:.{digits}f}", f"{time:.{digits}f} s"
    if event.stop - event.start < _GLITCH_CELLS * event.cell:
        finding = f"There is a glitch at {when}{where}"
        remedy = f"Leave it out with {span}."
    else:
        finding = f"The noise is higher around {when}{where}"
        remedy = f"Leave that part out with {span}, or fit it as a recording of its own."
    details = {"time": float(time), "exclude": [float(start), float(stop)], "recording": index}
    if driver:
        finding, robust = (
            f"The model misses part of the response to {driver!r} at {when}{where}",
            False,
        )
        remedy = "Keep that span, which holds the excitation, and take the errors as too small."
        details["excited_by"] = driver
    if robust:
        remedy = f"Weight by the noise level with {ROBUST}. Or l{remedy[1:]}"
    message = (
        f"{finding}: the residual has {event.ratio:.3g} times its mean power. The spectrum and the "
        f"error bars assume steady noise. {remedy}"
    )
    return FitWarning("non-stationary", message, details=details | {"robust": robust})


def psd_mismatch(fit: SettledFit, known: KnownNoise | None) -> list[FitWarning]:
    """Compare the residual with the PSD in each band, in each octave, and over all."""
    spectra, statistic = fit.spectra, fit.statistic
    if known is None:
        return []
    power = statistic(*statistic.settled.parameters.expand(statistic.peak[None]))[0]
    octaves = octave_of_band(spectra)
    by_octave = octaves == np.unique(octaves)[:, None]
    sums = np.vstack([np.eye(len(power)), by_octave, np.ones(len(power))])
    ratios = sums @ power / (sums @ spectra.counts)
    averages = sums @ (GAMMA * spectra.counts / (1 + 2 * known.scatter))
    if (worst := worst_ratio(ratios, averages)) is None:
        return []
    frequencies = spectra.frequencies[spectra.per_bin(sums[worst] > 0)]
    low, high = float(frequencies.min()), float(frequencies.max())
    message = (
        f"The given PSD does not describe the residual, whose power is {ratios[worst]:.3g} times "
        f"as large from {low:.3g} to {high:.3g} Hz ({ratios[-1]:.3g} times over the whole band). "
        "The error bars rest on that PSD. Use Phi or Lambda, which need none, or check that it "
        "is one-sided and a power, not an amplitude, density."
    )
    details = {"ratio": float(ratios[worst]), "band": [low, high]}
    return [FitWarning("psd-mismatch", message, details=details)]


def worst_ratio(ratios: Floats, averages: Floats) -> int | None:
    """Return which of some means of so many bins is furthest from one, if any is clearly off."""
    chance = np.minimum(*(tail(averages, averages * ratios) for tail in (gammainc, gammaincc)))
    distance = np.abs(np.log(ratios)) * (2 * chance * len(ratios) < false_alarm("psd"))
    return None if distance.max() < np.log(_TOLERATED) else int(distance.argmax())
