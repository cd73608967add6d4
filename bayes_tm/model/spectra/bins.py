"""`Spectra`: the whitened, re-centred frequency bins of all channels, grouped into noise bands."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_tm.arrays import Complexes, Flags, Floats, Indices
from bayes_tm.dsp.bands import band_sums

_FLOOR = 1e-20
"""The filters are good to 1e-10 in amplitude, so no less of the target's power can be told."""


@dataclass(frozen=True)
class Spectra:
    """``values[0]`` is the target and ``values[1 + i]`` is signal ``i`` delayed by ``centre[i]``.

    Bins are sorted by frequency within each experiment, and the experiments follow one another.
    Band ``b`` spans ``edges[b]:edges[b + 1]`` and belongs to experiment ``owners[b]``. A bin's
    power times its ``colour`` is a PSD in the user's units.

    Away from its centre by ``d``, a signal is ``exp(-2 pi i f d) (S + d U)``. The slip ``U``
    (see `bayes_tm.dsp.fourier.slip`) is negligible for most signals. For those listed in
    ``slipping`` it is a further row of ``values``: a channel that shares the signal's delay and
    has ``d`` times its amplitude.
    """

    frequencies: Floats
    values: Complexes
    colour: Floats
    edges: Indices
    owners: Indices
    centre: Floats
    slipping: tuple[int, ...] = ()

    @cached_property
    def sources(self) -> Indices:
        """The signal that each row of ``values`` after the first belongs to."""
        return np.array([*range(len(self.centre)), *self.slipping], dtype=int)

    def slip_row(self, signal: int) -> int:
        return 1 + len(self.centre) + self.slipping.index(signal)

    def row_amplitudes(self, amplitudes: Floats, delays: Floats) -> Floats:
        """Return the amplitude of each of those rows."""
        if not self.slipping:
            return amplitudes
        slips = (amplitudes * (delays - self.centre))[..., self.slipping]
        return np.concatenate([amplitudes, slips], axis=-1)

    @cached_property
    def counts(self) -> Indices:
        return np.diff(self.edges)

    @cached_property
    def target_power(self) -> Floats:
        return self.power(self.values[0])

    @cached_property
    def floor(self) -> Floats:
        """The least residual power per band. It keeps a noiseless fit finite."""
        return _FLOOR * np.maximum(self.target_power, _FLOOR * self.target_power.max())

    def power(self, values: Complexes) -> Floats:
        """Return ``sum |values|^2`` over each band."""
        return band_sums(values.real**2 + values.imag**2, self.edges)

    def delayed(self, signal: int, seconds: float) -> Complexes:
        """Return one signal's bins at any delay, by a phase ramp from its centre."""
        lag = seconds - self.centre[signal]
        values = self.values[signal + 1]
        if lag == 0:
            return values
        if signal in self.slipping:
            values = values + lag * self.values[self.slip_row(signal)]
        return values * np.exp((-2j * np.pi * lag) * self.frequencies)

    def residual(self, amplitudes: Floats, delays: Floats) -> Complexes:
        """Return ``R_k = X_k - sum_i theta_i S_ik exp(-2 pi i f_k tau_i)``."""
        residual = self.values[0].copy()
        for signal in np.flatnonzero(amplitudes).tolist():
            residual -= amplitudes[signal] * self.delayed(signal, delays[signal])
        return residual

    def select(self, bands: Flags) -> "Spectra":
        """Return the spectra of some of the bands."""
        bins = np.repeat(bands, self.counts)
        return replace(
            self,
            frequencies=self.frequencies[bins],
            values=self.values[:, bins],
            colour=self.colour[bins],
            edges=np.r_[0, np.cumsum(self.counts[bands])],
            owners=self.owners[bands],
        )

    def weighted(self, weights: Floats) -> "Spectra":
        """Return spectra in which each bin's power is multiplied by its weight."""
        return replace(self, values=self.values * np.sqrt(weights), colour=self.colour / weights)
