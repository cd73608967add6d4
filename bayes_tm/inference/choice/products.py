"""A gain that follows a slow channel, such as a temperature: their product is a further signal."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np

from bayes_tm.arrays import TINY, Floats
from bayes_tm.data.faults.samples import glance
from bayes_tm.dsp.correlation import best_match
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.choice.candidate import Candidate
from bayes_tm.inference.choice.moves import Change, Move
from bayes_tm.model.channels import LARGE_MEAN, channel_name, factors
from bayes_tm.model.signals import Signal

_SLOWER = 5
"""A factor changes this many times more slowly than the signal whose gain it sets."""

_JUMP = 10
"""A slow channel that changes by so many times its usual change has a fault there."""

_SLIGHT = 0.02
"""A product with a lower coherence would lower the ASD by under 1 %."""


def product_move(candidate: Candidate) -> Iterator[Move]:
    """Yield the move that adds the product which the residual follows best, if it follows any."""
    plan, fit = candidate.plan, candidate.fit
    if not plan.free("signals") or fit.noiseless:
        return
    coherence, signal, factor = max(_coherences(fit), default=(0.0, "", ""))
    if coherence > _SLIGHT:
        name = f"{signal}*{factor}"
        warning = FitWarning("coupling-drifts", f"The gain of {signal!r} follows {factor!r}.", name)
        action = f"Added the signal {name!r}, so the gain of {signal!r} is that at {factor} = 0"
        change = Change(warning, name, {"product": [signal, factor]}, action)
        yield Move("product", replace(plan, signals=(*plan.signals, Signal(name))), [change])


def _coherences(fit: SettledFit) -> Iterator[tuple[float, str, str]]:
    first, reach = fit.experiments[0], fit.model.max_delay
    rows = {n: k for k, n in enumerate(fit.names, 1) if len(factors(first.recording, n)) == 1}
    roughness = {name: _roughness(first.series[row]) for name, row in rows.items()}
    for signal, factor in permutations(rows, 2):
        name = f"{signal}*{factor}"
        if not 0 < _SLOWER * roughness[factor] < roughness[signal] or not _is_new(fit, name):
            continue
        levels = [_without_jumps(e.series[rows[factor]]) for e in fit.experiments]
        mean, spread = (figure(np.concatenate(levels)) for figure in (np.mean, np.std))
        if abs(mean) < LARGE_MEAN * spread:
            pairs = enumerate(zip(fit.experiments, levels, strict=True))
            products = {k: [e.series[rows[signal]] * (level - mean)] for k, (e, level) in pairs}
            bins = fit.transformer.evened(fit.residual, fit.transformer.bins_of(products)[0])
            yield best_match(*bins, 0.0, (-reach, reach))[1], signal, factor


def _is_new(fit: SettledFit, name: str) -> bool:
    """Say whether a name is that of a product, and of none that the fit has."""
    recording = fit.experiments[0].recording
    known = name in recording or channel_name(recording, name) in fit.names
    return not known and name.count("*") == 1


def _roughness(series: Floats) -> float:
    """Return the usual change from sample to sample, over the usual distance from the median."""
    known = glance(series)
    distance = np.median(np.abs(known - np.median(known)))
    return float(np.median(np.abs(glance(np.diff(series)))) / distance) if distance > TINY else 0.0


def _without_jumps(series: Floats) -> Floats:
    """Return a slow channel without its gaps, spikes and steps, which no fit has mended yet."""
    known = np.flatnonzero(np.isfinite(series))
    changes = np.diff(series[known]) / np.diff(known)
    changes[np.abs(changes) > _JUMP * np.median(np.abs(changes))] = 0.0
    level = series[known[0]] + np.r_[0, np.cumsum(changes * np.diff(known))]
    return np.interp(np.arange(len(series)), known, level)
