"""A run of the instrument, from noise sources and injections to telemetry."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_tm.data import Recording
from bayes_tm.errors import InputError
from bayes_tm.instruments.limits import check_simulation
from bayes_tm.instruments.lpf import off_axis
from bayes_tm.instruments.lpf.glitches import Glitch, acceleration, glitches_of
from bayes_tm.instruments.lpf.injections import Tone, schedule, set_point
from bayes_tm.instruments.lpf.instrument import Pathfinder, red_noise
from bayes_tm.instruments.lpf.loops import SUSPENSION_INTEGRATOR, sensitive_axis
from bayes_tm.instruments.lpf.stepping import REACH, Stepper
from bayes_tm.progress import stage

DAY = 86400.0
SET_POINTS = ("set_x1", "set_x12")
RATES = (1.0, 10.0)
"""The telemetry's sampling rates, in Hz."""

_ARRAYS, _FULL_ARRAYS = 26, 104
"""Series of the run's length that the simulator holds at once, without and with the other axes."""
_SETTLING = 10.0
"""The loops run on noise for this many of their slowest time constants before a run starts."""
_HIGHEST_TONE = 0.1
"""As a fraction of the sampling rate. The inputs' polynomials hold a sine to 2e-7 up to here."""


class Offsets(NamedTuple):
    """How far a run starts from the state in which the loops hold it.

    Parameters
    ----------
    x1, x12 : float, default 1e-7 and 5e-7
        The displacements, in m.
    v1, v12 : float, default 0
        Their velocities, in m/s.
    f_sus : float, default 4e-11
        The force left in the suspension's integrator, in N, as after a change of configuration. It
        takes the loop more than an hour to unwind.
    """

    x1: float = 1e-7
    x12: float = 5e-7
    v1: float = 0.0
    v12: float = 0.0
    f_sus: float = 4e-11

    def scaled(self, factor: float) -> "Offsets":
        """Return these offsets, each multiplied by ``factor``."""
        return Offsets(*(factor * value for value in self))


RELEASED = Offsets()
AT_REST = Offsets(0.0, 0.0, 0.0, 0.0, 0.0)
NOMINAL = Pathfinder()


