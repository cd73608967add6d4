"""Fit, answer the gravest warning, and fit again."""

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby

from bayes_tm.errors import FitWarning, InputError, MendableError, NotConvergedWarning, Remedy
from bayes_tm.inference.checks.remedies import FORBIDDEN, remedy
from bayes_tm.inference.checks.simpler_coupling import simpler_coupling
from bayes_tm.inference.checks.step import Step
from bayes_tm.inference.job.worth import Trial, advantage, noise_ratio
from bayes_tm.model.plan import Plan

_MOST_FITS = 16
"""Beyond the first. Three faults at once take about five."""

_EARNED = 7.0
"""The held-out log-likelihood by which a richer model must win: odds of a thousand to one."""

_Answers = list[tuple[FitWarning, Step]]


@dataclass(frozen=True)
class _Candidate:
    trial: Trial
    answers: _Answers
    lead: float | None
    """Its `advantage` over the fit before, if the two compete."""


class Loop:
    """``fit`` turns a plan into a trial, and ``tell`` hears what is tried next."""

    def __init__(self, fit: Callable[[Plan], Trial], tell: Callable[[str], None]) -> None:
        self._fit, self._tell = fit, tell
        self._tried: list[Plan] = []
        self.remedies: list[Remedy] = []

    def settle(self, plan: Plan) -> Trial:
        current = self._first(plan)
        while found := self._next(current):
            ratio = noise_ratio(found.trial.result, current.result)
            self.remedies += [_told(*answer, ratio, found.lead) for answer in found.answers]
            current = found.trial
        return current

    def _first(self, plan: Plan) -> Trial:
        try:
            return self._fit(plan)
        except MendableError as refusal:
            warning = FitWarning(refusal.code, str(refusal), details={"robust": True})
            if (step := remedy(warning, plan)) is None:
                raise
        self.remedies.append(_told(warning, step, None, None))
        return self._fit(step.plan)

    def _next(self, current: Trial) -> _Candidate | None:
        """Take the gravest remedy that works."""
        for _, group in groupby(current.result.warnings, key=lambda warning: warning.code):
            alike = list(group)
            # One signal's remedy may be what rules out all of them together.
            for chosen in (alike, *([warning] for warning in alike)):
                if (answers := _answers(chosen, current.plan)) and (
                    found := self._judged(current, answers)
                ):
                    return found
        return None

    def _judged(self, current: Trial, answers: _Answers) -> _Candidate | None:
        """Fit the answers, simplify what can be, and keep the outcome if it earns its place."""
        if (trial := self._attempt(last := answers[-1][1], current)) is None:
            return None
        if not last.competes:
            return _Candidate(trial, answers, None)
        kept = []
        for warning, step in answers:
            before = current.plan.signal(warning.signal)
            simpler = simpler_coupling(trial.result, trial.plan, before)
            other = self._attempt(simpler, current) if simpler else None
            if simpler and other and _advantage(other, trial) > -_EARNED:
                trial, step = other, simpler
            kept += [(warning, step)] * (trial.plan.signal(before.name) != before)
        lead = _advantage(trial, current)
        return _Candidate(trial, kept, lead) if kept and lead > _EARNED else None

    def _attempt(self, step: Step, current: Trial) -> Trial | None:
        """Return None for a plan that was tried, is refused, or brings a forbidden warning."""
        if step.plan in [current.plan, *self._tried] or len(self._tried) == _MOST_FITS:
            return None
        self._tried.append(step.plan)
        self._tell(step.action)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotConvergedWarning)
                trial = self._fit(step.plan)
        except InputError:
            return None
        old, new = ({(w.code, w.signal) for w in t.result.warnings} for t in (current, trial))
        return None if step.competes and any(code in FORBIDDEN for code, _ in new - old) else trial


def _advantage(new: Trial, old: Trial) -> float:
    try:
        return advantage(new, old)
    except InputError:  # The two share too few samples to be compared.
        return -float("inf")


def _answers(alike: list[FitWarning], plan: Plan) -> _Answers:
    """Answer warnings of one code at once. Each step's plan has the steps before it."""
    found: _Answers = []
    for warning in alike:
        step = remedy(warning, found[-1][1].plan if found else plan)
        if step and (not found or step.competes == found[0][1].competes):
            found.append((warning, step))
    return found


def _told(warning: FitWarning, step: Step, ratio: float | None, lead: float | None) -> Remedy:
    reason = warning.message.split(". ")[0].removesuffix(".")
    effect = "Without it there is no fit" if ratio is None else _effect(ratio)
    settings = json.loads(json.dumps(step.settings))
    details = {"settings": settings, "noise_ratio": ratio, "held_out_gain": lead, "reason": reason}
    message = f"{step.action}. {reason[0].upper()}{reason[1:]}. {effect}."
    return Remedy(warning.code, message, warning.signal, details)


def _effect(ratio: float) -> str:
    if f"{ratio:.2f}" == "1.00":
        return "The noise ASD stays as it was"
    return f"The noise ASD is now {ratio:.3g} times what it was"


def with_hints(found: list[FitWarning], plan: Plan, auto: bool) -> list[FitWarning]:
    """Say of each warning that has a remedy that `auto` would try it, or that it did not help."""
    hint = "  (--auto found no gain in this)" if auto else "  (--auto tries this for you)"
    return [replace(w, message=w.message + hint) if remedy(w, plan) else w for w in found]
