"""The residual's lines, which are set aside from the smooth spectrum and measured on their own.

A line is what the record cannot resolve. Anything wider belongs to the curve.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_tm.arrays import TINY, Complexes, Flags, Floats, Indices
from bayes_tm.dsp.fourier import GAMMA, UNLEAKED_GAMMA, leakage, unleaked
from bayes_tm.dsp.lines import BESIDE, HIGH, LOBE, WIDEST, line_peaks
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.noise.curve import Curve
from bayes_tm.noise.periodogram import Periodogram
from bayes_tm.significance import statistics

_FALSE_LINE, _SPARE = 0.01, 1.25
"""How often a spectrum may show a line that is not there; and a margin for the level's own
error."""

_LEVEL_BINS = 128
"""On each side of a weak line, so many bins give the level to a tenth."""

_CORE = 4.5
"""In bins. Within this, no window tells the noise from a line."""

_WINGS, _RESOLVED = 4.0, 0.01
"""A peak is resolved if both its wings, out to twice the core, stand so many times over the level
and hold this share of its height. A resonance's do once it is over a bin wide."""

_TOP, _SPILT, _FAINT = 1.5, 0.17, 3000
"""Beyond so many bins, a tone has at most this share of its top's power. That tells a peak which is
under so many times the level, and whose wings are lost in the noise."""

_TOLERATED = 0.1
"""The share of the noise that a line may leak into a bin which is kept."""

_FEWEST_LEFT = 8


@dataclass(frozen=True)
class NoiseLine:
    """A line at ``frequency`` Hz, with draws of its ``rms`` in the target's unit.

    It is no wider than the record's ``resolution``, in Hz.
    """

    frequency: float
    rms: Floats
    resolution: float

    def psd(self, frequencies: Floats) -> Floats:
        """Return about the PSD that the line adds to the bins of a record of the same length.

        Parameters
        ----------
        frequencies : ndarray, shape (n,)
            In Hz.

        Returns
        -------
        ndarray, shape (n,)
            In the target's unit squared per Hz.
        """
        away = np.abs(frequencies - self.frequency) / self.resolution
        return (away < _CORE) * np.median(self.rms) ** 2 / (2 * _CORE * self.resolution)

    def to_dict(self) -> dict[str, Any]:
        """Return the frequency, and the statistics of the rms, as JSON values."""
        return {"frequency": self.frequency, "rms": statistics(self.rms)}


