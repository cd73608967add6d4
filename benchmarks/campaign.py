"""Campaigns: whether the trend's intervals hold the truth, and what a long one costs.

coverage   whole campaigns of 27 short runs, through `btm.campaign`
errors     how a run's estimate varies from one simulation to the next, over its stated error
scale      time and memory of 50 and of 500 days of Pathfinder, each in one HDF5 file
piece      the cost of a piece, over that of its own fit or `apply`
"""

import argparse
import json
import subprocess
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from common import DAY, ON_CPU, in_turn, print_heading, print_table, verdict

# isort: split
import h5py
import numpy as np

import bayes_tm as btm
from bayes_tm.inference.results.json_record import noise_record
from bayes_tm.instruments import generic, lpf
from bayes_tm.phrases import measurement

RUNS, SAMPLES, SLOPE = 27, 2048, -0.004
AT = np.array([0.004, 0.01, 0.03, 0.1, 0.3])
NOISES = {
    "white": lambda f: np.ones_like(f),
    "white + f^-2": lambda f: 1 + (0.01 / f) ** 2,
    "white + f^-2 + f^4": lambda f: 1 + (0.005 / f) ** 2 + (f / 0.05) ** 4,
}
STRETCH, PATHFINDER_AT = 237_600, [3e-4, 1e-3, 1e-2]
PATHFINDER = {"target": lpf.TARGET, "signals": [*lpf.SIGNALS, lpf.LEAK]}
PATHFINDER |= {"band": lpf.BAND, "max_delay": lpf.MAX_DELAY}


def short_run(rng: np.random.Generator, psd, factor: float = 1.0) -> btm.Recording:
    """Simulate one signal, in noise whose ASD is this ``factor`` times that of the ``psd``."""
    return generic.simulate(
        rng, [1.0], [0.0], SAMPLES, noise=lambda f: factor**2 * psd(f)
    ).recording


def one_campaign(rng: np.random.Generator, psd, scatter: float, calibrated: bool):
    """Return a campaign over 300 days, and the true ASD at its middle."""
    days = 11.0 * np.arange(RUNS) + rng.uniform(0, 10, RUNS)
    levels = SLOPE * (days - (days[0] + days[-1]) / 2) + scatter * rng.standard_normal(RUNS)
    how = {"target": "x", "max_delay": 0, "ess": 200}
    if calibrated:
        how = {"calibration": btm.fit(short_run(rng, psd), **how, seed=rng)}
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"{k}.npz") for k in range(RUNS)]
        for path, day, level in zip(paths, days, levels, strict=True):
            data = short_run(rng, psd, np.exp(level))
            np.savez(path, time=round(day * DAY) + data.times, x=data["x"], s1=data["s1"])
        return btm.campaign(paths, **how, at=AT, workers=1), psd(AT) ** 0.5


def holds(draws: np.ndarray, truth: float) -> bool:
    low, high = np.quantile(draws, [0.05, 0.95])
    return bool(low <= truth <= high)


