"""Features that are right alone are right together. The large study is benchmarks/mixed.py."""

import runpy
import sys
from pathlib import Path

import biased
import numpy as np
import pytest
from builders import changed, codes, lowpass, pull, recording, warning

import bayes_tm as btm
from bayes_tm.instruments.mixed import FEATURES, mixed_problem
from bayes_tm.likelihoods import statistic

N, FS = 10_000, 10.0
K, RAMP = np.arange(N), np.linspace(-1, 1, N)


def late(series, shape=lambda f: 1.0):
    """Return twice the series, 0.13 s late."""
    f = np.fft.rfftfreq(4 * len(series), 1 / FS)
    response = 2 * np.exp(-2j * np.pi * f * 0.13) * shape(f)
    return np.fft.irfft(np.fft.rfft(series, 4 * len(series)) * response)[: len(series)]


def normal(count, length=N, seed=1):
    return np.random.default_rng(seed).standard_normal((count, length))


def fit(channels, **options):
    return btm.fit(channels, "x", fs=FS, seed=1, **options)


def test_a_drift_does_not_swallow_a_spike():
    s, noise = normal(2, 4000)
    gain = np.linspace(0.8, 1.2, 4000)
    data = {"x": gain * late(s) + 0.5 * noise, "s": np.where(K[:4000] == 1500, 500, s)}
    assert fit(data, drift="s").warnings[0].code == "outlier"
    result = fit(data, auto=True)
    track = result.track("s")
    assert [(c.action, c.channel, c.samples) for c in result.robust.changes] == [("filled", "s", 1)]
    assert np.abs(track.amplitude - np.interp(track.time * FS, K[:4000], 2 * gain)).max() < 0.08
    assert abs(pull(result.delays["s"], 0.13)) < 3
    assert not codes(result)


@pytest.mark.parametrize("name", ["phi", "lambda", "f", "gaussian"])
def test_a_product_has_the_error_that_a_drift_leaves_it(name):
    s, noise, jitter = normal(3)
    heat = RAMP + 0.1 * jitter
    data = {"x": (2 + 0.2 * np.sin(6 * RAMP)) * s + s * heat + noise, "s": s, "heat": heat}
    psd = 2 / FS if name in ("f", "gaussian") else None
    result = fit(data, signals="s,s*heat", drift="s", max_delay=0, statistic=name, psd=psd)
    # The drift can mimic all of the product but its jitter. The band and the taper keep 0.75 N.
    assert result.amplitudes["s*heat"].std() == pytest.approx(
        1 / (0.1 * np.sqrt(0.75 * N)), rel=0.08
    )
    assert abs(pull(result.amplitudes["s*heat"], 1)) < 3
    assert result.names == ["amplitude[s]", "amplitude[s*heat]"]


def test_a_smooth_coupling_drifts(tmp_path, blank_plots):
    s, noise = normal(2)
    gain = 1 + 0.15 * np.sin(3 * RAMP)
    x = gain * late(s, lambda f: 1 + 0.4 * np.exp(-2j * np.pi * f * 1.1)) + 0.1 * noise
    result = fit({"x": x, "s": s}, auto=True, out=tmp_path)
    track = result.track("s")
    assert np.median(result.noise().asd) == pytest.approx(0.1 * np.sqrt(2 / FS), rel=0.03)
    assert np.abs(track.amplitude - np.interp(track.time * FS, K, gain)).max() < 0.01
    assert not codes(result)
    assert btm.load(tmp_path / "posterior.nc").to_dict() == result.to_dict()


def witnessed(gain, seed=1):
    source, *noise = normal(4, seed=seed)
    return {
        "x": gain / 2 * late(source) + 0.5 * noise[0],
        "s": source + 0.4 * noise[1],
        "r": source + 0.4 * noise[2],
    }


def spoilt(values, fault):
    values, size = values.copy(), values.std()
    places, new = {
        "spike": ([3000, 6100], 300 * size),
        "fill": ([5000], 99999),
        "step": (K >= 4000, values[4000:] + 100 * size),
        "dropout": (slice(4000, 4700), 0),
    }[fault]
    values[places] = new
    return values


@pytest.mark.parametrize("fault", ["spike", "fill", "step", "dropout"])
def test_a_fault_in_a_reference_is_named_and_mended(fault):
    data = witnessed(2)
    data["r"] = spoilt(data["r"], fault)
    found = fit(data, signals="s", references="r").warnings[0]
    assert found.code == ("dropout" if fault == "dropout" else "outlier")
    assert (found.details["channel"], found.details["role"]) == ("r", "reference")
    result = fit(data, signals="s", references="r", auto=True)
    assert abs(pull(result.amplitudes["s"], 2)) < 3
    assert not codes(result)


def test_a_signals_fills_do_not_undo_its_reference():
    data = witnessed(2)
    data["s"][np.random.default_rng(0).random(N) < 0.1] = np.nan
    assert abs(pull(fit(data, signals="s", references="r", robust=True).amplitudes["s"], 2)) < 3


