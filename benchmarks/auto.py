"""`auto` on clean data, on three faults at once and in a loop; its cost; a curve's blind spots.

python benchmarks/auto.py clean|mixtures|loops|cost|curves [--runs N]
"""

import argparse
import runpy
from pathlib import Path

import common
import numpy as np

import bayes_tm as btm
from bayes_tm.benchmark.runner import run_study
from bayes_tm.instruments import lpf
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
    print(f"{changed} of {runs} fits are changed: {common.verdict(changed / runs, at_most=0.01)}")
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


def one_loop(task):
    """Return the least and the most ASD over the truth, and whether a warning names the loop."""
    seed, strength, auto = task
    injection = {"strength": strength} if strength else {"inject": "none"}
    offsets = lpf.AT_REST if seed % 2 else lpf.Offsets()
    data = lpf.simulate(40_000, seed=seed, offsets=offsets, **injection)
    options = {"target": lpf.TARGET, "band": lpf.BAND, "seed": 1, "progress": False}
    known = [btm.Signal(name, **values) for name, values in lpf.truth().items()]
    found = btm.fit(data, signals=list(lpf.truth()), auto=auto, **options)
    noise = found.noise()
    ratios = noise.asd / np.sqrt(btm.fit(data, signals=known, **options).noise()(noise.frequency))
    named = any(warning.code == "closed-loop" for warning in found.warnings)
    return {"off": float(np.abs(ratios - 1).max()), "named": named}


def loops(runs):
    strengths, rows = (0, 1e-5, 1e-4, 2e-4, 4e-4, 1e-3, 3e-3, 1e-2, 0.1, 1), []
    for strength in strengths:
        tasks = [(seed, strength, auto) for seed in range(runs) for auto in (False, True)]
        found = [outcome.result for outcome in run_study(one_loop, tasks)]
        off, named = (np.array([one[key] for one in found]) for key in ("off", "named"))
        rows.append(
            [strength, len(tasks), np.sum(off > 0.2), named.sum(), np.sum((off > 0.2) & ~named)]
        )
    common.print_table(["injection", "fits", "over 20 % off", "named", "off and silent"], rows)


def one_curve(task):
    data, response, between = CASES["sparse_drive"](*task)
    found = btm.fit(data, "x", coupling="smooth", seed=1, progress=False)
    return {"inside": CASES["inside_region"](found, response, between).mean()}


def curves(runs):
    for drive in CASES["DRIVES"]:
        outcomes = run_study(one_curve, [(seed, drive) for seed in range(runs)])
        share = 100 * np.mean([outcome.result["inside"] for outcome in outcomes])
        print(f"{drive}: the 90 % region holds {share:.1f} %: {common.verdict(share, at_least=85)}")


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
    parser.add_argument("study", choices=["clean", "mixtures", "loops", "cost", "curves"])
    parser.add_argument("--runs", type=int)
    args = parser.parse_args()
    common.print_heading(__doc__.splitlines()[0])
    globals()[args.study](args.runs or {"loops": 4, "curves": 50}.get(args.study, 500))
