"""A finding that explains another replaces it, and one that does not leaves it standing."""

import numpy as np
import pytest
from builders import changed, codes, fit, recording, warning

import bayes_tm as btm

SAMPLES = 16_384
RAMP = np.linspace(-0.4, 0.4, SAMPLES)


def with_terms(seed, *terms):
    data = recording([3.0, 2.0], [0.0, 0.0], SAMPLES, seed)
    return fit(changed(data, x=data["x"] + sum(term(data) for term in terms)))


def drift(data):
    return 3 * RAMP * data["s1"]


def echo(data):
    return 0.6 * np.roll(data["s2"], 4)


def glitch(data):
    return 30.0 * (np.abs(data.times - 9000) < 10) * np.random.default_rng(0).normal(size=SAMPLES)


@pytest.mark.parametrize("seed", range(3))
def test_a_drift_is_not_also_named_as_the_noise_that_it_leaves(seed):
    assert codes(with_terms(seed, drift)) == ["coupling-drifts"]


def test_a_drift_that_only_the_high_frequencies_share_is_said_to_spoil_the_low_ones():
    white, noise = np.random.default_rng(0).standard_normal((2, 8192))
    slow = np.fft.irfft(np.fft.rfft(white) * (np.fft.rfftfreq(8192) < 0.02))
    gain, model = 3 + np.linspace(-1, 1, 8192), [btm.Signal("s", drift="amplitude", delay=0)]
    for x, spoilt in ((gain * white, False), (3 * slow + gain * (white - slow), True)):
        found = fit(btm.Recording({"x": x + 0.1 * noise, "s": white}, 1.0), signals=model)
        assert ("drift-adds-noise" in codes(found)) == spoilt
    details = warning(found, "drift-adds-noise").details
    assert details["band"][1] < 0.04 and details["ratio"] == pytest.approx(5.8, rel=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_two_faults_are_each_put_down_to_their_own_signal(seed):
    found = {(w.code, w.signal) for w in with_terms(seed, drift, echo).warnings}
    assert found == {("coupling-drifts", "s1"), ("residual-coherent", "s2")}


def test_a_drift_does_not_hide_a_glitch():
    result = with_terms(0, drift, glitch)
    assert warning(result, "coupling-drifts").signal == "s1"
    assert warning(result, "non-stationary").details["time"] == pytest.approx(9000, abs=15)


def test_a_far_echo_is_named_with_its_delay():
    result = with_terms(0, lambda data: 0.3 * np.roll(data["s1"], 3000))
    assert codes(result) == ["residual-coherent"]
    assert "strongest at a delay of 3000 s" in result.warnings[0].message
