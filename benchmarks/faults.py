"""Faulty samples: what a plain fit names, how right a robust fit is, and what both cost.

Each simulation has its own length (4,000 to 30,000 samples), spectra, scales (1e-21 to 1e9), size
of the fault, and one to three signals. The spread is the r.m.s. of (estimate - truth)/error.
"""

import argparse
from collections.abc import Callable

import common
import numpy as np

import bayes_tm as btm
from bayes_tm.engine.settled_fit import SettledFit
from bayes_tm.inference.checks import all_checks
from bayes_tm.inference.checks.faulty_samples import Faults, faulty_samples
from bayes_tm.inference.checks.shared_line import shared_line
from bayes_tm.instruments import lpf
from bayes_tm.instruments.faulty import FAULTY, KINDS, SOUND, varied
from bayes_tm.instruments.generic import Simulation, random_experiment
from bayes_tm.noise.bands import noise_cells


def simulated(kind: str, seed: int, samples: int | None = None) -> Simulation:
    return varied(np.random.default_rng([seed, list(KINDS).index(kind)]), kind, samples)


def at_peak(model: btm.Model) -> SettledFit:
    """Return what the checks and the spectrum need, without the cost of sampling."""
    like = btm.Phi(model)
    return like.settled_fit(like.power.peak[None])


def named(data: btm.Recording) -> bool:
    """Say whether a plain fit has a warning on faults or lines, or one that advises --robust."""
    try:
        fit = at_peak(btm.Model(data, "x"))
    except btm.InputError as refusal:
        return "--robust" in str(refusal)
    found = all_checks.misfits(fit)
    unsteady, steady = [w for w in found if w.code == "non-stationary"], not found
    advice = [w for w in (*unsteady, *fit.model.warnings) if w.details.get("robust")]
    return bool(faulty_samples(fit, steady).warnings or shared_line(fit) or advice)


def errors(model: btm.Model) -> np.ndarray:
    fit = btm.maximize(btm.Phi(model))
    return np.array([*fit.amplitude_errors.values(), *fit.delay_errors.values()])


def faulty(kinds: list[str], seeds: range) -> None:
    rows = []
    for kind in kinds:
        pulls, ratios, seen = [], [], 0
        for seed in seeds:
            run = simulated(kind, seed)
            model = btm.Model(run.recording, "x", robust=True)
            best, fit = btm.maximize(btm.Phi(model)), at_peak(model)
            for name, true in run.truth.items():
                pulls.append(
                    (best.amplitudes[name] - true["amplitude"]) / best.amplitude_errors[name]
                )
                pulls.append((best.delays[name] - true["delay"]) / best.delay_errors[name])
            noise = noise_cells(fit, fit.unwhitened_power(1))[0].spectrum("")
            ratios.append(
                np.average(noise.psd / run.psd(noise.frequency), weights=noise.high - noise.low)
            )
            seen += named(run.recording)
        spread, off = np.sqrt(np.mean(np.square(pulls))), np.sqrt(ratios) - 1
        met = 0.85 <= spread <= 1.2 and abs(off.mean()) <= 0.05
        rows.append(
            [
                kind,
                f"{seen}/{len(seeds)}",
                f"{spread:.2f}",
                f"{np.abs(pulls).max():.1f}",
                f"{off.mean():+.1%}",
                f"{np.abs(off).max():.1%}",
                "met" if met else "MISSED",
            ]
        )
    heading = ["fault", "named", "spread", "worst", "mean ASD", "worst ASD", "0.85 to 1.2, 5 %"]
    common.print_table(heading, rows)


def sound(kinds: list[str], seeds: range) -> None:
    rows = []
    for kind in kinds:
        warned, widened = 0, []
        for seed in seeds:
            data = simulated(kind, seed).recording
            robust = btm.Model(data, "x", robust=True)
            one = robust.examined[0]
            same = not list(one.verdict) and one.mending.level is None
            widened.append(1.0 if same else (errors(robust) / errors(btm.Model(data, "x"))).max())
            warned += named(data)
        changed = sum(ratio != 1 for ratio in widened)
        rows.append(
            [
                kind,
                f"{warned}/{len(seeds)}",
                changed,
                f"{np.mean(widened) - 1:+.2%}",
                f"{max(widened) - 1:+.1%}",
            ]
        )
    common.print_table(["sound data", "warned", "changed by robust", "mean error", "worst"], rows)


