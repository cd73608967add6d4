"""A calibration from one run, applied to another."""

import numpy as np
import pytest
from scipy import stats

import bayes_tm as btm
from bayes_tm.inference.operator import Operator
from bayes_tm.instruments import lpf

BAND = (2e-3, 0.3)


def leaky(seed, size, samples=8000, fs=1.0, gain=2, late=3):
    """Return ``x = 2 s(t - 3) + n``, with white ``s`` of that size and white unit ``n``."""
    rng, lag = np.random.default_rng(seed), round(late * fs)
    s, noise = size * rng.standard_normal(samples + lag), rng.standard_normal(samples)
    return btm.Recording(
        {"x [V]": gain * s[:-lag] + noise, "s [K]": s[lag:]}, fs, start=50.0
    ), noise


@pytest.fixture(scope="module")
def calibration():
    model = btm.Model(leaky(1, 1.0)[0], "x", band=BAND, max_delay=5)
    return btm.sample(btm.Phi(model), seed=1)


def codes(found):
    return [warning.code for warning in found.warnings]


def test_on_its_own_run_it_repeats_the_fit(calibration):
    found = Operator(calibration).measure(leaky(1, 1.0)[0])
    ours, theirs = found.residual["x"], calibration.residual()["x"]
    np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=0)
    # The fit trims more of the ends, for its range of delays, so the bins are not quite the same.
    assert np.mean(found.noise.psd) == pytest.approx(np.mean(calibration.noise().psd), rel=0.03)
    assert (found.residual.start, found.residual.units, found.noise.unit) == (50, {"x": "V"}, "V")
    assert codes(found) == []


@pytest.mark.parametrize("fs", [1.0, 4.0])
def test_it_recovers_the_noise_of_another_run_at_any_rate(calibration, fs):
    data, noise = leaky(2, 0.3, fs=fs)
    residual = Operator(calibration)(data)["x"]
    assert np.nanstd(residual - noise) < 0.1 < 0.5 < np.std(data["x"] - noise)


def test_the_calibrations_error_is_what_its_covariance_implies(calibration):
    """It is ``S_s (var theta + (2 pi f theta)² var tau)``, compared in the mean over all bands."""
    found = Operator(calibration).measure(leaky(3, 10.0)[0])
    gain, lag = calibration.amplitudes["s"], calibration.delays["s"]
    slip = (2 * np.pi * found.noise.frequency * gain.mean()) ** 2 * lag.var()
    ratio = found.calibration_asd**2 / (2 * 10.0**2 * (gain.var() + slip))
    assert np.mean(ratio) == pytest.approx(1, rel=0.25)  # 256 draws scatter by 7 %


def test_a_poor_calibration_widens_the_interval_and_says_so(calibration):
    gentle, loud = (Operator(calibration).measure(leaky(3, size)[0]) for size in (0.1, 100.0))
    widths = [np.log(found.noise.asd_q95 / found.noise.asd_q05)[-1] for found in (gentle, loud)]
    assert widths[1] > 4 * widths[0]
    assert (loud.noise.asd_q95 > np.sqrt(2)).all()
    assert (codes(gentle), codes(loud)) == ([], ["calibration-limited"])


def test_a_loaded_calibration_gives_the_same_answer(calibration, tmp_path):
    calibration.save(tmp_path / "posterior.nc")
    data = leaky(4, 5.0)[0]
    fresh, loaded = (
        Operator(result).measure(data).columns()
        for result in (calibration, btm.load(tmp_path / "posterior.nc"))
    )
    for name in fresh:
        np.testing.assert_array_equal(loaded[name], fresh[name])


def test_a_signal_at_rest_and_a_gap_are_no_obstacle(calibration):
    noise = np.random.default_rng(5).standard_normal(8000)
    data = btm.Recording({"x": noise, "s": np.zeros(8000)}, 1.0).exclude(4000, 4100)
    found = Operator(calibration).measure(data)
    np.testing.assert_array_equal(found.residual["x"][100:3900], noise[100:3900])
    assert np.isnan(found.residual["x"][4000:4101]).all()
    assert np.mean(found.noise.psd) == pytest.approx(2, rel=0.1)
    assert not found.calibration_asd.any()


def test_it_warns_of_a_glitch_and_of_a_band_beyond_the_calibration(calibration):
    data = leaky(6, 0.1)[0]
    glitch = btm.Recording({"x": data["x"] + 30 * (data.times == 3000), "s": data["s"]}, 1.0)
    assert codes(Operator(calibration).measure(glitch)) == ["outlier", "non-stationary"]
    assert codes(Operator(calibration).measure(data, (2e-3, 0.4))) == ["outside-calibration"]


