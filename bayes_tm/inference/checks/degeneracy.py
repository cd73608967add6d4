"""degenerate-signals and weak-reference: the data cannot tell one signal's part from the rest."""

import shlex

import numpy as np

from bayes_tm.arrays import TINY, Flags, Floats
from bayes_tm.data.faults.rounding import rounding_power
from bayes_tm.dsp.correlation import local_maxima
from bayes_tm.dsp.linalg import Factor
from bayes_tm.engine.search.exchanges import TWIN_CORRELATION
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.phrases import assignment
from bayes_tm.significance import DETECTED

_UNEXPLAINED = 1e-3
"""Signals are twins if less than this share of one's power is its own."""

_VAGUE = 0.1
"""An amplitude known to better than this share has been told from its twin."""

_TRACE = 1e-8
"""A term with less of the largest one's power only fits rounding."""

_MOSTLY_EXPLAINED, _ALL_ROUNDING = 0.01, 1.5
"""A residual with under this share of the target's power, and within this factor of what rounding
gives over most of the band, is that rounding."""

_INVOLVED = 0.02
"""Two signals with this much of a null direction between them take part in it."""

_OVER_CHANCE = 10
"""The references must explain this many times what they would by chance. Below that, the errors
come out over 10 % too small."""

_MIN_SNR_SQUARED = 100
"""They must also explain this many times the signal's own noise in one bin. Below that, the
estimate is a ratio with a noisy denominator, and has long tails."""


def degenerate_signals(fit: SettledFit) -> list[FitWarning]:
    return [*_copies_of_target(fit), *_twins(fit)]


def _copies_of_target(fit: SettledFit) -> list[FitWarning]:
    if not (fit.noiseless or _only_rounding(fit)):
        return []
    sizes = (np.abs(fit.band_gains) ** 2 * fit.moments.information(fit.weights)[0]).sum(axis=0)
    names = [fit.names[k] for k in np.argsort(-sizes) if sizes[k] >= _TRACE * sizes.max()]
    message = (
        f"The target is a copy of {' plus '.join(map(repr, names))}, to within rounding, so no "
        "noise is left to measure. Leave out any channel that is computed from the target, as "
        "one of a set with a common average reference is. If there is none, record more digits."
    )
    return [FitWarning("degenerate-signals", message, names[0], {"signals": names})]


def _only_rounding(fit: SettledFit) -> bool:
    """Say whether the residual is what the rounding of the stored channels leaves, and no more."""
    spectra, one = fit.spectra, fit.model.examined[0]
    own, equation = spectra.owners == 0, one.equation
    if np.median(fit.power / spectra.target_power) > _MOSTLY_EXPLAINED:
        return False
    if not (powers := {c: p for c in equation.channels if (p := rounding_power(one.original[c]))}):
        return False
    cycles, expected = spectra.limits.mean(axis=0)[own] / equation.fs, 0.0
    for channel, power in powers.items():
        taps = equation.kernel(channel).taps
        gains = np.exp(-2j * np.pi * np.outer(cycles, np.arange(len(taps)))) @ taps
        expected = expected + 2 * power / equation.fs * np.abs(gains) ** 2
    ratios = (spectra.unwhitened(fit.residual) / spectra.counts)[own] / expected
    return bool(np.median(ratios) > 1 / _ALL_ROUNDING and np.quantile(ratios, 0.75) < _ALL_ROUNDING)


def _twins(fit: SettledFit) -> list[FitWarning]:
    draws = fit.amplitude_draws
    # Alike or not, signals whose amplitudes are well measured have been told apart.
    vague = draws.std(axis=0) > _VAGUE * np.abs(np.median(draws, axis=0))
    vague &= np.isin(np.arange(len(vague)), fit.parameters.owners[: fit.parameters.amplitude_count])
    if vague.sum() < 2:
        return []
    linked = np.zeros((len(vague), len(vague)), bool)
    for delays in _alignments(fit, vague):
        gram = fit.moments.gram(delays, fit.weights)
        norms = np.sqrt(np.maximum(np.diag(gram), TINY**0.5))
        values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
        null = vectors[:, values < _UNEXPLAINED / 2]
        linked |= (np.abs(null @ null.T) > _INVOLVED) & np.outer(vague, vague)
    if linked.sum() == linked.trace():
        return []
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(linked, directed=False)[1]
    warnings = []
    for label in np.flatnonzero(np.bincount(labels) > 1):
        names = [fit.names[k] for k in np.flatnonzero(labels == label)]
        message = (
            f"{', '.join(map(repr, names))} carry the same information in this band. The data "
            "fix only a combination of their amplitudes, and the prior sets the rest. The noise "
            "spectrum stands; to measure the couplings, leave one of them out or fix it, as in "
            + " ".join(assignment(flag, names[-1], "0") for flag in ("--amplitude", "--delay"))
        )
        warnings.append(FitWarning("degenerate-signals", message, names[0], {"signals": names}))
    return warnings


def _alignments(fit: SettledFit, vague: Flags) -> list[Floats]:
    """Return delays at which signals may coincide: the fit, no lag, and each best mutual lag."""
    parameters = fit.parameters
    low = fit.maximiser.low[fit.maximiser.delays]
    high = fit.maximiser.high[fit.maximiser.delays]
    together = fit.point.copy()
    if len(low):
        together[fit.maximiser.delays] = np.clip((low.max() + high.min()) / 2, low, high)
    found = [fit.nonlinear, parameters.expand(together)[1]]
    scanner = fit.maximiser.scanner(fit.point)
    for delay, members in enumerate(parameters.groups):
        if not vague[members].any():
            continue
        grid = np.linspace(low[delay], high[delay], 2 * len(fit.maximiser.grid(delay)))
        places, heights = local_maxima(grid, scanner.likeness(delay, grid).max(axis=1))
        if heights[0] > TWIN_CORRELATION:
            found.append(fit.nonlinear.copy())
            found[-1][members] = places[0]
    return found


def weak_reference(fit: SettledFit) -> list[FitWarning]:
    projection, rests = fit.transformer.projection, fit.transformer.unexplained
    if projection is None or rests is None:
        return []
    warnings = []
    # What is left of each signal once the others have had their share of the references.
    gram = fit.moments.gram(fit.nonlinear, fit.weights)
    free, own = np.diag(gram) > 0, 1 / np.diag(Factor(gram).inverse())
    noise = fit.spectra.power(rests) / fit.spectra.counts * fit.weights
    for signal, name in enumerate(fit.names):
        if fit.kinds[signal].scaled and not fit.parameters.spread[:, signal].any():
            continue
        if signal in projection.unfollowed:
            if fit.snr(signal) > DETECTED:
                listed = shlex.quote(",".join([*fit.model.references, name]))
                message = (
                    f"No reference follows {name!r}, so it is fitted as it would be without them, "
                    "and any noise in it still biases the fit. Add a channel that does; or, if it "
                    f"has no noise, let it be its own reference: --references {listed}"
                )
                warnings.append(FitWarning("weak-reference", message, name, {"followed": False}))
            continue
        chance = noise[signal] @ projection.ranks
        least = chance * max(_OVER_CHANCE, _MIN_SNR_SQUARED / max(projection.ranks.sum(), 1))
        if not free[signal] or own[signal] < least:
            message = (
                f"The references explain too little of {name!r}, apart from the other signals, for "
                "its errors to be trusted. Add a reference that follows it more closely, or use a "
                "longer recording. Each noisy signal needs one of its own."
            )
            warnings.append(FitWarning("weak-reference", message, name, {"followed": True}))
    return warnings
