"""A glitch: the shapelet ``v (t - t0) exp(-(t - t0) / b) / b^2``, with further orders.

Order ``n`` has the transform ``v exp(-i w t0) (1 - i w b)^n / (1 + i w b)^(n + 2)``, so each has
the impulse ``v`` (after Baghi et al. 2022). Times are in samples here.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.dsp.filtering import sampled
from bayes_tm.dsp.fir import half_width

SHORTEST = 0.05
"""No band tells a shorter decay from this one."""

_DECAYS = 20
"""After so many decays, and three more for each order, a shapelet is under 1e-7 of its peak."""


@dataclass(frozen=True, eq=False)
class Shapelets:
    """The ``impulses`` of the first few orders, all of one ``decay``.

    The ``centre`` is two decays after the onset. Unlike that, it is measured at any decay.
    """

    centre: float
    decay: float
    impulses: Floats

    @property
    def onset(self) -> float:
        return self.centre - 2 * self.decay

    def slopes(self, frequencies: Floats, more: int = 0) -> Complexes:
        """Return the transform's derivatives, about the centre, as rows.

        They are by each impulse, and by those of ``more`` orders; then by the centre; and, with
        one order, by the square of the decay. Further orders leave no decay to be measured.
        """
        omega, count = 2j * np.pi * frequencies, len(self.impulses)
        lag = 1 / (1 + omega * self.decay)
        rows = [lag**2 * np.exp(2 * omega * self.decay)]
        for _ in range(count + more - 1):
            rows.append(rows[-1] * (2 * lag - 1))
        whole = self.impulses @ rows[:count]
        return np.array([*rows, -omega * whole, *[omega**2 * lag * whole] * (count + more == 1)])

    def moved(self, step: Floats) -> "Shapelets":
        """Return it after a ``step`` along its `slopes`."""
        count = len(self.impulses)
        decay = max(self.decay**2 + step[count + 1 :].sum(), SHORTEST**2) ** 0.5
        return Shapelets(self.centre + step[count], decay, self.impulses + step[:count])

    def in_time(self, length: int, passband: float, more: int = 0) -> tuple[slice, Floats]:
        """Return the samples that it reaches in a series, and its `slopes` there.

        They are those of a channel behind an anti-aliasing filter.
        """
        reach, first = half_width(passband), int(self.onset) - half_width(passband)
        lasts = int((_DECAYS + 3 * (len(self.impulses) + more)) * self.decay) + 2 * reach
        size, span = (
            scipy.fft.next_fast_len(lasts, real=True),
            np.clip([first, first + lasts], 0, length),
        )

        def response(frequencies: Floats) -> Complexes:
            turn = np.exp(-2j * np.pi * frequencies * (self.centre - first))
            return self.slopes(frequencies, more) * turn

        rows = scipy.fft.irfft(sampled(response, np.fft.rfftfreq(size), 1.0, passband), size)
        return slice(*span.tolist()), rows[:, max(span[0] - first, 0) :][:, : span[1] - span[0]]


def summed(glitches: list[Shapelets], length: int, passband: float) -> Floats:
    total = np.zeros(length)
    for glitch in glitches:
        span, rows = glitch.in_time(length, passband)
        total[span] += glitch.impulses @ rows[: len(glitch.impulses)]
    return total
