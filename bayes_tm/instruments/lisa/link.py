"""One link: two spacecraft, each following its own test mass (Congedo 2015, section II).

Test mass 1 receives the light that test mass 2 sent ``T`` earlier. Along the light's direction
of travel, ``x1`` and ``x2`` are each test mass's place relative to its spacecraft, on that
spacecraft's own time, and ``X12(t)`` is spacecraft 2 at ``t - T`` relative to spacecraft 1 at
``t``. ``f1`` and ``f2`` are the drag-free thrusts per unit spacecraft mass. All are in SI units.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.data import Recording
from bayes_tm.dsp.derivative import derivative
from bayes_tm.dsp.interpolation import delay
from bayes_tm.errors import InputError


@dataclass(frozen=True)
class DragFree:
    """A spacecraft that follows its test mass along one axis.

    The default loop is loose, as for a calibration: it lets the stiffness show.

    Parameters
    ----------
    stiffness : float, default -1.4e-6
        In s⁻². The test mass feels ``-stiffness x``.
    mass_ratio : float, default 1.96 / 422.7
        The test mass over the spacecraft, which feels so much of the opposite acceleration.
    bandwidth : float, default 0.02
        In Hz. The thrust is ``K x``, with ``K(s) = w0² + √2 w0 s`` and ``w0 = 2 pi bandwidth``.
    """

    stiffness: float = -1.4e-6
    mass_ratio: float = 1.96 / 422.7
    bandwidth: float = 0.02

    def __post_init__(self) -> None:
        finite = np.isfinite([self.stiffness, self.mass_ratio, self.bandwidth]).all()
        if not finite or self.mass_ratio < 0 or self.bandwidth <= 0:
            raise InputError(
                f"cannot use {self}: give finite numbers, a mass ratio of zero or more, and a "
                "positive bandwidth."
            )
        if (2 * math.pi * self.bandwidth) ** 2 + (1 + self.mass_ratio) * self.stiffness <= 0:
            raise InputError(
                f"a loop of {self.bandwidth:g} Hz cannot hold a stiffness of {self.stiffness:g} "
                "s^-2, and the test mass would run away. Raise the bandwidth."
            )

    def respond(
        self, frequencies: Floats, on_mass: Complexes, on_spacecraft: Complexes
    ) -> tuple[Complexes, Complexes, Complexes]:
        """Return the spectra of ``x``, the thrust and the spacecraft's acceleration.

        Parameters
        ----------
        frequencies : ndarray, shape (n,)
            In Hz.
        on_mass, on_spacecraft : complex ndarray, shape (n,)
            The spectra of the outside forces per unit mass.

        Returns
        -------
        x, thrust, acceleration : complex ndarray, shape (n,)
            The thrust is per unit mass too.
        """
        s, corner = 2j * np.pi * frequencies, 2 * np.pi * self.bandwidth
        controller = corner**2 + math.sqrt(2) * corner * s
        x = (on_mass - on_spacecraft) / (s**2 + (1 + self.mass_ratio) * self.stiffness + controller)
        thrust = controller * x
        return x, thrust, on_spacecraft + thrust + self.mass_ratio * self.stiffness * x


@dataclass(frozen=True)
class Link:
    """The equations of motion of a link, solved for the forces. Results are NaN near the ends.

    Parameters
    ----------
    receiver, emitter : DragFree, optional
        Spacecraft 1 and 2. By default their stiffnesses are -1.4e-6 and -2.1e-6 s⁻².
    light_time : float, default 3.3356
        ``T``, in seconds.
    """

    receiver: DragFree = DragFree(-1.4e-6)
    emitter: DragFree = DragFree(-2.1e-6)
    light_time: float = 3.3356

    def __post_init__(self) -> None:
        if not 0 <= self.light_time < math.inf:
            raise InputError(f"the light time is {self.light_time}: give zero or more seconds.")

    def local_accelerations(self, data: Recording) -> tuple[Floats, Floats]:
        """Return ``a_i = x_i'' + (1 + m_i) omega_i² x_i + f_i`` for the receiver and the emitter.

        Each is the outside force per unit mass on the test mass, less that on its spacecraft.

        Parameters
        ----------
        data : Recording
            The channels ``x1``, ``x2``, ``X12`` (m), ``f1`` and ``f2`` (m/s²), as from
            `simulate_link`.

        Returns
        -------
        a1, a2 : ndarray, shape (samples,)
            In m/s².
        """

        def local(end: DragFree, x: Floats, thrust: Floats) -> Floats:
            return derivative(x, data.fs, 2) + (1 + end.mass_ratio) * end.stiffness * x + thrust

        return local(self.receiver, data["x1"], data["f1"]), local(
            self.emitter, data["x2"], data["f2"]
        )

    def spacecraft_acceleration(self, data: Recording) -> Floats:
        """Return ``A12 = X12'' + [m_1 omega_1² x1 + f1](t) - [m_2 omega_2² x2 + f2](t - T)``.

        Parameters
        ----------
        data : Recording
            The channels ``x1``, ``x2``, ``X12`` (m), ``f1`` and ``f2`` (m/s²), as from
            `simulate_link`.

        Returns
        -------
        ndarray, shape (samples,)
            In m/s².
        """
        near = self.receiver.mass_ratio * self.receiver.stiffness * data["x1"] + data["f1"]
        far = self.emitter.mass_ratio * self.emitter.stiffness * data["x2"] + data["f2"]
        return derivative(data["X12"], data.fs, 2) + near - self._received(far, data.fs)

    def displacement(self, data: Recording) -> Floats:
        """Return ``x12 = x2(t - T) - x1(t) + X12(t)``: from test mass to test mass, in m.

        Parameters
        ----------
        data : Recording
            The channels ``x1``, ``x2``, ``X12`` (m), ``f1`` and ``f2`` (m/s²), as from
            `simulate_link`.

        Returns
        -------
        ndarray, shape (samples,)
        """
        return self._received(data["x2"], data.fs) - data["x1"] + data["X12"]

    def acceleration(self, data: Recording) -> Floats:
        """Return ``a12 = x12'' + omega_2² x2(t - T) - omega_1² x1(t)``, in m/s².

        This is the outside force per unit mass on test mass 2 at ``t - T``, less that on test
        mass 1. Neither the thrusts nor the mass ratios enter.

        Parameters
        ----------
        data : Recording
            The channels ``x1``, ``x2``, ``X12`` (m), ``f1`` and ``f2`` (m/s²), as from
            `simulate_link`.

        Returns
        -------
        ndarray, shape (samples,)
        """
        far = self.emitter.stiffness * self._received(data["x2"], data.fs)
        near = self.receiver.stiffness * data["x1"]
        return derivative(self.displacement(data), data.fs, 2) + far - near

    def _received(self, series: Floats, fs: float) -> Floats:
        return delay(series, self.light_time * fs)
