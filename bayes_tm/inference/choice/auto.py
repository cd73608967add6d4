"""Free what the checks find fault with, reduce it to the simplest form, and keep what scores."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_tm.data import Recording
from bayes_tm.errors import FitWarning, InputError, MendableError, Remedy, Trial
from bayes_tm.inference.checks.loops import both_answers
from bayes_tm.inference.choice.candidate import Candidate
from bayes_tm.inference.choice.moves import MISFITS, Change, Move, doubts_loop, move, moves, sought
from bayes_tm.inference.choice.products import product_move
from bayes_tm.inference.choice.reduction import Form, forms
from bayes_tm.inference.choice.score import Comparison, compare, noise_ratio
from bayes_tm.model.plan import Plan
from bayes_tm.phrases import around
from bayes_tm.progress import OutOfTime, time_limit
from bayes_tm.significance import DETECTED, EARNED

_MOST_FITS = 16
"""Beyond the first. Three faults at once take about five."""

_SLACK = 2 * EARNED
"""A form is worth a fit if the curve's posterior says that it loses by less than this."""

_SHARP = 50
"""Beside a curve, a form is fitted only at this signal-to-noise ratio. A vaguer one says no more
than its own curve, and is far slower to sample."""

_ODDS = dict.fromkeys(["free", "drift", "range", "product", "glitches"], -EARNED)
_ODDS |= dict.fromkeys(["mend", "reduce"], EARNED)
"""Added to a move's lead. A tie goes to the simpler coupling, and to a mend that a check asked for:
that mostly helps the noise, of which the score says nothing."""

_SLIGHT = 1e-3
"""For the same reason a mend may also cost this share of the power, as any new weights can."""


@dataclass(frozen=True)
class Choice:
    """The candidate that is ``kept``, how it was reached, and any ``warnings`` on the search."""

    kept: Candidate
    remedies: tuple[Remedy, ...] = ()
    trials: tuple[Trial, ...] = ()
    warnings: tuple[FitWarning, ...] = ()


@dataclass(frozen=True)
class _State:
    """A ``candidate``, and the ``changes`` that led to it.

    It came from the ``previous`` state. ``before`` is the last one without the curves that it has.
    """

    candidate: Candidate
    changes: tuple[Change, ...] = ()
    before: "_State | None" = None
    previous: "_State | None" = None


class _LoopSeen(Exception):
    """Has the candidate that may owe its score to the noise that it subtracts."""


