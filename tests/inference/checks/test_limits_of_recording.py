"""What the range and the digits of a recording hide."""

import numpy as np
import pytest
from scipy.signal import lfilter

import bayes_tm as btm
from bayes_tm.inference.checks.faulty_samples import unfitted_warnings

SAMPLES = 8000

STORED = {
    "three decimals": lambda v: v.round(3),
    "five digits": lambda v: np.array([float(f"{x:.5g}") for x in v]),
    "steps": lambda v: 0.0037 * np.round(v / 0.0037),
    "single precision": lambda v: (v + 300).astype(np.float32).astype(float),
}


def codes(warnings):
    return [warning.code for warning in warnings]


@pytest.mark.parametrize("stored", STORED)
@pytest.mark.parametrize("noisy", [False, True], ids=["exact", "with a little noise"])
def test_channels_that_sum_to_zero_but_for_rounding_are_named(stored, noisy):
    *electrodes, noise = np.random.default_rng(0).standard_normal((5, SAMPLES))
    exact = electrodes - np.mean(electrodes, axis=0)
    exact[0] += noisy * 4 * np.std(STORED[stored](exact[0]) - exact[0]) * noise
    data = btm.Recording(dict(zip("xabc", map(STORED[stored], exact), strict=True)), 1.0)
    found = btm.fit(data, "x", seed=1, ess=200)
    assert codes(found.warnings) == ["degenerate-signals"] * (not noisy)


def over_range(followed):
    rng = np.random.default_rng(0)
    source = lfilter([1], [1, -0.8], rng.standard_normal(SAMPLES)) * 25_000
    s = source.clip(-7999, 7999).round()
    return btm.Recording(
        {"x": 2 * (s if followed else source) + 5000 * rng.standard_normal(SAMPLES), "s": s}, 1.0
    )


@pytest.mark.parametrize("auto", [False, True])
def test_a_signal_that_is_mostly_on_its_rails_is_clipped(auto):
    first = btm.fit(data := over_range(False), "x", auto=auto, seed=1).warnings[0]
    assert (first.code, first.details["robust"], "--robust" in first.message) == (
        "clipped",
        False,
        False,
    )
    assert "clipped" in codes(unfitted_warnings(data))


def test_a_saturated_actuator_and_a_square_wave_are_not():
    assert btm.fit(over_range(True), "x", seed=1).warnings == []
    wave = (6 * np.sin(0.0371 * np.arange(SAMPLES))).clip(-1, 1)
    assert "clipped" not in codes(unfitted_warnings(btm.Recording({"s": wave}, 1.0)))


@pytest.mark.parametrize("seed", range(3))
def test_a_rail_among_coarse_steps_is_found_and_mended(seed):
    s, noise = np.random.default_rng(seed).standard_normal((2, SAMPLES))
    coarse = np.round(2 * s) / 2
    whole, cut = (
        btm.Recording({"x": 2 * s + 0.5 * noise, "s": v}, 1.0) for v in (coarse, coarse.clip(-2, 2))
    )
    assert codes(btm.fit(whole, "x", seed=1).warnings) == ["quantised"]
    assert "clipped" in codes(btm.fit(cut, "x", seed=1).warnings)
    gain = btm.fit(cut, "x", auto=True, seed=1).amplitudes["s"]
    assert abs(gain.mean() - 2) < 3 * gain.std()


@pytest.mark.parametrize("loud", [1, 5])
def test_the_figures_say_which_times_the_noise_and_the_budget_stand_for(loud):
    s, noise = np.random.default_rng(0).standard_normal((2, SAMPLES))
    level = np.where(np.arange(SAMPLES) // 1000 % 2, loud, 1)
    found = btm.fit({"x": 2 * s + level * noise, "s": s}, "x", fs=1, robust=True, seed=1)
    (budget,), (spectrum,) = found.plot_budget().axes, found.plot_noise().axes
    assert ("whole run" in budget.get_title()) == (loud > 1)
    assert ("median, quiet times" in spectrum.get_legend_handles_labels()[1]) == (loud > 1)
    factor = found.robust.noise_level[0].mean if loud > 1 else 1
    whole = np.sqrt(np.mean(found.budget().residual ** 2))
    assert whole == pytest.approx(factor * np.median(found.noise().asd), rel=0.1)
