"""Glitches, trends and tones: what is found, how often wrongly, the coverage and the cost.

python benchmarks/events.py glitches|alarms|terms|cost [--catalogue FILE] [--runs N]
"""

import argparse
from functools import partial

import common
import numpy as np
import scipy.fft
from spectrum import flown, holds, percent, results

import bayes_tm as btm
from bayes_tm.instruments import lpf
from bayes_tm.instruments.generic import simulate

DAYS, BAND = 10, (2e-5, 0.1)
LONGEST = 25_000
"""The catalogue's longer decays sit on their fit's bound, and are no measurements."""


def drawn(rng, catalogue):
    """Return ten days of glitches: from the flight's catalogue, or else from the simulator."""
    glitches = lpf.random_glitches(rng, DAYS * common.DAY)
    if catalogue:
        rows = np.loadtxt(catalogue)
        rows = rng.choice(rows[rows[:, 0] < LONGEST], len(glitches))
        glitches = [lpf.Glitch(g.time, *row[:2]) for g, row in zip(glitches, rows, strict=True)]
    return glitches


def quiet(seed, glitches=0):
    return lpf.simulate(
        DAYS * common.DAY, inject="none", offsets=lpf.AT_REST, seed=seed, glitches=glitches
    )


def with_exponentials(data, glitches):
    """Add differences of two exponentials, whose times are a factor of six apart, to the target."""
    size = scipy.fft.next_fast_len(2 * len(data), real=True)
    s = 2j * np.pi * np.fft.rfftfreq(size)
    forces = sum(
        v * np.exp(-s * t) / (1 + s * b * 2 / 7) / (1 + s * b * 12 / 7) for t, b, v in glitches
    )
    return scipy.fft.irfft(forces * (np.abs(s) < 2.5), size)[: len(data)]


def snr(glitch):
    f = np.geomspace(*BAND, 2000)
    power = glitch.impulse**2 / (1 + (2 * np.pi * f * glitch.decay) ** 2) ** 2
    return np.sqrt(4 * np.trapezoid(power / lpf.Pathfinder().psd(f), f))


def one_run(seed, catalogue):
    glitches, operator = drawn(np.random.default_rng(seed), catalogue), btm.Operator(flown(1))
    free = operator.measure(quiet(seed), BAND)
    found = operator.measure(quiet(seed, glitches), BAND, glitches=True)
    series = free.residual[lpf.TARGET] + with_exponentials(free.residual, glitches)
    other = btm.fit(
        btm.Recording({"x": series}, 1.0), "x", band=BAND, glitches=True, progress=False
    )
    f, matches, held = np.geomspace(5e-5, 0.03, 60), [], []
    for true in (glitch for glitch in glitches if snr(glitch) > 8):
        away = [
            abs(np.mean(g.time + 2 * g.decay) - true.time - 2 * true.decay) for g in found.glitches
        ]
        matches.append(min(away) < 2 * true.decay + 5)
        held += [holds(found.glitches[np.argmin(away)].impulse, true.impulse)] * int(matches[-1])
    off = [
        np.abs(one.spectrum().asd(f) / free.spectrum().asd(f) - 1).max() for one in (found, other)
    ]
    return [*off, len(matches), sum(matches), sum(held)]


def glitches(args):
    rows = results(partial(one_run, catalogue=args.catalogue), args.runs or 10)
    loud, found, held = rows[:, 2:].sum(axis=0)
    print("The ASD is off by at most, in per cent:", *percent(rows[:, 0]))
    print("With two exponentials:", *percent(rows[:, 1]))
    print(f"Of {loud:.0f} with an SNR over 8, {100 * found / loud:.1f} % are found.")
    print(f"Their impulses' intervals hold {100 * held / found:.1f} %.")


NOISES = {
    "white": np.ones_like,
    "f^-2": lambda f: f**-2.0,
    "white and f^-2": lambda f: 1 + (0.01 / f) ** 2,
}


def one_alarm(seed, noise):
    rng = np.random.default_rng(seed)
    data = simulate(rng, [2.0], [0.7], 20_000, noise=NOISES.get(noise, np.ones_like)).recording
    lines = zip(10 ** rng.uniform(-2.7, -0.5, 8), 10 ** rng.uniform(-1, 1.5, 8), strict=True)
    waves = sum(size * np.cos(2 * np.pi * f * data.times + size) for f, size in lines)
    data = btm.Recording({"x": data["x"] + waves * (noise == "lines"), "s": data["s1"]}, 1.0)
    return [bool(btm.Model(data, "x", glitches=True).experiments[0].additions.glitches)]


def alarms(args):
    for noise in [*NOISES, "lines"]:
        share = 100 * results(partial(one_alarm, noise=noise), args.runs or 300).mean()
        print(f"{noise}: {share:.1f} % of fits report a glitch: {common.verdict(share, at_most=2)}")


def one_with_terms(seed, noise, samples=8000):
    """Two tones are three bins apart. The simulated noise is four times as long as the record."""
    data = simulate(
        np.random.default_rng(seed), [2.0], [0.7], 4 * samples, noise=NOISES[noise]
    ).recording
    time, tones = np.arange(samples), np.array([160.3, 163.3]) / samples
    size, trend = 20 * np.sqrt(NOISES[noise](tones[:1])[0] / samples), [3e-2, 2e-5]
    x = data["x"][:samples] + size * np.cos(2 * np.pi * np.outer(time, tones) + 1).sum(axis=1)
    x += np.polyval([*trend[::-1], 0], time - time.mean())
    data = btm.Recording({"x": x, "s": data["s1"][:samples]}, 1.0)
    found = btm.fit(data, "x", trend=2, tones=tones, seed=seed, ess=200, progress=False)
    held = [[holds(tone.amplitude, size), holds(tone.phase, 1)] for tone in found.tones]
    return [*map(holds, found.trend, trend), *np.mean(held, axis=0)]


def terms(args):
    rows = [
        [n, *percent(results(partial(one_with_terms, noise=n), args.runs or 200).mean(0))]
        for n in NOISES
    ]
    common.print_table(["90 % intervals hold", "t", "t^2", "amplitude", "phase"], rows)


def cost(args):
    common.warm_up()
    data = lpf.simulate(
        DAYS * common.DAY, seed=1, glitches=drawn(np.random.default_rng(1), args.catalogue)[:40]
    )
    options = {"signals": [*lpf.SIGNALS, lpf.LEAK], "max_delay": lpf.MAX_DELAY, "progress": False}
    for band in (BAND, None):
        fits = (
            partial(btm.fit, data, lpf.TARGET, band=band, glitches=g, **options)
            for g in (False, True)
        )
        plain, fitted = common.in_turn([lambda fit=fit: fit().to_dict() for fit in fits], rounds=1)
        print(
            f"Band {band}: {fitted / plain:.1f} times the plain fit:",
            common.verdict(fitted / plain, at_most=10),
        )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (glitches, alarms, terms, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--catalogue", help="decays in s and impulses in m/s, in its first columns")
    parser.add_argument("--runs", type=int)
    arguments = parser.parse_args()
    common.print_heading(__doc__.splitlines()[0])
    studies[arguments.study](arguments)