def test_a_stale_calibration_with_references_is_noticed():
    operator = btm.Operator(fit(witnessed(2), signals="s", references="r"))
    assert not operator.measure(btm.Recording(witnessed(2, seed=2), FS)).warnings
    found = warning(operator.measure(btm.Recording(witnessed(4, seed=2), FS)), "residual-coherent")
    assert found.details["amplitude"] == pytest.approx(4, abs=0.06)
    assert not operator.measure(btm.Recording(witnessed(2, seed=2), FS).select(["x", "s"])).warnings


def test_a_slow_factor_is_resampled_before_it_is_multiplied():
    (s, noise), heat = normal(2), np.sin(K / 500)
    data = {
        "x": 2 * s + 0.7 * s * heat + 0.5 * noise,
        "s": s,
        "heat": np.where(K % 10, np.nan, heat),
    }
    result = fit(data, signals="s,s*heat", auto=True)
    assert abs(pull(result.amplitudes["s*heat"], 0.7)) < 3
    assert abs(pull(result.delays["s*heat"], 0)) < 3
    assert codes(result) == ["data-dropped"]  # the empty rows


@pytest.mark.parametrize("fault", ["spike", "fill", "step", "dropout"])
@pytest.mark.parametrize("channel", ["s", "heat"])
def test_a_fault_in_a_factor_is_named_and_mended(channel, fault):
    s, noise, jitter = normal(3, seed=2)
    heat = np.sin(K / 130) + 0.01 * jitter
    data = {"x": 2 * s + 0.7 * np.roll(s * heat, 1) + 0.2 * noise, "s": s, "heat": heat}
    data[channel] = spoilt(data[channel], fault)
    found = warning(
        fit(data, signals="s,s*heat", ess=100), "dropout" if fault == "dropout" else "outlier"
    )
    assert found.details["channel"] == channel
    result = fit(data, signals="s,s*heat", robust=True)
    assert {change.channel for change in result.robust.changes} == {channel}
    assert (
        max(abs(pull(result.amplitudes[name], true)) for name, true in (("s", 2), ("s*heat", 0.7)))
        < 3
    )
    assert not codes(result)


def test_a_step_in_a_factor_that_the_target_follows_stays():
    s, noise, jitter = normal(3)
    heat = np.sin(K / 130) + 0.01 * jitter + 3 * (K > 4000)
    result = fit(
        {"x": 2 * s + 0.7 * s * heat + 0.2 * noise, "s": s, "heat": heat},
        signals="s,s*heat",
        robust=True,
    )
    assert not result.robust.changes
    assert not codes(result)


def test_chance_is_no_drift_of_a_delay_that_was_fixed():
    force, s, noise = normal(3, 3000)
    data = {"x": 2 * np.roll(force, 3) + 0.5 * s + noise, "s": s, "force": force}
    options = {"max_delay": 1, "band": (0.05, 3), "notches": [(1, 1.1)]}
    assert not codes(fit(data, delay={"s": 0, "force": (-1, 1)}, **options))
    running = biased.drifting(0, 8192, rate=5e-5)[0]
    assert codes(btm.fit(running, "x", delay={"s": biased.DELAY}, seed=1)) == ["coupling-drifts"]


def test_each_recording_has_its_own_track(tmp_path, blank_plots):
    gains = [2 + 0.2 * np.sin(K[:6000] / 700), np.linspace(2.2, 2.6, 4000)]
    draws = [normal(2, len(gain), seed) for seed, gain in enumerate(gains)]
    data = [
        btm.Recording({"x": g * s + 0.3 * n, "s": s}, FS)
        for g, (s, n) in zip(gains, draws, strict=True)
    ]
    result = btm.fit(data, "x", drift="s", seed=1, out=tmp_path)
    assert abs(pull(result.amplitudes["s"], np.concatenate(gains).mean())) < 3
    for index, gain in enumerate(gains):
        track = result.track("s", index)
        off = (
            track.amplitude - np.interp(track.time * FS, K[: len(gain)], gain)
        ) / track.amplitude_error
        assert np.sqrt(np.mean(off**2)) < 2
        assert np.nanstd(result.residual(index)["x"]) == pytest.approx(0.3, rel=0.05)
    assert not codes(result)
    assert btm.load(tmp_path / "posterior.nc").to_dict() == result.to_dict()
    assert len(result.to_dict()["signals"]["s"]["recordings"]) == 2
    assert (tmp_path / "track.csv").read_text().splitlines()[0].endswith("recording")


def test_signals_that_share_a_delay_may_drift_about_it():
    (first, _), (second, _) = (
        biased.drifting(seed, 8192, rate=rate) for seed, rate in ((0, 1e-4), (1, 0))
    )
    data = changed(first, x=first["x"] + second["x"], other=second["s"])
    signals = [btm.Signal("s", drift="delay"), btm.Signal("other", delay="s")]
    result = btm.fit(data, "x", signals=signals, seed=1)
    assert abs(pull(result.track("s").clock_rate, 1e-4)) < 3
    assert abs(pull(result.delays["other"], biased.DELAY)) < 3
    assert not codes(result)


