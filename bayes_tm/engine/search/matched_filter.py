"""A bank of decays, matched to a residual under its own spectrum."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.special import ndtri

from bayes_tm.arrays import TINY, Complexes, Flags, Floats, pieces, runs
from bayes_tm.dsp import long_fft
from bayes_tm.dsp.autoregression import Whitened, whitened
from bayes_tm.dsp.bands import MIN_BINS, band_edges, band_power_law, band_sums, subdivided
from bayes_tm.dsp.fourier import FIRST_BIN, as_slice
from bayes_tm.dsp.lines import line_peaks, without_lines
from bayes_tm.dsp.sliding import sliding_mean, sliding_min
from bayes_tm.dsp.stretches import stretches
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.model.glitch import SHORTEST, Shapelets

FALSE_GLITCH = 0.005
"""The share of recordings in which noise alone may give one. Each decay has a like part of it."""

_RATIO = 2.5
"""Between the bank's decays. A glitch between two keeps 95 % of its signal-to-noise ratio."""

MARGIN = 0.5
"""A peak of the bank is refined, and a glitch is kept, down to this far under the threshold."""

_AROUND, _STEADY = 100, 1.3
"""A peak is judged by the noise within so many of its widths, where that is this much louder."""

_APART, SIDELOBES = 4, 3
"""A peak waits for a later pass within so many widths of a higher one, or where it is under this
many times that one's tail."""

_MOST_NEW = 200
"""The most peaks that the bank gives at once."""

_LASTS = 10
"""A glitch lasts so many decays."""

_RAMPS, _CLEAR_OF_ENDS = 1000, 2
"""A stretch fades in over twice this part of the record. Slow noise is cut off there, so
a peak within so many of its widths is taken for that."""

_BLOCKS = 1024
"""The means of so many blocks hold what is slower than a whitening filter can see."""

_SLOPED_BINS, _CELLS = 2048, 8
"""The level has a slope within each band up to this bin. Integrals have so many cells to a band."""


