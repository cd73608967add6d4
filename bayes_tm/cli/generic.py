"""The ``generic`` scenario of ``bayes-tm demo`` and ``bayes-tm simulate``."""

import argparse

import numpy as np

from bayes_tm.cli.output import as_asked, finish
from bayes_tm.cli.simulate import Simulated
from bayes_tm.engine.model import Model
from bayes_tm.inference import sample
from bayes_tm.instruments.generic import random_experiment
from bayes_tm.likelihoods import Phi


def demo(args: argparse.Namespace) -> int:
    made = random_experiment(np.random.default_rng(args.seed))
    result = sample(Phi(Model(made.recording, made.target)), seed=args.seed)
    return finish(as_asked(result, args), args, made.truth)


def add_simulate_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--signals", type=int, default=3, metavar="N", help="how many (default: 3)")
    parser.add_argument(
        "--samples", type=int, default=86_400, metavar="N", help="length (default: 86400)"
    )
    parser.add_argument("--fs", type=float, default=1.0, metavar="HZ", help="rate (default: 1)")


def simulate(args: argparse.Namespace) -> Simulated:
    made = random_experiment(np.random.default_rng(args.seed), args.signals, args.samples, args.fs)
    return Simulated(made.recording, made.truth, ["--target", made.target])
