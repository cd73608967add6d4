"""Fitting and mending in turn, until a further round would change nothing that matters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.engine.mending.examined import Examined, Mending
from bayes_tm.engine.mending.fitted import Fitted
from bayes_tm.engine.mending.mender import Mender
from bayes_tm.engine.mending.redraw import Redrawn, redraw
from bayes_tm.engine.mending.suspects import Suspects
from bayes_tm.engine.mending.verdict import Verdict, judge
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.engine.spectra.treatment import Treated

_MOST_ROUNDS = 8
_JUDGED_ROUNDS = 5
"""Samples and levels near a threshold can come and go for ever, so later rounds keep them."""

_SMALL_STEP = 0.25
"""A bias of so many errors adds 3 % to the scatter."""

_SAME_POWER = 0.02
_SAME_WORTH = 0.04
"""Changes of 1 % in the noise's amplitude, and of 2 % in the errors."""

_SAME_WEIGHTS = 0.03
"""Weights that lose this share of the information to the new ones are as good."""


def unjudged(recordings: Sequence[Recording], fitted: Fitted) -> list[Examined]:
    """Return the recordings of a plain fit, with no verdict yet."""
    pairs = zip(recordings, fitted.equations(recordings), strict=True)
    return [Examined(recording, equation, Verdict()) for recording, equation in pairs]


def judged(one: Examined, strengths: Mapping[str, float] | None = None) -> Examined:
    """Return a recording with its faults. ``strengths`` are as for `judge`."""
    if one.mending:
        return one
    suspects = {name: Suspects(one.original[name]) for name in one.equation.channels}
    return replace(one, verdict=judge(suspects, one.equation, one.original, strengths=strengths))


def mend(
    recordings: Sequence[Recording], names: Sequence[str], fit: Callable[[list[Recording]], Fitted]
) -> list[Examined]:
    """Return the recordings as they were last given to ``fit``. ``names`` has the target first.

    Sound data are fitted once, and as they are.
    """
    menders = [Mender(recording, names) for recording in recordings]
    information_fraction, fresh = 1.0, True
    for number in range(1, _MOST_ROUNDS + 1):
        treated = [mender.treated(information_fraction) for mender in menders]
        fitted = fit(list(treated))
        equations = fitted.equations(recordings)
        pairs = list(zip(menders, equations, strict=True))
        mended = [_as_fitted(*pair, data) for pair, data in zip(pairs, treated, strict=True)]
        drawn = redraw(menders, equations, fitted.freedoms, fresh)
        stepped = max(mender.level_steps(equation, fitted.freedoms) for mender, equation in pairs)
        moved, fresh = (fresh and drawn != Redrawn()) or stepped > _SMALL_STEP, False
        judging = pairs if number <= _JUDGED_ROUNDS else []
        if sum(mender.reconsider(equation) for mender, equation in judging):
            for mender, equation in pairs:
                mender.level_steps(equation, fitted.freedoms)
            # If a fault has spoilt the fit, neither fills nor weights can go by it.
            moved, fresh = True, any(mender.spoilt for mender in menders)
            drawn = Redrawn() if fresh else redraw(menders, equations, fitted.freedoms, True)
        for mender, equation in [] if fresh else judging:
            moved |= _reweighed(mender, equation, anyway=moved)
        used, information_fraction = (
            information_fraction,
            drawn.information_fraction * min(mender.information_fraction for mender in menders),
        )
        steady = drawn.shift < _SAME_POWER and abs(information_fraction / used - 1) < _SAME_WORTH
        if not moved and steady and drawn.step < _SMALL_STEP:
            break
    return [replace(one, mending=replace(mending, step=drawn.step)) for one, mending in mended]


def _as_fitted(mender: Mender, equation: Equation, treated: Treated) -> tuple[Examined, Mending]:
    parts = dict(mender.invented), dict(mender.steps), dict(mender.rounding)
    verdict = mender.verdict.among(equation.channels)
    return Examined(mender.original, equation, verdict), Mending(treated, *parts, mender.level)


def _reweighed(mender: Mender, equation: Equation, anyway: bool) -> bool:
    """Take new weights if they matter, or there is to be another fit ``anyway``. Say if they do."""
    before = mender.weights, mender.level
    mender.reweigh(equation)
    matter = _loss(before[0], mender.weights) > _SAME_WEIGHTS
    if not (matter or anyway):
        mender.weights, mender.level = before
    return matter


def _loss(old: Floats | None, new: Floats | None) -> float:
    """Return how far noise that the new weights make steady is from that under the old ones."""
    if old is None and new is None:
        return 0.0
    ratio = ((1.0 if old is None else old) / (1.0 if new is None else new)) ** 2
    mean = np.mean(ratio)
    return float(max(np.mean(ratio**2) / mean**2 - 1, abs(np.log(mean))))
