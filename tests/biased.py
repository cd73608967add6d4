"""Recordings that bias a plain fit. In each, ``x`` is `GAIN` times a source, `DELAY` late."""

import numpy as np
from scipy.interpolate import make_interp_spline

import bayes_tm as btm

GAIN, DELAY, NOISE = 2.0, 1.3, 0.5


def _parts(seed, samples, count):
    """Return frequencies, white spectra, and a function that cuts a spectrum's series short."""
    spectra = np.fft.rfft(np.random.default_rng(seed).standard_normal((count, 2 * samples)))
    return np.fft.rfftfreq(2 * samples), spectra, lambda values: np.fft.irfft(values)[:samples]


def noisy_witness(seed, samples, shape=lambda f: 1.0, follows=0.7, response=lambda f: 1.0):
    """``s`` and ``r`` each see the source through noise of their own, ``r`` 20 samples early."""
    f, (source, *noises), cut = _parts(seed, samples, 4)
    source = source * shape(f)
    return btm.Recording(
        {
            "x": cut(
                GAIN * response(f) * source * np.exp(-2j * np.pi * f * DELAY) + NOISE * noises[0]
            ),
            "s": cut(source + 0.4 * noises[1]),
            "r": cut(follows * source * np.exp(2j * np.pi * f * 20) + 0.4 * noises[2]),
        },
        1.0,
    )


def fading_witness(seed, samples):
    return noisy_witness(seed, samples, lambda f: 3 / (1 + (f / 0.03) ** 2))


def closed_loop(seed, samples):
    """``s`` is the set point ``r``, less the target fed back through a low-pass."""
    f, (wanted, noise), cut = _parts(seed, samples, 2)
    plant = GAIN * np.exp(-2j * np.pi * f * DELAY)
    law = 0.45 * np.exp(-0.4j * np.pi * f) / (1 + 1j * f / 0.3)
    drive = (0.3 * wanted - law * NOISE * noise) / (1 + law * plant)
    return btm.Recording(
        {"x": cut(plant * drive + NOISE * noise), "s": cut(drive), "r": cut(wanted)}, 1.0
    )


def drifting(seed, samples, swing=0.0, rate=0.0):
    """Return a recording whose gain swings and whose clock runs off, and both against time."""
    f, (source, noise), cut = _parts(seed, samples, 2)
    truths = {
        "amplitude": lambda t: GAIN * (1 + swing * np.sin(2 * np.pi * 2.3 * t / samples)),
        "delay": lambda t: DELAY + rate * (t - samples / 2),
    }
    source, times, lead = source * (f < 0.41), np.arange(samples), samples // 8
    fine = 4 * np.fft.irfft(source, 8 * samples)[: 4 * (samples + 2 * lead)]
    between = make_interp_spline(np.arange(len(fine)) / 4 - lead, fine, 5)
    x = truths["amplitude"](times) * between(times - truths["delay"](times)) + NOISE * cut(noise)
    return btm.Recording({"x": x, "s": between(times)}, 1.0), truths
