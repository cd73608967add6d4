"""Small simulated problems that several test files use."""

import numpy as np
import pytest

import bayes_tm as btm
from bayes_tm.cli.main import main
from bayes_tm.inference.sampling.checkpoint import Checkpoint
from bayes_tm.instruments.generic import simulate

STATISTICS = ("phi", "lambda", "f", "gaussian")


def recording(amplitudes=(1.0, -0.5), delays=(0.3, -2.2), samples=4096, seed=0, **options):
    return simulate(np.random.default_rng(seed), amplitudes, delays, samples, **options).recording


def changed(data, **channels):
    return btm.Recording({name: data[name] for name in data.names} | channels, data.fs, data.start)


def sinusoid(amplitude, delay, samples=4096, seed=0, frequency=0.0731):
    """A target that holds one pure tone in white noise of unit variance."""
    phase = 2 * np.pi * frequency * np.arange(samples)
    noise = np.random.default_rng(seed).standard_normal(samples)
    leak = amplitude * np.sin(phase - 2 * np.pi * frequency * delay)
    return btm.Recording({"x": leak + noise, "s": np.sin(phase)}, 1.0)


def fit(data, seed=1, **options):
    return btm.sample(btm.Phi(btm.Model(data, "x", **options)), seed=seed)


def pull(draws, truth):
    return (draws.mean() - truth) / draws.std()


def codes(result):
    return sorted({warning.code for warning in result.warnings})


def warning(result, code):
    return next(found for found in result.warnings if found.code == code)


def command(capsys, *arguments):
    """Run `bayes-tm`, and return its exit status, standard output and standard error."""
    status = main([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


def lowpass(corner=0.03):
    return lambda f: 1 / (1 + 1j * f / corner)


def resonance(frequency=0.08, q=30):
    return lambda f: 1 / (1 + 1j * f / frequency / q - (f / frequency) ** 2)


def coupled(data, *couplings, **options):
    """Fit s1, s2, ... with these couplings."""
    signals = [btm.Signal(f"s{k}", coupling=c) for k, c in enumerate(couplings, start=1)]
    return fit(data, signals=signals, **options)


def interrupt(like, **options):
    """Start a run, and press Ctrl-C before its third block."""
    get = Checkpoint.get

    def get_two(self, number, compute):
        if number == 2:
            raise KeyboardInterrupt
        return get(self, number, compute)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "get", get_two)
        btm.sample(like, **options)
