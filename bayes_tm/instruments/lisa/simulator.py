"""Simulated links: one alone, or the six of a constellation with eLISA's arms of 1e9 m."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from types import MappingProxyType

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.data import Recording
from bayes_tm.errors import InputError
from bayes_tm.instruments.lisa.arms import LINKS, SPEED_OF_LIGHT, Arms
from bayes_tm.instruments.lisa.constellation import Constellation
from bayes_tm.instruments.lisa.link import DragFree, Link
from bayes_tm.instruments.lisa.synthesis import Synthesiser
from bayes_tm.instruments.lisa.wave import Wave
from bayes_tm.progress import stage

WAVELENGTH = 1064e-9

STIFFNESSES = MappingProxyType(
    {"12": -1.4e-6, "13": -2.1e-6, "21": -0.9e-6, "23": -1.2e-6, "31": -1.7e-6, "32": -1.9e-6}
)
LIGHT_TIMES = MappingProxyType(
    {"12": 3.3360, "21": 3.3354, "13": 3.3105, "31": 3.3111, "23": 3.3582, "32": 3.3579}
)
ARM_RATES = MappingProxyType(
    {"12": 3e-8, "21": 3e-8, "13": -2e-8, "31": -2e-8, "23": 1e-8, "32": 1e-8}
)
"""Seconds per second: 3e-8 is 9 m/s."""


@dataclass(frozen=True)
class Noise:
    """One-sided ASDs, each white unless said otherwise. The levels are plausible, not a design.

    Parameters
    ----------
    test_mass : float, default 1.2e-15
        On each test mass, in m s⁻²/√Hz. It rises as 1/f under 0.4 mHz.
    spacecraft : float, default 2.4e-10
        Thruster and solar noise, in m s⁻²/√Hz.
    readout : float, default 1e-11
        Of the long interferometer, in m/√Hz.
    laser : float, default 30
        Of each spacecraft's laser, in Hz/√Hz.
    """

    test_mass: float = 1.2e-15
    spacecraft: float = 2.4e-10
    readout: float = 1e-11
    laser: float = 30.0

    def __post_init__(self) -> None:
        if not all(0 <= level < np.inf for level in astuple(self)):
            raise InputError(f"cannot use {self}: each level must be finite, and zero or more.")

    def on_test_mass(self, frequencies: Floats) -> Floats:
        """Return the ASD on one test mass, in m s⁻²/√Hz, at ``frequencies`` in Hz."""
        return self.test_mass * np.hypot(1, 4e-4 / frequencies)


NOMINAL_LINK, NOMINAL_NOISE = Link(), Noise()


@dataclass(frozen=True)
class Simulation:
    """A ``constellation``, its ``truth`` by coupling name, and its twin with no stiffness term."""

    constellation: Constellation
    truth: dict[str, float]
    uncoupled: Constellation


def simulate_link(
    rng: np.random.Generator,
    link: Link = NOMINAL_LINK,
    noise: Noise = NOMINAL_NOISE,
    duration: float = 100_000.0,
    fs: float = 1.0,
) -> Recording:
    """Simulate one link between two drag-free spacecraft.

    There is no laser noise: it would bury a single link, and only TDI removes it.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of randomness.
    link : Link, optional
        By default, the nominal one.
    noise : Noise, optional
        By default, the nominal levels.
    duration : float, default 100000
        In seconds.
    fs : float, default 1
        The sampling rate, in Hz.

    Returns
    -------
    Recording
        ``x1``, ``x2``, ``X12`` and ``x12`` in m; the thrusts ``f1`` and ``f2``, and the true
        ``a12`` with its readout noise, in m/s².
    """
    maker = Synthesiser(rng, duration, fs, channels=7)
    lag = np.exp(-maker.s * link.light_time)
    force1, x1, thrust1, craft1 = _drag_free(maker, link.receiver, noise)
    force2, x2, thrust2, craft2 = _drag_free(maker, link.emitter, noise)
    readout = maker.draw(noise.readout)
    between = (lag * craft2 - craft1) / maker.s**2 + readout
    spectra = {
        "x1 [m]": x1,
        "x2 [m]": x2,
        "X12 [m]": between,
        "f1 [m/s^2]": thrust1,
        "f2 [m/s^2]": thrust2,
        "x12 [m]": lag * x2 - x1 + between,
        "a12 [m/s^2]": lag * force2 - force1 + maker.s**2 * readout,
    }
    return Recording({name: maker.series(values) for name, values in spectra.items()}, fs)


@stage("simulating")
def simulate(
    rng: np.random.Generator,
    duration: float = 200_000.0,
    fs: float = 0.25,
    stiffnesses: Mapping[str, float] = STIFFNESSES,
    light_times: Mapping[str, float] = LIGHT_TIMES,
    arm_rates: Mapping[str, float] = ARM_RATES,
    noise: Noise = NOMINAL_NOISE,
    wave: Wave | None = None,
) -> Simulation:
    """Simulate six link accelerations, and the six ``x_ij`` that `stiffness_couplings` names::

        a_ij = D_ij (p_j + g_ji) - p_i + g_ij + readout + wave        g_ij = n_ij - omega_ij² x_ij

    ``p_i`` is a laser's noise and ``g_ij`` a test mass's acceleration towards spacecraft j. Each
    test mass has its own drag-free axis.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of randomness.
    duration : float, default 200000
        In seconds.
    fs : float, default 0.25
        The sampling rate, in Hz.
    stiffnesses, light_times, arm_rates : mapping of str to float, optional
        For each of the six `LINKS`: ``omega_ij²`` in s⁻², the light time at mid-run in seconds, and
        its rate of change in seconds per second.
    noise : Noise, optional
        By default, the nominal levels.
    wave : Wave, optional
        It sees a fixed triangle in the ecliptic, from `spacecraft_positions`.

    Returns
    -------
    Simulation
        The ``constellation``, the ``truth`` by coupling, and an ``uncoupled`` twin with no
        stiffness term.
    """
    for name, given in (
        ("stiffnesses", stiffnesses),
        ("light_times", light_times),
        ("arm_rates", arm_rates),
    ):
        if set(given) != set(LINKS):
            raise InputError(f"{name} has the keys {list(given)}: give one for each of {LINKS}.")
    maker = Synthesiser(rng, duration, fs, channels=2 * len(LINKS))
    times = np.arange(maker.samples) / fs
    changing = any(arm_rates.values())
    since = times - times.mean() if changing else 0.0
    delays = Arms({k: light_times[k] + arm_rates[k] * since for k in LINKS}, fs).light_times
    lasers = {i: maker.s * maker.draw(WAVELENGTH * noise.laser) for i in "123"}
    forces, places = {}, {}
    for k in LINKS:
        forces[k], places[k], _, _ = _drag_free(maker, DragFree(stiffnesses[k]), noise)
    coupled: dict[str, Floats] = {}
    uncoupled: dict[str, Floats] = {}
    for k in LINKS:
        far, name, doppler = k[::-1], f"link_{k} [m/s^2]", (1 - arm_rates[k]) ** 2
        local = forces[k] - lasers[k[0]] + maker.s**2 * maker.draw(noise.readout)
        link = maker.series(local) + doppler * maker.series(forces[far] + lasers[k[1]], delays[k])
        if wave is not None:
            corners = spacecraft_positions(light_times)
            link += wave.acceleration(times, corners[k[1]], corners[k[0]])
        x = maker.series(places[k])
        springs = stiffnesses[k] * x + stiffnesses[far] * doppler * maker.series(
            places[far], delays[k]
        )
        coupled |= {name: link - springs, f"x_{k} [m]": x}
        uncoupled |= {name: link, f"x_{k} [m]": x}
    return Simulation(
        Constellation(Recording(coupled, fs), delays),
        {f"stiffness_{k}": float(stiffnesses[k]) for k in sorted(LINKS)},
        Constellation(Recording(uncoupled, fs), delays),
    )


def spacecraft_positions(light_times: Mapping[str, float]) -> dict[str, Floats]:
    """Return a triangle (m) with these mean sides: spacecraft 1 at the origin, 2 along x."""
    to2, to3, across = (
        SPEED_OF_LIGHT * (light_times[k] + light_times[k[::-1]]) / 2 for k in ("12", "13", "23")
    )
    along = (to2**2 + to3**2 - across**2) / (2 * to2)
    if not abs(along) <= to3:
        raise InputError(
            f"the light times {dict(light_times)} make no triangle: shorten the longest arm."
        )
    corner = np.array([along, np.sqrt(to3**2 - along**2), 0.0])
    return {"1": np.zeros(3), "2": np.array([to2, 0.0, 0.0]), "3": corner}


def _drag_free(
    maker: Synthesiser, end: DragFree, noise: Noise
) -> tuple[Complexes, Complexes, Complexes, Complexes]:
    """Return the force on a test mass, and what `DragFree.respond` makes of it."""
    force = maker.draw(noise.on_test_mass(maker.frequencies))
    return force, *end.respond(maker.frequencies, force, maker.draw(noise.spacecraft))
