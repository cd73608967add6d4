"""Amplitudes and delays that change with time, and products of channels."""

import biased
import numpy as np
import pytest
from biased import DELAY, GAIN, NOISE

import bayes_tm as btm

SAMPLES = 8192
LEVEL = 2 * NOISE**2


def fitted(data, *signals, **options):
    return btm.sample(btm.Phi(btm.Model(data, "x", list(signals), **options)), seed=1)


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    ("drift", "swing", "rate"), [("amplitude", 0.2, 0), ("delay", 0, 1e-4), ("both", 0.2, 1e-4)]
)
def test_a_drift_is_named_and_the_remedy_follows_it(drift, swing, rate):
    data, truths = biased.drifting(0, SAMPLES, swing, rate)
    (warning,) = fitted(data, "s").warnings
    assert (warning.code, warning.details["drift"]) == ("coupling-drifts", drift)
    assert f"--drift s={drift}" in warning.message
    found = fitted(data, btm.Signal("s", drift=drift))
    track = found.track("s")
    assert found.warnings == []
    assert found.noise().psd.mean() == pytest.approx(LEVEL, rel=0.1)
    for key in ("amplitude", "delay"):
        off = (getattr(track, key) - truths[key](track.time)) / getattr(track, f"{key}_error")
        assert np.sqrt(np.mean(off**2)) < 2
    assert abs(track.clock_rate.mean() - rate) <= 3 * track.clock_rate.std()


def test_a_clock_that_runs_off_by_many_cycles_is_caught():
    found = fitted(biased.drifting(1, SAMPLES, rate=2e-3)[0], btm.Signal("s", drift="delay"))
    assert found.track("s").clock_rate.mean() == pytest.approx(2e-3, rel=0.002)
    assert found.delays["s"].mean() == pytest.approx(DELAY, abs=0.02)


def test_the_bands_hold_the_truth_as_often_as_they_say():
    inside = []
    for seed in range(8):
        data, truths = biased.drifting(seed, SAMPLES, 0.1)
        track = fitted(data, btm.Signal("s", drift="amplitude")).track("s")
        true = truths["amplitude"](track.time)
        inside.append((track.amplitude_q05 < true) & (true < track.amplitude_q95))
    assert 0.82 < np.mean(inside) < 0.98


def test_a_clock_ten_errors_off_at_each_end_is_seen_and_a_steady_one_is_not():
    error = fitted(biased.drifting(0, 4096)[0], "s").delays["s"].std()
    for seed in range(8):
        assert codes(fitted(biased.drifting(seed, 4096)[0], "s")) == []
        running = biased.drifting(seed, 4096, rate=20 * error / 4096)[0]
        assert codes(fitted(running, "s")) == ["coupling-drifts"]


def test_noise_that_comes_and_goes_is_no_drift():
    s, noise = np.random.default_rng(0).standard_normal((2, SAMPLES))
    x = GAIN * s + noise * np.where(np.arange(SAMPLES) // 1000 % 2, 2.0, 0.2)
    assert set(codes(fitted(btm.Recording({"x": x, "s": s}, 1.0), "s"))) == {"non-stationary"}


def test_a_drifting_fit_is_stored_whole(tmp_path):
    found = fitted(biased.drifting(0, SAMPLES, 0.2, 1e-4)[0], btm.Signal("s", drift="both"))
    found.save(tmp_path / "fit.nc")
    loaded = btm.load(tmp_path / "fit.nc")
    assert loaded.to_dict() == found.to_dict()
    assert set(found.to_dict()["signals"]["s"]["track"]) == {
        *("time", "amplitude", "amplitude_error", "delay", "delay_error")
    }
    assert loaded.plot_track().axes


def test_an_operator_applies_the_mean_and_says_so():
    found = fitted(biased.drifting(0, SAMPLES, 0.1)[0], btm.Signal("s", drift="amplitude"))
    measured = btm.Operator(found).measure(biased.drifting(1, SAMPLES)[0])
    assert "Its mean is applied" in measured.warnings[0].message
    assert measured.noise.psd.mean() == pytest.approx(LEVEL, rel=0.1)


def with_product(seed, mean=0.0):
    s, noise = np.random.default_rng(seed).standard_normal((2, SAMPLES))
    slow = mean + np.sin(np.arange(SAMPLES) / 300)
    x = GAIN * s + 0.3 * s * slow + NOISE * noise
    return btm.Recording({"x": x, "s": s, "slow": slow}, 1.0)


@pytest.mark.parametrize("coupling", ["gain", "smooth"])
def test_a_product_is_one_more_signal(coupling):
    found = fitted(with_product(0), "s", btm.Signal("s*slow", coupling=coupling))
    assert found.response("s*slow", [0.1]).magnitude[0] == pytest.approx(0.3, abs=0.04)
    measured = btm.Operator(found).measure(with_product(1))
    assert measured.noise.psd.mean() == pytest.approx(LEVEL, rel=0.1)


def test_a_channel_of_that_name_is_no_product():
    data = with_product(0)
    named = btm.Recording({"x": data["x"], "s*slow": data["s"], "s": data["slow"]}, 1.0)
    assert fitted(named, "s*slow").amplitudes["s*slow"].mean() == pytest.approx(GAIN, abs=0.05)


def test_a_factor_with_a_large_mean_is_named():
    model = btm.Model(with_product(0, mean=1e3), "x", ["s", "s*slow"], max_delay=0)
    messages = [w.message for w in btm.sample(btm.Phi(model), seed=1, ess=200).warnings]
    assert any("mean" in message and "'slow'" in message for message in messages)


def test_an_unknown_factor_or_drift_is_named():
    with pytest.raises(btm.InputError, match="slo"):
        btm.Model(with_product(0), "x", ["s*slo"])
    with pytest.raises(btm.InputError, match="amplitude"):
        btm.Signal("s", drift="gain")


def test_the_delay_of_a_signal_that_is_not_seen_does_not_wander():
    data = biased.drifting(0, SAMPLES, rate=5e-5)[0]
    stepped = btm.Recording({"x": data["x"], "s": data["s"] + 500 * (data.times > 1861)}, 1.0)
    signal = btm.Signal("s", drift="delay")
    assert np.ptp(fitted(stepped, signal).couplings["s"].best["delay_drift"]) < 1
    assert fitted(stepped, signal, robust=True).amplitudes["s"].mean() == pytest.approx(
        GAIN, abs=0.03
    )


def test_a_clock_too_fast_for_any_one_delay_is_named():
    found = fitted(biased.drifting(0, SAMPLES, rate=1e-2)[0], "s")
    assert (codes(found)[0], found.warnings[0].details["drift"]) == ("coupling-drifts", "delay")
    assert found.warnings[0].details["delay_change"] == pytest.approx(1e-2 * SAMPLES, rel=0.05)
