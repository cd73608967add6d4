"""``bayes-tm calibrate``."""

import argparse
from pathlib import Path

from bayes_tm.benchmark.calibration import calibrate
from bayes_tm.cli.options import add_output_arguments, add_seed_argument
from bayes_tm.cli.output import print_json
from bayes_tm.cli.study import add_study_arguments, study_folder, study_options
from bayes_tm.files import write_json
from bayes_tm.inference.sample import SAMPLERS
from bayes_tm.likelihoods import STATISTICS
from bayes_tm.report.calibration import calibration_summary, plot_calibration
from bayes_tm.report.folders.contents import CALIBRATE

HELP = "check on many simulated fits that 90 percent intervals hold the truth that often"

FAILED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 0 for a pass and 1 for a fail."
    parser.add_argument(
        "--statistic",
        choices=STATISTICS,
        action="append",
        help="may be repeated (default: all four)",
    )
    parser.add_argument("--sampler", choices=SAMPLERS, default="emcee", help="(default: emcee)")
    for flag, default, text in (
        ("--simulations", 200, "how many, for each statistic"),
        ("--signals", 2, "signals in each recording"),
        ("--uncoupled", 0, "how many of those do not reach the target"),
        ("--samples", 4096, "length of each recording"),
    ):
        parser.add_argument(
            flag, type=int, default=default, metavar="N", help=f"{text} (default: {default})"
        )
    parser.add_argument(
        "--psd-scale",
        type=float,
        default=1.0,
        metavar="X",
        help="give gaussian and f the true PSD times this, as a control that should fail",
    )
    add_seed_argument(parser, default=1)
    add_study_arguments(parser)
    add_output_arguments(parser, CALIBRATE, ", and keep the fits for resuming")


def run(args: argparse.Namespace) -> int:
    folder = study_folder(args, CALIBRATE)
    study = calibrate(
        list(dict.fromkeys(args.statistic or STATISTICS)),
        args.simulations,
        signals=args.signals,
        samples=args.samples,
        sampler=args.sampler,
        psd_scale=args.psd_scale,
        seed=args.seed,
        options=study_options(args),
        uncoupled=args.uncoupled,
    )

    def save(into: Path) -> None:
        write_json(into / "calibration.json", study.to_dict())

    def draw(into: Path) -> None:
        from matplotlib.figure import Figure

        from bayes_tm.report.plots.style import save_png

        save_png(plot_calibration(study, Figure()), into / "calibration.png")

    try:
        if args.json:
            print_json(study.to_dict())
        else:
            print(calibration_summary(study))
    finally:
        if folder:
            folder.write(save, draw)
    return 0 if study.passed else FAILED
