"""Every pair of features together, told and under `auto`; and the false alarms of clean fits.

python benchmarks/mixed.py pairs|auto|alarms [--runs N] [--first SEED]
"""

import argparse
from collections import Counter
from itertools import combinations_with_replacement

import common
import numpy as np

import bayes_tm as btm
from bayes_tm.benchmark.runner import run_study
from bayes_tm.instruments.faulty import varied
from bayes_tm.instruments.mixed import FEATURES, mixed_problem

FREQUENCIES = np.array([0.01, 0.04, 0.12, 0.3])
"""In cycles per sample."""

REMARKS = {"data-dropped", "delay-unconstrained"}
"""A wrong fit that has only these warnings is silent."""


def fitted(problem, ess=500):
    signals = [btm.Signal(**arguments) for arguments in problem.signals]
    model = btm.Model(problem.recordings, "x", signals, **problem.options)
    return btm.sample(btm.Phi(model), seed=1, ess=ess, progress=False)


def pulls(problem, result):
    """Return (estimate - truth)/error of each signal's H, in gain and phase, and of its track."""
    found, frequencies = {}, FREQUENCIES * problem.recordings[0].fs
    for name, response in problem.responses.items():
        ratios = result.response(name, frequencies).draws / response(frequencies) - 1
        parts = np.hstack([ratios.real, ratios.imag])
        found[name] = parts.mean(axis=0) / parts.std(axis=0)
    first = result.couplings["s1"]
    for key in first.moving:
        off = []
        for index, drift in enumerate(problem.drifts):
            own, fs = first.during(index), problem.recordings[index].fs
            rows = (np.linspace(0.1, 0.9, 8) * len(drift[key])).astype(int)
            values = own.thinned(500)
            draws = own.coupling.track(values, key, rows / fs)
            means = own.coupling.steady.track(values, key, rows / fs)
            draws = draws / means if key == "amplitude" else draws - means
            off.append((draws.mean(axis=0) - drift[key][rows]) / draws.std(axis=0))
        found[key] = np.concatenate(off)
    return found


def asd_ratio(problem, result, whole_run=True):
    """Return the ASD over that of the true residual, as a geometric mean over the bands.

    With weights, that of the ``whole_run`` is higher than the reported one.
    """
    logs = []
    for index, residual in enumerate(problem.residuals):
        noise, true = result.noise(index), btm.sample(btm.Phi(btm.Model(residual, "x", []))).noise()
        level = whole_run and result.robust and result.robust.noise_level[index]
        asd = noise.asd * (level.mean if level else 1)
        logs.append(np.log(asd / np.interp(noise.frequency, true.frequency, true.asd)))
    return float(np.exp(np.concatenate(logs).mean()))


def one_problem(seed):
    problem = mixed_problem(np.random.default_rng(seed))
    seconds, result = common.timed(fitted, problem)
    return {
        "features": sorted(problem.features),
        "squares": {key: float(np.mean(v**2)) for key, v in pulls(problem, result).items()},
        "asd": asd_ratio(problem, result),
        "warnings": sorted({warning.code for warning in result.warnings} - {"data-dropped"}),
        "seconds": seconds,
    }


def pairs(seeds):
    outcomes = run_study(one_problem, seeds)
    for outcome in (outcome for outcome in outcomes if not outcome.ok):
        print(f"seed {outcome.task} failed: {outcome.error}")
    runs, rows = {o.task: o.result for o in outcomes if o.ok}, []
    for pair in combinations_with_replacement(FEATURES, 2):
        own = [run for run in runs.values() if set(pair) <= set(run["features"])]
        spread = np.mean([square for run in own for square in run["squares"].values()]) ** 0.5
        asd = np.array([run["asd"] for run in own])
        met = "met" if 0.85 <= spread <= 1.2 and abs(asd.mean() - 1) < 0.05 else "MISSED"
        name = " + ".join(dict.fromkeys(pair))
        rows.append(
            [name, len(own), *(f"{v:.3f}" for v in (spread, asd.mean(), asd.min(), asd.max())), met]
        )
    common.print_table(["features", "fits", "spread", "ASD / truth", "least", "most", ""], rows)
    print("Warnings:", dict(Counter(code for run in runs.values() for code in run["warnings"])))
    for seed, run in runs.items():
        if max(run["squares"].values()) > 3**2 or abs(run["asd"] - 1) > 0.05:
            print(seed, run)


