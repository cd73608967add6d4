"""The ``lisa`` scenario of ``bayes-tm demo`` and ``bayes-tm simulate``."""

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from bayes_tm.cli.output import as_asked, finish
from bayes_tm.cli.simulate import Simulated
from bayes_tm.data import Recording
from bayes_tm.engine.model import Model
from bayes_tm.inference import sample
from bayes_tm.instruments import lisa
from bayes_tm.instruments.requirements import REQUIREMENT_FREQUENCY, against_requirements
from bayes_tm.likelihoods import Phi
from bayes_tm.report.lisa import link_noise, plot_requirement
from bayes_tm.report.tables.requirements import requirement_table
from bayes_tm.report.tables.values import Truth

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BAND = (3e-4, 0.1)
DURATION = 200_000.0


def demo(args: argparse.Namespace) -> int:
    x, truth = _combined(args.seed, DURATION, "X")
    model = Model(x.recording, x.target, band=BAND, max_delay=0, notches=x.notches)
    result = sample(Phi(model), seed=args.seed)

    noise = link_noise(result, x)
    gain = float(x.free_fall_gain(np.array([REQUIREMENT_FREQUENCY]))[0])
    compliance = against_requirements(result.spectrum(), gain)
    extra = {
        "link_noise": noise.to_dict(),
        "requirements": asdict(compliance),
        "unseen": x.unseen,
    }
    notes = (
        f"{x.target} is second-generation Michelson X, filtered to level its nulls. Its spectrum\n"
        "is not that of a link: compare only the figure below with a requirement.\n"
        f"X does not see {' or '.join(x.unseen)}.\n\n{requirement_table(compliance, link=True)}"
    )

    def requirement() -> "Figure":
        from matplotlib.figure import Figure

        return plot_requirement(result, x, Figure())

    return finish(as_asked(result, args), args, truth, extra, notes, {"requirement": requirement})


def add_simulate_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--duration",
        type=float,
        default=DURATION,
        metavar="SECONDS",
        help=f"(default: {DURATION:.0f})",
    )
    parser.add_argument(
        "--channel", choices=["X", "Y", "Z"], default="X", help="the combination (default: X)"
    )


def simulate(args: argparse.Namespace) -> Simulated:
    x, truth = _combined(args.seed, args.duration, args.channel)
    options = ["--target", x.target, "--band", *(f"{edge:g}" for edge in BAND), "--max-delay", "0"]
    for low, high in x.notches:
        if low < BAND[1]:
            options += ["--notch", f"{low:.4g}", f"{high:.4g}"]
    # The filters leave the ends empty.
    data, (span,) = x.recording, x.spans
    channels = {name: data[name][span] for name in data.names}
    trimmed = Recording(channels, data.fs, data.times[span.start], data.units)
    return Simulated(trimmed, truth, options)


def _combined(seed: int, duration: float, channel: str) -> tuple[lisa.Combination, Truth]:
    run = lisa.simulate(np.random.default_rng(seed), duration)
    x = lisa.combine(run.constellation, lisa.stiffness_couplings(), channel)
    return x, {name: {"amplitude": v, "delay": 0.0} for name, v in x.expected(run.truth).items()}
