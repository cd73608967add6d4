"""What every kind of coupling must do."""

import json

import numpy as np
import pytest

from bayes_tm.model.coupling import Coupling
from bayes_tm.model.couplings import Gain

CASES = [(Gain(), {"amplitude": -1.5, "delay": 0.13})]


@pytest.mark.parametrize(("coupling", "values"), CASES)
@pytest.mark.parametrize("fs", [10.0, 37.0])
def test_the_term_in_time_is_the_response_in_frequency(coupling, values, fs):
    tones, time = np.array([0.31, 0.8, 3.9]), np.arange(60_000) / fs
    waves = np.exp(2j * np.pi * time[:, None] * tones)
    term = coupling.term(values, waves.real.sum(axis=1), fs, 0.4)
    expected = (waves @ coupling.response(values, tones)).real
    np.testing.assert_allclose(term[25_000:35_000], expected[25_000:35_000], rtol=0, atol=1e-6)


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
