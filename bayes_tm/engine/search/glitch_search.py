"""Finding glitches in a residual, by a bank of decays under its own spectrum.

Each pass whitens what the glitches so far leave, refines those, and takes the clear peaks of the
bank that stand apart.
"""

from collections.abc import Sequence

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.dsp.whitening import BEST, whitening_taps
from bayes_tm.engine.search.glitch_fit import MOVED, SETTLED, refined
from bayes_tm.engine.search.matched_filter import MARGIN, SIDELOBES, MatchedFilter
from bayes_tm.engine.spectra.additions import Glitch
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.model.glitch import Shapelets, summed
from bayes_tm.progress import check_time

_ALIKE = 0.5
"""A peak that overlaps a glitch by this much is a part of it, for further orders to follow."""

_MOST_PASSES = 20


def search(
    equation: Equation, residual: Floats, known: Sequence[Glitch], weights: Floats | None
) -> tuple[list[Glitch], bool]:
    """Return the glitches of a residual that holds them, from any that are ``known``.

    Also say whether they differ from those by more than their errors.
    """
    glitches, changed = list(known), False
    for number in range(_MOST_PASSES):
        check_time()
        shapes = [glitch.shape for glitch in glitches]
        left = residual - summed(shapes, len(residual), equation.passband)
        matched = MatchedFilter(equation, left, whitening_taps(left, BEST, weights), weights)
        # All of a pass's fits see the same residual, so only one may move at any one place.
        earlier, glitches, moved, gains = glitches, [], list[tuple[Shapelets, float]](), []
        for old in sorted(earlier, key=lambda glitch: -glitch.snr):
            waits = any(matched.meet(old.shape, other) for other, _ in moved)
            new, gain = (old, 0.0) if waits else refined(matched, old.shape)
            moved += [(new.shape, np.sqrt(2 * gain))] if gain > MOVED else []
            glitches += [new] * (new.snr > matched.threshold(new.shape.decay) - MARGIN)
            gains.append(gain)
        count = len(glitches)
        for snr, peak in matched.peaks():
            if any(_in_the_tail(matched, peak, snr, *pair) for pair in moved):
                continue
            new = refined(matched, peak, more=False)[0]
            alike = any(matched.overlap(new.shape, g.shape) > _ALIKE for g in glitches)
            waits = any(matched.meet(new.shape, other) for other, _ in moved)
            if new.snr > matched.threshold(new.shape.decay) and not (alike or waits):
                glitches.append(new)
                moved.append((new.shape, 0.0))
        same = count == len(glitches) == len(shapes)
        changed |= not same or (not number and sum(gains) > len(gains))
        if same and max(gains, default=0.0) < 3 * SETTLED:
            break
    return sorted(glitches, key=lambda glitch: glitch.shape.onset), changed


def _in_the_tail(
    matched: MatchedFilter, peak: Shapelets, snr: float, other: Shapelets, height: float
) -> bool:
    away = abs(peak.centre - other.centre) / max(map(matched.width, (peak.decay, other.decay)))
    return bool(away < SIDELOBES * height / snr) or matched.meet(peak, other)
