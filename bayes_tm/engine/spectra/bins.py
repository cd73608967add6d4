"""`Spectra`: the whitened, re-centred frequency bins of all channels, grouped into noise bands."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_tm.arrays import Complexes, Flags, Floats, Indices
from bayes_tm.dsp.bands import band_sums
from bayes_tm.model.parameters import Shapes

FLOOR = 1e-20
"""The filters are good to 1e-10 in amplitude, so no less of the target's power can be told."""


@dataclass(frozen=True)
class Spectra:
    """``values[0]`` is the target and ``values[1 + i]`` is signal ``i`` delayed by ``centre[i]``.

    A signal with one of the ``shapes`` is also filtered by it, at the logarithms in ``centre``.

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
    shapes: Shapes = field(default_factory=Shapes)
    information_fraction: float = 1.0
    """The share of the bins' information that is real, where some samples were filled in."""
    slipping: tuple[int, ...] = ()
    removed: Floats | None = None
    """By how much the blocks that are already out of the target lowered its power, in each bin."""
    absorbed: Floats | None = None
    """The noise power that those blocks are expected to have taken along."""

    @property
    def signal_count(self) -> int:
        return len(self.centre) - self.shapes.size

    @cached_property
    def sources(self) -> Indices:
        """The signal that each row of ``values`` after the first belongs to."""
        return np.array([*range(self.signal_count), *self.slipping], dtype=int)

    def slip_row(self, signal: int) -> int:
        return 1 + self.signal_count + self.slipping.index(signal)

    def row_amplitudes(self, amplitudes: Floats, nonlinear: Floats) -> Floats:
        """Return the amplitude of each of those rows."""
        if not self.slipping:
            return amplitudes
        slips = amplitudes[..., self.slipping] * (nonlinear - self.centre)[..., self.slipping]
        return np.concatenate([amplitudes, slips], axis=-1)

    @cached_property
    def counts(self) -> Indices:
        return np.diff(self.edges)

    @cached_property
    def limits(self) -> Floats:
        """Each band's lowest frequency, and in a second row its highest."""
        return self.frequencies[[self.edges[:-1], self.edges[1:] - 1]]

    def per_bin(self, values: Any) -> Any:
        """Give each bin the value of its band, along the last axis."""
        return np.repeat(values, self.counts, axis=-1)

    @cached_property
    def target_power(self) -> Floats:
        return self.power(self.values[0]) + self._summed(self.removed)

    @cached_property
    def rounding(self) -> Floats:
        """The least residual power per band that can be told. It keeps a noiseless fit finite."""
        return FLOOR * np.maximum(self.target_power, FLOOR * self.target_power.max())

    @cached_property
    def floor(self) -> Floats:
        """What is added to the residual's power in each band, whatever the parameters."""
        return self.rounding + self._summed(self.absorbed)

    def _summed(self, power: Floats | None) -> Floats | float:
        return 0.0 if power is None else band_sums(power, self.edges)

    def power(self, values: Complexes) -> Floats:
        """Return ``sum |values|^2`` over each band."""
        sizes = np.abs(values)
        return band_sums(np.square(sizes, out=sizes), self.edges)

    def unwhitened(self, values: Complexes) -> Floats:
        """Return the same as a PSD in the user's units, summed over each band."""
        return band_sums(np.abs(values) ** 2 * self.colour, self.edges)

    def delayed(self, signal: int, nonlinear: Floats) -> Complexes:
        """Return one signal's bins at any delays, by a phase ramp from its centre."""
        lag = nonlinear[signal] - self.centre[signal]
        values = self.values[signal + 1]
        if lag and signal in self.slipping:
            values = values + lag * self.values[self.slip_row(signal)]
        for shaped, shape, own in self.shapes:
            if shaped == signal and np.any(nonlinear[own] != self.centre[own]):
                values = values * shape.shape(nonlinear[own], self.frequencies)
                values /= shape.shape(self.centre[own], self.frequencies)
        if not lag:
            return values
        ramp = (-2j * np.pi * lag) * self.frequencies
        return np.multiply(values, np.exp(ramp, out=ramp), out=ramp)

    def slopes(self, amplitudes: Floats, nonlinear: Floats, spread: Floats) -> Complexes:
        """Return the derivative of the model by each parameter: each row of ``spread``."""
        count = self.signal_count
        factors = [(k, 1.0) for k in range(count)]
        factors += [(k, -2j * np.pi * self.frequencies) for k in range(count)]  # type: ignore[misc]
        factors += self.shapes.slopes(nonlinear, self.frequencies)  # type: ignore[arg-type]
        slopes = np.zeros((len(spread), len(self.frequencies)), complex)
        for row, column in np.argwhere(spread):
            signal, factor = factors[column]
            size = 1.0 if column < count else amplitudes[signal]
            slopes[row] += size * factor * self.delayed(signal, nonlinear)
        return slopes

    def residual(self, amplitudes: Floats, nonlinear: Floats) -> Complexes:
        """Return ``R_k = X_k - sum_i theta_i S_ik exp(-2 pi i f_k tau_i)``."""
        residual = self.values[0].copy()
        for signal in np.flatnonzero(amplitudes).tolist():
            residual -= amplitudes[signal] * self.delayed(signal, nonlinear)
        return residual

    def select(self, bands: Flags) -> "Spectra":
        """Return the spectra of some of the bands."""
        bins = self.per_bin(bands)
        kept = {key: getattr(self, key)[..., bins] for key in ("frequencies", "values", "colour")}
        kept |= self._powers(lambda power: power[bins])
        edges = np.r_[0, np.cumsum(self.counts[bands])]
        return replace(self, edges=edges, owners=self.owners[bands], **kept)

    def weighted(self, weights: Floats) -> "Spectra":
        """Return spectra in which each bin's power is multiplied by its weight."""
        powers = self._powers(lambda power: power * weights)
        values, colour = self.values * np.sqrt(weights), self.colour / weights
        return replace(self, values=values, colour=colour, **powers)

    def _powers(self, change: Callable[[Floats], Floats]) -> dict[str, Any]:
        powers = {"removed": self.removed, "absorbed": self.absorbed}
        return {name: change(power) for name, power in powers.items() if power is not None}
