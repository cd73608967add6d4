"""What a robust fit asks of the spectra, beyond the mended samples themselves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_tm.arrays import Floats, Span
from bayes_tm.data import Recording
from bayes_tm.dsp.autoregression import levelled
from bayes_tm.dsp.octave_weights import OctaveWeights
from bayes_tm.dsp.sliding import slopes
from bayes_tm.dsp.stretches import held


class Step(NamedTuple):
    """A ``stair`` that may be left in a ``channel``, of a size that is known to about ``sd``."""

    channel: str
    stair: Floats
    sd: float


@dataclass(frozen=True, eq=False)
class Treatment:
    """``weights`` in time multiply every channel once it is whitened, which leaves noise white.

    Filled samples are no data, so only the ``information_fraction`` of each bin is real. The band
    ends at ``top`` Hz, and has further ``notches``. The sizes of the ``steps`` are fitted. The
    default changes nothing.
    """

    weights: Floats | None = None
    information_fraction: float = 1.0
    top: float = np.inf
    notches: tuple[Span, ...] = ()
    steps: tuple[Step, ...] = ()
    octaves: OctaveWeights | None = None
    """Further weights, for what is loud in a part of the band alone."""

    def weighted(self, white: Floats, span: slice) -> Floats:
        if self.octaves:
            white = self.octaves.applied(levelled(white), span.start)
        if self.weights is None:
            return white
        # An offset times the weights would be a signal.
        return levelled(white, weights := held(self.weights, span)) * weights

    def slipped(self, white: Floats, span: slice) -> Floats | None:
        """Return what delaying the weights along with a series gets wrong, per sample of delay."""
        if self.weights is None:
            return None
        level = levelled(white, weights := held(self.weights, span))
        return np.multiply(level, slopes(weights), out=level)


class Treated(Recording):
    """A recording that carries its `Treatment` into a `Model`."""

    def __init__(self, recording: Recording, treatment: Treatment) -> None:
        vars(self).update(vars(recording))
        self.treatment = treatment


def treatment_of(recording: Recording) -> Treatment:
    return recording.treatment if isinstance(recording, Treated) else Treatment()
