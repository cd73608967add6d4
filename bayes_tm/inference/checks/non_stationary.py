"""non-stationary: a glitch, or a stretch of time in which the noise is higher."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv

from bayes_tm.arrays import Floats
from bayes_tm.data.clock import date_text
from bayes_tm.dsp.fourier import MEAN_SQUARE, in_time
from bayes_tm.engine.settled_fit import FALSE_ALARM, SettledFit
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.fault_site import ROBUST

_ZOOMS = (1, 8, 64)
"""A slow glitch is lost among the high frequencies, so the band's top is also cut by these."""

_LEAST_EXCESS = 1.2
_BESIDE_A_DRIFT = 2.0
"""What a drift explains is known only roughly, so an event beside one must be this much louder."""

_MOST_EVENTS = 3

_GLITCH_CELLS = 100
"""An event of more independent samples than this is a noisy span, not a glitch."""

_SIDELOBES = 4
"""A band's sharp edges spread an event over this many cells, with tails that fall as 1 / t."""

_FEWEST_BINS = 16
"""With fewer, one loud cell is most of the mean that it is compared with."""


@dataclass(frozen=True)
class _Event:
    score: float
    ratio: float
    start: float
    stop: float
    cell: float


def non_stationary(
    fit: SettledFit, levels: Sequence[tuple[Floats, Floats]] | None = None
) -> list[FitWarning]:
    """Bring the whitened residual back to time, and look for excess power at every duration.

    ``levels`` are, for each recording, times and the power there that is explained already.
    """
    if fit.noiseless:
        return []
    spectra = fit.spectra
    white = fit.residual * np.repeat(np.sqrt(spectra.counts / fit.power), spectra.counts)
    pieces = list(fit.transformer.by_stretch(white))
    warnings = []
    for index, experiment in enumerate(fit.experiments):
        events = []
        for zoom in _ZOOMS:
            series = [
                _power_in_time(frequencies, values, span, experiment.fs, experiment.band[1] / zoom)
                for owner, span, frequencies, values in pieces
                if owner == index
                and np.sum(frequencies <= experiment.band[1] / zoom) >= _FEWEST_BINS
            ]
            if series:
                joined = np.concatenate(series, axis=1)
                if levels:
                    joined[1] /= np.interp(joined[0], *levels[index])
                events += _events(joined, len(fit.experiments))
        order = len(fit.transformer.whiteners[index]) / experiment.fs
        cell = 1 / (experiment.band[1] - experiment.band[0])
        where = f" in recording {index + 1}" if len(fit.experiments) > 1 else ""
        for event in _separate([e for e in events if not levels or e.ratio > _BESIDE_A_DRIFT]):
            # Weights go by the whole band, so they miss what shows only at its low end.
            robust = not fit.robust and any(
                other.cell < 2 * cell and other.start <= event.stop and event.start <= other.stop
                for other in events
            )
            warnings.append(_warning(event, experiment, order, where, index, robust))
    return warnings


def _power_in_time(
    frequencies: Floats, values: Floats, span: slice, fs: float, top: float
) -> Floats:
    """Return times, powers of mean one, and how many independent samples each is worth."""
    kept = frequencies <= top
    times, series = in_time(frequencies[kept], values[kept])
    power = (series.real**2 + series.imag**2) * (MEAN_SQUARE / kept.sum())
    return np.array([span.start / fs + times, power, np.full(len(times), kept.sum() / len(times))])


def _events(series: Floats, experiments: int) -> list[_Event]:
    """Return the windows, of 1, 2, 4, ... samples and overlapping by half, that are too loud."""
    times, power, worth = series
    total, fill, cell = np.r_[0.0, np.cumsum(power)], worth.mean(), float(times[1] - times[0])
    lengths = 2 ** np.arange(int(math.log2(len(power))))
    events = []
    for length in map(int, lengths):
        step = max(1, length // 2)
        ratios = (total[length::step] - total[:-length:step]) / length
        # Whitening is never perfect, and what it leaves correlates neighbouring samples.
        shape = max(1.0, 0.9 * fill * length)
        chance = FALSE_ALARM / (len(ratios) * len(lengths) * len(_ZOOMS) * experiments) * 3
        loud = np.flatnonzero(ratios > max(gammainccinv(shape, chance) / shape, _LEAST_EXCESS))
        for index in loud[np.argsort(-ratios[loud])[:50]]:
            ratio, first = float(ratios[index]), index * step
            score = shape * (ratio - 1 - math.log(ratio))
            events.append(_Event(score, ratio, times[first], times[first + length - 1], cell))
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


def _warning(
    event: _Event, experiment: Experiment, memory: float, where: str, index: int, robust: bool
) -> FitWarning:
    origin, margin = experiment.start, 3 * event.cell + (event.stop - event.start) / 4
    digits = max(0, 1 - math.floor(math.log10(event.cell)))
    # The whitening filter is causal, so the cause may come before what it leaves.
    start = round(origin + event.start - margin - memory, digits)
    stop = round(origin + event.stop + margin, digits)
    time = round(origin + (event.start + event.stop) / 2, digits)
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
    if robust:
        remedy = f"Weight by the noise level with {ROBUST}. Or l{remedy[1:]}"
    message = (
        f"{finding}: the residual has {event.ratio:.3g} times its mean power. The spectrum and the "
        f"error bars assume steady noise. {remedy}"
    )
    details = {"time": float(time), "exclude": [float(start), float(stop)], "recording": index}
    return FitWarning("non-stationary", message, details=details | {"robust": robust})
