"""One recording's faults under a fit, and what a robust fit did about them."""

from dataclasses import dataclass, field

import numpy as np

from bayes_tm.arrays import Flags, Floats
from bayes_tm.data import Recording
from bayes_tm.dsp.unknowns import Kernel
from bayes_tm.engine.mending.verdict import Verdict
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.engine.spectra.treatment import Treated
from bayes_tm.errors import FitWarning

_POINTS = 8192
"""The spectrum of the rounding is smooth, and is interpolated from a transform of this length."""


@dataclass(frozen=True, eq=False)
class Mending:
    """The ``recording`` as it was fitted, with each channel's ``invented`` samples filled in.

    ``steps`` has the jumps that were taken off, and ``rounding`` the filters that estimated a
    signal's rounding. ``level`` is the noise against time, over that for which the spectrum stands.
    ``step`` is how far, in errors, one more round would have moved the fit.
    """

    recording: Treated
    invented: dict[str, Flags]
    steps: dict[tuple[str, int], float]
    rounding: dict[str, Kernel]
    level: Floats | None
    step: float = 0.0


@dataclass(frozen=True, eq=False)
class Examined:
    """The user's ``original``, with the ``verdict`` on it. Only a robust fit has a ``mending``.

    A plain fit leaves the verdict empty until its checks ask for it.
    """

    original: Recording
    equation: Equation
    verdict: Verdict
    mending: Mending | None = None
    searched: dict[tuple[bytes, bool], FitWarning | None] = field(default_factory=dict)
    """What the glitch check found under each whitening filter, with spikes known or not. It does
    not rest on the draws, so a model that `auto` has checked needs no second search."""

    @property
    def recording(self) -> Recording:
        """The recording as it was fitted."""
        return self.mending.recording if self.mending else self.original

    @property
    def channels(self) -> list[str]:
        return self.equation.channels + self.equation.references

    def measured(self, residual: Floats) -> Floats:
        """Return a residual with a gap at each sample that an invented one makes up."""
        if self.mending is None:
            return residual
        unknown = self.equation.made_of(self.mending.invented)
        for fault in self.verdict.of(self.equation.target):
            if fault.code == "slower-channel":
                first, period = fault.figures["first"], fault.figures["period"]
                ticks = np.rint(np.arange(first, len(residual) - 0.5, period)).astype(int)
                unknown |= np.bincount(ticks, None, len(residual)) == 0
        return np.where(unknown, np.nan, residual)

    def rounding_psd(self, frequencies: Floats) -> Floats:
        """Return the PSD that corrected rounding still adds to the residual, as it is weighted."""
        fs, psd = self.original.fs, np.zeros(len(frequencies))
        if self.mending is None:
            return psd
        for channel, fault in (pair for pair in self.verdict if pair[1].kind == "coarse"):
            kernels = self.equation.kernel(channel), self.mending.rounding[channel]
            size = max(_POINTS, 2 * len(kernels[0].taps))
            gain, known = (np.abs(np.fft.rfft(kernel.taps, size)) for kernel in kernels)
            left = gain**2 * np.maximum(1 - known, 0) * fault.figures["step"] ** 2 / (6 * fs)
            psd += np.interp(frequencies, np.fft.rfftfreq(size, 1 / fs), left)
        weights = self.mending.recording.treatment.weights
        return psd if weights is None else psd * np.mean(weights**2)