class MatchedFilter:
    """The noise-weighted product of any series with the ``residual`` of an ``equation``.

    ``taps`` whiten it roughly, and ``weights`` in time steady it.
    """

    def __init__(
        self, equation: Equation, residual: Floats, taps: Floats, weights: Floats | None
    ) -> None:
        self.length, self.passband, self._memory = len(residual), equation.passband, len(taps)
        self.size = scipy.fft.next_fast_len(self.length + self.length // 16, real=True)
        # Each step is a call of its own, so that its long arrays are gone before the next.
        bins, duration = self._transform(whitened(residual, taps, weights), equation, weights)
        self.frequencies = np.fft.rfftfreq(self.size)
        used = equation.used(self.frequencies) & (self.frequencies >= FIRST_BIN / self.length)
        self._weigh(bins, used, taps, duration)
        weighted = long_fft.irfft(bins, self.size)[: self.length]
        del bins
        self.bins = long_fft.rfft(np.multiply(weighted, self._root, out=weighted), self.size)
        del weighted
        response = long_fft.rfft(taps, self.size)
        self.bins *= np.conjugate(response, out=response)
        low, high = self.frequencies[np.flatnonzero(used)[[0, -1]]]
        fastest, self.slowest = 0.02 / high, 1 / (2 * np.pi * low)
        count = int(np.log(self.slowest / fastest) / np.log(_RATIO)) + 1
        self.decays = np.geomspace(max(fastest, SHORTEST), self.slowest, count + 1)

    def _transform(
        self, white: Whitened, equation: Equation, weights: Floats | None
    ) -> tuple[Complexes, float]:
        """Fade each stretch in and out. Return the bins, and the samples that they are worth."""
        for run in stretches(white.known):
            _remove_below(white.output[run], equation.band[0])
        self.known, ramp = white.known, max(self.length // _RAMPS, 1) | 1
        faded = sliding_min(white.known * 1.0, 2 * ramp - 1, mode="constant")
        for _ in range(2):
            faded = sliding_mean(faded, ramp)
        faded[(faded < 0) | ~white.known] = 0.0
        self.ends = runs(faded > 0.5).ravel()
        self._root = faded if weights is None else faded * weights
        bins = long_fft.rfft(white.output * self._root, self.size)
        if line_peaks(np.abs(bins[FIRST_BIN:]) ** 2):
            bins = long_fft.rfft(without_lines(white.output, white.known) * self._root, self.size)
        return bins, max(float(faded @ faded), 1.0)

    def _weigh(self, bins: Complexes, used: Flags, taps: Floats, duration: float) -> None:
        """Divide the bins by their own spectrum, in place, and keep nodes for integrals over it."""
        bins[~used] = 0.0
        f = self.frequencies[own := as_slice(np.flatnonzero(used))]
        # The filter is uneven where it notches a line, and a glitch counts as it is passed.
        passed = np.abs(long_fft.rfft(taps, self.size)[own]) ** 2 + TINY
        edges, power = band_edges(f), np.abs(bins[own]) ** 2 / duration + TINY
        low = edges[: max(np.searchsorted(edges, _SLOPED_BINS), 2)]
        law = band_power_law(f[: low[-1]], power[: low[-1]], low)
        power[: len(law)] /= law
        levels = band_sums(np.multiply(passed, power, out=power), edges) / band_sums(passed, edges)
        del power
        inverse = np.repeat(1 / levels, np.diff(edges))
        inverse[: len(law)] /= law
        bins[own] *= inverse
        cells = subdivided(edges, np.where(np.diff(edges) < 2 * MIN_BINS, 2 * MIN_BINS, _CELLS))
        density = np.multiply(passed, inverse, out=passed)
        density *= 2 / self.size
        self._weights = band_sums(density, cells)
        density *= f
        self._nodes = (band_sums(density, cells) / (self._weights + TINY)).clip(f[0])

    @cached_property
    def presence(self) -> Floats:
        """The weight of each sample."""
        return self._root**2

    @cached_property
    def series(self) -> Floats:
        """Its plain product with any series is the weighted one of that with the residual."""
        return long_fft.irfft(self.bins, self.size)[: self.length]

    def spectra(self, shape: Shapelets, about: float, more: int = 0) -> Complexes:
        """Return a shape's slopes as vectors whose plain products are the weighted ones."""
        turn = np.exp(-2j * np.pi * self._nodes * (shape.centre - about))
        return shape.slopes(self._nodes, more) * turn * np.sqrt(self._weights)

    def top(self, decay: float, share: float) -> float:
        """Return the frequency under which a glitch has this share of its information."""
        sums = np.cumsum(self._weights / (1 + (2 * np.pi * decay * self._nodes) ** 2) ** 2)
        return float(self._nodes[np.searchsorted(sums, share * sums[-1])])

    def width(self, decay: float) -> float:
        """Return about the samples over which its match falls off."""
        return 0.5 / self.top(decay, 0.8)

    def threshold(self, decay: float) -> float:
        trials = 4 * self.length / self.width(decay) * len(self.decays)
        return float(-ndtri(FALSE_GLITCH / 2 / trials))

    def peaks(self) -> list[tuple[float, Shapelets]]:
        """Return the bank's high peaks that stand apart, with their signal-to-noise ratios."""
        found = sorted((p for decay in self.decays for p in self._peaks(decay)), reverse=True)
        kept: list[tuple[float, float, float, float]] = []
        for snr, centre, decay, width in found:
            heights, centres, _, widths = np.reshape(kept, (-1, 4)).T
            away = np.abs(centre - centres) / np.maximum(width, widths)
            if len(kept) < _MOST_NEW and np.all(
                away > np.maximum(_APART, SIDELOBES * heights / snr)
            ):
                kept.append((snr, centre, decay, width))
        shapes = [(snr, Shapelets(centre, decay, np.zeros(1))) for snr, centre, decay, _ in kept]
        return [(snr, shape) for snr, shape in shapes if self.clear_of_ends(shape)]

    def clear_of_ends(self, shape: Shapelets) -> bool:
        """Say whether a glitch lies within a stretch, for as long as the filter remembers it."""
        margin = _CLEAR_OF_ENDS * self.width(shape.decay)
        first, last = np.searchsorted(
            self.ends, [shape.onset - margin, shape.centre + margin + self._memory]
        )
        return bool(first == last and first % 2)

    def _peaks(self, decay: float) -> Iterator[tuple[float, float, float, float]]:
        count = min(int(1.1 * self.top(decay, 0.97) * self.size) + 2, len(self.bins))
        unit = Shapelets(0.0, decay, np.ones(1))
        norm = np.linalg.norm(self.spectra(unit, 0.0)[0]) * self.size / 2
        size, matched = scipy.fft.next_fast_len(2 * count), np.empty(count, np.complex64)
        for part in pieces(count):
            lag = 1 - 2j * np.pi * decay * self.frequencies[part]
            matched[part] = self.bins[part] / (norm * lag * lag)
        step, width = self.size / size, self.width(decay)
        envelope = np.abs(long_fft.wave_sum(matched, size))[: int(self.length / step)]
        least, reach = self.threshold(decay) - MARGIN, int(_AROUND * width / step)
        high = np.flatnonzero(envelope[1:-1] > least) + 1
        high = high[(envelope[high] >= envelope[high - 1]) & (envelope[high] > envelope[high + 1])]
        for place in high[np.argsort(-envelope[high])][:_MOST_NEW].tolist():
            around = np.median(envelope[max(place - reach, 0) : place + reach]) ** 2 / np.log(4)
            snr = float(envelope[place] / np.sqrt(max(around / _STEADY, 1.0)))
            if snr > least:
                yield snr, place * step + 2 * decay, decay, width

    def as_a_step(self, shape: Shapelets) -> float:
        """Return the most log-likelihood that a lasting step near a shape's rise would gain."""
        first = max(int(shape.onset - self.width(shape.decay)), 0)
        overlaps = np.cumsum(self.series[first:][::-1])[::-1]
        near = overlaps[: max(int(shape.centre + self.width(shape.decay)) - first, 1)]
        energy = self._weights @ (2 * np.sin(np.pi * self._nodes)) ** -2
        return float(np.max(near**2, initial=0) / 2 / energy)

    def meet(self, one: Shapelets, other: Shapelets) -> bool:
        """Say whether two glitches last into one another."""
        first, second = sorted((one, other), key=lambda shape: shape.onset)
        lasts = (_LASTS + 2 * len(first.impulses)) * first.decay
        return second.onset - first.onset < lasts + _APART * self.width(min(one.decay, other.decay))

    def overlap(self, one: Shapelets, other: Shapelets) -> float:
        if abs(one.centre - other.centre) > 2 * _APART * max(
            map(self.width, (one.decay, other.decay))
        ):
            return 0.0
        first, second = (self.spectra(shape, one.centre)[0] for shape in (one, other))
        return float(abs(np.vdot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second))


def _remove_below(series: Floats, low: float) -> None:
    """Take out a stretch's cosines under the band. Cut off at its ends, they would leak."""
    starts = np.arange(0, len(series), -(-len(series) // _BLOCKS))
    counts = np.diff(starts, append=len(series))
    modes = scipy.fft.dct(np.add.reduceat(series, starts) / counts)
    modes[min(int(1.5 * low * len(series)), _BLOCKS // 16) :] = 0.0
    middles, slow = starts + (counts - 1) / 2, scipy.fft.idct(modes)
    for part in pieces(len(series)):
        series[part] -= np.interp(np.arange(part.start, part.stop), middles, slow)
