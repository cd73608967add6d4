"""Fitting and mending in turn, until a further round would change nothing that matters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.data.faults.fault import marked
from bayes_tm.dsp.octave_weights import OctaveWeights
from bayes_tm.engine.mending.examined import Examined, Mending
from bayes_tm.engine.mending.mender import Mender
from bayes_tm.engine.mending.redraw import Redrawn, freedoms_of, redraw
from bayes_tm.engine.mending.suspects import BRIEF, LOCAL, Suspects
from bayes_tm.engine.mending.unfitted import unfitted_faults
from bayes_tm.engine.mending.verdict import Verdict, judge
from bayes_tm.engine.search.extras import with_glitches
from bayes_tm.engine.search.recentre import steps_key
from bayes_tm.engine.search.settle import Peak
from bayes_tm.engine.spectra.additions import Additions
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.engine.spectra.treatment import Treated

Fit = Callable[[list[Recording], bool], tuple[list[Experiment], Peak]]
"""Also told whether the last fit is near enough to go on from."""

_MOST_ROUNDS = 8
_JUDGED_ROUNDS = 5
"""Samples and levels near a threshold can come and go for ever, so later rounds keep them."""

_SMALL_STEP = 0.25
"""A bias of so many errors adds 3 % to the scatter."""

_SAME = 0.03
"""A change of this share in the noise's power or in the information moves an error by 1.5 %."""

_SAME_OCTAVE = 0.2
"""The same for one octave's weights, which rest on far fewer bins."""


def unjudged(experiments: Sequence[Experiment], peak: Peak) -> list[Examined]:
    """Return the recordings of a plain fit, with no verdict yet."""
    equations = [Equation.of(e, peak.terms, index) for index, e in enumerate(experiments)]
    return [Examined(equation.recording, equation, Verdict()) for equation in equations]


def judged(one: Examined, snrs: Mapping[str, float] | None = None) -> Examined:
    """Return a recording with its faults. ``snrs`` are as for `judge`."""
    if one.mending:
        return one
    suspects = {name: Suspects(one.original[name]) for name in one.channels}
    verdict = judge(suspects, one.equation, one.original, snrs=snrs)
    lasting = verdict.lasting + unfitted_faults(suspects, one.equation.references)
    return replace(one, verdict=replace(verdict, lasting=lasting))


def clean_glitches(experiments: Sequence[Experiment], peak: Peak) -> list[Additions]:
    """Return the additions of a plain fit, with the glitches that no faulty sample explains."""
    found = []
    searched = with_glitches(experiments, peak) or [e.additions for e in experiments]
    for own, one in zip(searched, map(judged, unjudged(experiments, peak)), strict=True):
        equation, faulty = one.equation, np.zeros(own.length, bool)
        for channel, fault in one.verdict if own.glitches else ():
            ours = channel == equation.target and fault.code == "outlier"
            if channel in equation.channels and fault.code in LOCAL and not ours:
                faulty |= equation.reached(channel, marked([fault], own.length))
        shapes = ((glitch, glitch.shape) for glitch in own.glitches)
        clean = [
            glitch._replace(joint=False)
            for glitch, s in shapes
            if glitch.plain
            and s.decay > 1
            and not faulty[max(int(s.onset) - BRIEF, 0) : int(s.centre) + BRIEF].any()
        ]
        found.append(replace(own, glitches=tuple(clean)))
    return found


