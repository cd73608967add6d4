"""How often a fit of strongly correlated signals settles on a wrong peak.

python benchmarks/look_alikes.py [--runs N]

A "pair" has nearly one delay, and mostly cancels. A "crowd" is three to five signals at any delays.
"""

import argparse

import common
import numpy as np

import bayes_tm as btm
from bayes_tm.instruments.generic import PowerLaw, log_uniform, simulate

WRONG = 6
"""In errors of a delay."""


def spectra(rng, lowest, red):
    """Return the noise's PSD and the signals'. Either may fall as f^-2 from a corner."""
    corners = [log_uniform(rng, lowest, 0.1) * (rng.random() < red) for _ in range(2)]
    level = 2 * log_uniform(rng, lowest, 1) ** 2

    def shape(f):
        values = 1 / (1 + (f / (corners[0] or np.inf)) ** 2)
        return 2 * values / values.mean()

    return PowerLaw(level, -2 * bool(corners[1]), corners[1] or 1, 1.0), shape


def pair(rng):
    gains = rng.uniform(0.5, 2, 2) * [1, rng.choice([-1, -1, 1])]
    delays = rng.uniform(-3, 3) + rng.normal(size=2) * log_uniform(rng, 0.03, 1)
    return gains, delays, *spectra(rng, 0.003, 2 / 3), rng.choice([0.9, 0.97, 0.99])


def crowd(rng):
    count = rng.integers(3, 6)
    gains = rng.uniform(0.5, 2, count) * rng.choice([-1, 1], count)
    return gains, rng.uniform(-3, 3, count), *spectra(rng, 0.02, 0.5), rng.choice([0.9, 0.97])


def is_wrong(kind, seed):
    """The curvature misjudges a broad or bent peak, so a doubtful fit is sampled."""
    gains, delays, *rest = kind(rng := np.random.default_rng(seed))
    like = btm.Phi(btm.Model(simulate(rng, gains, delays, 4096, 1.0, *rest).recording, "x"))
    best = btm.maximize(like)
    found, errors = (np.array([*each.values()]) for each in (best.delays, best.delay_errors))
    if np.all(np.abs(found - delays) < WRONG * errors):
        return False
    result = btm.sample(like, seed=1, ess=500, progress=False)
    draws = np.array([*result.delays.values()])
    if wrong := bool(np.any(np.abs(draws.mean(axis=1) - delays) > WRONG * draws.std(axis=1))):
        print(f"  seed {seed} warns of", sorted({warning.code for warning in result.warnings}))
    return wrong


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    common.print_heading(__doc__.splitlines()[0])
    for one in (pair, crowd):
        print(f"{one.__name__}: {sum(is_wrong(one, seed) for seed in range(runs))} of {runs}")
