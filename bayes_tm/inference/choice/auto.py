"""Fit, answer the gravest warning, and fit again."""

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby

from bayes_tm.errors import FitWarning, InputError, MendableError, NotConvergedWarning, Remedy
from bayes_tm.inference.choice.model_selection import Trial, advantage, noise_ratio
from bayes_tm.inference.choice.remedies import FORBIDDEN, Step, remedy
from bayes_tm.model.plan import Plan

_MOST_FITS = 16
"""Beyond the first. Three faults at once take about five."""

_EARNED = 7.0
"""The held-out log-likelihood by which a richer model must win: odds of a thousand to one."""

_LOUDER = 1.1
"""A model that raises the ASD by this factor has traded low frequencies for the many high ones."""

_PATIENCE = 15_000
"""A model whose parameters the data measure needs under half as many evaluations."""


@dataclass(frozen=True)
class _Answer:
    """A ``step`` from the plan ``before``, and what it did: see `Remedy`."""

    warning: FitWarning
    step: Step
    before: Plan
    ratio: float | None = None
    lead: float | None = None
    shared: bool = False
    """Whether other answers were made with it, and have their part in those figures."""


class Loop:
    """``tell`` hears what is tried next, and ``fit`` turns a plan into a trial.

    Given a number of evaluations too, it makes only a short run, of no more than those.
    """

    def __init__(self, fit: Callable[..., Trial], tell: Callable[[str], None]) -> None:
        self._fit, self._tell = fit, tell
        self._tried: list[Plan] = []

    def settle(self, plan: Plan) -> tuple[Trial, list[Remedy]]:
        current, made = self._first(plan)
        while found := self._next(current):
            # What hid a simple form from an earlier round may be gone now.
            current, earlier = self._simplified(found[0], made)
            made = earlier + found[1]
        return current.in_full() if current.in_full else current, [_told(answer) for answer in made]

    def _first(self, plan: Plan) -> tuple[Trial, list[_Answer]]:
        try:
            return self._fit(plan), []
        except MendableError as refusal:
            warning = FitWarning(refusal.code, str(refusal), details={"robust": True})
            if not (answers := _answers([warning], plan, [])):
                raise
        return self._fit(answers[0].step.plan), answers

    def _next(self, current: Trial) -> tuple[Trial, list[_Answer]] | None:
        """Take the gravest remedy that works."""
        for _, group in groupby(current.result.warnings, key=lambda warning: warning.code):
            alike = list(group)
            # One signal's remedy may be what rules out all together. Another's may then be taken
            # alone, but only as a cure: else it may just stand in for the first.
            for chosen in (alike, *([warning] for warning in alike)):
                answers = _answers(chosen, current.plan, current.result.warnings)
                found = self._judged(current, answers) if answers else None
                if not found and len(answers) == 1 and (other := answers[0].step.otherwise):
                    found = self._judged(current, [replace(answers[0], step=other)])
                if found and (chosen is alike or not _still(chosen[0], found[0])):
                    return found
        return None

    def _judged(self, current: Trial, answers: list[_Answer]) -> tuple[Trial, list[_Answer]] | None:
        """Fit the answers, and keep the outcome if it earns its place."""
        trial, lead = self._attempt(last := answers[-1].step, current), None
        if trial is None or (last.helped and not last.helped(current.result, trial.result)):
            return None
        if last.competes:
            trial, answers = self._simplified(trial, answers)
            if not answers or (lead := _advantage(trial, current)) < _EARNED:
                return None
        ratio = noise_ratio(trial.result, current.result)
        if last.competes and ratio > _LOUDER:
            return None
        shared = len(answers) > 1
        return trial, [replace(one, ratio=ratio, lead=lead, shared=shared) for one in answers]

    def _simplified(self, trial: Trial, answers: list[_Answer]) -> tuple[Trial, list[_Answer]]:
        """Put a simpler step in place of each that does not earn its place over it."""
        kept = []
        for answer in answers:
            simpler = answer.step.simpler and answer.step.simpler(trial.result, trial.plan)
            other = self._attempt(simpler, trial) if simpler else None
            if simpler and other and _advantage(other, trial) > -_EARNED:
                trial, answer = other, replace(answer, step=simpler)
                if answer.before.signal(answer.warning.signal) in trial.plan.signals:
                    continue
            kept.append(answer)
        return trial, kept

    def _attempt(self, step: Step, current: Trial) -> Trial | None:
        """Return None for a plan that was tried, is refused, or brings a forbidden warning."""
        if step.plan in self._tried or len(self._tried) == _MOST_FITS:
            return None
        self._tried.append(step.plan)
        self._tell(step.action)
        patience = max(_PATIENCE, 2 * current.result.diagnostics.evaluations)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotConvergedWarning)
                trial = self._fit(step.plan, patience if step.competes else None)
        except InputError:
            return None
        old, new = ({(w.code, w.signal) for w in t.result.warnings} for t in (current, trial))
        return None if step.competes and any(code in FORBIDDEN for code, _ in new - old) else trial


def _still(warning: FitWarning, trial: Trial) -> bool:
    return any((w.code, w.signal) == (warning.code, warning.signal) for w in trial.result.warnings)


def _advantage(new: Trial, old: Trial) -> float:
    try:
        return advantage(new, old)
    except InputError:  # The two share too few samples to be compared.
        return -float("inf")


def _answers(alike: list[FitWarning], plan: Plan, beside: list[FitWarning]) -> list[_Answer]:
    """Answer warnings of one code at once. Each step's plan has the steps before it."""
    found: list[_Answer] = []
    for warning in alike:
        step = remedy(warning, found[-1].step.plan if found else plan, beside)
        if step and (not found or step.competes == found[0].step.competes):
            found.append(_Answer(warning, step, plan))
    return found


def _told(answer: _Answer) -> Remedy:
    warning, step = answer.warning, answer.step
    reason = warning.message.split(". ")[0].removesuffix(".")
    details = {"settings": json.loads(json.dumps(step.settings)), "reason": reason}
    details |= {"noise_ratio": answer.ratio, "held_out_gain": answer.lead}
    message = f"{step.action}. {_effect(answer)}. The warning was: {reason}."
    return Remedy(warning.code, message, warning.signal, details)


def _effect(answer: _Answer) -> str:
    if answer.ratio is None:
        return "Without it there is no fit"
    whose = "With the others of its round, that" if answer.shared else "That"
    if f"{answer.ratio:.2f}" == "1.00":
        return f"{whose} leaves the noise ASD as it was"
    return f"{whose} makes the noise ASD {answer.ratio:.3g} times what it was"


def with_hints(found: list[FitWarning], plan: Plan, auto: bool) -> list[FitWarning]:
    """Say of each warning that has a remedy that `auto` would try it, or that it could not."""
    hint = "  (--auto could not mend this)" if auto else "  (--auto tries this for you)"
    return [replace(w, message=w.message + hint) if remedy(w, plan, found) else w for w in found]
