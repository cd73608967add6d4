"""Coverage and cost of the smooth spectrum, the formulas, the Allan deviation and the projection.

python benchmarks/spectrum.py curve|formulas|allan|projection|cost [--runs N] [--only WORD]
"""

import argparse
from dataclasses import replace
from functools import partial

import common
import numpy as np
from scipy.optimize import minimize

import bayes_tm as btm
from bayes_tm.benchmark.runner import run_study
from bayes_tm.dsp import splines
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.instruments import lpf
from bayes_tm.instruments.generic import PowerLaw, simulate


def pathfinder(f):
    return 1 + (8e-4 / f) ** 2 + (f / 1e-2) ** 4


def bump(f, centre, width):
    return 1 + 10 * np.exp(-0.5 * (np.log(f / centre) / width) ** 2)


def lorentzian(f):
    return 1 + 100 / (1 + (60 * (f / 0.05 - 1)) ** 2)


SPECTRA = {
    "white": np.ones_like,
    "white, f^-2 and f^4": pathfinder,
    "f^-4": lambda f: f**-4.0,
    "a bump on red noise": lambda f: (1 + (0.01 / f) ** 2) * bump(f, 0.02, 0.6),
    "a bump on white noise": partial(bump, centre=0.02, width=0.4),
    "a resonance of Q = 30": lorentzian,
    "lines": pathfinder,
    "gaps": pathfinder,
}
LINES = {0.0113: 1e6, 0.0517: 1e3, 0.2031: 50}
"""Each line's frequency, and its power over that of the noise in one bin."""


