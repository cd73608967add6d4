"""Lines that the target shares with a signal, and the warning when one of them decides."""

import numpy as np
import pytest
from builders import changed, codes, fit, pull, recording, warning

import bayes_tm as btm

TIME = np.arange(6000)


def tone(seed, gain=20.0, phase=np.pi, frequency=0.02013, scale=1.0):
    rng, angle = np.random.default_rng(seed), 2 * np.pi * frequency * TIME
    x = gain * np.sin(angle + phase) + 0.2 * rng.standard_normal(len(TIME))
    return btm.Recording(
        {"x": scale * x, "s": np.sin(angle) + 0.01 * rng.standard_normal(len(TIME))}, 1.0
    )


def pickup(ratio, size=50.0):
    data, angle = recording((2.0,), (1.3,), len(TIME)), 2 * np.pi * 0.17 * TIME
    x = data["x"] + ratio * size * np.sin(angle - 2 * np.pi * 0.17 * 1.3)
    return changed(data, x=x, s1=data["s1"] + size * np.sin(angle))


def test_a_single_tone_gives_its_gain_and_phase_and_a_band_that_fits_it():
    result = fit(tone(0))
    (line,) = result.lines()
    assert line.frequency == pytest.approx(0.02013, abs=1e-6)
    assert abs(line.gain - 20) < 3 * line.gain_error < 0.02
    assert np.pi - abs(line.phase) < 3 * line.phase_error
    assert codes(result) == ["shared-line"] and "0.02013" in result.summary()
    narrow = fit(tone(0), band=warning(result, "shared-line").details["band"])
    assert abs(pull(narrow.amplitudes["s"], -20)) < 3 and codes(narrow) == []


def test_a_lines_errors_are_right():
    """Sixty pulls have a spread outside these limits once in a hundred seeds."""
    pulls = []
    for seed in range(30):
        rng = np.random.default_rng([seed, 1])
        gain, phase, scale = rng.uniform(1, 30), rng.uniform(-3, 3), 10.0 ** rng.integers(-21, 10)
        model = btm.Model(tone(seed, gain, phase, rng.uniform(0.01, 0.35), scale), "x", max_delay=0)
        (line,) = btm.sample(btm.Phi(model), seed=1, ess=50).lines()
        pulls += [
            (line.gain - gain * scale) / line.gain_error,
            (line.phase - phase) / line.phase_error,
        ]
    assert 0.77 < np.sqrt(np.mean(np.square(pulls))) < 1.25


def test_pickup_near_the_coupling_is_named_and_its_notch_puts_the_fit_right(tmp_path):
    result = fit(pickup(2.02))
    details = warning(result, "shared-line").details
    assert pull(result.amplitudes["s1"], 2) > 20
    assert details["rest"] == "agrees" and details["share"] > 0.99
    assert abs(details["without"]["amplitude"] - 2) < 3 * details["without"]["amplitude_error"]
    notched = fit(pickup(2.02), notches=[details["notch"]])
    assert abs(pull(notched.amplitudes["s1"], 2)) < 3 and codes(notched) == []
    assert notched.amplitudes["s1"].std() == pytest.approx(
        details["without"]["amplitude_error"], rel=0.1
    )
    result.save(tmp_path / "fit.nc")
    assert btm.load(tmp_path / "fit.nc").lines() == result.lines()


def test_pickup_that_the_fit_takes_for_noise_is_listed_with_its_own_gain():
    result = fit(pickup(-5.0))
    (line,) = result.lines()
    assert line.gain == pytest.approx(5, rel=1e-3) and line.share < 0.1
    assert "shared-line" not in codes(result)


def test_a_line_in_one_channel_is_not_shared():
    data, wave = recording((2.0,), (1.3,), len(TIME)), 30 * np.sin(TIME)
    assert fit(changed(data, x=data["x"] + wave)).lines() == []
    assert fit(changed(data, s1=data["s1"] + wave)).lines() == []
