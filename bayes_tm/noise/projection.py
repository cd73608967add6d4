"""The noise projection: what each signal adds to the target in each band."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_tm.arrays import TINY, Complexes, Floats, Tabulated
from bayes_tm.dsp.bands import band_sums, subdivided
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.noise.bands import NoiseSpectrum
from bayes_tm.noise.lines import bin_floor

Ratios = Callable[[int, Floats], Complexes]
"""For a signal and some frequencies, each draw's response over the best one."""

_CELLS = 4
"""A band's terms follow the draws in so many parts."""

_LEVELS = (0.5, 0.05, 0.95)


@dataclass(frozen=True)
class Part(Tabulated):
    """The ASD of one part in each band, with its 90 % interval, and its ``share`` of the power."""

    asd: Floats
    asd_q05: Floats
    asd_q95: Floats
    share: Floats
    COLUMNS = ("asd", "asd_q05", "asd_q95", "share")


@dataclass(frozen=True)
class Shared(Tabulated):
    """The PSD that the parts have in common, with its 90 % interval, and its ``share``.

    It is negative where they cancel one another.
    """

    psd: Floats
    psd_q05: Floats
    psd_q95: Floats
    share: Floats
    COLUMNS = ("psd", "psd_q05", "psd_q95", "share")


@dataclass(frozen=True)
class Projection:
    """The target's power in each band, divided among the signals and the residual.

    In each band the shares of the terms, the residual and the shared part add up to one.

    Attributes
    ----------
    frequency, low, high : ndarray, shape (bands,)
        Each band's frequency and its ends, in Hz.
    count : ndarray, shape (bands,)
        The number of frequency bins in each.
    target, residual : Part
        Each has ``asd``, ``asd_q05`` and ``asd_q95`` in ``unit``/√Hz, and its ``share``.
    terms : dict of str to Part
        The same for each signal. The interval allows for the coupling's uncertainty, and for the
        scatter of the signal's own spectrum over the band's bins.
    shared : Shared
        The ``psd`` of the cross terms, which is negative where the parts cancel.
    unit : str
        The target's unit.
    """

    frequency: Floats
    low: Floats
    high: Floats
    count: Floats
    target: Part
    residual: Part
    shared: Shared
    terms: dict[str, Part] = field(default_factory=dict)
    unit: str = ""

    def variance(self, part: Part | Shared) -> float:
        """Return a part's PSD, summed over all the bins.

        Parameters
        ----------
        part : Part or Shared
            One of this projection's, such as ``residual``.

        Returns
        -------
        float
            In ``unit``²/Hz. Times the width of a bin, it is the variance in the band.
        """
        return float((self.count * self.target.asd**2) @ part.share)

    def to_dict(self) -> dict[str, Any]:
        """Return the bands and every part as JSON values."""
        record: dict[str, Any] = {
            k: getattr(self, k).tolist() for k in ("frequency", "low", "high")
        }
        record |= {key: getattr(self, key).to_dict() for key in ("target", "residual", "shared")}
        return record | {"terms": {name: part.to_dict() for name, part in self.terms.items()}}

    def columns(self) -> dict[str, Floats]:
        """Return it as a table. A term's headers end in ``from NAME``, so none is ambiguous."""
        table = {key: getattr(self, key) for key in ("frequency", "low", "high")}
        parts = {f"of {key}": getattr(self, key) for key in ("target", "residual", "shared")}
        for whose, part in (parts | {f"from {n}": p for n, p in self.terms.items()}).items():
            table |= {f"{key} {whose}": values for key, values in part.columns().items()}
        return table


def term_bins(fit: SettledFit) -> Iterator[Complexes]:
    """Yield each signal's term in the bins, whitened as the residual is.

    The fit's own bins hold only what any references explain, and this is all that is subtracted.
    """
    for signal in range(len(fit.names)):
        if fit.model.references:
            series = {k: [row] for k, row in _in_time(fit, signal).items()}
            yield fit.transformer.bins_of(series)[0]
        else:
            yield fit.term(signal)