def simulated(seed, psd, samples, case=""):
    """Fit one signal in noise of this PSD. Also return the rms of any lines."""
    rng, lines = np.random.default_rng(seed), {}
    data = simulate(rng, [2.0], [0.7], samples, noise=psd, signals=psd).recording
    x = data["x"].copy()
    for frequency, height in LINES.items() if case == "lines" else ():
        lines[frequency] = np.sqrt(height * psd(np.array(frequency)) / samples)
        x += 2**0.5 * lines[frequency] * np.cos(2 * np.pi * (frequency * data.times + rng.random()))
    for start in (0.3, 0.45, 0.8) if case == "gaps" else ():
        x[int(start * samples) :][: samples // 100] = np.nan
    model = btm.Model(btm.Recording({"x": x, "s": data["s1"]}, 1.0), "x")
    return btm.sample(btm.Phi(model), seed=seed, ess=200, progress=False), lines


def flown(seed):
    """Fit the Pathfinder demo's run."""
    data = lpf.simulate(seed=seed)
    model = btm.Model(data, lpf.TARGET, [*lpf.SIGNALS, lpf.LEAK], lpf.BAND, lpf.MAX_DELAY)
    return btm.sample(btm.Phi(model), seed=seed, ess=200, progress=False)


def holds(draws, truth):
    return np.abs(np.mean(draws < truth, axis=0) - 0.5) < 0.45


def one_curve(seed, case, samples):
    psd = SPECTRA.get(case, lpf.Pathfinder().psd)
    result, lines = simulated(seed, psd, samples, case) if case in SPECTRA else (flown(seed), {})
    spectrum, means = result.spectrum(), result.noise()
    f = np.geomspace(*spectrum.frequency[[0, -1]], 400)
    held, listed = holds(spectrum.draws(f), psd(f)), {}
    for line in spectrum.lines:
        near = min(lines, key=lambda one: abs(one - line.frequency), default=0)
        listed[near if abs(near - line.frequency) * samples < 2 else 0] = line.rms
    # The band means say nothing under their first middle, and their bands with a line do not count.
    fair = f > means.frequency[0]
    for line in lines:
        fair &= np.abs(np.log(f / line)) > 0.2 + 48 / samples / line
    middles = replace(means, frequency=(means.low + means.high) / 2)
    errors = [np.mean(np.log(own(f) / psd(f))[fair] ** 2) / 4 for own in (spectrum, means, middles)]
    covered = [holds(listed[line], rms) for line, rms in lines.items() if line in listed]
    found = [len(covered) / len(lines), np.mean(covered)] if covered else [np.nan] * 2
    return [held.mean(), held[f < 10 * f[0]].mean(), *errors, 0 in listed, *found]


def recorded(work, seed):
    return {"figures": np.asarray(work(seed), float).tolist()}


def results(work, runs):
    outcomes = run_study(partial(recorded, work), range(runs))
    for outcome in (outcome for outcome in outcomes if not outcome.ok):
        print(f"seed {outcome.task} failed: {outcome.error}")
    return np.array([outcome.result["figures"] for outcome in outcomes if outcome.ok], float)


def percent(shares):
    return [f"{100 * share:.1f}" for share in shares]


def least_error(samples=86_400):
    """Return the rms error that remains if the PSD is known to be three power laws (Cramér-Rao)."""

    def slopes(f):
        shares = np.array([f**0, (8e-4 / f) ** 2, (f / 1e-2) ** 4]) / pathfinder(f)
        return np.vstack([shares, shares * np.log(f)])

    bins, wanted = np.arange(4, int(0.4 * samples)) / samples, np.geomspace(20 / samples, 0.4, 400)
    covariance = np.linalg.inv(GAMMA * slopes(bins) @ slopes(bins).T)
    return np.sqrt(np.mean(slopes(wanted) * (covariance @ slopes(wanted))) * 6) / 2


def told_the_truth(psd, samples=86_400):
    """Return the least rms error of a penalised spline, with each bend's stiffness tuned to the
    true PSD. One that learns its stiffness from the data cannot do as well."""
    bins, wanted = np.arange(4, int(0.4 * samples)) / samples, np.geomspace(20 / samples, 0.4, 400)
    edges = np.linspace(*np.log(bins[[0, -1]]), 47)
    design, at = map(splines.curve(edges, np.eye(len(edges) + 2)), map(np.log, (bins, wanted)))
    information, weight = GAMMA * design.T @ design, at.T @ at / len(wanted)
    bends = sum(np.eye(47, 49, k) * splines.bends(edges)[:, k, None] for k in range(3))
    true = np.linalg.lstsq(design, np.log(psd(bins)))[0]

    def log_error(log_stiffness):
        penalty = bends.T * np.exp(log_stiffness) @ bends
        inverse = np.linalg.inv(information + penalty)
        bias = inverse @ penalty @ true
        return np.log(np.trace(weight @ inverse @ information @ inverse) + bias @ weight @ bias) / 2

    start = -np.log((bends @ true) ** 2 + 1e-6)
    return np.exp(minimize(log_error, start, bounds=[(-5, 16)] * len(edges)).fun) / 2


def curve(runs, only):
    for case in list(SPECTRA)[:5]:
        print(f"{case}: a spline told the truth has {100 * told_the_truth(SPECTRA[case]):.1f} %.")
    print(f"Known to be three power laws, the second case has {100 * least_error():.1f} %.")
    cases = [(case, samples) for samples in (2000, 86_400, 10**6) for case in SPECTRA]
    for case, samples in (pair for pair in [*cases, ("Pathfinder", 86_400)] if only in str(pair)):
        count = runs // (1 if samples < 10**4 else 2 if samples < 10**6 else 4)
        found = np.ma.masked_invalid(results(partial(one_curve, case=case, samples=samples), count))
        held, lowest, ours, theirs, middles, false, *lines = found.mean(axis=0).filled(np.nan)
        print(
            f"{case:22} {samples:8} samples, {count:3} fits: holds {100 * held:.1f} %, lowest "
            f"decade {100 * lowest:.1f} %; rms error {100 * ours**0.5:.1f} %, or "
            f"{(ours / theirs) ** 0.5:.2f} of the band means' ("
            f"{(ours / middles) ** 0.5:.2f} at their middles); false lines {100 * false:.0f} %"
            + " (lines: {} % found, {} % covered)".format(*percent(lines))
            * (case == "lines"),
            flush=True,
        )


FORMULAS = {
    "white+f^-2+f^4": (pathfinder, {"white": 1, "f^-2": 8e-4**2, "f^4": 1e8}),
    "white+power": (lambda f: 1 + (0.02 / f) ** 1.5, {"white": 1, "knee": 0.02, "index": 1.5}),
    "white+lorentzian": (lorentzian, {"white": 1, "lorentzian": 100, "frequency": 0.05, "q": 30}),
}


def one_formula(seed, formula):
    psd, truth = FORMULAS[formula]
    found = simulated(seed, psd, 30_000)[0].fit_noise(formula)
    held = [holds(found.parameters[name], true) for name, true in truth.items()]
    return [*held, np.mean(held), found.p_value < 0.05, bool(found.doubts)]


def formulas(runs, only):
    for formula in (formula for formula in FORMULAS if only in formula):
        shares = results(partial(one_formula, formula=formula), runs).mean(axis=0)
        print(formula)
        common.print_table([*FORMULAS[formula][1], "all", "p < 0.05", "doubted"], [percent(shares)])


CLOCKS = {
    "white phase": ("phase", lambda white: white[0]),
    "white phase and frequency": ("phase", lambda white: white[0] + 0.1 * np.cumsum(white[1])),
    "white frequency and a random walk": ("frequency", lambda w: w[0] + 0.02 * np.cumsum(w[1])),
}
TAUS = np.array([1, 2, 10, 100, 1000])
VARIANCES = {
    "white phase": 3 / TAUS**2,
    "white phase and frequency": 3 / TAUS**2 + 0.1**2 / TAUS,
    "white frequency and a random walk": 1 / TAUS + 0.02**2 * (2 * TAUS**2 + 1) / (6 * TAUS),
}
"""The exact Allan variances of those sampled processes."""


def one_clock(seed, clock, samples=20_000):
    import allantools

    kind, process = CLOCKS[clock]
    series = process(np.random.default_rng(seed).standard_normal((2, samples)))
    result = btm.fit(btm.Recording({"x": series}, 1.0), "x", seed=seed, progress=False)
    draws = result.spectrum().allan(TAUS, kind)
    peer = allantools.oadev(series, 1.0, kind[:4] if kind == "frequency" else kind, TAUS)[1]
    ours, true = np.median(draws, axis=0), np.sqrt(VARIANCES[clock])
    return [holds(draws, true), ours / peer, (ours / true - 1) ** 2, (peer / true - 1) ** 2]


def allan(runs, only):
    for clock in (clock for clock in CLOCKS if only in clock):
        held, ratio, ours, theirs = results(partial(one_clock, clock=clock), runs).mean(axis=0)
        rows = [["holds the truth [%]", *percent(held)], ["over allantools", *ratio.round(3)]]
        rows += [["rms error [%]", *percent(ours**0.5)], ["allantools'", *percent(theirs**0.5)]]
        common.print_table([clock, *TAUS], rows)


PROJECTIONS = {
    "strong, apart": ([2.0, -1.0], 0.0, {}),
    "strong, correlated by 0.9": ([2.0, -1.0], 0.9, {}),
    "weak, correlated by 0.9": ([0.1, 0.15], 0.9, {"max_delay": 0}),
    "smooth, correlated by 0.5": ([2.0, -1.0], 0.5, {"coupling": "smooth"}),
}


def one_projection(seed, case, samples=20_000):
    gains, correlation, options = PROJECTIONS[case]
    rng, psd = np.random.default_rng(seed), PowerLaw(1.0, -2.0, 0.01, 1.0)
    data = simulate(rng, gains, [0.0, 0.0], samples, signals=psd, correlation=correlation).recording
    result = btm.fit(data, "x", seed=seed, ess=300, progress=False, **options)
    found, coherence = result.projection(), result.coherence()
    level = np.array(
        [
            psd(np.linspace(a, b, n)).mean()
            for a, b, n in zip(found.low, found.high, found.count, strict=True)
        ]
    )

    def share(truth, part):
        _, low, high, *_ = part.columns().values()
        return np.mean((low <= truth) & (truth <= high))

    pairs = zip(gains, found.terms.values(), strict=True)
    terms = np.mean([share(abs(gain) * level**0.5, part) for gain, part in pairs])
    shared = 2 * correlation * np.prod(gains) * level
    explained = np.sum(np.square(gains)) * level + shared
    first = (gains[0] + correlation * gains[1]) ** 2 * level / (explained + 1)
    coherent = (
        share(first, coherence.signals["s1"]),
        share(explained / (explained + 1), coherence.multiple),
    )
    return [terms, share(shared, found.shared), *coherent]


def projection(runs, only):
    cases = [case for case in PROJECTIONS if only in case]
    rows = [
        [c, *percent(results(partial(one_projection, case=c), runs // 2).mean(0))] for c in cases
    ]
    common.print_table(["90 % intervals hold", "terms", "shared", "coherence", "multiple"], rows)


def cost(runs, only):
    """Time a fit with its JSON, less the spectrum and the projection, and then each of those."""
    common.warm_up()
    for samples in (2000, common.DAY, 10**6):
        data, times = simulate(np.random.default_rng(1), [2, 1, -1], [0.7, 0, 2], samples), []
        for seed in range(9):
            fit, result = common.timed(btm.fit, data.recording, "x", seed=seed, progress=False)
            result.noise()
            own = [common.timed(lambda r=result: r.spectrum().columns())[0]]
            own.append(common.timed(result.projection)[0])
            rest = common.timed(result.to_dict)[0] - common.timed(result.spectrum().columns)[0]
            times.append([fit + rest, *own])
        rest, spectrum, parts = np.median(times, axis=0)
        print(
            f"{samples} samples: the spectrum adds {100 * spectrum / rest:.0f} % "
            f"({common.verdict(100 * spectrum / rest, at_most=30)}), and the projection "
            f"{100 * parts / rest:.0f} %"
        )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (curve, formulas, allan, projection, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--only", default="")
    args = parser.parse_args()
    common.print_heading(__doc__.splitlines()[0])
    studies[args.study](args.runs, args.only)
