"""From a job of several targets to a plan for each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayes_tm.data import Recording
from bayes_tm.engine.model import as_list
from bayes_tm.errors import InputError
from bayes_tm.inference.job.modelling import listed_names, plan_of
from bayes_tm.inference.job.options import Job
from bayes_tm.model import Signal
from bayes_tm.model.channels import channel_name, has_channel, other_channels, with_aliases
from bayes_tm.model.plan import Plan


class Targets:
    """The ``names`` of a job's targets, and a plan of the ``whole`` that has every signal.

    ``channels`` is as in `Results`.
    """

    def __init__(self, job: Job, first: Recording) -> None:
        self.names = listed_names(job.targets, first)
        if len(set(self.names)) < len(self.names):
            raise InputError(f"the targets {self.names} hold one twice: name each once.")
        items: Any = [...] if job.signals is None else job.signals
        items = listed_names(items, first) if isinstance(items, str) else as_list(items)
        listed = [s if isinstance(s, Signal) else Signal(s) for s in items if s is not ...]
        self.channels = {s.name: self._checked(s, first) for s in listed if s.channels}
        signals = [replace(signal, channels=None) for signal in listed]
        if len(listed) < len(items):
            taken = [name for own in self.channels.values() for name in own.values()]
            rest = other_channels(first, *self.names, *taken, *listed_names(job.references, first))
            signals = [*(Signal(name, optional=True) for name in rest), *signals]
            signals = list({signal.name: signal for signal in signals}.values())
        data = with_aliases(first, {k: next(iter(v.values())) for k, v in self.channels.items()})
        plan = plan_of(replace(job, target=self.names[0], signals=signals), data)
        for name in (
            s.name for s in plan.signals if s.name in self.names and s.name not in self.channels
        ):
            raise InputError(
                f"{name!r} is one of the targets, so it cannot be a signal of them all."
            )
        shared = [name for name, own in self.channels.items() if len(own) > 1]
        for signal in (s for s in plan.signals if s.name in shared and isinstance(s.delay, str)):
            if signal.delay not in shared:
                raise InputError(
                    f"{signal.name!r} has one delay for all its targets, so it cannot take that of "
                    f"{signal.delay!r}, which has one in each. Let {signal.delay!r} share its "
                    f"delay instead: in --share-delay, name {signal.name!r} first."
                )
        stated = plan.stated - ({("signals", None)} if job.signals is None else set())
        with_channels = (replace(s, channels=self.channels.get(s.name)) for s in plan.signals)
        self.whole = replace(plan, signals=tuple(with_channels), stated=stated)

    def _checked(self, signal: Signal, first: Recording) -> dict[str, str]:
        pairs = (signal.channels or {}).items()
        own = {channel_name(first, target): channel_name(first, name) for target, name in pairs}
        for target in own.keys() - set(self.names):
            raise InputError(
                f"{signal.name!r} has a channel for {target!r}, which is not one of the targets "
                f"{self.names}."
            )
        # Within each target's fit, the signal's name stands for its channel there.
        if has_channel(first, signal.name) and {*own.values()} != {
            channel_name(first, signal.name)
        }:
            raise InputError(
                f"{signal.name!r} is itself a channel, so it cannot also stand for "
                f"{list(own.values())}. Give the signal another name."
            )
        return own

    def shared_by(self, target: str) -> list[str]:
        return [name for name, own in self.channels.items() if target in own and len(own) > 1]

    def plan(self, target: str) -> Plan:
        """Return one target's. No search may change a signal that it shares."""
        own = [s for s in self.whole.signals if target in (s.channels or self.names)]
        held = {(key, n) for n in self.shared_by(target) for key in ("coupling", "drift", "delay")}
        signals = tuple(replace(signal, channels=None) for signal in own)
        return replace(self.whole, target=target, signals=signals, stated=self.whole.stated | held)

    def recordings(self, target: str, recordings: Sequence[Recording]) -> list[Recording]:
        aliases = {name: own[target] for name, own in self.channels.items() if target in own}
        return [with_aliases(recording, aliases) for recording in recordings]
