"""What follows from a residual and from draws of its couplings, worked out on first use."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from bayes_tm.arrays import Complexes, Flags, Floats, Span
from bayes_tm.data import Recording
from bayes_tm.dsp.bands import MIN_BINS, interpolate
from bayes_tm.dsp.whitening import unwhitenable
from bayes_tm.engine.linear.posterior import BlockPosterior
from bayes_tm.engine.model import Model
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.inference.results.estimate import MOST_DRAWS, Estimate
from bayes_tm.inference.results.events import Events, events
from bayes_tm.noise.bands import NoiseCells, NoiseSpectrum, noise_cells
from bayes_tm.noise.coherence import Coherence, coherences
from bayes_tm.noise.projection import Projection, projections
from bayes_tm.noise.smoothing import smooth_spectra
from bayes_tm.noise.spectrum import Spectrum
from bayes_tm.progress import stage

DRAWS = 256
"""Of the couplings, for whatever evaluates their responses."""


class NoiseAnalysis(ABC):
    """A ``fit`` whose ``couplings`` have draws, maybe a calibration's. Lists go by recording."""

    fit: SettledFit
    couplings: dict[str, Estimate]
    seed: int
    series: list[Recording]

    @property
    @abstractmethod
    def power(self) -> Floats:
        """The residual's power in the user's units, of shape (draws, bands)."""

    @abstractmethod
    def by_bin(self, bands: Flags) -> Floats:
        """Return the same for each bin of some ``bands``."""

    def ratios(self, signal: int, frequencies: Floats) -> Complexes:
        """Return each draw's response over the best one, of shape (draws, frequencies)."""
        among = min(len(v) for found in self.couplings.values() for v in found.draws.values())
        found = self.couplings[self.fit.names[signal]]
        drawn = found.coupling.response(found.thinned(DRAWS, among), frequencies)
        best = found.coupling.response(found.best, frequencies)
        return np.divide(drawn, best, out=np.ones_like(drawn), where=best != 0)

    def sizes(self, key: str) -> Floats:
        """Return draws of the coefficients of a block that belongs to no signal."""
        posterior, blocks = self.fit.statistic.posterior, self.fit.statistic.settled.blocks
        assert posterior and blocks
        return self.block_draws(posterior)[:, blocks.solution.blocks.marks((None, key).__eq__)].real

    def block_draws(self, posterior: BlockPosterior) -> Complexes:
        return posterior.draw(np.zeros((MOST_DRAWS, 0)), self._rng(4))

    @cached_property
    def events(self) -> Events:
        def spectrum(index: int) -> Spectrum:
            beyond = partial(spectrum_beyond, self.series[index], self.fit.model.robust, None)
            return replace(self.spectra[index], beyond=beyond)

        return events(self.fit, self.sizes, spectrum, self.ratios, self._rng(3))

    def _rng(self, part: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, part])

    @cached_property
    @stage("measuring the noise")
    def noise(self) -> list[NoiseSpectrum]:
        return [bands.spectrum(self.fit.unit) for bands in noise_cells(self.fit, self.power)]

    @cached_property
    @stage("measuring the noise")
    def cells(self) -> list[NoiseCells]:
        return noise_cells(self.fit, self.power, self.by_bin)

    @cached_property
    @stage("smoothing the spectrum")
    def spectra(self) -> list[Spectrum]:
        return smooth_spectra(self.fit, self.cells, self._rng(0))

    @cached_property
    @stage("measuring each term")
    def projections(self) -> list[Projection]:
        return projections(self.fit, self.noise, self.ratios, self._rng(1))

    @cached_property
    @stage("measuring the coherence")
    def coherences(self) -> list[Coherence]:
        return coherences(self.fit, self.noise, self._rng(2))


class SeriesAnalysis(NoiseAnalysis):
    """That of a cleaned ``series`` on its own, in which nothing is left to be fitted.

    A curve takes some of the noise along, which only the band ``means`` of its fit allow for.
    """

    means: NoiseSpectrum | None = None

    def __init__(self, series: Recording, band: Span, notches: list[Span], robust: bool) -> None:
        alone = Recording(
            {"residual": series["residual"]}, series.fs, series.start, clock=series.clock
        )
        model = Model(alone, "residual", [], band, None, notches, robust)
        self.fit = SettledFit(model, model.residual_power, np.empty((1, 0)), np.empty((1, 0)))
        self.couplings, self.seed = {}, 0

    @cached_property
    def power(self) -> Floats:
        power = self.fit.unwhitened_power(1)
        if self.means is None:
            return power
        own = noise_cells(self.fit, power)[0].spectrum("")
        return power * interpolate(own.frequency, self.means.frequency, self.means.psd) / own.psd

    def by_bin(self, bands: Flags) -> Floats:
        return self.fit.unwhitened_bins(1, bands)


def spectrum_beyond(
    series: Recording, robust: bool, below: Callable[[Span], Spectrum] | None, span: Span
) -> Spectrum | None:
    """Return the spectrum of a cleaned series in a span beside the band, or None if it is empty.

    ``below`` measures a lower band with the couplings' uncertainty, where the channels are at hand.
    """
    middle = sum(span) / 2 / series.fs
    if any(low < middle < high for low, high in unwhitenable(series["residual"])):
        return None
    # A narrow span leans on the bins beside it.
    least = 4 * MIN_BINS * series.fs / len(series)
    band = max(min(span[0], span[1] - least), 0.0), min(max(span[1], least), series.fs / 2)
    if below and not span[0]:
        return below(band)
    return SeriesAnalysis(series, band, [], robust).spectra[0]