@pytest.mark.parametrize(
    ("size", "gain", "late"),
    [(1, 2.5, 3), (1, 0, 3), (1, -2, 3), (1, 2, 5), (0.1, 4, 3), (0.1, 2, 6)],
)
def test_a_coupling_that_has_changed_is_named_with_its_new_values(calibration, size, gain, late):
    found = Operator(calibration).measure(leaky(7, size, gain=gain, late=late)[0])
    assert [(w.code, w.signal) for w in found.warnings] == [("residual-coherent", "s")]
    now = found.warnings[0].details
    assert abs(now["amplitude"] - gain) < 5 * now["amplitude_error"]
    assert not gain or abs(now["delay"] - late) < 5 * now["delay_error"]


def test_a_coupling_that_has_become_a_filter_is_named(calibration):
    data = leaky(8, 1.0)[0]
    echoing = btm.Recording({"x": data["x"] + np.roll(data["s"], 9), "s": data["s"]}, 1.0)
    assert codes(Operator(calibration).measure(echoing)) == ["residual-coherent"]


def test_a_calibration_that_holds_is_not_blamed_for_its_own_errors(calibration):
    """At a rate of 1e-3, one in these 12 has odds of 1 %."""
    for seed in range(12):
        data = leaky(10 + seed, 10.0 ** (seed % 4 - 1), 80_000 if seed > 7 else 8000)[0]
        assert "residual-coherent" not in codes(Operator(calibration).measure(data))


def test_a_quiet_run_in_a_closed_loop_is_no_stale_calibration():
    signals = [*lpf.SIGNALS, lpf.LEAK]
    model = btm.Model(lpf.simulate(seed=1), lpf.TARGET, signals, lpf.BAND, lpf.MAX_DELAY)
    operator = Operator(btm.sample(btm.Phi(model), seed=1))
    quiet = lpf.simulate(inject="none", offsets=lpf.AT_REST, seed=2)
    for band in (None, (2e-4, 1e-3), (0.01, 0.1)):
        assert not codes(operator.measure(quiet, band))
    driven = lpf.simulate(seed=3)
    assert "residual-coherent" not in codes(operator.measure(driven))
    channels = {name: driven[name] * (1.05 if name == "f_sus" else 1) for name in driven.names}
    stale = operator.measure(btm.Recording(channels, driven.fs)).warnings[0]
    assert (stale.code, stale.signal) == ("residual-coherent", "f_sus")


def test_injections_calibrate_a_quiet_run():
    """The 90 % intervals must cover the true spectrum: binomial, two-sided at 1e-3."""
    model = btm.Model(
        lpf.simulate(20000, seed=1), lpf.TARGET, [*lpf.SIGNALS, lpf.LEAK], lpf.BAND, lpf.MAX_DELAY
    )
    operator, inside, raw_inside = Operator(btm.sample(btm.Phi(model), seed=1)), [], []
    for seed in range(2, 7):
        quiet = lpf.simulate(40000, inject="none", offsets=lpf.AT_REST, seed=seed)
        raw = btm.Model(quiet, lpf.TARGET, [], lpf.BAND)
        for noise, hits in [
            (operator.measure(quiet).noise, inside),
            (btm.sample(btm.Phi(raw), seed=1).noise(), raw_inside),
        ]:
            true = np.sqrt(lpf.Pathfinder().psd(np.linspace(noise.low, noise.high)).mean(axis=0))
            hits += list((noise.asd_q05 < true) & (true < noise.asd_q95))
    assert stats.binomtest(int(sum(inside)), len(inside), 0.9).pvalue > 1e-3
    assert stats.binomtest(int(sum(raw_inside)), len(raw_inside), 0.9).pvalue < 1e-3


@pytest.mark.parametrize(
    ("channels", "fs", "message"),
    [
        ({"x": np.arange(500.0)}, 1, "the fit uses 's', but there is no channel 's'"),
        ({"x [mV]": np.ones(500), "s": np.ones(500)}, 1, "'x' is in mV, but in V"),
        ({"x": np.arange(20.0) ** 2, "s": np.arange(20.0) ** 3}, 1, "longer recording"),
        ({"x": np.ones(500), "s": np.ones(500)}, 1e-3, "Check the rate"),
    ],
)
def test_a_recording_that_does_not_suit_is_refused(calibration, channels, fs, message):
    with pytest.raises(btm.InputError, match=message):
        Operator(calibration).measure(btm.Recording(channels, fs))


def test_a_calibration_must_be_a_result():
    with pytest.raises(btm.InputError, match="a Result, not str"):
        Operator("posterior.nc")


def test_a_signal_that_is_held_at_zero_beside_a_filter_is_left_alone():
    a, b, noise = np.random.default_rng(0).standard_normal((3, 3000))
    data = btm.Recording({"a": a, "b": b, "x": 2 * a + 0.1 * noise}, 1.0)
    signals = [btm.Signal("a", coupling="smooth"), btm.Signal("b", 0, 0)]
    result = btm.sample(btm.Phi(btm.Model(data, "x", signals)), seed=1)
    found = btm.Operator(result).measure(data)
    assert np.median(found.noise.asd) == pytest.approx(0.1 * np.sqrt(2), rel=0.1)
