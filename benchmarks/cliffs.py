"""Cases that could be far slower than their like, each timed beside it.

python benchmarks/cliffs.py wells|robust|apply|dynesty|correlated|growth [--data FOLDER] [--runs N]

`many_signals.py` has the cost of many idle signals.
"""

import argparse
import tracemalloc
from functools import partial

import common
import numpy as np
import scipy.fft
from yardstick import halves

import bayes_tm as btm
from bayes_tm.benchmark.runner import run_study
from bayes_tm.inference.results.json_record import noise_record
from bayes_tm.instruments import lpf
from bayes_tm.instruments.generic import random_experiment
from bayes_tm.instruments.mixed import mixed_problem


def fit(data, target="x", seed=1, **options):
    """Go from the samples to the JSON, which has the noise and the warnings."""
    result = btm.fit(data, target, seed=seed, progress=False, **options)
    result.to_dict()
    return result


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def tell(what, cost, other, at_most, unit="s"):
    verdict = common.verdict(cost / other, at_most=at_most)
    print(
        f"{what}: {cost:.3g} {unit} over {other:.3g} is {cost / other:.2f}, {verdict}", flush=True
    )


def wells(args):
    for name in ("weather", "groundwater"):
        well = partial(fit, halves(args.data, name)[0], "head_m")
        ways = [partial(well, coupling="smooth", robust=robust) for robust in (False, True)]
        smooth, robust = common.in_turn(ways, rounds=3)
        seeds = range(1, 1 + (args.runs or 9))
        pairs = [[common.timed(way, seed=seed)[0] for way in (well, ways[0])] for seed in seeds]
        print(f"{name}, plain over smooth, by seed: {np.divide(*np.transpose(pairs)).round(1)}")
        tell("  the medians", *np.median(pairs, axis=0), 8 if name == "weather" else None)
        tell(f"{name}, robust over smooth", robust, smooth, 6)


def channels(samples, spikes=False):
    data = common.arrays(random_experiment(np.random.default_rng(1), 3, samples))
    for place in (0.3, 0.7) if spikes else ():
        data["x"][int(place * samples)] += 100 * data["x"].std()
    return btm.Recording(data, 1.0)


def robust(args):
    for samples in (10**6, 10**7):
        ways = partial(fit, channels(samples)), partial(fit, channels(samples, True), robust=True)
        rounds = [[common.timed(way)[0] for way in ways] for _ in range(args.runs or 3)]
        plain, mended = np.median(rounds, axis=0)
        tell(f"{samples:.0e} samples, robust over plain", mended, plain, 3)
        tell("  its memory", *(peak_memory(way) / 2**20 for way in ways[::-1]), 2, "MB")


def applied(operator, data):
    found = operator.measure(data)
    return noise_record(found), found.warnings


def apply(args):
    data = channels(10**6)
    for coupling in ("gain", "smooth"):
        work = partial(fit, data, coupling=coupling)
        ways = [partial(applied, btm.Operator(work()), data), work]
        tell(f"{coupling}, apply over fit", *common.in_turn(ways, rounds=args.runs or 3), 1)


def dynesty(args):
    options = {"band": lpf.BAND, "max_delay": lpf.MAX_DELAY, "sampler": "dynesty"}
    pairs = []
    for seed in range(1, 1 + (args.runs or 10)):
        demo = partial(fit, lpf.simulate(seed=seed), lpf.TARGET, **options)
        (four, _), (five, result) = (
            common.timed(demo, signals=[*lpf.SIGNALS, lpf.LEAK, *idle]) for idle in ([], ["f_df"])
        )
        tell(f"with an idle signal, {result.diagnostics}", five, four, 5)
        pairs.append((five, four))
    tell("The medians", *np.median(pairs, axis=0), 5)


def correlated_problem(seed):
    """Return a mixed problem with idle signals added, all of which correlate with its first."""
    rng = np.random.default_rng(seed)
    problem = mixed_problem(rng)
    count, likeness = rng.integers(2, 13), rng.choice([0.0, 0.5, 0.9, 0.99])
    names = [arguments["name"] for arguments in problem.signals if "*" not in arguments["name"]]
    recordings = []
    for one in problem.recordings:
        data, first = {name: one[name] for name in ["x", *names]}, one[names[0]]
        spectrum = np.fft.rfft(np.nan_to_num(first - np.nanmean(first)))
        for number in range(count - len(names)):
            own = np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))), len(one))
            data[f"like{number}"] = likeness * first + np.sqrt(1 - likeness**2) * own
        recordings.append(btm.Recording(data, one.fs))
    return recordings, likeness


def one_correlated(seed):
    recordings, likeness = correlated_problem(seed)
    seconds, result = common.timed(fit, recordings)
    return {
        "signals": len(result.couplings),
        "likeness": float(likeness),
        "seconds": seconds,
        "converged": bool(result.diagnostics.converged),
        "evaluations": result.diagnostics.evaluations,
        "warnings": sorted({warning.code for warning in result.warnings}),
    }


def correlated(args):
    outcomes = run_study(one_correlated, range(args.runs or 200))
    runs, ratios = {o.task: o.result for o in outcomes if o.ok}, {}
    print("Failed:", {o.task: o.error for o in outcomes if not o.ok})
    for seed, run in runs.items():
        like = [other["seconds"] for other in runs.values() if other["signals"] == run["signals"]]
        ratios[seed] = run["seconds"] / np.median(like)
    for seed in sorted(ratios, key=ratios.get)[-8:]:
        print(f"seed {seed}: {ratios[seed]:.1f} times the median for its size", runs[seed])
    print(f"The slowest: {common.verdict(max(ratios.values()), at_most=15)}")
    print("Not converged:", [seed for seed, run in runs.items() if not run["converged"]])


def growth(args):
    operator = btm.Operator(fit(channels(10**5)))
    ways = {
        "plain": fit,
        "smooth": partial(fit, coupling="smooth"),
        "robust": partial(fit, robust=True),
        "auto": partial(fit, auto=True),
        "apply": partial(applied, operator),
    }
    for name, work in (("a copy", np.copy), ("SciPy's FFT", scipy.fft.rfft)):
        series = [np.ones(10**power) for power in (5, 6, 7)]
        times = np.array([common.in_turn([partial(work, one)])[0] for one in series])
        print(f"For scale, {name} grows by {(times[1:] / times[:-1]).round(1)}")
    for name, way in ways.items():
        works = [partial(way, channels(10**power, name == "robust")) for power in (5, 6, 7)]
        rounds = np.array(
            [[common.timed(work)[0] for work in works] for _ in range(args.runs or 3)]
        )
        print(f"{name}, by round: {(rounds[:, 2] / rounds[:, 1]).round(1)} from 1e6 to 1e7")
        costs = np.c_[np.median(rounds, axis=0), [peak_memory(work) for work in works]]
        ratios = costs[1:] / costs[:-1]
        print(
            f"{name}: {costs[:, 0].round(2)} s; the time grows by {ratios[:, 0].round(1)}, and the "
            f"memory by {ratios[:, 1].round(1)}: {common.verdict(ratios.max(), at_most=12)}",
            flush=True,
        )


if __name__ == "__main__":
    studies = {one.__name__: one for one in (wells, robust, apply, dynesty, correlated, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--data", help="the folder of the measured recordings")
    parser.add_argument("--runs", type=int)
    arguments = parser.parse_args()
    if arguments.study == "wells" and not arguments.data:
        parser.error("wells needs --data")
    common.print_heading(__doc__.splitlines()[0])
    common.warm_up()
    studies[arguments.study](arguments)
