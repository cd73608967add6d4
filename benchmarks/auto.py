"""`auto`: what it does to clean data, to three faults at once, and to the cost of a fit.

python benchmarks/auto.py clean|mixtures|cost [--runs N]
"""

import argparse
import runpy
from pathlib import Path

import common
import numpy as np

import bayes_tm as btm
from bayes_tm.instruments.generic import random_experiment

# The tests fit the same simulations, on a few seeds.
CASES = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "mixtures.py"))


def clean(runs):
    changed, inside = 0, []
    for seed in range(runs):
        made = random_experiment(np.random.default_rng(seed), signals=2, samples=4096)
        found = btm.fit(made.recording, made.target, auto=True, seed=1)
        changed += bool(found.remedies)
        inside += [
            [
                name in draws
                and np.searchsorted(np.quantile(draws[name], [0.05, 0.95]), true[key]) == 1
                for key, draws in (("amplitude", found.amplitudes), ("delay", found.delays))
            ]
            for name, true in made.truth.items()
        ]
    amplitudes, delays = np.mean(inside, axis=0)
    print(f"{changed} of {runs} fits are changed: {common.verdict(changed / runs, at_most=0.02)}")
    print(f"90 % intervals hold {amplitudes:.1%} of the amplitudes and {delays:.1%} of the delays")


def mixtures(runs):
    """A fit is right within 3 errors on the transfer function, and 10 % on the noise."""
    triples, right = list(enumerate(CASES["TRIPLES"]))[:: -(-len(CASES["TRIPLES"]) // runs)], 0
    for seed, faults in triples:
        data, response = CASES["mixture"](seed, faults)
        found = btm.fit(data, "x", auto=True, seed=1)
        errors, level = CASES["misses"](found, response)
        if errors < 3 and abs(level - 1) < 0.1:
            right += 1
        else:
            codes = ([one.code for one in told] for told in (found.remedies, found.warnings))
            print(seed, faults, f"{errors:.1f} errors off, ASD {level:.2f}:", *codes, flush=True)
    print(f"{right} of {len(triples)} mixtures are right")


def cost(_):
    made = random_experiment(np.random.default_rng(1))
    works = [
        lambda auto=auto: btm.fit(made.recording, made.target, auto=auto, seed=1).to_dict()
        for auto in (True, False)
    ]
    ratio = np.divide(*common.in_turn(works, rounds=7))
    print(f"On clean data it takes {ratio:.2f} times as long: {common.verdict(ratio, at_most=1.3)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["clean", "mixtures", "cost"])
    parser.add_argument("--runs", type=int, default=500)
    args = parser.parse_args()
    common.print_heading(__doc__.splitlines()[0])
    globals()[args.study](args.runs)
