"""``bayes-tm campaign``."""

import argparse
from functools import partial

from bayes_tm.campaigns.campaign import run_campaign
from bayes_tm.campaigns.plan import DEFAULT_SEED, Plan
from bayes_tm.cli.fit import add_job_arguments, leave_unset
from bayes_tm.cli.options import add_output_arguments, job_options
from bayes_tm.cli.output import NOT_CONVERGED, deliver, note
from bayes_tm.cli.study import add_study_arguments
from bayes_tm.files import user_path
from bayes_tm.report.campaign.folder import campaign_folder, store_in, write_campaign
from bayes_tm.report.campaign.tables import summary
from bayes_tm.report.folders.contents import CAMPAIGN
from bayes_tm.running.runner import StudyOptions

HELP = "measure the noise of many runs, each on its own, and how it changed from run to run"

_OWN_HELP = {
    "files": "a run, or a long recording that --every cuts into runs; in any format of `fit`",
    "at": "follow the noise at these frequencies, in Hz (default: the powers of ten in the band)",
    "seed": f"equal seeds give equal output (default: {DEFAULT_SEED})",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Give --calibration, or --target and any other flags of `fit`. The exit status is 3 if a "
        "piece failed or a fit did not converge; the output is still written."
    )
    parser.add_argument(
        "--calibration",
        type=user_path,
        metavar="DIR",
        help="clean each piece with this earlier fit, as `apply` does: its folder or its "
        "posterior.nc",
    )
    parser.add_argument(
        "--every",
        type=float,
        metavar="SECONDS",
        help="cut each file into pieces of this length (default: a file is one piece)",
    )
    add_study_arguments(parser)
    add_job_arguments(parser)
    add_output_arguments(parser, CAMPAIGN, ", with the plots, and keep the pieces for resuming")
    leave_unset(parser)
    for action in parser._actions:
        action.help = _OWN_HELP.get(action.dest, action.help)


def run(args: argparse.Namespace) -> int:
    StudyOptions(args.workers, args.scheduler)  # refused before the folder is touched
    plan = Plan(args.files, args.calibration, args.every, args.config, job_options(args))
    folder = None if args.out is None else campaign_folder(args.out, plan.inputs, note)
    store = store_in(folder) if folder else None
    found = run_campaign(plan, StudyOptions(args.workers, args.scheduler, store))
    if found.resumed:
        note(f"{found.resumed} of {len(found.runs)} pieces were taken from {str(store)!r}.")
    text = partial(summary, found, with_warnings=False)
    write = partial(write_campaign, found, command=args.command_line)
    deliver(args, CAMPAIGN, found.to_dict(), text, found.warnings, write, folder)
    return 0 if found.complete else NOT_CONVERGED
