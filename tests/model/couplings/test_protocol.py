"""What every kind of coupling must do."""

import json

import numpy as np
import pytest
import scipy.signal

from bayes_tm.model.coupling import Coupling
from bayes_tm.model.couplings import Gain, PolesZeros, Smooth

GAIN = {"amplitude": -1.5, "delay": 0.13}
EDGES = tuple(np.geomspace(0.1, 4, 12).tolist())
EVERY_FACTOR = PolesZeros(*(f"{side}{name}" for side in ("", "1/") for name in PolesZeros.names()))
VALUES = [0.5, 0.1, 0.8, 30, 2.0, 0.05, 3.0, 4]
CASES = [
    (Gain(), GAIN),
    (PolesZeros(("resonance", (0.5, 1), 30)), GAIN | {"frequency": 0.8, "q": 30}),
    (EVERY_FACTOR, GAIN | dict(zip(EVERY_FACTOR.keys, VALUES, strict=True))),
    (Smooth(EDGES, 7.31, (1.0, 0.0)), {"coefficients": 1 / (1 + 1j * np.arange(14) / 5)}),
]


@pytest.mark.parametrize(("coupling", "values"), CASES)
@pytest.mark.parametrize("fs", [10.0, 37.0])
def test_the_term_in_time_is_the_response_in_frequency(coupling, values, fs):
    tones, time = np.array([0.31, 0.8, 3.9]), np.arange(60_000) / fs
    waves = np.exp(2j * np.pi * time[:, None] * tones)
    term = coupling.term(values, waves.real.sum(axis=1), fs, 0.4)
    expected = (waves @ coupling.response(values, tones)).real
    np.testing.assert_allclose(
        term[25_000:35_000], expected[25_000:35_000], rtol=0, atol=1e-5 * np.abs(expected).max()
    )


@pytest.mark.parametrize(("coupling", "values"), CASES)
def test_draws_go_along_a_first_axis(coupling, values):
    draws = {key: np.array([value] * 4) for key, value in values.items()}
    tones = np.array([0.1, 1.0])
    np.testing.assert_allclose(
        coupling.response(draws, tones), [coupling.response(values, tones)] * 4
    )


@pytest.mark.parametrize(("coupling", "values"), CASES)
def test_it_comes_back_from_its_record(coupling, values):
    assert Coupling.from_record(json.loads(json.dumps(coupling.to_record()))) == coupling


def test_a_shapes_slopes_are_its_derivatives():
    logs, f = np.log(VALUES), np.geomspace(0.01, 5, 50)
    steps = 1e-6 * np.eye(len(logs))
    expected = (
        np.log(EVERY_FACTOR.shape(logs + steps, f) / EVERY_FACTOR.shape(logs - steps, f)) / 2e-6
    )
    np.testing.assert_allclose(EVERY_FACTOR.slopes(logs, f), expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(("coupling", "values"), CASES[:3])
def test_its_roots_give_its_response_in_scipy(coupling, values):
    f = np.geomspace(0.01, 5, 50)
    found = scipy.signal.freqs_zpk(*coupling.roots(values), 2 * np.pi * f)[1]
    np.testing.assert_allclose(
        found, coupling.response(values | {"delay": 0}, f), rtol=1e-9, atol=0
    )