def cleaned_ratio(problem, result):
    """Return the ASD of the cleaned series over that of the true residual at the same samples."""
    logs = []
    for index, true in enumerate(problem.residuals):
        ours = result.residual(index)["x"]
        pair = [btm.Recording({"x": v}, true.fs) for v in (ours, true["x"] + 0 * ours)]
        found, wanted = (btm.sample(btm.Phi(btm.Model(one, "x", []))).noise() for one in pair)
        logs.append(np.log(found.asd / np.interp(found.frequency, wanted.frequency, wanted.asd)))
    return float(np.exp(np.concatenate(logs).mean()))


def told_little(seed, among=FEATURES):
    """Fit a problem with `auto`, told only the target.

    No data can tell a reference from the signal that it witnesses, so any references are named.
    """
    rng = np.random.default_rng(seed)
    problem = mixed_problem(rng, [feature for feature in among if rng.random() < 0.4])
    references = problem.options["references"]
    options = {"references": references, "ess": 500, "progress": False}
    names = [arguments["name"] for arguments in problem.signals] if references else None
    seconds, result = common.timed(
        btm.fit, problem.recordings, "x", names, auto=True, seed=1, **options
    )
    frequencies, errors = FREQUENCIES * problem.recordings[0].fs, []
    for name, response in problem.responses.items():
        found = result.response(name, frequencies) if name in result.couplings else None
        errors.append(
            np.abs(found.mean - response(frequencies)) / found.error if found else [np.inf]
        )
    # A product of a noisy signal makes the true noise unsteady, so that it has no one spectrum.
    unsteady = {"product", "references"} <= problem.features
    return {
        "features": sorted(problem.features),
        "errors": float(np.max(np.concatenate(errors))),
        "asd": cleaned_ratio(problem, result) if unsteady else asd_ratio(problem, result, False),
        "whole run": asd_ratio(problem, result),
        "warnings": sorted({warning.code for warning in result.warnings} - REMARKS),
        "trials": [f"{'*' * one.kept}{one.model} {one.score:.0f}" for one in result.trials],
        "seconds": seconds,
    }


def auto(seeds):
    outcomes, silent = run_study(told_little, seeds), 0
    wrong = {o.task: o.result or o.error for o in outcomes if not (o.ok and is_right(o.result))}
    for seed, run in wrong.items():
        silent += isinstance(run, dict) and not run["warnings"]
        print(seed, run)
    share = 100 * (1 - len(wrong) / len(seeds))
    print(f"{share:.1f} % of {len(seeds)} are right: {common.verdict(share, at_least=97)}")
    print(f"{silent} of the rest are silent: {common.verdict(silent, at_most=0)}")
    off = sum(abs(o.result["whole run"] - 1) > 0.05 for o in outcomes if o.ok)
    print(f"{off} are over 5 % off if the times that were weighted down are counted in")
    seconds = [o.result["seconds"] for o in outcomes if o.ok]
    slowest = max((o for o in outcomes if o.ok), key=lambda o: o.result["seconds"])
    print(
        f"The median takes {np.median(seconds):.1f} s. The slowest:", slowest.task, slowest.result
    )


def is_right(run):
    return run["errors"] < 4 and abs(run["asd"] - 1) < 0.05


def clean_fit(seed):
    """Fit plain gains to sound data: one to three signals, of any length, spectra and scales."""
    run = varied(np.random.default_rng(seed))
    result = btm.sample(btm.Phi(btm.Model(run.recording, "x")), seed=seed, progress=False)
    return {"codes": sorted({warning.code for warning in result.warnings})}


def alarms(seeds):
    warned = {o.task: o.result["codes"] if o.ok else [o.error] for o in run_study(clean_fit, seeds)}
    warned = {seed: codes for seed, codes in warned.items() if codes}
    share = 100 * len(warned) / len(seeds)
    verdict = common.verdict(share, at_most=0.5)
    print(f"{len(warned)} of {len(seeds)} warn, or {share:.2f} %: {verdict}")
    print(warned)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["pairs", "auto", "alarms"])
    parser.add_argument("--runs", type=int)
    parser.add_argument("--first", type=int, default=0)
    args = parser.parse_args()
    common.print_heading(__doc__.splitlines()[0])
    study, runs = {
        "pairs": (pairs, 300),
        "auto": (auto, 200),
        "alarms": (alarms, 1000),
    }[args.study]
    study(range(args.first, args.first + (args.runs or runs)))
