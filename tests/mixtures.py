"""Recordings with several faults at once. Without any, ``x`` is `GAIN` times ``s``, 1.3 s late."""

from itertools import combinations

import numpy as np
from scipy.interpolate import CubicSpline

import bayes_tm as btm

GAIN, NOISE, CORNER = 2.0, 0.5, 0.08
FAULTS = (
    *("spike", "step", "dropout", "clipped", "railed", "coarse", "missing", "loud", "pickup"),
    *("late", "lowpass", "resonance", "drift", "clock"),
)
TRIPLES = list(combinations(FAULTS, 3))


def mixture(seed, faults=(), samples=12_000):
    """Return the recording and its mean transfer function."""
    rng, f, time = np.random.default_rng(seed), np.fft.rfftfreq(2 * samples), np.arange(samples)
    source = rng.standard_normal(2 * samples)

    def response(f):
        delay = 1.3 + 700 * ("late" in faults)
        gain = (
            GAIN * np.exp(-2j * np.pi * f * delay) / (1 + ("lowpass" in faults) * 1j * f / CORNER)
        )
        return gain / (1 + ("resonance" in faults) * (1j * f / 0.06 / 20 - (f / 0.06) ** 2))

    fine = 8 * np.fft.irfft(np.fft.rfft(source) * response(f), 16 * samples)
    places = 8 * (time - 4e-5 * ("clock" in faults) * (time - samples / 2))
    term = CubicSpline(np.arange(len(fine)), fine)(places)
    term *= 1 + 0.1 * ("drift" in faults) * np.sin(2 * np.pi * 3 * time / samples)
    level = np.where(("loud" in faults) & (time // 2000 % 2 == 1), 5 * NOISE, NOISE)
    x, s = term + level * rng.standard_normal(samples), source[:samples].copy()
    if "pickup" in faults:
        x, s = x + 9 * np.sin(1.07 * time + 1), s + 6 * np.sin(1.07 * time)
    if "clipped" in faults:
        s = np.clip(s, *np.quantile(s, [0.02, 0.98]))
    if "railed" in faults:
        x = np.clip(x, *np.quantile(x, [0.02, 0.98]))
    if "coarse" in faults:
        s = 0.5 * np.round(s / 0.5)
    if "step" in faults:
        s[rng.integers(1000, samples - 1000) :] += 500
    if "spike" in faults:
        s[rng.integers(1000, samples - 1000)] += 3000
    if "dropout" in faults:
        x[(start := rng.integers(1000, samples - 2000)) : start + 900] = 0
    if "missing" in faults:
        lost = rng.random(samples) < 0.01
        x[lost] = s[lost] = np.nan
    return btm.Recording({"x": x, "s": s}, 1.0), response


def misses(result, response):
    """Return the rms of the transfer function's miss in errors, and the ASD over the truth."""
    found = result.response("s", [0.01, 0.03, 0.1, 0.3])
    off = np.abs(found.mean - response(found.frequency)) / found.error
    return np.sqrt(np.mean(off**2)), np.median(result.noise().asd) / (NOISE * np.sqrt(2))


DRIVES = ("lines", "lines over a floor", "low band", "middle band")


def sparse_drive(seed, drive, samples=8192):
    """Return a recording whose signal misses much of the band, ``H``, and frequencies it misses."""
    rng, f, time = np.random.default_rng(seed), np.fft.rfftfreq(2 * samples), np.arange(samples)
    corner, echo, size = 10 ** rng.uniform(-1.5, -0.5), rng.uniform(3, 30), rng.uniform(0.2, 0.7)

    def response(f):
        return GAIN * (1 + size * np.exp(-2j * np.pi * f * echo)) / (1 + 1j * f / corner)

    white, between = rng.standard_normal(2 * samples), np.geomspace(0.004, 0.35, 40)
    if drive.startswith("lines"):
        tones = np.array([0.01, 0.04, 0.16]) * rng.uniform(0.6, 1.6, 3)
        spectrum = np.fft.rfft(white) * (0.005 if "floor" in drive else 0.0)
        waves = np.exp(2j * np.pi * (np.outer(time, tones) + rng.random(3)))
        between = between[np.abs(np.log(between[:, None] / tones)).min(axis=1) > 0.1]
    else:
        low, high = (0, 0.05) if drive == "low band" else (0.02, 0.1)
        spectrum, tones, waves = (
            np.fft.rfft(white) * ((f > low) & (f < high)),
            f[:0],
            time[:, None][:, :0],
        )
        between = between[(between < low) | (between > high)]
    s = np.fft.irfft(spectrum)[:samples] + waves.real.sum(axis=1)
    x = np.fft.irfft(spectrum * response(f))[:samples] + (waves @ response(tones)).real
    return (
        btm.Recording({"x": x + NOISE * rng.standard_normal(samples), "s": s}, 1.0),
        response,
        between,
    )


def inside_region(result, response, frequencies):
    """Say whether the circle about the mean that holds 90 % of the draws holds the truth."""
    found = result.response("s", frequencies)
    radius = np.quantile(np.abs(found.draws - found.mean), 0.9, axis=0)
    return np.abs(response(frequencies) - found.mean) < radius
