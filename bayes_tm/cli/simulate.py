"""``bayes-tm simulate``."""

import argparse
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module

from bayes_tm.cli.options import add_seed_argument
from bayes_tm.cli.output import print_json
from bayes_tm.data import Recording
from bayes_tm.data.write import write_csv
from bayes_tm.files import user_path
from bayes_tm.report.tables.text import columns
from bayes_tm.report.tables.values import Truth
from bayes_tm.version import SCHEMA

HELP = "write a simulated recording, with known amplitudes and delays, as CSV"

SCENARIOS = {
    "lpf": "LISA Pathfinder with its control loops closed",
    "lisa": "six LISA links, combined into Michelson X",
    "generic": "random signals in coloured noise",
}
"""Each is a module of this package with `demo`, `add_simulate_arguments` and `simulate`."""


@dataclass(frozen=True)
class Simulated:
    """A recording, its truth, and the options of ``bayes-tm fit`` that recover it."""

    recording: Recording
    truth: Truth
    fit_options: Sequence[str]
    quiet: bool = False
    """Whether it is to be measured with another run's calibration, and not fitted."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    scenarios = parser.add_subparsers(title="scenarios", metavar="SCENARIO", required=True)
    for name, text in SCENARIOS.items():
        module = import_module(f"bayes_tm.cli.{name}")
        scenario = scenarios.add_parser(name, help=text, description=f"Simulate {text}.")
        scenario.add_argument(
            "--out",
            type=user_path,
            required=True,
            metavar="FILE",
            help="the CSV file, which is replaced",
        )
        scenario.add_argument("--json", action="store_true", help="print the truth as JSON")
        add_seed_argument(scenario, default=1)
        module.add_simulate_arguments(scenario)
        scenario.set_defaults(simulate=module.simulate)


def run(args: argparse.Namespace) -> int:
    made: Simulated = args.simulate(args)
    write_csv(args.out, made.recording)
    command = shlex.join(["bayes-tm", "fit", str(args.out), *made.fit_options])
    if args.json:
        print_json({"schema": SCHEMA, "truth": made.truth, "fit": command})
        return 0
    rows = [[name, f"{v['amplitude']:.6g}", f"{v['delay']:.6g}"] for name, v in made.truth.items()]
    print(f"Wrote {len(made.recording)} samples at {made.recording.fs:g} Hz to {args.out}.\n")
    print(columns([["signal", "amplitude", "delay [s]"], *rows]))
    if made.quiet:
        print(f"\nMeasure it with: bayes-tm apply CALIBRATION {shlex.quote(str(args.out))}")
    else:
        print(f"\nFit it with: {command}")
    return 0
