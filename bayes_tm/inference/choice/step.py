"""One change to a plan, as a remedy proposes it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from bayes_tm.errors import FitWarning
from bayes_tm.inference.results.result import Result
from bayes_tm.model.plan import Plan


@dataclass(frozen=True)
class Step:
    """Another ``plan``, the ``action`` that leads to it in words, and the ``settings`` that differ.

    A step that ``competes`` must explain the same samples better. Any other changes what is fitted,
    and so rests on its warning alone. ``simpler`` looks at a fit that has taken the step, and may
    propose a plainer one in its place. ``helped`` judges it by the results before and after, and
    ``otherwise`` is tried if it fails.
    """

    plan: Plan
    action: str
    settings: dict[str, Any] = field(default_factory=dict)
    competes: bool = True
    simpler: Callable[[Result, Plan], "Step | None"] | None = None
    helped: Callable[[Result, Result], bool] | None = None
    otherwise: "Step | None" = None


Proposer = Callable[[FitWarning, Plan], Step | None]


def step(
    plan: Plan, signal: str | None, action: str, competes: bool = True, **settings: Any
) -> Step | None:
    """Return the step to these settings, if the plan allows them."""
    changed = plan.changed(signal, **settings)
    settings = {key: value for key, value in settings.items() if value is not None}
    return Step(changed, action, settings, competes) if changed else None
