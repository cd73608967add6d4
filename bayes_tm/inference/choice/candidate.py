"""A model that `auto` considers: fitted to its peak, and checked there."""

from collections.abc import Sequence
from functools import cached_property

from bayes_tm.data import Recording
from bayes_tm.engine.model import Model
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.errors import FitWarning
from bayes_tm.inference.checks.all_checks import check
from bayes_tm.inference.results.changes import changes_of
from bayes_tm.model.plan import Plan


class Candidate:
    """A ``plan`` and its ``model``. Its ``score`` is set once it has been compared."""

    def __init__(self, recordings: Sequence[Recording], plan: Plan) -> None:
        self.plan, self.model, self.score = plan, Model(recordings, **plan.arguments()), 0.0

    @cached_property
    def fit(self) -> SettledFit:
        return SettledFit.near_peak(self.model)

    @cached_property
    def warnings(self) -> list[FitWarning]:
        return check(self.fit)

    @property
    def freedom(self) -> float:
        """The effective number of real parameters."""
        blocks = self.model.settled.blocks
        glitches = (g for e in self.model.experiments for g in e.additions.glitches)
        own = len(self.model.parameters) + sum(len(g.step) for g in glitches if not g.joint)
        return own + (blocks.solution.freedom.sum() if blocks else 0.0)

    @cached_property
    def mends(self) -> bool:
        """Whether a robust fit has changed or weighted any sample."""
        changes = changes_of(self.model.examined)
        return bool(changes and changes.changes)

    @property
    def words(self) -> str:
        """The model, as `Result.trials` lists it."""
        plan, groups = self.plan, dict[str, list[str]]()
        for signal in self.model.signals:
            drift = {None: "", "both": "amplitude and delay"}.get(signal.drift, signal.drift)
            form = signal.kind.name + f", drifting in {drift}" * bool(drift)
            if isinstance(signal.delay, tuple):
                form += f", with a delay from {signal.delay[0]:g} to {signal.delay[1]:g} s"
            groups.setdefault(form, []).append(repr(signal.name))
        parts = [f"{', '.join(names)}: {form}" for form, names in groups.items()]
        parts += [f"up to {plan.band[1]:g} Hz"] if plan.band else []
        parts += [f"without {low:.9g} to {high:.9g} Hz" for low, high in plan.notches]
        parts += ["at rest"] * plan.at_rest + ["glitches"] * plan.glitches
        return "; ".join(parts + ["robust"] * plan.robust) or "no signals"
