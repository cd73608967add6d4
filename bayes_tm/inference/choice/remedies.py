"""Which remedy answers which warning, and which warnings rule a changed model out."""

from collections.abc import Sequence

from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.coupling_drifts import let_drift
from bayes_tm.inference.checks.delay_at_bound import move_range
from bayes_tm.inference.checks.fault_site import mend_samples
from bayes_tm.inference.checks.long_memory import try_resonance
from bayes_tm.inference.checks.residual_coherent import free_coupling
from bayes_tm.inference.checks.shared_line import part_from_line
from bayes_tm.inference.choice.step import Proposer, Step
from bayes_tm.model.plan import Plan

_PROPOSERS: dict[str, Proposer] = {
    "coupling-drifts": let_drift,
    "delay-at-bound": move_range,
    "long-memory": try_resonance,
    "residual-coherent": free_coupling,
    "shared-line": part_from_line,
}

FORBIDDEN = ("noise-subtracted", "degenerate-signals", "shape-unconstrained", "not-converged")
"""A change that brings one of these warnings is not made, however little noise it leaves."""


def remedy(warning: FitWarning, plan: Plan, beside: Sequence[FitWarning]) -> Step | None:
    """Return the step that answers a warning, if the plan and the fit's other warnings allow one.

    In a control loop the signals hold the noise, so a model that leaves less is no better.
    """
    found = _PROPOSERS.get(warning.code, mend_samples)(warning, plan)
    in_loop = any(other.details.get("loop") for other in beside)
    return None if found and found.competes and in_loop else found
