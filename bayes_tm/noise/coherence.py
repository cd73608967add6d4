"""The squared coherence of the target with each signal, and with all of them together."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Floats, Tabulated
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.dsp.linalg import ROUNDING
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.noise.bands import NoiseSpectrum
from bayes_tm.noise.projection import term_bins
from bayes_tm.significance import DETECTED

_DRAWS = 1000

_SPARE_BINS = 2
"""A band needs so many more independent bins than signals, or it tells nothing of their sum."""


@dataclass(frozen=True)
class Coherent(Tabulated):
    """A squared ``coherence`` in each band, with its 90 % interval, freed of what chance gives."""

    coherence: Floats
    coherence_q05: Floats
    coherence_q95: Floats
    COLUMNS = ("coherence", "coherence_q05", "coherence_q95")


@dataclass(frozen=True)
class Coherence:
    """The target's squared coherence with the signals, in bands.

    Attributes
    ----------
    frequency, low, high : ndarray, shape (bands,)
        Each band's frequency and its ends, in Hz.
    signals : dict of str to Coherent
        For each signal, the ``coherence`` and its 90 % interval, ``coherence_q05`` to
        ``coherence_q95``.
    multiple : Coherent
        The same for the signals' best combination in each band. It is NaN in a band that has about
        as few bins as there are signals.
    """

    frequency: Floats
    low: Floats
    high: Floats
    multiple: Coherent
    signals: dict[str, Coherent] = field(default_factory=dict)


def coherences(
    fit: SettledFit, noise: Sequence[NoiseSpectrum], rng: np.random.Generator
) -> list[Coherence]:
    """Return each recording's, in the bands of its ``noise``."""
    spectra, terms = fit.spectra, list(term_bins(fit))
    target = sum(terms, fit.residual)
    # A fitted lag or filter keeps a signal in phase across a band. One that is not seen is noise.
    seen = [fit.snr(k) > DETECTED for k in range(len(terms))]
    rows = [term if seen[k] else _as_recorded(fit, k) for k, term in enumerate(terms)]
    odds, ranks = np.zeros((len(rows) + 1, len(spectra.counts))), np.ones(len(spectra.counts))
    for band, (start, stop) in enumerate(pairwise(spectra.edges.tolist()) if rows else ()):
        ours, theirs = _unit(target[start:stop]), _unit(np.array([r[start:stop] for r in rows]))
        explained = (theirs.conj() @ ours)[:, None] * theirs
        mix, _, ranks[band], _ = np.linalg.lstsq(theirs.T, ours, rcond=ROUNDING**0.5)
        explained = np.vstack([mix @ theirs, explained])
        left = np.linalg.norm(ours - explained, axis=1).clip(ROUNDING)
        odds[:, band] = (np.linalg.norm(explained, axis=1) / left) ** 2
    averages = GAMMA * spectra.information_fraction * spectra.counts
    sizes = [ranks.clip(1), *np.ones((len(rows), len(ranks)))]
    levels = [_levels(*pair, averages, rng) for pair in zip(odds, sizes, strict=True)]
    found = []
    for index, one in enumerate(noise):
        multiple, *each = (Coherent(*rows[:, spectra.owners == index]) for rows in levels)
        signals = dict(zip(fit.names, each, strict=True))
        found.append(Coherence(one.frequency, one.low, one.high, multiple, signals))
    return found


def _as_recorded(fit: SettledFit, signal: int) -> Complexes:
    rest = fit.transformer.unexplained
    return fit.spectra.values[signal + 1] + (0.0 if rest is None else rest[signal])


def _unit(rows: Complexes) -> Complexes:
    rows = rows / (np.abs(rows).max(axis=-1, keepdims=True) + TINY)
    return np.asarray(rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + TINY))


def _levels(odds: Floats, signals: Floats, averages: Floats, rng: np.random.Generator) -> Floats:
    """Return a coherence's median and 90 % interval, from its measured odds ``c / (1 - c)``.

    With ``r`` the true odds, those are ``(|sqrt(r G_n) + z|^2 + G_(p-1)) / G_(n-p)``, for gamma
    variables ``G`` of these shapes and a complex normal ``z``. Each draw of them is solved for
    ``r``.
    """
    size, spare = (_DRAWS, len(odds)), np.maximum(averages - signals, _SPARE_BINS)
    chance = rng.standard_gamma(signals - 0.5, size)
    root = np.sqrt(np.maximum(odds * rng.standard_gamma(spare, size) - chance, 0.0))
    root = np.maximum(root - rng.standard_normal(size) / np.sqrt(2), 0.0) * (root > 0)
    true = root**2 / rng.standard_gamma(averages, size)
    levels = np.quantile(true / (1 + true), [0.5, 0.05, 0.95], axis=0)
    return np.where(averages - signals >= _SPARE_BINS, levels, np.nan)
