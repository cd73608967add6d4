"""From a job's options, as Python or the command line spells them, to the plan of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayes_tm.data import Recording
from bayes_tm.engine.model import as_list, checked_spans
from bayes_tm.errors import InputError
from bayes_tm.inference.job.options import Job, Names
from bayes_tm.model import Signal
from bayes_tm.model.channels import channel_name, has_channel, other_channels
from bayes_tm.model.extras import Extras
from bayes_tm.model.plan import Plan
from bayes_tm.model.signals import refuse_channels

_VALUES = ("amplitude", "delay")


def plan_of(job: Job, first: Recording) -> Plan:
    """A signal's settings come from the job's ``tables``, its `Signal` and the flags, in turn."""
    target, references = job.required_target(), listed_names(job.references, first)
    given = _signals(job, target, first, references)
    names = [signal.name for signal in given]
    tables = {channel_name(first, name): table for name, table in job.tables.items()}
    flags = {k: _by_signal(f"--{k}", _pairs(getattr(job, k)), first, names) for k in _VALUES}
    flags["coupling"] = _couplings(job.coupling, first, names)
    flags["drift"] = _by_signal("--drift", _drifts(job.drift, first), first, names)
    _share_delays(as_list(job.share_delay), first, names, flags["delay"])
    signals = []
    for signal in given:
        values = {**tables.get(signal.name, {}), **signal.stated}
        values |= {key: of[signal.name] for key, of in flags.items() if signal.name in of}
        # Only a signal whose amplitude or delay is stated must stay, even if it is constant.
        optional = signal.optional and values.keys().isdisjoint(_VALUES)
        signals.append(Signal(signal.name, **values, optional=optional))
    stated: set[tuple[str, str | None]] = {(key, s.name) for s in signals for key in s.stated}
    stated |= {("delay", s.delay) for s in signals if isinstance(s.delay, str)}
    whole = ("signals", "band", "max_delay", "robust", "glitches", "at_rest")
    stated |= {(key, None) for key in whole if getattr(job, key) is not None}
    band, notches = checked_spans(job.band, job.notches)
    options = band, job.max_delay, tuple(notches), job.robust or False, tuple(references)
    extras = Extras(job.glitches or False, job.trend, job.tones, job.at_rest or False)
    return Plan(
        target, tuple(signals), *options, job.loop, **vars(extras), stated=frozenset(stated)
    )


def _signals(job: Job, target: str, recording: Recording, references: list[str]) -> list[Signal]:
    """Return the listed signals, with the other channels in place of ``...``."""
    items: Any = [...] if job.signals is None else job.signals
    items = listed_names(items, recording) if isinstance(items, str) else as_list(items)
    listed = [s if isinstance(s, Signal) else Signal(s) for s in items if s is not ...]
    for signal in listed:
        refuse_channels(signal)
    listed = [replace(signal, name=channel_name(recording, signal.name)) for signal in listed]
    if len(listed) == len(items):
        return listed
    others = {n: Signal(n, optional=True) for n in other_channels(recording, target, *references)}
    return list((others | {signal.name: signal for signal in listed}).values())


def _pairs(given: Any) -> list[Sequence[Any]]:
    return list(given.items()) if isinstance(given, Mapping) else list(given)


def _drifts(given: Any, recording: Recording) -> list[Sequence[Any]]:
    if isinstance(given, Mapping):
        return _pairs(given)
    named = {text: has_channel(recording, text) or "=" not in text for text in as_list(given)}
    return [(text, "amplitude") if bare else text.rsplit("=", 1) for text, bare in named.items()]


def _by_signal(
    flag: str, given: Sequence[Sequence[Any]], recording: Recording, names: list[str]
) -> dict[str, Any]:
    """Return what a flag says of each signal. As with other flags, the last word counts."""
    values = {channel_name(recording, str(name).strip()): value for name, value in given}
    for name in values.keys() - set(names):
        raise InputError(f"{flag} names {name!r}, which is not one of the signals {names}.")
    return values


def _couplings(given: Any, recording: Recording, names: list[str]) -> dict[str, Any]:
    """Return each signal's coupling. One with no name is for every signal that has no other."""
    texts = (t.rpartition("=")[::2] if isinstance(t, str) else ("", t) for t in as_list(given))
    pairs = _pairs(given if isinstance(given, Mapping) else texts)
    common = {name: shape for named, shape in pairs if not named for name in names}
    return common | _by_signal("--coupling", [pair for pair in pairs if pair[0]], recording, names)


def _share_delays(
    groups: Sequence[Names], recording: Recording, names: list[str], delays: dict[str, Any]
) -> None:
    """Point the ``delays`` of each group at one member, which takes any value stated for them."""
    leaders = {name: name for name in names}
    for text in groups:
        group = listed_names(text, recording)
        if len(set(group)) < 2 or not set(group) <= set(names):
            raise InputError(f"--share-delay {text} must name two or more of the signals {names}.")
        merged, leader = {leaders[name] for name in group}, leaders[group[0]]
        leaders = {name: leader if old in merged else old for name, old in leaders.items()}
    for name, leader in leaders.items():
        if name == leader:
            continue
        if name in delays and delays.setdefault(leader, delays[name]) != delays[name]:
            raise InputError(
                f"{name!r} and {leader!r} share a delay, but --delay gives them two. Give one."
            )
        delays[name] = leader


def listed_names(text: Names, recording: Recording) -> list[str]:
    """Split a list at its commas, except for those that are part of a channel's name."""
    if not isinstance(text, str):
        return [channel_name(recording, name) for name in text]
    parts, names = text.split(",") if text.strip() else [], []
    while parts:
        joined = [",".join(parts[:count]).strip() for count in range(len(parts), 0, -1)]
        known = (j for j in joined if has_channel(recording, j))
        name = next(known, joined[-1])
        parts = parts[name.count(",") + 1 :]
        names += [channel_name(recording, name)] if name else []
    return names