class Search:
    """``tell`` hears what is tried next. Without ``blocks``, no curve or drift may be kept."""

    def __init__(
        self, recordings: Sequence[Recording], plan: Plan, tell: Callable[[str], None], blocks: bool
    ) -> None:
        self._recordings, self._stated, self._tell, self._blocks = recordings, plan, tell, blocks
        self._trials: list[tuple[Plan, Trial]] = []
        self._tried = [plan]
        self._doubt: Candidate | None = None

    def choose(self, seconds: float | None = None) -> Choice:
        """The model as stated is fitted in any case, however few the ``seconds``."""
        limited, notes = time_limit(seconds), []
        self._state = self._first()
        self._plain = self._state.candidate
        try:
            with limited():
                while len(self._tried) <= _MOST_FITS and self._step():
                    pass
        except OutOfTime:
            notes.append(_out_of_time(seconds, len(self._trials)))
        state = self._last_sound()
        kept = state.candidate
        remedies = [change.remedy() for change in state.changes]
        trials = [replace(trial, kept=plan == kept.plan) for plan, trial in self._trials]
        if self._doubt and not doubts_loop(kept.warnings):
            notes.append(both_answers(kept.fit, self._doubt.fit, self._doubt.warnings))
        return Choice(kept, tuple(remedies), tuple(trials), tuple(notes))

    def _first(self) -> _State:
        try:
            return _State(Candidate(self._recordings, self._stated))
        except MendableError as refusal:
            warning = FitWarning(refusal.code, str(refusal), details=refusal.details)
            if not (found := next(moves(self._stated, [warning], False), None)):
                raise
        return _State(Candidate(self._recordings, found.plan), tuple(found.changes))

    def _step(self) -> bool:
        """Take the first move that scores, if one does. A sign of a loop undoes all freeing."""
        try:
            return any(map(self._take, self._moves()))
        except _LoopSeen as seen:
            self._state, self._doubt = self._state.before or self._state, seen.args[0]
            return True

    def _moves(self) -> Iterator[Move]:
        candidate = self._state.candidate
        in_loop = bool(self._doubt) or doubts_loop(candidate.warnings)
        if (self._state.changes or _in_doubt(candidate)) and not in_loop:
            yield from product_move(candidate)
        for found in moves(candidate.plan, candidate.warnings, in_loop):
            if self._blocks or found.kind != "drift":
                yield found
        yield from self._reductions()
        if not self._blocks and self._state.before:  # No form served, and the curve cannot stay.
            self._state = self._state.before
            yield from self._moves()

    def _take(self, found: Move) -> bool:
        """Fit a move, and go on from there if it scores. Say whether it did."""
        if found.plan in self._tried:
            return False
        self._tried.append(found.plan)
        self._tell("; ".join(change.action for change in found.changes))
        current = self._state.candidate
        if not self._trials:
            self._record(current, compare(current, None).lead)
        try:
            scout = self._scout(found)
            if scout and scout.score <= current.score:
                self._record(scout, scout.score)
                return False
            new = Candidate(self._recordings, found.plan)
        except InputError:
            return False
        # No score compares other frequencies or other samples. The check has decided.
        if found.kind in ("bins", "rest"):
            self._record(new, current.score)
            if found.kind == "rest" and not _sees(new):
                return False
            self._plain = new if current is self._plain else self._plain
            self._state = self._advanced(found, new, None)
            return True
        effect = -compare(current, new) if found.kind == "reduce" else compare(new, current)
        idle = found.kind == "mend" and not new.mends
        odds = _ODDS[found.kind] + _SLIGHT * effect.counts.sum() * (found.kind == "mend")
        score = current.score + effect.lead + odds * (not idle)
        self._record(new, scout.score if scout and not effect.noisier else score)
        if idle or not self._wins(found, new, effect):
            return False
        self._state = self._advanced(found, new, effect)
        return True

    def _scout(self, found: Move) -> Candidate | None:
        """Score a simpler robust model on the samples as they are mended now.

        That costs far less. It is also fair, since fills favour the fit that they were drawn under.
        """
        current = self._state.candidate
        if found.kind != "reduce" or not (self._blocks and current.mends):
            return None
        mended = [one.recording for one in current.model.examined]
        scout = Candidate(mended, replace(found.plan, robust=False))
        scout.plan = found.plan
        scout.score = current.score - compare(current, scout).lead + _ODDS["reduce"]
        return scout

    def _wins(self, found: Move, new: Candidate, effect: Comparison) -> bool:
        current, before = self._state.candidate, self._state.before
        if found.kind == "reduce" and before and not self._blocks:
            return compare(new, before.candidate).lead > EARNED
        if new.score <= current.score:
            return False
        # A single blow can be all that couples. To take it for a glitch is to lose the measurement.
        if found.kind == "mend" and _sees(current) and not _sees(new):
            return False
        if found.kind == "reduce":
            names = {change.signal for change in found.changes}
            old, now = ({w.signal for w in c.warnings if w.code in MISFITS} for c in (current, new))
            if effect.noisier or names & now - old:
                return False
        if (before or found.kind != "mend") and doubts_loop(new.warnings):
            raise _LoopSeen(new)
        return True

    def _last_sound(self) -> _State:
        """Return the last state that may be kept. One on the way to it may have been noisier."""
        state, states = self._state, []
        while True:
            states += [state] if self._blocks or not state.before else []
            if state.previous is None:
                break
            state = state.previous
        sound = (one for one in states if len(states) == 1 or not self._noisy(one.candidate))
        return next(sound, states[0])

    def _noisy(self, candidate: Candidate) -> bool:
        """Say whether some octave is clearly noisier than in the plain fit or the raw target."""
        others = [None] if candidate is self._plain else [None, self._plain]
        return any(compare(candidate, other).noisier for other in others)

    def _advanced(self, found: Move, new: Candidate, effect: Comparison | None) -> _State:
        state, shared = self._state, len(found.changes) > 1
        if found.kind != "reduce":
            ratio, lead = noise_ratio(new, state.candidate), effect.lead if effect else None
            made = [replace(c, ratio=ratio, lead=lead, shared=shared) for c in found.changes]
            before = state.before or (state if found.kind == "free" else None)
            return _State(new, (*state.changes, *made), before, state)
        # A simpler form takes the place of its curve. One that is as stated needs no word.
        simpler, changes = {change.signal: change for change in found.changes}, []
        for change in state.changes:
            if change.settings.get("coupling") == "smooth" and change.signal in simpler:
                own = simpler[change.signal]
                settings = {k: v for k, v in own.settings.items() if v != "gain"}
                change = replace(change, settings=settings, action=own.action)
            changes += [change] if change.settings else []
        return _State(new, tuple(changes), state.before if self._freed(new.plan) else None, state)

    def _freed(self, plan: Plan) -> list[str]:
        stated = {signal.name for signal in self._stated.signals if not signal.kind.scaled}
        return [s.name for s in plan.signals if not s.kind.scaled and s.name not in stated]

    def _reductions(self) -> Iterator[Move]:
        """Yield the move to every simple form at once, and then to each alone."""
        candidate = self._state.candidate
        if not (freed := [n for n in self._freed(candidate.plan) if n in candidate.fit.names]):
            return
        found = forms(candidate.fit, freed, _SLACK if self._blocks else np.inf)
        changes = {name: self._reduced(name, form) for name, form in found.items()}
        if len(changes) == len(freed):
            yield from move("reduce", candidate.plan, list(changes.values()))
        clear = [changes[name] for name in found if found[name].snr > _SHARP and self._blocks]
        for chosen in (clear, *([change] for change in clear)):
            yield from move("reduce", candidate.plan, chosen)

    def _reduced(self, name: str, form: Form) -> Change:
        """A curve finds its lag anywhere, but a form must be told of one beyond the usual range."""
        plan, reach = self._state.candidate.plan, self._plain.model.max_delay
        freeing = next(c for c in self._state.changes if c.signal == name)
        coupling = form.coupling
        change = Change(
            freeing.warning, name, {"coupling": coupling}, f"Gave {name!r} a {coupling}"
        )
        if form.snr > DETECTED and abs(form.delay) > 0.8 * reach and plan.any_delay(name):
            low, high = around(form.delay, reach)
            action = sought(name, low, high)
            action = action if coupling == "gain" else f"{change.action}. {action}"
            return replace(change, settings=change.settings | {"delay": (low, high)}, action=action)
        return change

    def _record(self, candidate: Candidate, score: float) -> None:
        candidate.score = score
        self._trials.append((candidate.plan, Trial(candidate.words, float(score), False)))


def _in_doubt(candidate: Candidate) -> bool:
    return any(warning.code != "delay-unconstrained" for warning in candidate.warnings)


def _sees(candidate: Candidate) -> bool:
    return candidate.fit.detected(np.arange(len(candidate.model.signals)))


def _out_of_time(seconds: float | None, count: int) -> FitWarning:
    message = (
        f"The time limit of {seconds:g} s ended the search for a model, after {count} "
        f"fit{'s' * (count > 1)}. This is the best so far. Raise --time-limit, or leave it out."
    )
    return FitWarning("time-limit", message, details={"seconds": seconds, "trials": count})
