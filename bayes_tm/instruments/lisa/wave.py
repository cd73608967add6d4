"""What a gravitational wave does to a link.

A wave travels along ``w``, and light along ``n`` from the emitter to the receiver, in the time
``T``. With ``H = h_ij n^i n^j`` at the emitter, the link's acceleration is c times the rate of
its fractional frequency shift, positive when the link shortens::

    a(t) = c / (2 (1 - w.n)) d/dt [H(t - T) - H(t - w.n T)]  →  -(c T / 2) H''(t)  for f T ≪ 1

The first form is 0/0 for a wave along the arm. But ``H = (1 - (w.n)²) h``, where ``h`` is the
strain in the polarisation that lines up with the arm, so the code cancels the factor.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.dsp.derivative import derivative
from bayes_tm.dsp.interpolation import read_between
from bayes_tm.errors import InputError
from bayes_tm.instruments.lisa.arms import SPEED_OF_LIGHT

Strain = Callable[[Floats, int], tuple[Floats, Floats]]
"""Maps times (s) and an order, 0 to 2, to that time derivative of h+ and h× at the origin."""


@dataclass(frozen=True)
class Monochromatic:
    """The strain ``h+ = plus cos(2 pi f t + phase)`` and ``h× = cross sin(2 pi f t + phase)``.

    Parameters
    ----------
    frequency : float
        ``f``, in Hz.
    plus, cross : float
        The two amplitudes; ``cross`` is 0 by default.
    phase : float, default 0
        In radians.
    """

    frequency: float
    plus: float
    cross: float = 0.0
    phase: float = 0.0

    def __post_init__(self) -> None:
        finite = np.isfinite([self.frequency, self.plus, self.cross, self.phase]).all()
        if not finite or self.frequency <= 0:
            raise InputError(f"cannot use {self}: give finite numbers and a positive frequency.")

    def __call__(self, times: Floats, order: int) -> tuple[Floats, Floats]:
        """Return ``h+`` and ``h×``, or a time derivative of them.

        Parameters
        ----------
        times : ndarray, shape (n,)
            In seconds.
        order : int
            The order of the time derivative; 0 gives the strain itself.

        Returns
        -------
        plus, cross : ndarray, shape (n,)
        """
        rate = 2 * np.pi * self.frequency
        phasor = (1j * rate) ** order * np.exp(1j * (rate * times + self.phase))
        return self.plus * phasor.real, self.cross * phasor.imag


@dataclass(frozen=True)
class Sampled:
    """A strain of any waveform, interpolated from samples. It is NaN near their ends.

    Parameters
    ----------
    recording : Recording
        The channels ``plus`` and ``cross``, with nothing above 0.4 of the rate.
    """

    recording: Recording

    def __call__(self, times: Floats, order: int) -> tuple[Floats, Floats]:
        """Return ``h+`` and ``h×``, or a time derivative of them.

        Parameters
        ----------
        times : ndarray, shape (n,)
            In seconds.
        order : int
            The order of the time derivative; 0 gives the strain itself.

        Returns
        -------
        plus, cross : ndarray, shape (n,)
        """
        data = self.recording
        place = (times - data.start) * data.fs
        index = np.ceil(place)

        def read(name: str) -> Floats:
            series = derivative(data[name], data.fs, order) if order else data[name]
            return read_between(series, index.astype(int), index - place)

        return read("plus"), read("cross")


@dataclass(frozen=True)
class Wave:
    """A plane gravitational wave, ``h_ij = h+ (u u - v v) + h× (u v + v u)``.

    Parameters
    ----------
    strain : Monochromatic or Sampled
        ``h+`` and ``h×`` against time.
    latitude, longitude : float
        The source's ecliptic coordinates, in radians.
    polarization : float, default 0
        In radians. At zero, ``u`` points west and ``v`` north, as in lisagwresponse. The angle
        turns ``u`` towards ``v``.
    """

    strain: Strain
    latitude: float
    longitude: float
    polarization: float = 0.0

    def __post_init__(self) -> None:
        if not (
            abs(self.latitude) <= math.pi / 2 and math.isfinite(self.longitude + self.polarization)
        ):
            raise InputError(
                f"the wave has latitude {self.latitude}, longitude {self.longitude} and "
                f"polarization {self.polarization}: give radians, the latitude within ±pi/2."
            )

    @property
    def basis(self) -> Floats:
        """The rows are ``u``, ``v``, and the direction of travel ``w``."""
        sin, cos = np.sin(self.longitude), np.cos(self.longitude)
        west = np.array([sin, -cos, 0.0])
        travel = -np.array([*(np.cos(self.latitude) * np.array([cos, sin])), np.sin(self.latitude)])
        north = np.cross(travel, west)
        sin, cos = np.sin(self.polarization), np.cos(self.polarization)
        return np.array([cos * west + sin * north, cos * north - sin * west, travel])

    def frequency_shift(self, times: ArrayLike, emitter: ArrayLike, receiver: ArrayLike) -> Floats:
        """Return the fractional shift of the received light's frequency.

        Parameters
        ----------
        times : array_like, shape (n,)
            The times of reception, in seconds.
        emitter, receiver : array_like, shape (3,) or (n, 3)
            The positions at emission and at reception, in m.

        Returns
        -------
        ndarray, shape (n,)
        """
        return self._difference(times, emitter, receiver, 0)

    def acceleration(self, times: ArrayLike, emitter: ArrayLike, receiver: ArrayLike) -> Floats:
        """Return the link's acceleration (m/s²): exact at rest, and to v/c for moving ends.

        Parameters
        ----------
        times : array_like, shape (n,)
            The times of reception, in seconds.
        emitter, receiver : array_like, shape (3,) or (n, 3)
            The positions at emission and at reception, in m.

        Returns
        -------
        ndarray, shape (n,)
        """
        return SPEED_OF_LIGHT * self._difference(times, emitter, receiver, 1)

    def long_wavelength_acceleration(
        self, times: ArrayLike, emitter: ArrayLike, receiver: ArrayLike
    ) -> Floats:
        """Return ``-(c T / 2) H''(t)`` (m/s²), whose relative error is ``pi f T (1 + w.n)``.

        Parameters
        ----------
        times : array_like, shape (n,)
            The times of reception, in seconds.
        emitter, receiver : array_like, shape (3,) or (n, 3)
            The positions at emission and at reception, in m.

        Returns
        -------
        ndarray, shape (n,)
        """
        at_emitter, light_time, along, angle = self._geometry(times, emitter, receiver)
        curvature = (1 - along**2) * self._aligned(at_emitter, angle, 2)
        return -SPEED_OF_LIGHT * light_time / 2 * curvature

    def _difference(
        self, times: ArrayLike, emitter: ArrayLike, receiver: ArrayLike, order: int
    ) -> Floats:
        at_emitter, light_time, along, angle = self._geometry(times, emitter, receiver)
        sent = self._aligned(at_emitter - light_time, angle, order)
        received = self._aligned(at_emitter - along * light_time, angle, order)
        return (1 + along) / 2 * (sent - received)

    def _aligned(self, times: Floats, angle: Floats, order: int) -> Floats:
        plus, cross = self.strain(times, order)
        return plus * np.cos(2 * angle) + cross * np.sin(2 * angle)

    def _geometry(
        self, times: ArrayLike, emitter: ArrayLike, receiver: ArrayLike
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the wave's own time at the emitter, ``T``, ``w.n`` and the arm's angle from u."""
        times = np.atleast_1d(np.asarray(times, dtype=float))
        start, end = (np.asarray(place, dtype=float) for place in (emitter, receiver))
        if times.ndim > 1 or not {start.shape, end.shape} <= {(3,), (len(times), 3)}:
            raise InputError(
                f"the times, emitter and receiver have shapes {times.shape}, {start.shape} and "
                f"{end.shape}: give a series of times, and three coordinates or three per time."
            )
        length = np.linalg.norm(end - start, axis=-1)
        if not (np.isfinite(length).all() and np.isfinite(times).all() and (length > 0).all()):
            raise InputError(
                f"the link is {np.min(length):g} m long at times from {times.min():g} s: give "
                "finite times, and finite positions that are apart."
            )
        basis = self.basis
        on_u, on_v, on_w = basis @ (end - start).T / length
        at_emitter = times - start @ basis[2] / SPEED_OF_LIGHT
        return at_emitter, length / SPEED_OF_LIGHT, on_w, np.arctan2(on_v, on_u)
