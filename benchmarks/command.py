"""The cost of `bayes-tm fit` from the shell, against that of importing what any such tool needs.

python benchmarks/command.py [--rounds 7]

The file is one day at 1 Hz of a target and three signals, as CSV.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common
import numpy as np

from bayes_tm.data.write import write_csv


def seconds(command: list[str]) -> float:
    def clock() -> float:
        if not common.ON_CPU:
            return time.perf_counter()
        return os.times().children_user + os.times().children_system

    start = clock()
    subprocess.run(command, check=True, capture_output=True)
    return clock() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    args = parser.parse_args()
    common.print_heading(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "day.csv"
        write_csv(data, common.one_day(3).recording)
        fit = [sys.executable, "-m", "bayes_tm", "fit", str(data), "--target", "x", "--seed", "1"]
        cases = {
            "import numpy, scipy.fft, pandas": (None, None),
            "fit": (fit, 2.5),
            "fit --out": ([*fit, "--out", str(Path(folder) / "out")], 7),
        }
        commands = [command or [sys.executable, "-c", name] for name, (command, _) in cases.items()]
        # The first round fills the caches of Python and of Matplotlib.
        times = np.array([[seconds(c) for c in commands] for _ in range(1 + args.rounds)])[1:]
    ratios = np.median(times / times[:, :1], axis=0)
    rows = [
        [name, f"{spent:.2f}", f"{ratio:.2f}", common.verdict(ratio, at_most=most)]
        for (name, (_, most)), spent, ratio in zip(
            cases.items(), np.median(times, axis=0), ratios, strict=True
        )
    ]
    common.print_table(["command", "seconds", "ratio", "target"], rows)


if __name__ == "__main__":
    main()