class Lines:
    """The lines among the ``bins`` of one ``recording``, which are the ``own`` of a fit's."""

    def __init__(self, fit: SettledFit, recording: int, own: slice, bins: Periodogram) -> None:
        self._fit, self._recording, self._own, self._bins = fit, recording, own, bins
        self._stretches = [k - own.start for r, k in fit.transformer.stretch_bins if r == recording]
        power, count = bins.power, len(self._stretches)
        # Two thresholds: one for a level that only the nearest bins give, and one for a known
        # level.
        sure, least = line_peaks(power, count), _SPARE * np.log(len(power) / _FALSE_LINE)
        peaks = line_peaks(power, count, HIGH / 6)
        # In red noise only the bins below a peak can vouch for it, and the first have too few.
        weak = (k for k in peaks if k >= BESIDE * count)
        sure += [k for k in weak if power[k] > least * max(self._levels(power, k))]
        peaks = [k for k in peaks if k in sure]
        self._heights: dict[int, float] = {}
        if not peaks:
            return
        self._durations = fit.transformer.durations[own]
        floor, colour = bin_floor(fit)[own], fit.spectra.colour[own]
        # The bins have any rounding's noise taken out, and the couplings' uncertainty put in.
        scale = colour * np.sqrt(bins.shape / (GAMMA * fit.spectra.information_fraction))
        extra = np.maximum(power - scale * (np.abs(fit.residual[own]) ** 2 + floor), 0.0)
        # A filter that notches a line bends the bins beside it. With none, red noise leaks there.
        tilts = fit.transformer.tilts[own]
        white = self._unleaked(fit.residual[own] / tilts) * tilts**2
        plain = self._unleaked(fit.plain_residual[own]) / colour
        views = [(view + floor) * scale + extra for view in (white, plain)]
        self._blurred = views[0].copy()
        for peak in peaks:
            near = self._near(peak, 2 * BESIDE)[0]
            clearer = min(views, key=lambda view: np.log(view[near]).sum())
            self._blurred[near] = clearer[near]
        for peak in peaks:
            sides = self._levels(self._blurred, peak)
            if not self._resolved(peak, max(sides)):
                self._heights[peak] = float(power[peak] / min(sides))

    def _unleaked(self, bins: Complexes) -> Floats:
        power = np.empty(len(bins))
        for places in self._stretches:
            power[places] = np.abs(unleaked(bins[places])) ** 2
        return power

    def _levels(self, power: Floats, peak: int) -> list[float]:
        """Return the noise below a peak and above it."""
        lobe, reach = (size * len(self._stretches) for size in (LOBE, _LEVEL_BINS))
        sides = power[max(peak - reach, 0) : peak - lobe + 1], power[peak + lobe : peak + reach]
        return [float(np.sort(side)[len(side) // 2] / np.log(2) + TINY) for side in sides]

    def _near(self, peak: int, reach: float) -> tuple[Indices, Floats]:
        """Return the bins within a ``reach`` of a peak, and their offsets, in their own steps."""
        frequency = self._bins.frequency
        ends = frequency[peak] + np.array([-reach, reach]) / self._durations.min()
        places = np.arange(*np.searchsorted(frequency, ends))
        offsets = (frequency[places] - frequency[peak]) * self._durations[places]
        return places[np.abs(offsets) < reach], offsets[np.abs(offsets) < reach]

    def _resolved(self, peak: int, level: float) -> bool:
        places, offsets = self._near(peak, 2 * _CORE)
        wings = [self._blurred[places[side * offsets > _CORE]] for side in (-1, 1)]
        lower = min((wing.mean() for wing in wings if wing.size), default=0.0)
        power, beside = self._bins.power[places], np.abs(offsets) < _CORE
        top, beside = power[np.abs(offsets) < _TOP].sum(), beside & (np.abs(offsets) >= _TOP)
        chance = level * (beside.sum() + 3 * np.sqrt(beside.sum()))
        broad = top < _FAINT * level and power[beside].sum() > _SPILT * top + chance
        return bool(broad or lower > max(_WINGS * level, _RESOLVED * self._bins.power[peak]))

    def without(self) -> tuple[Periodogram, Flags]:
        """Return the bins that no line reaches, and mark them. Near one, they are `unleaked`."""
        bins = self._bins
        kept, skirts = np.ones(len(bins.power), bool), np.zeros(len(bins.power), bool)
        for peak, height in self._heights.items():
            places, offsets = self._near(peak, WIDEST)
            away = np.maximum(np.abs(offsets) - 0.5, LOBE)
            skirts[places] |= (away < BESIDE) | (height * leakage(away) > _TOLERATED)
            left = (4 / (np.pi * away * (away**2 - 1) * (away**2 - 4))) ** 2
            kept[places] &= (np.abs(offsets) > _CORE) & (height * left < _TOLERATED)
        if kept.all() or kept.sum() < _FEWEST_LEFT:
            self._heights = {}
            return bins, np.ones(len(kept), bool)
        power = np.where(skirts, self._blurred, bins.power)
        shape = bins.shape * np.where(skirts, UNLEAKED_GAMMA / GAMMA, 1.0)
        return replace(bins, power=power, shape=shape).only(kept), kept

    def measured(self, curve: Curve, rng: np.random.Generator) -> list[NoiseLine]:
        """Return each line, from the power that it adds to the ``curve`` in the plain residual."""
        peaks, bins, found = np.array(sorted(self._heights), int), self._bins, []
        if not peaks.size:
            return []
        plain, count = self._fit.plain_residual[self._own], len(curve.coefficients)
        duration = sum(self._durations[places[0]] for places in self._stretches)
        middle = curve.middle()
        for peak in peaks.tolist():
            level, away = np.exp(middle(bins.frequency[[peak]]))[0, 0], np.arange(LOBE, WIDEST)
            skirts = np.abs(plain[peak]) ** 2 * leakage(away[:-1])
            places = self._near(peak, away[np.argmax(np.r_[skirts < level, True])] + 0.5)[0]
            distances = np.abs(bins.frequency[places, None] - bins.frequency[peaks])
            places = places[peaks[distances.argmin(axis=1)] == peak]
            noise = np.exp(middle(bins.frequency[places]))[0]
            excess = max(float(np.sum(np.abs(plain[places]) ** 2 - noise)), level)
            # A line of few cycles also beats with its own image at the negative frequency.
            beat = excess * leakage(2 * bins.frequency[peak] * self._durations[peak]) ** 0.5
            sd = np.sqrt((2 * excess * level + noise @ noise) / bins.shape[peak] + beat**2)
            drawn = np.abs(excess + sd * rng.standard_normal(count))
            drawn *= np.resize(bins.factors[:, bins.band[peak]], count)
            longest = max(self._stretches, key=len)
            frequency = _centre(bins.frequency[longest], plain[longest], bins.frequency[peak])
            drawn /= self._kept(frequency, places, duration)
            found.append(NoiseLine(frequency, np.sqrt(drawn / duration), 1 / self._durations.max()))
        return found

    def _kept(self, frequency: float, places: Indices, duration: float) -> float:
        """Return the share of a steady tone's power that a robust fit leaves in some bins.

        Its weights lower the tone, and those that change quickly also move some to other bins.
        """
        experiments = self._fit.transformer.experiments
        own = experiments[self._recording]
        if own.treatment.weights is None and not own.treatment.octaves:
            return 1.0
        series = {k: np.zeros(len(e.series[0])) for k, e in enumerate(experiments)}
        cycles = frequency / own.fs * np.arange(len(own.series[0]))
        series[self._recording] = np.sqrt(2) * np.sin(2 * np.pi * cycles)
        bins = self._fit.transformer.unfiltered(series)[self._own][places]
        return float(np.sum(np.abs(bins) ** 2) / duration)


def _centre(frequencies: Floats, bins: Floats, near: float) -> float:
    """Return the centroid of the power near a frequency, which is exact for a pure tone."""
    peak = int(np.abs(frequencies - near).argmin())
    own = slice(max(peak - 2 * LOBE, 0), peak + 2 * LOBE + 1)
    core: Flags = np.abs(np.arange(len(frequencies))[own] - peak) <= LOBE
    power = np.abs(unleaked(bins[own])) ** 2 * core + TINY
    return float(np.average(frequencies[own], weights=power))


def bin_floor(fit: SettledFit) -> Floats:
    """Return what is added to each whitened bin: rounding, and the noise that blocks took along."""
    spectra = fit.spectra
    floor: Floats = spectra.per_bin(spectra.rounding / spectra.counts) + TINY
    return floor if spectra.absorbed is None else floor + spectra.absorbed