def _in_time(fit: SettledFit, signal: int) -> dict[int, Floats]:
    rows = (one.equation.row(signal + 1) for one in fit.model.examined)
    return {index: -np.nan_to_num(row) for index, row in enumerate(rows)}


def projections(
    fit: SettledFit, noise: Sequence[NoiseSpectrum], ratios: Ratios, rng: np.random.Generator
) -> list[Projection]:
    """Return each recording's projection, in the bands of its ``noise``."""
    spectra, edges = fit.spectra, fit.spectra.edges
    root, counts = np.sqrt(spectra.colour), spectra.counts
    cells, gamma = subdivided(edges, _CELLS), GAMMA * spectra.information_fraction
    places = band_sums(spectra.frequencies, cells) / np.diff(cells)
    total, plain, steady = fit.recorded.bins, fit.recorded.plain, fit.transformer.mean_weights
    apart = np.abs(total) ** 2
    left, terms, drawn = band_sums(apart, edges), {}, np.zeros((1, len(counts)))
    for signal, term in enumerate(term_bins(fit)):
        term = term * root
        if plain.any():
            term = np.where(plain, fit.transformer.unfiltered(_in_time(fit, signal)), term)
        power = np.abs(term := term / steady) ** 2
        total, apart = total + term, apart + power
        draws = np.abs(ratios(signal, places)) ** 2 * band_sums(power, cells)
        draws = band_sums(draws, np.searchsorted(cells, edges))
        best = band_sums(power, edges)
        terms[fit.names[signal]] = _asds(draws / counts, gamma * _averages(power, edges), rng), best
        drawn = drawn + draws - best
    # What blocks took of the noise is in the residual's power, and so cancels part of the terms.
    absorbed = band_sums(bin_floor(fit) * spectra.colour, edges)
    power = np.abs(total) ** 2 + TINY
    whole, common = band_sums(power, edges), power - apart
    shared = band_sums(common, edges) - absorbed
    away = common / spectra.per_bin(whole) - spectra.per_bin(shared / whole / counts)
    sd = np.sqrt(band_sums(away**2, edges) / gamma + (drawn / whole).var(axis=0)) * whole
    target = _asds((whole / counts)[None], gamma * _averages(power, edges), rng)
    target[0] = np.sqrt(whole / counts)
    rows = [*(shared + np.outer(ndtri(_LEVELS), sd)) / counts, shared / whole]
    found = []
    for index, one in enumerate(noise):
        own = spectra.owners == index
        parts = {n: Part(*asds[:, own], (best / whole)[own]) for n, (asds, best) in terms.items()}  # type: ignore[call-arg]
        residual = Part(one.asd, one.asd_q05, one.asd_q95, ((left + absorbed) / whole)[own])
        both = Part(*target[:, own], np.ones(own.sum())), residual, Shared(*(r[own] for r in rows))  # type: ignore[call-arg]
        found.append(
            Projection(one.frequency, one.low, one.high, counts[own], *both, parts, one.unit)
        )
    return found


def _averages(power: Floats, edges: Floats) -> Floats:
    """Return how many bins set each band's mean. A bin's square has twice its mean's square."""
    counts = np.diff(edges)
    shares = power / np.repeat(band_sums(power, edges) + TINY, counts)
    return np.clip(2 / (band_sums(shares**2, edges) + 1 / counts**2) - 1, 1, counts)


def _asds(means: Floats, averages: Floats, rng: np.random.Generator) -> Floats:
    """Return the ASD's `_LEVELS`, from draws of a mean of so many bins. Each is inverse-gamma."""
    count = max(len(means), 256)
    scores = ndtri((rng.permutation(count) + 0.5) / count)[:, None]
    # The cube root of a gamma variable is all but normal.
    gammas = (1 - 1 / (9 * averages) + scores / (3 * np.sqrt(averages))).clip(0.05) ** 3
    return np.sqrt(np.quantile(np.resize(means, gammas.shape) / gammas, _LEVELS, axis=0))
