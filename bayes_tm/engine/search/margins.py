"""How much of each stretch's ends a curve cannot vouch for.

A filter remembers what came before a stretch, and a fitted one also looks a little ahead. The
error that this leaves is measured by cutting a stretch short, and filtering both versions.
"""

from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter, uniform_filter1d

from bayes_tm.arrays import Floats
from bayes_tm.dsp.fir import half_width
from bayes_tm.dsp.fourier import FIRST_BIN, detrend, transform
from bayes_tm.dsp.whitening import MAX_ORDER, burg
from bayes_tm.engine.search.curves import Curves
from bayes_tm.engine.spectra.transformer import Transformer

_EDGE_NOISE = 0.1
"""Samples count as known once what lies outside adds under this share to the noise power."""

LONGEST_MARGIN = 0.15
"""The most of a typical stretch that is given up at either end."""

_WORTH_A_ROUND = 1.2
"""A margin that needs to grow by less than this factor stays, since its error dies away fast."""

_HARMLESS = 0.05
"""The share of a band's noise that the ends may add, under the taper."""

_TRIED = ((0, 0), (0.1, 0), (0.25, 0), (0.5, 0), (1, 0), (0.5, 0.25))
"""Margins as shares of the longest. A filter mostly looks back, so the start goes first."""

_NEIGHBOURS = 5
_NOISE_SAMPLES = 8192


def with_margins(
    curves: Curves, transformer: Transformer, amplitudes: Floats, delays: Floats
) -> Curves | None:
    """Return the curves with wider margins, if the ends of the stretches need them."""
    trial, couplings = CutTrial(curves, transformer, amplitudes, delays), []
    for curve, old in enumerate(curves.couplings):
        needed = trial.needed(curve)
        margins = np.where(needed > _WORTH_A_ROUND * np.array(old.margins), needed, old.margins)
        couplings.append(replace(old, margins=tuple(margins.tolist())))
    return None if couplings == curves.couplings else replace(curves, couplings=couplings)


def typical_duration(transformer: Transformer) -> float:
    """Return the length of the stretch in which a typical sample lies, in seconds."""
    lengths = [(r.stop - r.start) / e.fs for e in transformer.experiments for r in e.stretches]
    return float(np.average(lengths, weights=lengths))


class CutTrial:
    """The ``errors`` of each curve's term in the middle of the longest stretch, cut out."""

    def __init__(
        self, curves: Curves, transformer: Transformer, amplitudes: Floats, delays: Floats
    ) -> None:
        index = int(np.argmax([e.longest / e.fs for e in transformer.experiments]))
        experiment, spectra = transformer.experiments[index], transformer.spectra
        span = max(experiment.stretches, key=lambda run: run.stop - run.start)
        self.fs, self.duration = experiment.fs, typical_duration(transformer)
        # The fit's own filter would notch out the very ringing that is sought.
        middle, half = (
            (span.start + span.stop) // 2,
            min((span.stop - span.start) // 6, _NOISE_SAMPLES // 2),
        )
        noise = detrend(
            experiment.residual_over(slice(middle - half, middle + half), amplitudes, delays)
        )
        self.taps = burg([noise], min(MAX_ORDER, half // 4))
        self.level = float(np.convolve(noise, self.taps, "valid").var())
        own, residual = spectra.owners == index, spectra.residual(amplitudes, delays)
        noise = (
            spectra.power(residual * np.sqrt(spectra.colour)) + spectra.rounding
        ) / spectra.counts
        self.limits = spectra.frequencies[[spectra.edges[:-1], spectra.edges[1:] - 1]][:, own]
        self.bands, self.noise = own, noise[own]
        self.floor = np.minimum(self.noise, median_filter(self.noise, _NEIGHBOURS, mode="nearest"))
        """The noise in each band, less any hump that the ends may have put there."""
        bare = replace(
            curves,
            couplings=[replace(c, bulk_lag=0.0, margins=(0.0, 0.0)) for c in curves.couplings],
        )
        self.errors, cut = [], (span.stop - span.start) // 5
        for curve, signal in enumerate(curves.signals):
            series = experiment.series[signal + 1][span]
            whole, part = (
                bare.term(curve, piece, experiment) for piece in (series, series[cut:-cut])
            )
            error = whole[cut:-cut] - part
            self.errors.append(error[np.isfinite(error)])

    def needed(self, curve: int) -> Floats:
        """Return the least margins, in seconds, that keep the series and its spectrum clean."""
        most = LONGEST_MARGIN * self.duration
        least = np.minimum(
            np.divide(_loud_ends(self.errors[curve], self.taps, self.level), self.fs), most
        )
        for shares in _TRIED:
            margins = np.maximum(least, np.multiply(shares, most))
            if self.excess(curve, margins).max() < _HARMLESS:
                return margins
        return least

    def excess(self, curve: int, margins: Floats) -> Floats:
        """Return the power that the ends add to each band with these margins, over the floor."""
        head, tail = np.ceil(margins * self.fs).astype(int)
        error = self.errors[curve][head : len(self.errors[curve]) - tail]
        if len(error) < len(self.taps) + 4 * half_width():
            return np.zeros(len(self.floor))
        white = np.convolve(error, self.taps, "valid")
        size = scipy.fft.prev_fast_len(len(white), real=True)
        power = np.abs(transform(white[:size], self.fs) / np.fft.rfft(self.taps, size)) ** 2
        first, last = (
            np.rint(self.limits * size / self.fs).astype(int).clip(FIRST_BIN, len(power) - 1)
        )
        means = np.array([power[a : b + 1].mean() for a, b in zip(first, last, strict=True)])
        # The lowest band has no neighbour below it, and is mostly beyond so short a piece.
        means[0] = 0.0
        return means * size / self.fs / self.duration / self.floor


def _loud_ends(error: Floats, taps: Floats, level: float) -> list[int]:
    """Return for how many samples, from each end, the whitened error is loud."""
    if len(error) < len(taps) + 2 * half_width():
        return [0, 0]
    white = np.convolve(error, taps, "valid")
    power = uniform_filter1d((white - np.median(white)) ** 2, 2 * half_width())
    quiet = power < _EDGE_NOISE * level
    return [int(side.argmax()) if side.any() else len(side) for side in (quiet, quiet[::-1])]
