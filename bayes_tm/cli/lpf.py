"""The ``lpf`` scenario of ``bayes-tm demo`` and ``bayes-tm simulate``."""

import argparse
import sys
from dataclasses import asdict

from bayes_tm.cli.output import as_asked, finish
from bayes_tm.cli.simulate import Simulated
from bayes_tm.engine.model import Model
from bayes_tm.inference import sample
from bayes_tm.instruments import lpf
from bayes_tm.likelihoods import Phi
from bayes_tm.report.lpf import physical_table
from bayes_tm.report.tables.requirements import requirement_table


def demo(args: argparse.Namespace) -> int:
    instrument = lpf.Pathfinder()
    data = lpf.simulate(instrument=instrument, seed=args.seed)
    model = Model(data, lpf.TARGET, [*lpf.SIGNALS, lpf.LEAK], lpf.BAND, lpf.MAX_DELAY)
    result = sample(Phi(model), seed=args.seed)

    draws = lpf.physical_parameters(result.amplitudes, instrument)
    true = instrument.physical()
    compliance = lpf.against_requirements(result.spectrum())
    physical = {
        name: {"mean": float(values.mean()), "sd": float(values.std(ddof=1)), "truth": true[name]}
        for name, values in draws.items()
    }
    return finish(
        as_asked(result, args),
        args,
        lpf.truth(instrument),
        {"physical": physical, "requirements": asdict(compliance)},
        f"{physical_table(draws, true)}\n\n{requirement_table(compliance)}",
    )


def add_simulate_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--duration", type=float, default=86400.0, metavar="SECONDS", help="(default: one day)"
    )
    parser.add_argument("--fs", type=float, default=1.0, metavar="HZ", help="1 or 10 (default: 1)")
    parser.add_argument(
        "--inject",
        choices=["both", "suspension", "drag-free", "none"],
        default="both",
        help="the loop that gets sines from 1 to 50 mHz; none is a noise-only run (default: both)",
    )
    parser.add_argument(
        "--strength", type=float, default=1.0, metavar="X", help="scales the sines (default: 1)"
    )
    parser.add_argument(
        "--transient",
        type=float,
        default=1.0,
        metavar="X",
        help="scales the initial offsets; 0 starts settled (default: 1)",
    )
    parser.add_argument(
        "--set-points", action="store_true", help="add the injected set points, as references"
    )
    parser.add_argument(
        "--glitches", type=float, default=0.0, metavar="N", help="so many a day; 4.3 in flight"
    )
    parser.add_argument(
        "--full", action="store_true", help="all 15 motion and 18 force and torque channels"
    )


def simulate(args: argparse.Namespace) -> Simulated:
    data = lpf.simulate(
        args.duration,
        args.fs,
        inject=args.inject,
        strength=args.strength,
        offsets=lpf.Offsets().scaled(args.transient),
        full=args.full,
        seed=args.seed,
        set_points=args.set_points,
        glitches=args.glitches,
    )
    truth = lpf.truth(full=args.full)
    options = ["--target", lpf.TARGET, "--signals", ",".join(truth)]
    options += ["--band", *(f"{edge:g}" for edge in lpf.BAND), "--max-delay", f"{lpf.MAX_DELAY:g}"]
    options += ["--references", ",".join(lpf.SET_POINTS)] * args.set_points
    if quiet := args.inject == "none" or args.strength == 0:
        print(
            "A noise-only run is for measuring, with `bayes-tm apply`. In a closed loop its "
            "signals are made of its noise, so a fit to it alone is biased.",
            file=sys.stderr,
        )
    return Simulated(data, truth, options, quiet)
