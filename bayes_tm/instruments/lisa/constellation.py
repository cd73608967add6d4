"""Six links with their witnesses and light times, and what TDI makes of them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.dsp.derivative import derivative
from bayes_tm.dsp.fir import PASSBAND, filter_aligned
from bayes_tm.errors import InputError
from bayes_tm.instruments.lisa import tdi
from bayes_tm.instruments.lisa.arms import LINKS, Arms, derivative_order
from bayes_tm.instruments.lisa.clocks import Clocks
from bayes_tm.instruments.lisa.couplings import Coupling
from bayes_tm.phrases import rounded_down, rounded_up

LOWEST_CUTOFF = 1e-3
"""Of the rate. Here the low-pass filter already takes 40,000 samples from each stretch."""
_ATTENUATION_DB = 120.0


class Constellation:
    """LISA's links and witnesses, with the light times that TDI needs.

    Parameters
    ----------
    recording : Recording
        The witnesses, and the channels ``link_12``, ``link_21``, ... in SI units. A link is
        positive when it shortens: a velocity is c times the fractional frequency shift.
    light_times : mapping of str to float or array_like
        In seconds, as for `Arms`.
    quantity : {"displacement", "velocity", "acceleration"}, default "acceleration"
        What the links hold.
    cutoff : float, optional
        The highest clean frequency in Hz, at which every combination is low-passed. Give it if the
        links hold laser noise. That does not cancel where it is aliased, nor above 0.4 of the
        sampling rate, and what is left there leaks into spectra.
    clocks : Clocks, optional
        The measured clock noise to remove, as `read_lisainstrument` supplies it.
    """

    def __init__(
        self,
        recording: Recording,
        light_times: Mapping[str, ArrayLike],
        quantity: str = "acceleration",
        cutoff: float | None = None,
        clocks: Clocks | None = None,
    ) -> None:
        derivative_order(quantity)
        self.recording, self.quantity, self.clocks = recording, quantity, clocks
        self.arms = Arms(light_times, recording.fs)
        self.cutoff = cutoff
        self._taps = np.ones(1) if cutoff is None else _low_pass(cutoff, recording.fs)

    def michelson(self, channel: str = "X", generation: int = 2) -> Floats:
        """Return X, Y or Z in m/s², less the clock noise if that was measured.

        Parameters
        ----------
        channel : {"X", "Y", "Z"}, default "X"
            The Michelson combination.
        generation : {1, 2}, default 2
            The generation of TDI.

        Returns
        -------
        ndarray, shape (samples,)
            NaN near the ends and around gaps.
        """
        links = {link: self.recording[f"link_{link}"] for link in tdi.links_of(channel)}
        series = self._acceleration(
            tdi.michelson(links, self.arms, channel, generation, self.quantity), self.quantity
        )
        if self.clocks is None:
            return series
        noise = self.clocks.noise(self.arms, channel, generation)
        return series - self._acceleration(noise, "velocity")

    def response(self, coupling: Coupling, channel: str = "X", generation: int = 2) -> Floats:
        """Return what a coupling of unit size adds to `michelson`.

        Parameters
        ----------
        coupling : Coupling
            Its witness must be a channel of the recording.
        channel : {"X", "Y", "Z"}, default "X"
            The Michelson combination.
        generation : {1, 2}, default 2
            The generation of TDI.

        Returns
        -------
        ndarray, shape (samples,)
            In m/s² per unit of the coefficient.
        """
        near, far = coupling.bench, coupling.bench[::-1]
        links = dict.fromkeys(LINKS, np.zeros(len(self.recording)))
        if near not in tdi.links_of(channel):
            return links[near]
        witness = self.recording[coupling.witness]
        # An offset has no effect, but its rounding would, and so would its Doppler factor.
        known = witness[np.isfinite(witness)]
        witness = witness - (np.median(known) if len(known) else 0.0)
        if coupling.local:
            links[near] = coupling.local * witness
        if coupling.distant:
            links[far] = coupling.distant * self.arms.delay(far, witness, coupling.quantity)
        series = tdi.michelson(links, self.arms, channel, generation, coupling.quantity)
        return self._acceleration(series, coupling.quantity)

    def _acceleration(self, series: Floats, quantity: str) -> Floats:
        order = 2 - derivative_order(quantity)
        series = filter_aligned(series, self._taps, -(len(self._taps) // 2))
        return derivative(series, self.recording.fs, order) if order else series


def checked_cutoff(cutoff: float, fs: float) -> float:
    if not LOWEST_CUTOFF * fs <= cutoff <= PASSBAND * fs:
        low, high = rounded_up(LOWEST_CUTOFF * fs), rounded_down(PASSBAND * fs)
        raise InputError(f"the cutoff is {cutoff} Hz: give one from {low:g} to {high:g} Hz.")
    return cutoff


def _low_pass(cutoff: float, fs: float) -> Floats:
    """Return symmetric taps that pass up to ``cutoff`` and stop from 1.2 times that."""
    from scipy.signal import firwin, kaiserord

    count, beta = kaiserord(_ATTENUATION_DB, 0.2 * checked_cutoff(cutoff, fs) / (fs / 2))
    return firwin(count | 1, 1.1 * cutoff, window=("kaiser", beta), fs=fs)
