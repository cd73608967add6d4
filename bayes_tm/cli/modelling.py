"""The options that describe a model and its noise."""

import argparse
from collections.abc import Sequence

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
    group.add_argument(
        "--share-delay",
        action="append",
        default=[],
        metavar="A,B",
        help="give these signals one delay; may be repeated",
    )


def build_model(args: argparse.Namespace, recordings: Sequence[Recording]) -> Model:
    first = recordings[0]
    names = (
        other_channels(first, args.target) if args.signals is None else _names(args.signals, first)
    )
    leaders = {name: name for name in names}
    for text in args.share_delay:
        group = _names(text, first)
        if len(set(group)) < 2 or not set(group) <= set(names):
            raise InputError(f"--share-delay {text} must name two or more of the signals {names}.")
        merged, leader = {leaders[name] for name in group}, leaders[group[0]]
        leaders = {name: leader if old in merged else old for name, old in leaders.items()}
    signals = [Signal(n, delay=None if leaders[n] == n else leaders[n]) for n in names]
    return Model(list(recordings), args.target, signals, args.band, args.max_delay, args.notch)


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
