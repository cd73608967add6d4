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


def times():
    """Return each case's seconds up to the draws, and then with the checks and the JSON."""
    common.warm_up()
    found = []
    for signals, samples in CASES:
        sums = np.zeros(2)
        for seed in range(1 if samples > common.DAY else 4):
            made = random_experiment(np.random.default_rng(seed), signals, samples)
            seconds, result = common.timed(common.posterior, common.arrays(made), 1.0)
            sums += seconds, seconds + common.timed(result.to_dict)[0]
        found.append(sums.tolist())
    return found


def times_with(tree):
    command = [sys.executable, __file__, "--worker"]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return json.loads(subprocess.check_output(command, env=environment))


def compare(commit, rounds):
    archive = subprocess.check_output(["git", "archive", commit, "bayes_tm"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as earlier:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(earlier, filter="data")
        runs = [[times_with(tree) for tree in (earlier, ROOT)] for _ in range(rounds)]
    then, now = np.median(runs, axis=0)
    rows = [
        [*case, *(f"{ratio:.2f}" for ratio in ratios)]
        for case, ratios in zip(CASES, now / then, strict=True)
    ]
    print(f"Time with this tree, over that with {commit}.\n")
    common.print_table(["signals", "samples", "to the draws", "with checks and JSON"], rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["--worker"]:
        sys.exit(print(json.dumps(times())))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    common.print_heading(__doc__.splitlines()[0])
    compare(args.commit, args.rounds)
