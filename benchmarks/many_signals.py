"""The cost of a fit, from arrays to its JSON, as signals that do not couple are added.

python benchmarks/many_signals.py [--cases 20,50,100,lpf] [--seeds 1]

Five signals couple, in 32,768 samples on default settings. "limits" is 20 signals with the idle
ones' amplitudes bounded below by zero, and "alike" is 20 that all correlate by 0.9. "lpf" is one
day of LISA Pathfinder's 33. Each is set against 3 signals, timed just before and after it.
"""

import argparse
import json

import common
import numpy as np

import bayes_tm as btm
from bayes_tm.instruments import lpf
from bayes_tm.instruments.generic import random_experiment, simulate

SAMPLES, COUPLED, FEW = 32_768, 5, 20
TARGETS = {"20": 20, "50": 50, "100": 150, "lpf": 100}


def problem(case: str, rng: np.random.Generator) -> tuple[btm.Recording, dict]:
    """Return a recording, and the arguments of its model."""
    if case == "lpf":
        signals = [*lpf.FULL_SIGNALS, btm.Signal(lpf.LEAK, 1e-4, 0)]
        model = {"signals": signals, "band": lpf.BAND, "max_delay": lpf.MAX_DELAY}
        return lpf.simulate(full=True, seed=rng), model | {"target": lpf.TARGET}
    if case == "alike":
        amplitudes = np.r_[rng.uniform(0.5, 2, COUPLED), np.zeros(FEW - COUPLED)]
        made = simulate(rng, amplitudes, rng.uniform(-3, 3, FEW), SAMPLES, correlation=0.9)
        return made.recording, {"target": "x"}
    count = FEW if case == "limits" else int(case)
    made = random_experiment(rng, count, SAMPLES, uncoupled=max(count - COUPLED, 0))
    bounded = [btm.Signal(name, (0, 10)) for name in list(made.truth)[COUPLED:] if case == "limits"]
    return made.recording, {"target": "x", "signals": [*bounded, ...]}


def stages(case: str, seed: int) -> tuple[np.ndarray, btm.Result]:
    """Return the seconds for the model, the draws and the rest."""
    recording, model = problem(case, np.random.default_rng(seed))
    channels = {name: np.array(recording[name]) for name in recording.names}
    built, like = common.timed(lambda: btm.Phi(btm.Model(btm.Recording(channels, 1.0), **model)))
    drawn, result = common.timed(btm.sample, like, seed=seed, progress=False)
    if not result.diagnostics.converged:
        raise SystemExit(f"{case} did not converge, so it has no time: {result.diagnostics}")
    return np.array([built, drawn, common.timed(lambda: json.dumps(result.to_dict()))[0]]), result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", default="20,50,100,lpf,limits,alike")
    parser.add_argument("--seeds", type=int, default=1)
    args = parser.parse_args()
    common.print_heading(__doc__)
    common.warm_up()
    rows = []
    for case in args.cases.split(","):
        for seed in range(1, args.seeds + 1):
            three = [stages("3", seed)[0].sum() for _ in range(3)]
            spent, result = stages(case, seed)
            three += [stages("3", seed)[0].sum() for _ in range(3)]
            ratio = spent.sum() / np.median(three)
            times = [f"{seconds:.2f}" for seconds in (*spent, np.median(three))]
            verdict = common.verdict(ratio, at_most=TARGETS.get(case))
            rows.append(
                [case, seed, result.diagnostics.evaluations, *times, f"{ratio:.0f}", verdict]
            )
    header = ["case", "seed", "evaluations", "model", "draws", "the rest", "3 signals"]
    common.print_table([*header, "ratio", "target"], rows)


if __name__ == "__main__":
    main()