def missing(seeds: range) -> None:
    rows = []
    for share in (0.01, 0.1):
        ratios = []
        for seed in seeds:
            data, rng = simulated("sound", seed).recording, np.random.default_rng(seed)
            holed = {
                n: np.where(rng.random(len(data)) < share, np.nan, data[n]) for n in ("x", "s1")
            }
            holed = btm.Recording({name: data[name] for name in data.names} | holed, data.fs)
            ratios.append(
                np.max(errors(btm.Model(holed, "x", robust=True)) / errors(btm.Model(data, "x")))
            )
        rows.append([f"{share:.0%}", f"{np.mean(ratios):.3f}", f"{np.max(ratios):.3f}"])
    common.print_table(
        ["missing in x, and in s1", "error over that of all the data", "worst"], rows
    )


def fitting(data: btm.Recording, robust: bool, **model) -> Callable[[], object]:
    def work() -> object:
        like = btm.Phi(btm.Model(data, **({"target": "x"} | model), robust=robust))
        return common.findings(btm.sample(like, seed=1, progress=False))

    return work


def unchecked(work: Callable[[], object]) -> Callable[[], object]:
    """Return the same fit without the checks on faults and lines."""

    def bare() -> object:
        kept = all_checks.faulty_samples, all_checks.shared_line
        all_checks.faulty_samples, all_checks.shared_line = lambda *_, **__: Faults(), lambda _: []
        try:
            return work()
        finally:
            all_checks.faulty_samples, all_checks.shared_line = kept

    return bare


def times(kinds: list[str]) -> None:
    rng, rows = np.random.default_rng(1), []
    demo = {
        "target": lpf.TARGET,
        "signals": [*lpf.SIGNALS, lpf.LEAK],
        "band": lpf.BAND,
        "max_delay": lpf.MAX_DELAY,
    }
    cases = [
        (f"{n:,} samples, {k} signal(s)", random_experiment(rng, k, n).recording, {})
        for n, k in ((12_000, 1), (86_400, 3), (1_000_000, 3))
    ]
    cases.append(("the LPF demo", lpf.simulate(seed=1), demo))
    day = cases[1][1]
    holed = {name: np.where(rng.random(len(day)) < 0.01, np.nan, day[name]) for name in day.names}
    cases.append(("86,400 samples, 1 % missing in all 4", btm.Recording(holed, day.fs), {}))
    cases += [(kind, simulated(kind, 0, 12_000).recording, {}) for kind in kinds]
    for name, data, model in cases:
        plain = fitting(day if name.endswith("in all 4") else data, False, **model)
        if name in ("sparse", "10 % missing"):  # These are refused, so time sound data.
            plain = fitting(
                varied(
                    np.random.default_rng([0, list(KINDS).index(name)]), "sound", 12_000
                ).recording,
                False,
            )
        bare, checked, robust = common.in_turn(
            [unchecked(plain), plain, fitting(data, True, **model)], 3
        )
        rows.append([name, f"{bare:.3f}", f"{checked / bare - 1:+.0%}", f"{robust / checked:.1f}"])
    common.print_table(["data", "no checks [s]", "the checks add", "robust over plain"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["faulty", "sound", "missing", "times"])
    parser.add_argument("--seeds", type=int, default=30, help="simulations of each kind")
    parser.add_argument("--kind", action="append", choices=KINDS, help="only this kind")
    args = parser.parse_args()
    seeds, wanted = range(100, 100 + args.seeds), args.kind or list(KINDS)
    common.print_heading(__doc__)
    common.warm_up()
    parts = {
        "faulty": lambda: faulty([kind for kind in wanted if kind in FAULTY], seeds),
        "sound": lambda: sound([kind for kind in wanted if kind in SOUND], seeds),
        "missing": lambda: missing(seeds),
        "times": lambda: times([kind for kind in wanted if kind != "sound"]),
    }
    for part in args.parts:
        parts[part]()
