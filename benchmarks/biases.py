"""Noisy witnesses, closed loops and drift: bias, coverage and cost, on simulations at 1 Hz.

python benchmarks/biases.py references|pathfinder|drift|cost [--runs N]
"""

import argparse
import runpy
from pathlib import Path

import common
import numpy as np

import bayes_tm as btm
from bayes_tm.instruments import lpf

# The tests fit the same simulations, on a few seeds.
CASES = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "biased.py"))
SAMPLES = 16_384


def fitted(data, signal="s", **options):
    return btm.sample(btm.Phi(btm.Model(data, "x", [signal], **options)), seed=1)


def told(pulls):
    return ", ".join(
        f"{m:+.2f} ({s:.2f})"
        for m, s in zip(np.mean(pulls, 0), np.std(pulls, 0, ddof=1), strict=True)
    )


def pulls(found):
    values = [(found.amplitudes["s"], CASES["GAIN"]), (found.delays["s"], CASES["DELAY"])]
    return [(draws.mean() - truth) / draws.std() for draws, truth in values]


def references(runs):
    rows = []
    for name in ("noisy_witness", "fading_witness", "closed_loop"):
        plain, mended, inside, warned = [], [], [], 0
        for seed in range(runs):
            data = CASES[name](seed, SAMPLES)
            plain += [pulls(fitted(data))] if seed < 10 else []
            mended.append(pulls(found := fitted(data, references=["r"])))
            own, warned = found.own_noise(), warned + bool(found.warnings)
            true = CASES["NOISE"] * np.sqrt(2)
            inside += list(((own.asd_q05 < true) & (true < own.asd_q95))[np.isfinite(own.asd)])
        held = "" if name == "closed_loop" else f"{np.mean(inside):.0%}"
        rows.append([name, told(plain), told(mended), held, warned])
    header = ["case", "plain: gain, delay", "with a reference", "own noise held", "warn"]
    common.print_table(header, rows)


def pathfinder(runs):
    signals, truth = [*lpf.SIGNALS, lpf.LEAK], lpf.truth()
    rows = []
    for strength in (3e-3, 1e-3):
        for given in ((), lpf.SET_POINTS):
            found = []
            for seed in range(runs):
                data = lpf.simulate(
                    strength=strength, offsets=lpf.AT_REST, seed=seed, set_points=True
                )
                held = [
                    btm.Signal(n, delay=None if n == "f_sus" else truth[n]["delay"])
                    for n in signals
                ]
                model = btm.Model(data, lpf.TARGET, held, lpf.BAND, lpf.MAX_DELAY, references=given)
                fit = btm.maximize(btm.Phi(model))
                found.append(
                    [
                        (fit.amplitudes[n] - truth[n]["amplitude"]) / fit.amplitude_errors[n]
                        for n in ("x12", "f_sus")
                    ]
                )
            rows.append(
                [
                    strength,
                    "set points" if given else "none",
                    told(found),
                    f"{fit.amplitude_errors['f_sus'] / truth['f_sus']['amplitude']:.2%}",
                ]
            )
    common.print_table(
        ["strength", "references", "x12, f_sus: mean (sd) in errors", "error on f_sus"], rows
    )


def drift(runs):
    rows = []
    for name, swing, rate in (("gain", 0.05, 0), ("clock", 0, 2e-5), ("both", 0.3, 1e-3)):
        kind, inside, rates, levels = (
            {"gain": "amplitude", "clock": "delay"}.get(name, name),
            [],
            [],
            [],
        )
        for seed in range(runs):
            data, truths = CASES["drifting"](seed, SAMPLES, swing, rate)
            found = fitted(data, btm.Signal("s", drift=kind))
            track = found.track("s")
            for key in ("amplitude", "delay") if kind == "both" else (kind,):
                true = truths[key](track.time)
                inside.append(
                    np.mean(
                        (getattr(track, f"{key}_q05") < true)
                        & (true < getattr(track, f"{key}_q95"))
                    )
                )
            rates += [[(track.clock_rate.mean() - rate) / track.clock_rate.std()]] if rate else []
            levels.append(found.noise().psd.mean() / (2 * CASES["NOISE"] ** 2))
        rows.append(
            [name, f"{np.mean(inside):.0%}", told(rates) if rates else "", f"{np.mean(levels):.3f}"]
        )
    common.print_table(["drift", "90 % band holds it", "rate, in errors", "PSD / truth"], rows)
    error = fitted(CASES["drifting"](0, 4096)[0]).delays["s"].std()
    for what, rate, count in (
        ("steady", 0, 10 * runs),
        ("ten errors from end to end", 10 * error / 4096, runs),
        ("ten errors from the middle to each end", 20 * error / 4096, runs),
    ):
        found = [
            fitted(CASES["drifting"](seed, 4096, 0, rate)[0]).warnings for seed in range(count)
        ]
        warned = sum(any(w.code == "coupling-drifts" for w in one) for one in found)
        print(f"{what}: {warned} of {count} fits draw coupling-drifts")


def cost(_):
    both = btm.Signal("s", drift="both")
    cases = {
        "references": (CASES["noisy_witness"](0, 86_400), "s", {"references": ["r"]}),
        "amplitude": (
            CASES["drifting"](0, 86_400, 0.05)[0],
            btm.Signal("s", drift="amplitude"),
            {},
        ),
        "both": (CASES["drifting"](0, 86_400, 0.05, 2e-6)[0], both, {}),
    }
    rows = []
    for name, (data, signal, options) in cases.items():
        works = [
            lambda a=(data, s), o=o: fitted(*a, **o).to_dict()
            for s, o in ((signal, options), ("s", {}))
        ]
        ours, plain = common.in_turn(works, rounds=3)
        rows.append(
            [name, f"{ours:.2f}", f"{ours / plain:.1f}", common.verdict(ours / plain, at_most=10)]
        )
    common.print_table(["fit of one day", "s", "over the plain fit", "target"], rows)
    runs = (CASES["drifting"](0, days * 86_400, 0.05, 1e-6 / days)[0] for days in (3, 30))
    common.print_growth(*(lambda d=d: fitted(d, both).to_dict() for d in runs), 12, rounds=2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["references", "pathfinder", "drift", "cost"])
    parser.add_argument("--runs", type=int, default=100)
    args = parser.parse_args()
    common.print_heading(__doc__.splitlines()[0])
    fitted(CASES["drifting"](0, 2048)[0], btm.Signal("s", drift="both")).to_dict()
    globals()[args.study](args.runs)
