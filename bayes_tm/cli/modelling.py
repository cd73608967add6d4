"""The options that describe a model and its noise."""

import argparse

from bayes_tm.cli.options import frequencies


def add_model_arguments(
    parser: argparse.ArgumentParser, required: bool = True, several: bool = False
) -> None:
    group = parser.add_argument_group("the model")
    group.add_argument(
        "--target",
        required=required,
        metavar="NAME",
        help="the channel to clean; NAME:d1 and NAME:d2 are its time derivatives",
    )
    if several:
        group.add_argument(
            "--targets",
            metavar="A,B,...",
            help="several channels to clean at once, whose noises may be correlated",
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
        action=argparse.BooleanOptionalAction,
        help="mend faulty samples, fill short gaps, and weight by the local noise level",
    )


def add_extra_arguments(parser: argparse.ArgumentParser, at_rest: bool = True) -> None:
    group = parser.add_argument_group("what else the target holds")
    group.add_argument(
        "--glitches",
        action=argparse.BooleanOptionalAction,
        help="find glitches, fit them, and take them out of the noise",
    )
    group.add_argument(
        "--trend", type=int, metavar="ORDER", help="fit a polynomial in time; 1 is a steady drift"
    )
    group.add_argument(
        "--tones",
        type=frequencies,
        action="extend",
        metavar="F,F",
        help="fit steady sinusoids of these frequencies, in Hz",
    )
    if at_rest:
        group.add_argument(
            "--at-rest",
            action=argparse.BooleanOptionalAction,
            help="the system was at rest before the record, as in a hammer or a step test",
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
