"""The calibration experiment: whole-cycle sines, one after another, on a loop's set point."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.errors import InputError

FREQUENCIES = (1e-3, 2e-3, 5e-3, 1e-2, 2e-2, 5e-2)
AMPLITUDES = {"suspension": 2e-8, "drag-free": 1e-7}
"""The swing of each loop's set point at strength one, in metres."""

_QUIET_ENDS = 0.06
"""The share of a run left free at each end, where a fit's taper would waste a tone."""
_DUTY = 0.9


@dataclass(frozen=True)
class Tone:
    """An injection ``amplitude sin(2 pi frequency (t - start))`` into a loop's set point.

    Parameters
    ----------
    loop : {"suspension", "drag-free"}
    frequency, amplitude, start : float
        In Hz, m and seconds.
    cycles : int
        The number of periods that it lasts.
    """

    loop: str
    frequency: float
    amplitude: float
    start: float
    cycles: int

    def __post_init__(self) -> None:
        if self.loop not in AMPLITUDES:
            raise InputError(f"there is no loop {self.loop!r}: give 'suspension' or 'drag-free'.")
        numbers = [self.frequency, self.amplitude, self.start, self.cycles]
        if not np.isfinite(numbers).all() or self.frequency <= 0 or self.start < 0:
            raise InputError(f"{self} needs finite values, a frequency above 0 and a start from 0.")
        if self.cycles < 1 or self.cycles % 1:
            raise InputError(f"cycles is {self.cycles!r}: give a whole number, one or more.")

    @property
    def stop(self) -> float:
        """The time at which it ends, in seconds."""
        return self.start + self.cycles / self.frequency


def schedule(duration: float, loops: str = "both", strength: float = 1.0) -> list[Tone]:
    """Spread tones at `FREQUENCIES` over a run, on one loop or on both in turn.

    Each tone's share of the time goes as the root of its period.

    Parameters
    ----------
    duration : float
        The length of the run, in seconds.
    loops : {"both", "suspension", "drag-free", "none"}, default "both"
    strength : float, default 1
        A factor on `AMPLITUDES`.

    Returns
    -------
    list of Tone
    """
    choices = {name: [name] for name in AMPLITUDES} | {"both": list(AMPLITUDES), "none": []}
    if loops not in choices:
        raise InputError(f"cannot inject on {loops!r}: give one of {', '.join(choices)}.")
    if not 0 <= strength < math.inf:
        raise InputError(f"strength is {strength!r}: give a finite factor, zero or more.")
    slots = [(loop, frequency) for loop in choices[loops] for frequency in FREQUENCIES]
    total = sum(frequency**-0.5 for _, frequency in slots)
    tones, start = [], _QUIET_ENDS * duration
    for loop, frequency in slots:
        share = (1 - 2 * _QUIET_ENDS) * frequency**-0.5 / total
        cycles = math.floor(_DUTY * share * duration * frequency)
        if cycles < 1:
            raise InputError(
                f"a run of {duration:g} s has no room for a whole cycle at {frequency:g} Hz: "
                f"give at least {math.ceil(1 / (_DUTY * share * frequency))} s, or inject less."
            )
        tones.append(Tone(loop, frequency, strength * AMPLITUDES[loop], round(start), cycles))
        start += share * duration
    return tones


def set_point(tones: Iterable[Tone], loop: str, times: Floats) -> Floats:
    """Return the sum of one loop's tones at the sorted ``times``."""
    total = np.zeros(len(times))
    for tone in tones:
        if tone.loop == loop:
            on = slice(*np.searchsorted(times, [tone.start, tone.stop]))
            total[on] += tone.amplitude * np.sin(
                2 * np.pi * tone.frequency * (times[on] - tone.start)
            )
    return total
