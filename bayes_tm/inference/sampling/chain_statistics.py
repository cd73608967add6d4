"""Bulk ESS and rank-normalised split R-hat, after Vehtari et al. (2021).

They equal ArviZ's, which the tests check. ArviZ takes longer to import than a fit takes to run,
and goes through the parameters one at a time.
"""

import numpy as np
import scipy.fft
from scipy.special import ndtri

from bayes_tm.arrays import Floats

_FEWEST_STEPS = 4
"""Each half of a chain needs a variance."""

_AT_ONCE = 2**18
"""So many draws are ranked together, which bounds the memory of a long run."""


def ess_and_r_hat(draws: Floats) -> tuple[Floats, Floats]:
    """Return both for each parameter of draws of shape (chains, steps, parameters), or NaN."""
    chains, steps, count = draws.shape
    ess, r_hat = np.full((2, count), np.nan)
    if steps < _FEWEST_STEPS or chains < 2 or np.isnan(draws).any():
        return ess, r_hat
    half, step = steps // 2, max(1, _AT_ONCE // (chains * steps))
    size = 2 * chains * half
    scores = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    for part in (slice(start, start + step) for start in range(0, count, step)):
        split = np.concatenate([draws[:, :half, part], draws[:, -half:, part]])
        split = np.ascontiguousarray(np.moveaxis(split, -1, 0))
        folded = np.abs(split - np.median(split, axis=(1, 2), keepdims=True))
        bulk, tails = _normal_scores(split, scores), _normal_scores(folded, scores)
        with np.errstate(invalid="ignore", divide="ignore"):
            ess[part], r_hat[part] = _ess(bulk), np.maximum(_r_hat(bulk), _r_hat(tails))
    return ess, r_hat


def _normal_scores(chains: Floats, scores: Floats) -> Floats:
    """Replace draws by the ``scores`` of their ranks, which go in halves: ties share their mean."""
    values = chains.reshape(len(chains), -1)
    order = np.argsort(values) + values.shape[1] * np.arange(len(values))[:, None]
    ordered = values.ravel()[order]
    first = np.ones(values.shape, bool)
    first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(first)
    ties = np.diff(starts, append=values.size)
    found = np.empty(values.size)
    found[order.ravel()] = np.repeat(scores[2 * (starts % values.shape[1]) + ties - 1], ties)
    return found.reshape(chains.shape)


def _r_hat(chains: Floats) -> Floats:
    between = chains.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt(between / chains.var(axis=2, ddof=1).mean(axis=1) + 1 - 1 / chains.shape[2])


def _ess(chains: Floats) -> Floats:
    """Sum the autocorrelation in pairs of lags, while those are positive and fall (Geyer 1992)."""
    count, steps, size = len(chains), chains.shape[2], chains[0].size
    means, length = chains.mean(axis=2), scipy.fft.next_fast_len(2 * steps, real=True)
    power = np.abs(scipy.fft.rfft(chains - means[..., None], length)) ** 2
    covariance = scipy.fft.irfft(power.mean(axis=1), length)[:, :steps] / steps
    variance = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    correlation = 1 - (covariance[:, :1] * steps / (steps - 1) - covariance) / variance
    correlation[:, 0] = 1.0
    lags = 2 * max((steps - 1) // 2, 1)
    even, pairs = correlation[:, :lags:2], correlation[:, :lags].reshape(count, -1, 2).sum(axis=2)
    ends = np.arange(count), np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1).sum(axis=1)
    kept = np.arange(pairs.shape[1]) < ends[1][:, None]
    last = np.where((pairs[ends] >= 0) | (even[ends] > 0), even[ends], 0.0)
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * kept).sum(axis=1) - 1 + last
    return size / np.maximum(time, 1 / np.log10(size))
