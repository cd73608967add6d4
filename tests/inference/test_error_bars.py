"""A quick form of benchmarks/error_bars.py.

With 96 pulls their spread scatters by 7.2 %, so the limits of ±20 % fail a right posterior
about once in 200 scenarios.
"""

import numpy as np
import pytest

import bayes_tm as btm
from bayes_tm.benchmark.scenarios import SCENARIOS, Scenario, judge
from bayes_tm.engine.spectra.experiment import Experiment
from bayes_tm.instruments.generic import PowerLaw


def study(scenario, runs=24):
    verdicts = []
    for seed in range(runs):
        made = scenario(np.random.default_rng(seed), 8192)
        like = btm.Phi(btm.Model(made.recording, made.target))
        verdicts.append(judge(made, btm.sample(like, seed=seed, ess=300)))
    pulls, levels = zip(*verdicts, strict=True)
    return np.sqrt(np.mean(np.square(pulls))), np.mean(levels)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_errors_and_the_noise_level_are_right(name):
    spread, level = study(SCENARIOS[name])
    assert 0.8 < spread < 1.2
    assert level == pytest.approx(1, abs=0.05)


def test_without_prewhitening_they_are_not(monkeypatch):
    monkeypatch.setattr(Experiment, "whitening", lambda *_: np.ones(1))
    steep = PowerLaw(slope=-8, pivot=0.2)
    spread, level = study(Scenario(noise=steep, signals=steep), runs=8)
    assert spread > 1.5
    assert level > 1.5


def test_a_slow_signal_needs_its_slip(monkeypatch):
    """Without it the phase ramp credits the taper's flanks with timing information."""

    def error():
        made = SCENARIOS["slow"](np.random.default_rng(3), 8192)
        return btm.maximize(btm.Phi(btm.Model(made.recording, made.target))).errors

    right = error()
    monkeypatch.setattr("bayes_tm.engine.spectra.transformer._TOLERATED_SLIP", np.inf)
    assert np.min(error() / right) < 0.85


def test_the_power_of_a_line_is_in_its_band():
    made = SCENARIOS["line"](np.random.default_rng(0), 16_384)
    noise = btm.sample(btm.Phi(btm.Model(made.recording, "x")), seed=1).noise()
    band = noise.psd.argmax()
    assert noise.low[band] < 0.1234 < noise.high[band]
    power = (
        np.array([noise.asd_q05[band], noise.asd_q95[band]]) ** 2 * (noise.high - noise.low)[band]
    )
    assert power[0] < 300.0**2 / 2 < power[1]
