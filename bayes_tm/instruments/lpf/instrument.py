"""The constants of the instrument, and its noise."""

import math
from dataclasses import dataclass, fields
from numbers import Real

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from bayes_tm.arrays import Floats
from bayes_tm.errors import InputError

TARGET = "x12:d2"
SIGNALS = ("x1", "x12", "f_sus")
"""The three signals of Congedo (2015), Table I."""
LEAK = "x1:d2"
"""The signal through which the leak of ``x1`` into ``x12`` reaches the target."""
BAND = (2e-4, 0.1)
MAX_DELAY = 2.0
"""The band (Hz) and the range of delays (s) of the package's own fits to this instrument."""

_SIGNED = ("omega1_squared", "omega2_squared", "gravity_gradient", "leak")


@dataclass(frozen=True)
class Pathfinder:
    """The sensitive axis of LISA Pathfinder, in SI units.

    With ``x1`` the position of test mass 1 in the spacecraft, ``x12`` that of test mass 2
    relative to test mass 1, ``m`` and ``M`` the two masses and ``w1``, ``w2`` the stiffnesses::

        x12'' = -(w2 - 2 Gamma) x12 - (w2 - w1) x1 + A_sus f_sus(t - tau_sus) / m + a12
        x1''  = -w1 x1 - Gamma x12 + A_df f_df(t - tau_df) / M + a1
                + (m / M) [A_sus f_sus(t - tau_sus) / m - w1 x1 - w2 (x1 + x12)]

    The bracket is the spacecraft's recoil. Each force is signed so that it increases its own
    coordinate. The interferometer reads ``x1`` and ``x12 + leak x1``, each with its noise.

    The defaults make the coefficients of the measured channels those of Congedo (2015),
    Table I. The noise levels on ``x12`` are those of the flight; the noise of the thrusters and
    of ``x1``, the knees, the bandwidths and the thrusters' delay are plausible choices.

    Parameters
    ----------
    test_mass, spacecraft_mass : float
        ``m`` and ``M``, in kg.
    omega1_squared, omega2_squared, gravity_gradient : float
        ``w1``, ``w2`` and ``Gamma``, in s⁻².
    suspension_gain, drag_free_gain : float
        ``A_sus`` and ``A_df``: the force applied over that commanded.
    suspension_delay, drag_free_delay : float
        ``tau_sus`` and ``tau_df``, in seconds.
    suspension_bandwidth, drag_free_bandwidth : float
        Of the two loops, in Hz.
    leak : float
        The share of ``x1`` in the readout of ``x12``.
    acceleration_noise, readout_noise, x1_readout_noise, thruster_noise : float
        The white ASDs of ``a12`` (m s⁻²/√Hz), of the readouts of ``x12`` and ``x1`` (m/√Hz), and of
        the thrust (N/√Hz).
    acceleration_knee, readout_knee, thruster_knee : float
        In Hz. Each PSD is ``level² (1 + (knee / f)²)``.
    """

    test_mass: float = 1.96
    spacecraft_mass: float = 422.7
    omega1_squared: float = -1.378787e-6
    omega2_squared: float = -2.128e-6
    gravity_gradient: float = 1e-9
    suspension_gain: float = 0.5356 * 1.96
    suspension_delay: float = 0.4965
    suspension_bandwidth: float = 1e-3
    drag_free_gain: float = 1.02
    drag_free_delay: float = 0.2
    drag_free_bandwidth: float = 0.1
    leak: float = 1e-4
    acceleration_noise: float = 5.2e-15
    acceleration_knee: float = 2.5e-4
    readout_noise: float = 34.8e-15
    x1_readout_noise: float = 1e-13
    readout_knee: float = 2e-3
    thruster_noise: float = 1e-7
    thruster_knee: float = 1e-3

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"{name} is {value!r}: give a finite number, in SI units.")
            if name.endswith(("mass", "gain", "bandwidth")) and value <= 0:
                raise InputError(f"{name} is {value!r}: give a value above zero.")
            if name not in _SIGNED and value < 0:
                raise InputError(f"{name} is {value!r}: give zero or more.")

    @property
    def omega12_squared(self) -> float:
        """The differential stiffness ``w2 - w1``, in s⁻²."""
        return self.omega2_squared - self.omega1_squared

    def physical(self) -> dict[str, float]:
        """Return the true values of what `physical_parameters` estimates."""
        names = ("omega1_squared", "omega2_squared", "omega12_squared")
        return {name: getattr(self, name) for name in names} | {"A_sus": self.suspension_gain}

    def couplings(self) -> dict[str, tuple[float, float]]:
        """Return each signal's true amplitude and delay (s) in the fit of ``x12:d2``.

        The channels are the readouts, so the leak adds a signal and changes the term in ``x1``.
        """
        stiffness = 2 * self.gravity_gradient - self.omega2_squared
        return {
            "x1": (-self.omega12_squared - self.leak * stiffness, 0.0),
            "x12": (stiffness, 0.0),
            "f_sus": (self.suspension_gain / self.test_mass, self.suspension_delay),
            LEAK: (self.leak, 0.0),
        }

    def psd(self, frequencies: ArrayLike) -> Floats:
        """Return the one-sided PSD of the calibrated acceleration, in m² s⁻⁴/Hz.

        It is ``S_a + ((2 pi f)² + theta_x12)² S_x12 + (leak (2 pi f)² - theta_x1)² S_x1``:
        the force noise, and each readout's noise passed through the operator Δ.

        Parameters
        ----------
        frequencies : array_like, shape (n,)
            In Hz.

        Returns
        -------
        ndarray, shape (n,)
        """
        f = np.asarray(frequencies, dtype=float)
        square, theta = (2 * np.pi * f) ** 2, self.couplings()
        return (
            red_psd(f, self.acceleration_noise, self.acceleration_knee)
            + (square + theta["x12"][0]) ** 2 * red_psd(f, self.readout_noise, self.readout_knee)
            + (self.leak * square - theta["x1"][0]) ** 2
            * red_psd(f, self.x1_readout_noise, self.readout_knee)
        )


def red_psd(frequencies: Floats, level: float, knee: float) -> Floats:
    """Return ``level² (1 + (knee / f)²)``, the shape of every noise source."""
    return level**2 * (1 + (knee / frequencies) ** 2)


def red_noise(rng: np.random.Generator, count: int, fs: float, level: float, knee: float) -> Floats:
    """Draw Gaussian samples whose one-sided PSD is `red_psd`."""
    length = scipy.fft.next_fast_len(count, real=True)
    spectrum = scipy.fft.rfft(rng.standard_normal(length))
    spectrum[0] = 0
    spectrum[1:] *= np.sqrt(red_psd(scipy.fft.rfftfreq(length, 1 / fs)[1:], level, knee) * fs / 2)
    return scipy.fft.irfft(spectrum, length)[:count]