def coverage(args: argparse.Namespace) -> None:
    """The three noises take turns. The runs' errors fall from 0.2 at 4 mHz to 0.025 at 0.3 Hz."""
    cases = [(0.15, False, args.runs), (0.0, False, args.runs // 2), (0.15, True, args.runs // 4)]
    for number, (scatter, calibrated, count) in enumerate(cases):
        found, alarms = [], Counter()
        for seed in range(count):
            rng, psd = np.random.default_rng([number, seed]), list(NOISES.values())[seed % 3]
            campaign, levels = one_campaign(rng, psd, scatter, calibrated)
            alarms.update({w.code for w in campaign.warnings if "frequency" in w.details})
            found.append(
                [
                    [
                        holds(t.slope, SLOPE),
                        holds(t.scatter, scatter),
                        holds(t.asd, asd),
                        t.scatters,
                    ]
                    for t, asd in zip(campaign.trends, levels, strict=True)
                ]
            )
        shares = 100 * np.mean(found, axis=0)
        rows = zip([*AT, "all"], [*shares, shares.mean(axis=0)], strict=True)
        how = "cleaned by a calibration" if calibrated else "fitted"
        print(f"{count} campaigns, {how}, with a scatter of {scatter}. In per cent:")
        print_table(
            ["Hz", "slope held", "scatter held", "ASD held", "a scatter is seen"],
            [
                [f, *(f"{v:.1f}" if scatter or k != 1 else "" for k, v in enumerate(r))]
                for f, r in rows
            ],
        )
        print(f"Campaigns with a warning on a trend: {dict(alarms)}\n", flush=True)


def errors(args: argparse.Namespace) -> None:
    rows = []
    for name, psd in NOISES.items():
        found = []
        for seed in range(args.runs):
            data = short_run(np.random.default_rng(seed), psd)
            draws = btm.fit(data, "x", max_delay=0, ess=200, seed=seed).spectrum().draws(AT)
            logs = np.log(draws / psd(AT)) / 2
            found.append([logs.mean(axis=0), logs.std(axis=0)])
        offsets, stated = np.transpose(found, (1, 0, 2))
        bias = np.average(offsets, axis=0, weights=stated**-2)
        rows.append([name, "spread", *((offsets - bias) / stated).std(axis=0).round(2)])
        rows.append(["", "bias", *(bias / stated.mean(axis=0)).round(2)])
    print_table(["noise", "over the error", *(f"{f} Hz" for f in AT)], rows)


def write_mission(path: Path, days: float, stretch: int = STRETCH, inject: str = "none") -> None:
    """Write four channels at 1 Hz, a stretch at a time."""
    count = round(days * DAY)
    with h5py.File(path, "w") as file:
        for seed, first in enumerate(range(0, count, stretch)):
            length = min(stretch, count - first)
            data = lpf.simulate(length, inject=inject, offsets=lpf.AT_REST, seed=100 + seed)
            for name, unit in data.units.items():
                channel = file.require_dataset(name, (count,), float)
                channel.attrs.update({"dx": 1.0, "x0": 0.0, "unit": unit})
                channel[first : first + length] = data[name]


def calibration() -> btm.Result:
    return btm.fit(lpf.simulate(seed=1), **PATHFINDER, seed=1)


# A child's peak of memory starts at its parent's, so a small process stands between them.
MEASURED = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
unit = 1 if sys.platform == "darwin" else 1024
print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss * unit)
"""


def scale(args: argparse.Namespace) -> None:
    """One process does all the work and writes the report, so no worker can need more."""
    costs = []
    with TemporaryDirectory() as folder:
        calibration().save(stored := Path(folder, "calibration.nc"))
        for days in (args.days / 10, args.days):
            write_mission(path := Path(folder, "mission.h5"), days)
            command = [sys.executable, "-m", "bayes_tm", "campaign", path, "--workers", 1]
            command += ["--calibration", stored, "--every", STRETCH, "--out", f"{folder}/{days}"]
            command += ["--at", ",".join(map(str, PATHFINDER_AT))]
            printed = subprocess.check_output([sys.executable, "-c", MEASURED, *map(str, command)])
            wall, cpu, peak = map(float, printed.split())
            costs.append([days, path.stat().st_size / 1e9, cpu if ON_CPU else wall, peak / 1e9])
        trends = json.loads(Path(folder, str(days), "summary.json").read_text())["trends"]
    rows = []
    for one in trends:
        true = lpf.Pathfinder().psd(one["frequency"]) ** 0.5
        level = measurement(one["asd"]["mean"] / true, one["asd"]["sd"] / true)
        slope, limit = measurement(one["slope"]["mean"], one["slope"]["sd"]), one["scatter"]["q95"]
        rows.append([one["frequency"], level, slope, f"{limit:.2g}", f"{one['p_value']:.2g}"])
    print("The noise is steady, and the longer campaign says:")
    print_table(["Hz", "ASD over the truth", "slope", "scatter under", "its p-value"], rows)
    print_table(["days", "file, GB", "seconds", "peak memory, GB"], np.round(costs, 3))
    time, memory = np.divide(*costs[::-1])[2:]
    print(f"The peak is {costs[1][3]:.2f} GB: {verdict(costs[1][3], at_most=1)}")
    print(f"Ten times the length takes {time:.1f} times the time: {verdict(time, at_most=11)}")
    print(f"and {memory:.2f} times the memory: {verdict(memory, at_most=1.3)}\n")


def piece(_: argparse.Namespace) -> None:
    """Six pieces of one file, against six files of their own, from the path to the JSON."""
    rows, count = [], 6
    with TemporaryDirectory() as folder:
        calibration().save(stored := Path(folder, "calibration.nc"))
        operator, long, own = (
            btm.Operator(btm.load(stored)),
            Path(folder, "6.h5"),
            Path(folder, "1.h5"),
        )

        def apply() -> None:
            noise_record(operator.measure(btm.read(own)).reported(at=PATHFINDER_AT))

        def fit() -> None:
            btm.fit(own, **PATHFINDER, at=PATHFINDER_AT, seed=1).to_dict()

        for alone, inject, how in (
            (apply, "none", {"calibration": stored}),
            (fit, "both", PATHFINDER),
        ):
            write_mission(long, count * STRETCH / DAY, inject=inject)
            write_mission(own, STRETCH / DAY, inject=inject)

            def together(how: dict = how) -> None:
                found = btm.campaign(long, **how, every=STRETCH, at=PATHFINDER_AT, workers=1)
                if not found.complete:
                    raise SystemExit(f"a piece failed, so there is no time: {found.warnings}")

            one, all_ = in_turn([alone, together], rounds=3)
            ratio = all_ / count / one
            told = f"{ratio:.2f}", verdict(ratio, at_most=1.2)
            rows.append([alone.__name__, f"{one:.2f}", f"{all_ / count:.2f}", *told])
    print_table(["", "on its own, s", "as a piece, s", "ratio", "target"], rows)


def main() -> None:
    studies = {study.__name__: study for study in (coverage, errors, scale, piece)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("--runs", type=int, default=120, help="simulations (default: 120)")
    parser.add_argument("--days", type=float, default=500, help="of the longer file (default: 500)")
    args = parser.parse_args()
    print_heading(__doc__.splitlines()[0])
    studies[args.study](args)


if __name__ == "__main__":
    main()
