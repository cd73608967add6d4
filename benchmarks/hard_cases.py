"""Efficiency on hard posteriors, and the evidences of the four statistics side by side.

python benchmarks/hard_cases.py [--seeds 3]
"""

import argparse
import time

import common
import numpy as np

import bayes_tm as btm
from bayes_tm.instruments.generic import random_experiment, simulate
from bayes_tm.likelihoods import STATISTICS, statistic
from bayes_tm.phrases import measurement
from bayes_tm.report.tables.text import columns

SAMPLES = 16_384


def uncoupled(rng):
    made = random_experiment(rng, 33, common.DAY, uncoupled=20)
    return btm.Model(made.recording, "x", band=common.BAND)


def sinusoid(rng):
    phase = 0.46 * np.arange(SAMPLES)
    target = 20 * np.sin(phase - 0.5) + rng.standard_normal(SAMPLES)
    return btm.Model(btm.Recording({"x": target, "s": np.sin(phase)}, 1.0), "x", max_delay=200)


def wide(rng):
    made = simulate(rng, [1, 0.3, 0], [310.2, -150, 0], SAMPLES)
    return btm.Model(made.recording, "x", max_delay=500)


def collinear(rng):
    made = simulate(rng, [1, 0.7], [0.3, 0.3], SAMPLES, correlation=0.9999)
    return btm.Model(made.recording, "x")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    common.warm_up()
    rows = [["case", "converged", "effective samples per 1,000 evaluations", "CPU seconds"]]
    for case in [uncoupled, sinusoid, wide, collinear]:
        found, seconds = [], []
        for seed in range(1, args.seeds + 1):
            start = time.process_time()
            model = case(np.random.default_rng(seed))
            found.append(btm.sample(btm.Phi(model), seed=seed).diagnostics)
            seconds.append(time.process_time() - start)
        rates = ", ".join(f"{1000 * d.ess / d.evaluations:.0f}" for d in found if d.converged)
        converged = f"{sum(d.converged for d in found)} of {len(found)}"
        rows.append([case.__name__, converged, rates, f"{np.median(seconds):.1f}"])
    print(columns(rows), end="\n\n")

    made = simulate(np.random.default_rng(1), [1, 0.5, 0], [0.3, -2, 0], SAMPLES)
    model, rows = btm.Model(made.recording, "x"), [["statistic", "ln Z", "CPU seconds"]]
    for name in STATISTICS:
        start = time.process_time()
        evidence = btm.sample(statistic(name, model, made.psd), "dynesty", seed=1).log_evidence
        seconds = f"{time.process_time() - start:.1f}"
        rows.append([name, measurement(evidence.value, evidence.error), seconds])
    print(columns(rows))


if __name__ == "__main__":
    main()
