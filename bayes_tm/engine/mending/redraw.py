"""One round's new fills, for all the recordings of a fit together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tm.arrays import TINY
from bayes_tm.data import Recording
from bayes_tm.engine.mending.filling import Filler, relation, whitened_fully
from bayes_tm.engine.mending.information import MOST_MISSING, Freedom, Scores, missing_shares
from bayes_tm.engine.mending.mender import Mender
from bayes_tm.engine.spectra.equation import Equation

_MOST_PASSES = 8
_STEADY = 0.01
"""The fills and their autoregressions are fitted in turn until no level moves by more."""

_FAR = 0.5
"""While a level still falls this much, in its logarithm, a draw's scatter would only slow it."""


@dataclass(frozen=True)
class Redrawn:
    """``step`` is how far the new fills should move the fit, in errors, and ``shift`` the share by
    which they change the noise power. A bin now has this ``information_fraction``."""

    step: float = 0.0
    shift: float = 0.0
    information_fraction: float = 1.0


def redraw(
    menders: Sequence[Mender],
    equations: Sequence[Equation],
    freedoms: Sequence[Freedom],
    fresh: bool,
) -> Redrawn:
    """Draw the holes given the fit, and then move them to where the next fit will be.

    Fills agree with the fit that they were drawn under, so alternating the two would creep. The
    missing information says by how much, and one Newton step goes the whole way. Unless the
    recordings are ``fresh``, the fit is the best one for them as they stand.
    """
    fillers = [m.filler(equation) for m, equation in zip(menders, equations, strict=True)]
    if not any(fillers):
        return Redrawn()
    count, drawn, powers = len(freedoms), [], np.zeros(2)
    score, (information, missing) = np.zeros(count), np.zeros((2, count, count))
    for mender, equation, filler in zip(menders, equations, fillers, strict=True):
        old = new = mender.recording
        if filler is None:
            white = whitened_fully(equation.residual(old), mender.weights)
            metric = white.taps, relation(white, [], mender.weights).weights
            now = Scores(equation, old, metric, freedoms)
            score, information = score + fresh * now.score, information + now.information
            continue
        mean = _conditioned(filler, old, equation, mender)
        metric = filler.white.taps, filler.noise.weights
        slopes = Scores(equation, mean, metric, freedoms).slopes(filler.unknowns)
        following = filler.precision.solve(slopes) if count else slopes
        # The part of a draw that would move the fit is chance, and is left out.
        axes = missing_shares(slopes.T @ following, np.zeros((count, count)))[1]
        chance = following @ (axes @ (axes.T @ (slopes.T @ filler.scatter)))
        new = filler.moved(mean, filler.scatter - chance)
        now = Scores(equation, new, metric, freedoms)
        if count and any(any(equation.rows_of(name)) for name in filler.holes):
            # A signal's fill is in the term too, so the score is not linear in it.
            slopes = now.slopes(filler.unknowns)
        missing += slopes.T @ filler.precision.solve(slopes) if count else 0.0
        before = now if fresh else Scores(equation, old, metric, freedoms)
        score += now.score - (not fresh) * before.score
        information += now.information
        powers += before.power, now.power
        drawn.append((mender, filler, new, following))
    shares, axes = missing_shares(information, missing)
    gains = 1 / (1 - np.minimum(shares, MOST_MISSING))
    step = gains * (axes.T @ score)
    for mender, filler, new, following in drawn:
        mender.recording = filler.moved(new, following @ (axes @ step))
    widening = axes**2 @ gains / np.maximum((axes**2).sum(axis=1), TINY)
    shift = abs(powers[0] - powers[1]) / max(powers[1], TINY)
    # With nothing to fit, it is the noise level whose information is missing.
    filled = sum(len(f.unknowns) for f in fillers if f) / sum(len(m.recording) for m in menders)
    information_fraction = 1 / widening.max() if widening.any() else 1 - min(filled, MOST_MISSING)
    return Redrawn(float(np.abs(step).max(initial=0)), float(shift), float(information_fraction))


def _conditioned(
    filler: Filler, recording: Recording, equation: Equation, mender: Mender
) -> Recording:
    """Return the recording with its holes at their mean, once the autoregressions agree with it."""
    # The more is filled, the more slowly the levels approach their limit.
    filled = sum(len(hole.places) for hole in filler.holes.values()) / len(recording)
    steady = _STEADY * max(1 - 2 * filled, 0.1)
    for number in range(1, _MOST_PASSES + 1):
        before = filler.scales
        filler.condition(recording, equation, mender.weights)
        same = len(before) == len(filler.scales)
        changes = np.abs(np.log(filler.scales / before)) if same else np.zeros(1)
        # A signal that has no noise grows more predictable for ever, but that moves no fill.
        change = changes[0] if filler.at_rest else changes.max()
        if (same and change < steady) or number == _MOST_PASSES:
            break
        recording = filler.moved(recording, filler.to_mean + (change < _FAR) * filler.scatter)
    return filler.moved(recording, filler.to_mean)