def mend(
    recordings: Sequence[Recording], names: Sequence[str], references: Sequence[str], fit: Fit
) -> list[Examined]:
    """Return the recordings as they were last given to ``fit``. ``names`` has the target first.

    Sound data are fitted once, and as they are.
    """
    menders = [Mender(recording, names, references) for recording in recordings]
    fraction, fresh, near = 1.0, True, False
    for number in range(1, _MOST_ROUNDS + 1):
        experiments, peak = fit([mender.treated(fraction) for mender in menders], near)
        _level_steps(menders, peak)
        filled = enumerate(zip(experiments, menders, strict=True))
        equations = [Equation.of(e, peak.terms, k, mender.recording) for k, (e, mender) in filled]
        pairs, freedoms = list(zip(menders, equations, strict=True)), freedoms_of(peak)
        mended = [_as_fitted(*pair, e) for pair, e in zip(pairs, experiments, strict=True)]
        drawn = redraw(menders, equations, freedoms, fresh)
        # A drift that has met a faulty sample may have bent to it, and must not judge it.
        rigid = fresh
        moved, fresh = fresh and drawn != Redrawn(), False
        judging = pairs if number <= _JUDGED_ROUNDS else []
        near = True
        if sum(mender.reconsider(e.rigid if rigid else e) for mender, e in judging):
            # If a fault has spoilt the fit, neither fills nor weights can go by it.
            moved, fresh = True, any(mender.spoilt for mender in menders)
            near = not fresh and number > 1
            drawn = Redrawn() if fresh else redraw(menders, equations, freedoms, True)
        # The last verdict may have dropped the weights too, so they are set once more after it.
        moved = moved if fresh else _all_reweighed(pairs if rigid else judging, moved)
        used, fraction = fraction, drawn.information_fraction
        steady = max(drawn.shift, abs(fraction / used - 1)) < _SAME
        if not moved and steady and drawn.step < _SMALL_STEP:
            break
    return [replace(one, mending=replace(mending, step=drawn.step)) for one, mending in mended]


def _level_steps(menders: Sequence[Mender], peak: Peak) -> None:
    """Give each mender the fitted sizes of its steps. The fit has them out already."""
    for index, mender in enumerate(menders if peak.blocks else ()):
        solution = peak.blocks.solution  # type: ignore[union-attr]
        own = solution.blocks.marks((None, steps_key(index)).__eq__)
        if own.any():
            errors = np.sqrt(np.diag(solution.inverse)[own[solution.banded :]] / 2)
            mender.level_steps(solution.blocks.vector[own].real, errors)


def _as_fitted(mender: Mender, equation: Equation, e: Experiment) -> tuple[Examined, Mending]:
    parts = dict(mender.invented), dict(mender.steps), dict(mender.rounding)
    verdict = mender.verdict.among(equation.channels + equation.references)
    mending = Mending(Treated(mender.recording, e.treatment), *parts, mender.level)
    return Examined(mender.original, equation, verdict), mending


def _all_reweighed(pairs: Sequence[tuple[Mender, Equation]], moved: bool) -> bool:
    """Reweigh each recording. Say whether that, or what had ``moved`` before, needs a new fit."""
    for mender, equation in pairs:
        moved |= _reweighed(mender, equation, anyway=moved)
    return moved


def _reweighed(mender: Mender, equation: Equation, anyway: bool) -> bool:
    """Take new weights if they matter, or there is to be another fit ``anyway``. Say if they do."""
    before = mender.weights, mender.level, mender.octaves
    mender.reweigh(equation)
    old, new = (1.0 if v is None else np.nanmean(v**2) for v in (before[1], mender.level))
    matter = max(_loss(before[0], mender.weights), abs(np.log(new / old)) / 2) > _SAME
    matter |= _octaves_differ(before[2], mender.octaves)
    if not (matter or anyway):
        mender.weights, mender.level, mender.octaves = before
    return matter


def _octaves_differ(old: OctaveWeights | None, new: OctaveWeights | None) -> bool:
    rows = [dict(zip(own.centres, own.weights, strict=True)) if own else {} for own in (old, new)]
    losses = (_loss(rows[0].get(centre), row) for centre, row in rows[1].items())
    return max(losses, default=0.0) > _SAME_OCTAVE


def _loss(old: Floats | None, new: Floats | None) -> float:
    """Return how far noise that the new weights make steady is from that under the old ones."""
    if old is None and new is None:
        return 0.0
    ratio = ((1.0 if old is None else old) / (1.0 if new is None else new)) ** 2
    mean = np.mean(ratio)
    return float(max(np.mean(ratio**2) / mean**2 - 1, abs(np.log(mean))))
