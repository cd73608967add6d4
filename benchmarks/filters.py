"""Couplings that are filters: coverage, error bars, peers and cost, on simulations at 1 Hz.

python benchmarks/filters.py smooth|shapes|peers|cost [--runs N]
"""

import argparse

import common
import numpy as np
import scipy.signal

import bayes_tm as btm
from bayes_tm.instruments.generic import PowerLaw, simulate

SAMPLES = 32_768
NOISE = PowerLaw(0.5, -2, 0.01, 1.0)
FREQUENCIES = np.geomspace(1e-3, 0.39, 120)
FILTERS = {
    "gain": lambda f: 1 + 0j * f,
    "lowpass": lambda f: 1 / (1 + 1j * f / 0.03),
    "highpass": lambda f: 1j * f / (0.03 + 1j * f),
    "resonance": lambda f: 1 / (1 + 1j * f / 0.08 / 30 - (f / 0.08) ** 2),
    "echo": lambda f: 1 + 0.5 * np.exp(-2j * np.pi * f * 12),
    "late": lambda f: np.exp(-2j * np.pi * f * 300.4),
    "uncoupled": lambda f: 0j * f,
}
TRIPLES = [("gain", "lowpass", "late"), ("highpass", "resonance", "echo")]


def made(filters, seed, samples=SAMPLES):
    """Return a recording of signals with correlation 0.5, and each one's true H(f)."""
    delays = 1.3 + np.arange(len(filters))
    rng = np.random.default_rng(seed)
    data = simulate(
        rng, [2] * len(filters), delays, samples, 1.0, NOISE, correlation=0.5, filters=filters
    )
    truths = [
        2 * h(FREQUENCIES) * np.exp(-2j * np.pi * FREQUENCIES * d)
        for h, d in zip(filters, delays, strict=True)
    ]
    return data.recording, truths


def fitted(data, coupling):
    model = btm.Model(data, "x", [btm.Signal(name, coupling=coupling) for name in data.names[1:]])
    return btm.sample(btm.Phi(model), seed=1)


def over_truth(result):
    noise = result.noise()
    return np.mean(noise.psd / NOISE(np.linspace(noise.low, noise.high, 200)).mean(axis=0))


def smooth(runs):
    """The 90 % region is the circle that holds as much of a normal error."""
    rows = []
    for names in [*((name,) for name in FILTERS), *TRIPLES]:
        inside, ratios, warned = [], [], 0
        for seed in range(runs):
            data, truths = made([FILTERS[name] for name in names], seed)
            result = fitted(data, "smooth")
            found = [result.response(name, FREQUENCIES) for name in data.names[1:]]
            inside.append(
                [
                    np.mean(np.abs(h.mean - true) < np.sqrt(np.log(10)) * h.error)
                    for h, true in zip(found, truths, strict=True)
                ]
            )
            ratios.append(over_truth(result))
            warned += bool(result.warnings)
        held = ", ".join(f"{share:.0%}" for share in np.mean(inside, axis=0))
        rows.append([", ".join(names), held, f"{np.mean(ratios):.3f}", warned])
    common.print_table(["couplings", "90 % region holds H", "PSD / truth", "fits that warn"], rows)


def shapes(runs):
    cases = [
        (name, FILTERS[name], truth)
        for name, truth in (("lowpass", [0.03]), ("highpass", [0.03]), ("resonance", [0.08, 30]))
    ]
    for q in (100, 2000):
        cases.append(
            ("resonance", lambda f, q=q: 1 / (1 + 1j * f / 0.08 / q - (f / 0.08) ** 2), [0.08, q])
        )
    rows = []
    for name, shape, truth in cases:
        pulls, ratios, warned = [], [], 0
        for seed in range(runs):
            result = fitted(made([shape], seed, SAMPLES // 4)[0], name)
            draws = np.array(
                [result.amplitudes["s1"], result.delays["s1"], *result.parameters["s1"].values()]
            )
            pulls.append((draws.mean(axis=1) - [2, 1.3, *truth]) / draws.std(axis=1))
            ratios.append(over_truth(result))
            warned += bool(result.warnings)
        spreads = ", ".join(
            f"{spread:.2f}" for spread in np.sqrt(np.mean(np.square(pulls), axis=0))
        )
        rows.append([name, truth[1:] or "", spreads, f"{np.mean(ratios):.3f}", warned])
    common.print_table(
        ["shape", "Q", "spread: amplitude, delay, frequency, Q", "PSD / truth", "warn"], rows
    )


def welch(data):
    options = {"nperseg": SAMPLES // 16}
    f, cross = scipy.signal.csd(data["s1"], data["x"], **options)
    return f, cross / scipy.signal.welch(data["s1"], **options)[1]


def speckit(data):
    import speckit

    found = speckit.compute_spectrum(np.array([data["s1"], data["x"]]), 1.0)
    return found.f, found.Hxy


def ours(data):
    result = fitted(data, "smooth")
    result.to_dict()
    return FREQUENCIES, result.response("s1", FREQUENCIES).mean


def peers(runs):
    """Each estimate is judged at its own frequencies, with equal weight to each decade."""
    methods, rows = {"ours": ours, "csd": welch}, []
    try:
        speckit(made([FILTERS["gain"]], 0)[0])
        methods["SpecKit"] = speckit
    except ImportError:
        print("SpecKit is not installed, and is left out.")
    for name in list(FILTERS)[:-1]:
        errors, times = np.zeros((2, len(methods)))
        for seed in range(runs):
            data = made([FILTERS[name]], seed)[0]
            for k, method in enumerate(methods.values()):
                seconds, (f, found) = common.timed(method, data)
                near = np.abs(f[:, None] - FREQUENCIES).argmin(axis=0)
                true = 2 * FILTERS[name](f[near]) * np.exp(-2j * np.pi * f[near] * 1.3)
                errors[k] += np.mean(np.abs(found[near] - true) ** 2)
                times[k] += seconds
        rows.append(
            [
                name,
                *(f"{v:.3g}" for v in (*np.sqrt(errors[0] / errors[1:]), *(times[0] / times[1:]))),
            ]
        )
    others = list(methods)[1:]
    common.print_table(
        ["coupling", *(f"{what} / {peer}" for what in ("error", "time") for peer in others)], rows
    )


def cost(_):
    rows = []
    for names in [*((name,) for name in FILTERS), ("gain",) * 3, *TRIPLES]:
        data = made([FILTERS[name] for name in names], 1)[0]
        works = [lambda c=c, data=data: fitted(data, c).to_dict() for c in ("smooth", "gain")]
        free, plain = common.in_turn(works, rounds=3)
        rows.append(
            [
                ", ".join(names),
                f"{free:.2f}",
                f"{free / plain:.1f}",
                common.verdict(free / plain, at_most=5),
            ]
        )
    common.print_table(["couplings", "smooth, s", "over the plain fit", "target"], rows)
    runs = (made([FILTERS["resonance"]], 1, samples)[0] for samples in (100_000, 1_000_000))
    common.print_growth(*(lambda d=d: fitted(d, "smooth").to_dict() for d in runs), 12)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["smooth", "shapes", "peers", "cost"])
    parser.add_argument("--runs", type=int, default=40)
    args = parser.parse_args()
    common.print_heading(__doc__.splitlines()[0])
    fitted(made([FILTERS["lowpass"]], 0, 2048)[0], "lowpass").to_dict()
    globals()[args.study](args.runs)
