"""How honest are the error bars, and how often does a clean fit draw a warning?

python benchmarks/error_bars.py [--simulations 300] [--samples 16384] [--workers N]
"""

import argparse
from collections import Counter
from functools import partial

import numpy as np

import bayes_tm as btm
from bayes_tm.benchmark import StudyOptions, run_study
from bayes_tm.benchmark.scenarios import SCENARIOS, judge
from bayes_tm.report.tables.text import columns


def one_fit(samples, task):
    name, seed = task
    made = SCENARIOS[name](np.random.default_rng(seed), samples)
    result = btm.sample(btm.Phi(btm.Model(made.recording, made.target)), seed=seed, progress=False)
    pulls, level = judge(made, result)
    return {"pulls": pulls, "level": level, "codes": sorted({w.code for w in result.warnings})}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=300)
    parser.add_argument("--samples", type=int, default=16384)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--only", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    args = parser.parse_args()
    rows = [["scenario", "spread: amplitudes", "delays", "mean", "PSD / truth", "fits that warn"]]
    for name in args.only:
        tasks = [(name, seed) for seed in range(args.simulations)]
        outcomes = run_study(partial(one_fit, args.samples), tasks, StudyOptions(args.workers))
        if failed := [outcome for outcome in outcomes if not outcome.ok]:
            raise SystemExit(f"{failed[0].task} failed:\n{failed[0].traceback}")
        results = [outcome.result for outcome in outcomes]
        pulls = np.array([result["pulls"] for result in results])
        codes = Counter(code for result in results for code in result["codes"])
        warned = np.mean([bool(result["codes"]) for result in results])
        rows.append(
            [
                name,
                f"{pulls[:, 0].std():.2f}",
                f"{pulls[:, 1].std():.2f}",
                f"{pulls.mean():+.2f}",
                f"{np.mean([result['level'] for result in results]):.3f}",
                f"{warned:.1%} {dict(codes) or ''}",
            ]
        )
    print(columns(rows))
    print("Targets: spreads 0.9 to 1.1, PSD within 5 %, warnings under 2 %.")


if __name__ == "__main__":
    main()
