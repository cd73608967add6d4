"""Plain fits with this tree and with an earlier commit, side by side.

python benchmarks/release.py COMMIT [--rounds N]
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import common
import numpy as np

from bayes_tm.instruments.generic import random_experiment

ROOT = Path(__file__).parents[1]
CASES = [(1, 6000), (3, 6000), (1, common.DAY), (3, common.DAY), (10, common.DAY), (3, 10**6)]
"""Signals and samples."""


def work():
    """For each line of input, print the seconds up to the draws, and then with checks and JSON."""
    common.warm_up()
    for line in sys.stdin:
        signals, samples, seed = json.loads(line)
        made = random_experiment(np.random.default_rng(seed), signals, samples)
        seconds, result = common.timed(common.posterior, common.arrays(made), 1.0)
        print(json.dumps([seconds, seconds + common.timed(result.to_dict)[0]]), flush=True)


def worker(tree):
    command, pipe = [sys.executable, __file__, "--worker"], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True)


def ask(process, *task):
    print(json.dumps(task), file=process.stdin, flush=True)
    return np.array(json.loads(process.stdout.readline()))


def compare(commit, rounds):
    """The two take turns fit by fit, so that a change of load hits both alike."""
    archive = subprocess.check_output(["git", "archive", commit, "bayes_tm"], cwd=ROOT)
    rows = []
    with tempfile.TemporaryDirectory() as earlier:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(earlier, filter="data")
        with worker(earlier) as then, worker(ROOT) as now:
            for case in CASES:
                seeds = range(rounds if case[1] <= common.DAY else 1 + rounds // 4)
                ratios = [ask(now, *case, seed) / ask(then, *case, seed) for seed in seeds]
                rows.append([*case, *(f"{ratio:.2f}" for ratio in np.median(ratios, axis=0))])
    print(f"Time with this tree over that with {commit}: the median over the fits.\n")
    common.print_table(["signals", "samples", "to the draws", "with checks and JSON"], rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["--worker"]:
        sys.exit(work())
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--rounds", type=int, default=10)
    args = parser.parse_args()
    common.print_heading(__doc__.splitlines()[0])
    compare(args.commit, args.rounds)