@pytest.mark.parametrize("name", ["lambda", "gaussian"])
def test_a_statistic_that_samples_amplitudes_integrates_a_curve_out(name):
    data = recording([2, -1], [1.3, 0.4], correlation=0.95, filters=[lowpass()])
    model = btm.Model(data, "x", [btm.Signal("s1", coupling="smooth"), "s2"])
    like, expected = (
        statistic(name, model, 1.0),
        btm.sample(btm.Phi(model), seed=1).amplitudes["s2"],
    )
    assert like.names == ["amplitude[s2]", "delay[s2]"]
    assert btm.sample(like, seed=1).amplitudes["s2"].std() == pytest.approx(
        expected.std(), rel=0.12
    )
    # An outside sampler sees the same width.
    best = btm.maximize(like)
    steps = best.covariance[0] / best.errors[0]
    assert like(best.parameters) - like(
        best.parameters + [[-1], [1]] * steps
    ).mean() == pytest.approx(0.5, rel=0.1)
    assert best.errors[0] == pytest.approx(expected.std(), rel=0.12)


@pytest.mark.parametrize("bounds", [np.array([-5.0, 5]), [-5, 5], range(-5, 6, 10)])
@pytest.mark.usefixtures("no_plots")
def test_bounds_may_come_in_any_container(bounds, tmp_path):
    result = btm.fit(
        recording(), "x", delay={"s1": bounds}, amplitude={"s2": bounds}, seed=1, out=tmp_path
    )
    assert result.to_dict()["priors"]["delay[s1]"] == "uniform(-5, 5)"
    assert btm.Signal("s", bounds, np.float32(2)) == btm.Signal("s", (-5.0, 5.0), 2.0)


@pytest.fixture(scope="module")
def study():
    folder = Path(__file__).parents[2] / "benchmarks"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", [str(folder), *sys.path])
        return runpy.run_path(str(folder / "mixed.py"))


def test_mixed_problems_have_right_errors_and_noise(study):
    """Some 80 independent pulls have an r.m.s. within 25 % but for 2e-3."""
    # Those left out take the longest by far, and are in the benchmark.
    runs = [study["one_problem"](seed) for seed in range(16) if seed not in (0, 2, 11, 12)]
    assert {feature for run in runs for feature in run["features"]} == set(FEATURES)
    squares = [square for run in runs for square in run["squares"].values()]
    assert 0.75 < np.mean(squares) ** 0.5 < 1.25
    np.testing.assert_allclose([run["asd"] for run in runs], 1, rtol=0.05)


def test_the_stir_that_a_drift_leaves_around_a_spike_is_no_burst(study):
    """As part of a burst, the spike would be weighted down and not filled."""
    run = study["one_problem"](47)
    assert run["asd"] == pytest.approx(1, abs=0.03) and not run["warnings"]


@pytest.mark.parametrize(
    "seed",
    [130, 160, 218, 251],
    ids=["a loud fill", "stale weights", "a step in a noiseless factor", "an absent reference"],
)
def test_faults_leave_no_false_level_behind(study, seed):
    run = study["one_problem"](seed)
    assert run["asd"] == pytest.approx(1, abs=0.03)
    assert max(run["squares"].values()) < 2**2


@pytest.mark.parametrize(
    "seed",
    [1177, 1180, 2103, 2115],
    ids=[
        "a spike in each channel is no lag",
        "a drift beside a target's spike",
        "a dropout beside one",
        "a hole under a drifting delay",
    ],
)
def test_auto_is_right_on_mixed_problems(study, seed):
    among = [name for name in study["FEATURES"] if name not in ("product", "references")]
    run = study["told_little"](seed, among)
    assert study["is_right"](run)
    assert run["whole run"] == pytest.approx(1, abs=0.05)


def test_a_step_in_a_factor_takes_up_no_bias_of_a_noisy_signal(study):
    assert study["is_right"](study["told_little"](3140))


def test_the_study_fails_on_a_fit_that_leaves_a_feature_out(study):
    problem = mixed_problem(np.random.default_rng(0), ["references"])
    problem.options["references"] = []
    assert np.abs(study["pulls"](problem, study["fitted"](problem))["s1"]).max() > 4


def test_a_problem_follows_from_its_seed():
    first, again, other = (mixed_problem(np.random.default_rng(seed)) for seed in (3, 3, 4))
    np.testing.assert_array_equal(first.recordings[0]["x"], again.recordings[0]["x"])
    assert len(first.recordings[0]) != len(other.recordings[0])
    with pytest.raises(btm.InputError, match="'drift'"):
        mixed_problem(np.random.default_rng(0), ["drift"])
