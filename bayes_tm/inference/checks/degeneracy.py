"""degenerate-signals: the data cannot tell some signals apart, or one from the target."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayes_tm.arrays import Flags, Floats
from bayes_tm.dsp.peaks import local_maxima
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.fitted import Fitted
from bayes_tm.phrases import assignment

_UNEXPLAINED = 1e-3
"""Signals are twins if less than this share of one's power is its own."""


def degenerate_signals(fitted: Fitted) -> list[FitWarning]:
    return [*_copies_of_target(fitted), *_twins(fitted)]


def _copies_of_target(fitted: Fitted) -> list[FitWarning]:
    if not fitted.noiseless:
        return []
    sizes = fitted.amplitudes**2 * fitted.moments.signal_power(fitted.weights)
    names = [fitted.names[k] for k in np.argsort(-sizes) if sizes[k] >= 1e-8 * sizes.max()]
    message = (
        f"The target is a copy of {' plus '.join(map(repr, names))}, to within rounding, so no "
        "noise is left to measure. Leave out any channel that is computed from the target."
    )
    return [FitWarning("degenerate-signals", message, names[0], {"signals": names})]


def _twins(fitted: Fitted) -> list[FitWarning]:
    draws = fitted.amplitude_draws
    # Alike or not, signals whose amplitudes are well measured have been told apart.
    vague = draws.std(axis=0) > 0.1 * np.abs(np.median(draws, axis=0))
    vague &= np.isin(
        np.arange(len(vague)), fitted.parameters.owners[: fitted.parameters.amplitude_count]
    )
    if vague.sum() < 2:
        return []
    linked = np.zeros((len(vague), len(vague)), bool)
    for delays in _alignments(fitted, vague):
        gram = fitted.moments.gram(delays, fitted.weights)
        norms = np.sqrt(np.maximum(np.diag(gram), np.finfo(float).tiny ** 0.5))
        values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
        null = vectors[:, values < _UNEXPLAINED / 2]
        linked |= (np.abs(null @ null.T) > 0.02) & np.outer(vague, vague)
    labels = connected_components(linked, directed=False)[1]
    warnings = []
    for label in np.flatnonzero(np.bincount(labels) > 1):
        names = [fitted.names[k] for k in np.flatnonzero(labels == label)]
        message = (
            f"{', '.join(map(repr, names))} carry the same information in this band. The data "
            "fix only a combination of their amplitudes, and the prior sets the rest. The noise "
            "spectrum stands; to measure the couplings, leave one of them out or fix it, as in "
            + " ".join(assignment(flag, names[-1], "0") for flag in ("--amplitude", "--delay"))
        )
        warnings.append(FitWarning("degenerate-signals", message, names[0], {"signals": names}))
    return warnings


def _alignments(fitted: Fitted, vague: Flags) -> list[Floats]:
    """Return delays at which signals may coincide: the fit, no lag, and each best mutual lag."""
    parameters = fitted.parameters
    low, high = (
        fitted.climber.low[fitted.climber.delays],
        fitted.climber.high[fitted.climber.delays],
    )
    together = fitted.point.copy()
    if len(low):
        together[fitted.climber.delays] = np.clip((low.max() + high.min()) / 2, low, high)
    found = [fitted.delays, parameters.expand(together)[1]]
    scanner = fitted.climber.scanner(fitted.point)
    for delay, members in enumerate(parameters.groups):
        if not vague[members].any():
            continue
        grid = np.linspace(low[delay], high[delay], 2 * len(fitted.climber.grid(delay)))
        places, heights = local_maxima(grid, scanner.likeness(delay, grid).max(axis=1))
        if heights[0] > 0.99:
            found.append(fitted.delays.copy())
            found[-1][members] = places[0]
    return found
