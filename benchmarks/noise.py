"""Coverage of the band means in fine bands."""

import argparse

import numpy as np

import bayes_tm as btm
from bayes_tm.instruments.generic import PowerLaw, simulate

BINS, FINE = 4, 32
"""The least number in a band, and the bins below which a band counts as a fine one."""

# The white ASD, knee and index of the noise, and what else differs from a plain fit.
CASES = {
    "index 1": (1.0, 0.03, 1.0, {}),
    "index 2, at 1e-15": (1e-15, 0.01, 2.0, {}),
    "index 4": (1.0, 0.01, 4.0, {}),
    "index 2, red signal": (1.0, 0.01, 2.0, {"red": True}),
    "index 2, two gaps": (1.0, 0.01, 2.0, {"gaps": True}),
    "index 2, smooth coupling": (1.0, 0.01, 2.0, {"coupling": "smooth"}),
}


def one_fit(seed, samples, white, knee, index, red=False, gaps=False, coupling="gain"):
    """Return the share of the fine bands that are covered, and that of the lowest three."""

    def psd(f):
        return white**2 * (1 + (knee / f) ** index)

    signals = PowerLaw(1.0, -2.0, 0.01, 0.1) if red else PowerLaw()
    rng = np.random.default_rng(seed)
    data = simulate(rng, [2 * white], [0.7], samples, noise=psd, signals=signals).recording
    for start in (0.3 * samples, 0.55 * samples) if gaps else ():
        data = data.exclude(start, start + 50)
    model = btm.Model(data, "x", [btm.Signal("s1", coupling=coupling)])
    noise = btm.sample(btm.Phi(model), seed=seed, ess=200).noise(bins=BINS)
    f, covered = model.spectra.frequencies, []
    for low, high, first, last in zip(
        noise.low, noise.high, noise.asd_q05, noise.asd_q95, strict=True
    ):
        if len(bins := f[(f >= low) & (f <= high)]) < FINE:
            covered.append(first < np.sqrt(psd(bins).mean()) < last)
    return np.mean(covered), np.mean(covered[:3])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=250)
    parser.add_argument("--samples", type=int, default=8192)
    parser.add_argument("--cases", type=int, nargs="*", default=range(len(CASES)))
    args = parser.parse_args()
    print(f"{'':26}   bands lowest 3")
    for number in args.cases:
        name, (*truth, options) = list(CASES.items())[number]
        seeds = range(1000 * number, 1000 * number + args.fits)
        shares = np.mean([one_fit(k, args.samples, *truth, **options) for k in seeds], axis=0)
        print(f"{name:26}" + "".join(f"{100 * share:8.1f}" for share in shares), flush=True)


if __name__ == "__main__":
    main()
