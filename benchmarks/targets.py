"""Several targets at once: the error bars, the noise matrix, the cost, and a steering mirror.

python benchmarks/targets.py errors|cost|mirror [--runs N] [--data FOLDER]
"""

import argparse
from functools import partial
from pathlib import Path

import common
import numpy as np
from cliffs import fit, tell
from spectrum import results

import bayes_tm as btm
from bayes_tm.instruments.correlated import correlated_targets

BASELINES = {"linear": (4.54, 7.02, 5.35), "neural": (3.50, 5.43, 3.64)}
"""The errors, in per cent, that the mirror's author reports."""


def signals_of(made):
    return ["s", btm.Signal("shared", channels=made.channels)]


def pulls(draws, truth):
    return [(own.mean() - true) / own.std() for own, true in zip(draws, truth, strict=True)]


def one_fit(seed, count, correlation, samples=8192):
    """The control fits the shared signal's targets as recordings with independent noises."""
    made = correlated_targets(np.random.default_rng(seed), count, samples, correlation)
    options = {"seed": seed, "ess": 300, "progress": False}
    found = btm.fit(made.recording, targets=made.targets, signals=signals_of(made), **options)
    own = [found[name] for name in made.targets]
    sizes = pulls([one.amplitudes["s"] for one in own], made.amplitudes)
    lags = pulls([one.delays["s"] for one in own], made.delays)
    shared = pulls([found.amplitudes["shared"], found.delays["shared"]], made.shared)
    data, channels = made.recording, made.channels
    apart = [
        btm.Recording({"x": data[name] - term, "shared": data[channels[name]]}, 1.0)
        for name, term in zip(made.targets, made.terms, strict=True)
    ]
    control = btm.fit(apart, "x", **options)
    control = pulls([control.amplitudes["shared"], control.delays["shared"]], made.shared)
    matrix, upper = found.noise_matrix(), np.triu_indices(count, 1)
    true = np.array(
        [
            made.matrix(np.linspace(*band, 32)).mean(axis=0)
            for band in zip(matrix.low, matrix.high, strict=True)
        ]
    )
    sizes_of = np.sqrt(np.einsum("bmm->bm", true).real)
    coherence = np.abs(true / sizes_of[:, None] / sizes_of[..., None]) ** 2
    held = {}
    for part, value in (("real", true.real), ("imag", true.imag), ("coherence", coherence)):
        low, high = matrix.interval(part)
        held[part] = (low < value) & (value < high)
    covered = [np.einsum("bmm->", held["real"] * 1.0) / sizes_of.size]
    covered += [one[:, *upper].mean() for one in held.values()]
    return [np.mean(np.square(one)) for one in (sizes, lags, shared, control)] + covered


def errors(args):
    rows = []
    for count, correlation in ((2, 0.3), (2, 0.999), (3, 0.9), (3, 0.999), (6, 0.5), (6, 0.999)):
        found = results(partial(one_fit, count=count, correlation=correlation), args.runs or 100)
        means = found.mean(axis=0)
        rows.append([count, correlation, *np.sqrt(means[:4]).round(2), *(100 * means[4:]).round(1)])
    header = ["targets", "correlation", "spread: amplitudes", "delays", "shared", "control"]
    common.print_table([*header, "held: PSD", "real", "imag", "coherence"], rows)


def cost(args):
    made = correlated_targets(np.random.default_rng(1), 3, common.DAY, 0.9)
    data = made.recording
    one = partial(fit, data, "y1", signals=["s", "shared_1"])
    three = partial(fit, data, None, targets=made.targets, signals=signals_of(made))
    tell("Three targets over one", *common.in_turn([three, one], rounds=args.runs or 5), 5)


def runs_of(path):
    """Each realisation's periods follow one another."""
    with np.load(path) as file:
        u, y = (file[key].transpose(2, 1, 3, 0).reshape(file[key].shape[2], 3, -1) for key in "uy")
    names = [f"{kind}{number}" for kind in "uy" for number in (1, 2, 3)]
    rows = np.concatenate([u, y], axis=1)
    return [btm.Recording(dict(zip(names, own, strict=True)), 6400.0) for own in rows]


def mirror(args):
    train, test = (runs_of(Path(args.data) / f"mirror_{part}.npz") for part in ("train", "test"))
    names = ["y1", "y2", "y3"]
    seconds, found = common.timed(
        btm.fit, train, targets=names, coupling="smooth", band=(3, 3000), seed=1, progress=False
    )
    cleaned, rows = [btm.Operator(found)(run) for run in test], []
    for number, name in enumerate(names):
        error = np.mean(
            [np.nanstd(c[name]) / r[name].std() for c, r in zip(cleaned, test, strict=True)]
        )
        theirs = [errors[number] for errors in BASELINES.values()]
        rows.append(
            [name, f"{100 * error:.2f}", *theirs, common.verdict(100 * error, at_most=theirs[0])]
        )
    print(f"The fit takes {seconds:.0f} s, and warns {sorted({w.code for w in found.warnings})}.")
    common.print_table(["output", "error [%]", *BASELINES, ""], rows)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (errors, cost, mirror)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--data", help="the folder of the measured recordings")
    parser.add_argument("--runs", type=int)
    arguments = parser.parse_args()
    common.print_heading(__doc__.splitlines()[0])
    common.warm_up()
    studies[arguments.study](arguments)