@stage("simulating")
def simulate(
    duration: float = DAY,
    fs: float = 1.0,
    *,
    inject: str | Sequence[Tone] = "both",
    strength: float = 1.0,
    offsets: Offsets = RELEASED,
    full: bool = False,
    instrument: Pathfinder = NOMINAL,
    seed: int | np.random.Generator | None = None,
    set_points: bool = False,
    glitches: float | Sequence[Glitch] = 0.0,
) -> Recording:
    """Simulate the telemetry of LISA Pathfinder, with its control loops closed.

    Runs with one seed, length and rate have the same noise, whatever their injections and offsets.

    Parameters
    ----------
    duration : float, default 86400
        In seconds.
    fs : {1, 10}, default 1
        The sampling rate, in Hz.
    inject : str or list of Tone, default "both"
        The loops to drive, as for `schedule`, or the tones themselves. ``"none"`` is a noise-only
        run.
    strength : float, default 1
        A factor on the amplitudes of `schedule`.
    offsets : Offsets, optional
        The state at the start. By default ``Offsets()``; `AT_REST` gives no transient.
    full : bool, default False
        Add the 29 channels of the other axes.
    instrument : Pathfinder, optional
        By default, the nominal one.
    seed : int or numpy.random.Generator, optional
        Equal seeds give equal runs.
    set_points : bool, default False
        Add the injected set points, `SET_POINTS` (m), which serve as references.
    glitches : float or list of Glitch, default 0
        Forces on the second test mass: so many a day, or a list of them.

    Returns
    -------
    Recording
        The readouts ``x1`` and ``x12`` (m), and the commanded forces ``f_sus`` and ``f_df`` (N).
    """
    if fs not in RATES:
        raise InputError(f"fs is {fs!r}: the telemetry comes at 1 or 10 Hz.")
    if not duration * fs >= 1:
        raise InputError(f"duration is {duration!r}: give at least {1 / fs:g} s at {fs:g} Hz.")
    size = (len(off_axis.FULL_SIGNALS), _FULL_ARRAYS) if full else (4, _ARRAYS)
    check_simulation(duration * fs, *size, fs)
    if not np.isfinite(offsets).all():
        raise InputError(f"the offsets are {offsets}: give finite values, in m, m/s and N.")
    tones = _tones(inject, strength, duration, fs)
    rng, lpf = _generator(seed), instrument

    a, b, c = sensitive_axis(lpf)
    slowest = -1 / np.linalg.eigvals(a).real.max()
    first = math.ceil(min(_SETTLING * slowest, DAY) * fs)
    kept = slice(first, first + round(duration * fs))
    # The margin keeps the end of the run clear of the zeros that follow the inputs.
    count = kept.stop + 4 * REACH
    times = (np.arange(count) - first) / fs

    thrust = red_noise(rng, count, fs, 1.0, lpf.thruster_knee)
    a12 = red_noise(rng, count, fs, lpf.acceleration_noise, lpf.acceleration_knee)
    n1 = red_noise(rng, count, fs, lpf.x1_readout_noise, lpf.readout_knee)
    n12 = red_noise(rng, count, fs, lpf.readout_noise, lpf.readout_knee)
    others = off_axis.off_axis_channels(lpf, thrust, fs, rng) if full else {}
    if full:
        a12 += off_axis.cross_talk(others, fs)
    # They are drawn last, so that a run has the same noise with and without them.
    if forces := glitches_of(glitches, rng, duration):
        a12 += acceleration(forces, times, fs)

    injected = [set_point(tones, loop, times) for loop in ("drag-free", "suspension")]
    inputs = [
        thrust * lpf.thruster_noise / lpf.spacecraft_mass,
        a12,
        injected[0] - n1,
        injected[1] - n12,
    ]
    jump = np.zeros(len(a))
    jump[:4] = offsets[:4]
    jump[SUSPENSION_INTEGRATOR] = offsets.f_sus / c[-1, SUSPENSION_INTEGRATOR]
    x1, x12, f_df, f_sus = Stepper(a, b, c, fs).run(np.array(inputs), jump, at=first)
    channels = {"x1": x1 + n1, "x12": x12 + n12, "f_sus": f_sus, "f_df": f_df} | others
    units = {name: off_axis.unit(name) for name in off_axis.FULL_SIGNALS if name in channels}
    if set_points:
        channels |= dict(zip(SET_POINTS, injected, strict=True))
        units |= dict.fromkeys(SET_POINTS, "m")
    return Recording({name: channels[name][kept] for name in units}, fs, units=units)


def truth(instrument: Pathfinder = NOMINAL, full: bool = False) -> dict[str, dict[str, float]]:
    """Return the true couplings in a fit of ``x12:d2``.

    Parameters
    ----------
    instrument : Pathfinder, optional
        By default, the nominal one.
    full : bool, default False
        Include the channels of the other axes.

    Returns
    -------
    dict
        By signal, its ``"amplitude"`` and its ``"delay"`` in seconds. Both are zero if it is
        uncoupled.
    """
    couplings: dict[str, tuple[float, float]] = {}
    if full:
        couplings |= dict.fromkeys(off_axis.FULL_SIGNALS, (0.0, 0.0))
        couplings |= off_axis.COUPLINGS
    couplings |= instrument.couplings()
    return {name: {"amplitude": gain, "delay": lag} for name, (gain, lag) in couplings.items()}


def _tones(inject: str | Sequence[Tone], strength: float, duration: float, fs: float) -> list[Tone]:
    if isinstance(inject, str):
        return schedule(duration, inject, strength)
    tones = list(inject) if np.iterable(inject) else None
    if tones is None or not all(isinstance(tone, Tone) for tone in tones):
        raise InputError(
            f"inject is {inject!r}: give 'both', 'suspension', 'drag-free', 'none' or Tones."
        )
    if strength != 1:
        raise InputError(f"strength is {strength!r}, but listed tones carry their own amplitudes.")
    for tone in tones:
        if tone.frequency > _HIGHEST_TONE * fs:
            raise InputError(
                f"{tone} is too fast for {fs:g} Hz: keep to {_HIGHEST_TONE * fs:g} Hz."
            )
        if tone.stop > duration:
            raise InputError(f"{tone} ends at {tone.stop:g} s, after the run: give fewer cycles.")
    return tones


def _generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed is {seed!r}: give a whole number, zero or more.") from error
