"""The options that describe a model and its noise."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayes_tm.data import Recording
from bayes_tm.errors import InputError
from bayes_tm.model import Model, Signal
from bayes_tm.model.channels import channel_name, has_channel, other_channels


def add_model_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    group = parser.add_argument_group("the model")
    group.add_argument(
        "--target",
        required=required,
        metavar="NAME",
        help="the channel to clean; NAME:d1 and NAME:d2 are its time derivatives",
    )
    group.add_argument(
        "--signals",
        metavar="A,B,...",
        help="the channels that leak into the target (default: all the others)",
    )
    group.add_argument(
        "--band",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="frequencies to fit, in Hz (default: all that can be trusted, to 0.4 of the rate)",
    )
    group.add_argument(
        "--notch",
        nargs=2,
        type=float,
        action="append",
        default=[],
        metavar=("LOW", "HIGH"),
        help="frequencies to leave out of the band, in Hz; may be repeated",
    )
    group.add_argument(
        "--max-delay",
        type=float,
        metavar="SECONDS",
        help="search delays this far either way; 0 fixes them at zero (default: 10 samples). "
        "A positive delay means that the target lags",
    )
    for kind, unit in (("amplitude", "target units per signal unit"), ("delay", "seconds")):
        group.add_argument(
            f"--{kind}",
            type=_value,
            action="append",
            default=[],
            metavar="NAME=VALUE|LOW:HIGH",
            help=f"fix or bound one signal's {kind}, in {unit}; may be repeated",
        )
    group.add_argument(
        "--coupling",
        action="append",
        default=[],
        metavar="[NAME=]SHAPE",
        help="gain (the default), smooth (any transfer function), or lowpass, highpass, resonance "
        "or a product such as lowpass*1/resonance; for one signal or for all; may be repeated",
    )
    group.add_argument(
        "--drift",
        action="append",
        default=[],
        metavar="NAME[=amplitude|delay|both]",
        help="let a signal's amplitude (the default), delay or both change with time; "
        "may be repeated",
    )
    group.add_argument(
        "--references",
        metavar="A,B,...",
        help="channels that follow the signals' sources but no noise: they remove the bias of a "
        "noisy signal or a closed loop",
    )
    group.add_argument(
        "--share-delay",
        action="append",
        default=[],
        metavar="A,B",
        help="give these signals one delay; may be repeated",
    )
    group.add_argument(
        "--robust",
        action="store_true",
        help="mend faulty samples, fill short gaps, and weight by the local noise level",
    )


def build_model(args: argparse.Namespace, recordings: Sequence[Recording]) -> Model:
    first = recordings[0]
    references = _names(args.references or "", first)
    names = (
        other_channels(first, args.target, *references)
        if args.signals is None
        else _names(args.signals, first)
    )
    stated = {
        kind: _by_signal(f"--{kind}", getattr(args, kind), first, names)
        for kind in ("amplitude", "delay")
    }
    stated["coupling"] = _couplings(args.coupling, first, names)
    drifts = [
        (text, "amplitude") if has_channel(first, text) or "=" not in text else text.rsplit("=", 1)
        for text in args.drift
    ]
    stated["drift"] = _by_signal("--drift", drifts, first, names)
    _share_delays(args.share_delay, first, names, stated["delay"])
    signals = [
        Signal(name, **{kind: values[name] for kind, values in stated.items() if name in values})
        for name in names
    ]
    if args.signals is None:
        # Only a signal whose amplitude or delay is stated must stay, even if it is constant.
        named = {*stated["amplitude"], *stated["delay"]}
        signals = [s if s.name in named else replace(s, optional=True) for s in signals]
    return Model(
        list(recordings),
        args.target,
        signals,
        args.band,
        args.max_delay,
        args.notch,
        args.robust,
        references,
    )


def _value(text: str) -> tuple[str, float | tuple[float, ...]]:
    name, _, value = text.rpartition("=")
    try:
        numbers = tuple(float(part) for part in value.split(":"))
    except ValueError:
        numbers = ()
    if not name or len(numbers) not in (1, 2):
        raise argparse.ArgumentTypeError(f"{text!r} is neither NAME=VALUE nor NAME=LOW:HIGH")
    return name, numbers[0] if len(numbers) == 1 else numbers


def _by_signal(
    flag: str, given: Sequence[Sequence[Any]], recording: Recording, names: list[str]
) -> dict[str, Any]:
    """Return what a flag says of each signal. As with other flags, the last word counts."""
    values = {channel_name(recording, name.strip()): value for name, value in given}
    for name in values.keys() - set(names):
        raise InputError(f"{flag} names {name!r}, which is not one of the signals {names}.")
    return values


def _couplings(given: Sequence[str], recording: Recording, names: list[str]) -> dict[str, str]:
    """Return each signal's coupling. One with no name is for every signal that has no other."""
    pairs = [(name, shape) for name, _, shape in (text.rpartition("=") for text in given)]
    common = {name: shape for named, shape in pairs if not named for name in names}
    return common | _by_signal("--coupling", [pair for pair in pairs if pair[0]], recording, names)


def _share_delays(
    groups: Sequence[str], recording: Recording, names: list[str], delays: dict[str, Any]
) -> None:
    """Point the ``delays`` of each group at one member, which takes any value stated for them."""
    leaders = {name: name for name in names}
    for text in groups:
        group = _names(text, recording)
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


def _names(text: str, recording: Recording) -> list[str]:
    """Split a list at its commas, except for those that are part of a channel's name."""
    parts, names = text.split(",") if text.strip() else [], []
    while parts:
        joined = [",".join(parts[:count]).strip() for count in range(len(parts), 0, -1)]
        known = (j for j in joined if has_channel(recording, j))
        name = next(known, joined[-1])
        parts = parts[name.count(",") + 1 :]
        names += [channel_name(recording, name)] if name else []
    return names
