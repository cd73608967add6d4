"""Glitches, trends, tones and events at the start. `benchmarks/events.py` is the larger study."""

import json

import numpy as np
import pandas as pd
import pytest
from builders import changed, codes, command, pull, recording, warning
from hypothesis import given
from hypothesis import strategies as st

import bayes_tm as btm
from bayes_tm.data.write import write_csv
from bayes_tm.instruments import lpf
from bayes_tm.model.glitch import Shapelets, summed

SAMPLES = 20_000
TIME = np.arange(SAMPLES)
GLITCHES = [(600.3, 4.0, -90.0), (7000.6, 150.0, 6000.0), (15_000.2, 12.0, 300.0)]


def red(f):
    return 1 + (0.003 / f) ** 2


def shapelet(onset, decay, impulse, time=TIME):
    since = np.maximum(time - onset, 0) / decay
    return impulse * since * np.exp(-since) / decay


def fitted(data, **options):
    return btm.fit(data, "x", seed=1, ess=200, **options)


def with_added(added, seed=0):
    data = recording([2.0], [0.7], SAMPLES, seed, noise=red)
    return changed(data, x=data["x"] + added)


@pytest.fixture(scope="module")
def glitchy():
    return with_added(sum(shapelet(*glitch) for glitch in GLITCHES))


@given(st.floats(8, 60), st.floats(100, 101))
def test_a_shapelet_in_time_is_its_formula(decay, onset):
    found = summed([Shapelets(onset + 2 * decay, decay, np.array([3.0]))], 2000, 0.4)
    np.testing.assert_allclose(found, shapelet(onset, decay, 3, TIME[:2000]), atol=0.4 / decay**2)
    assert found.sum() == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"robust": True, "coupling": "smooth", "trend": 1}])
def test_glitches_are_measured_and_taken_out(glitchy, options, tmp_path):
    result, free = fitted(glitchy, glitches=True, **options), fitted(with_added(0), **options)
    assert (len(result.glitches), result.warnings) == (3, [])
    for found, (onset, decay, impulse) in zip(result.glitches, GLITCHES, strict=True):
        pulls = map(pull, (found.time, found.decay, found.impulse), (onset, decay, impulse))
        assert max(map(abs, pulls)) < 3.5
    f = np.geomspace(5e-4, 0.3, 20)
    np.testing.assert_allclose(result.spectrum().asd(f), free.spectrum().asd(f), rtol=0.06)
    assert np.nanstd(result.residual()["x"] - free.residual()["x"]) < 0.1
    result.save(tmp_path / "fit.nc")
    assert btm.load(tmp_path / "fit.nc").to_dict() == result.to_dict()


def test_a_plain_fit_warns_and_auto_fits_them(glitchy):
    assert "--glitches" in warning(fitted(glitchy), "glitch").message
    found = fitted(glitchy, auto=True)
    assert [remedy.details["settings"] for remedy in found.remedies] == [{"glitches": True}]
    assert (len(found.glitches), found.warnings) == (3, [])


def test_spikes_and_a_step_are_left_to_a_robust_fit(glitchy):
    x, s = glitchy["x"] + 80 * (TIME >= 17_000) + 400 * (TIME == 12_000), glitchy["s1"].copy()
    s[3000] = 500
    result = fitted(changed(glitchy, x=x, s1=s), glitches=True, robust=True)
    assert [g.time.mean() for g in result.glitches] == pytest.approx([600, 7000, 15_000], abs=50)
    assert abs(pull(result.amplitudes["s1"], 2)) < 3.5


def test_a_glitch_that_dwarfs_the_noise_is_one_glitch():
    """At first it sets the noise levels itself, and matches the bank at every decay."""
    added = summed([Shapelets(9130.4, 65.0, np.array([3e6]))], SAMPLES, 0.4)
    result = fitted(with_added(added), glitches=True)
    assert [glitch.snr > 5e4 for glitch in result.glitches] == [True]
    assert result.spectrum().asd(0.005) == pytest.approx(red(0.005) ** 0.5, rel=0.1)


def test_further_orders_follow_another_shape():
    since = np.maximum(TIME - 9000, 0)
    result = fitted(with_added(30 * (np.exp(-since / 120) - np.exp(-since / 15))), glitches=True)
    (found,) = result.glitches
    assert (found.orders > 1, result.warnings) == (True, [])
    assert found.impulse.mean() == pytest.approx(30 * 105, rel=0.1)


def test_noise_with_lines_has_no_glitch():
    waves = sum(size * np.cos(turn * TIME) for size, turn in ((30, 0.021), (10, 0.4), (3, 1.7)))
    for seed in range(5):
        assert fitted(with_added(waves, seed), glitches=True).glitches == []


def test_a_force_glitch_passes_through_pathfinders_loops(tmp_path, capsys):
    options = {"band": lpf.BAND, "max_delay": lpf.MAX_DELAY, "seed": 1, "ess": 200}
    signals = [*lpf.SIGNALS, lpf.LEAK]
    btm.fit(lpf.simulate(40_000, seed=1), lpf.TARGET, signals, **options).save(tmp_path / "cal.nc")
    true = [lpf.Glitch(9000.0, 0.3, 4e-13), lpf.Glitch(20_000.0, 300.0, -9e-12)]
    quiet = lpf.simulate(40_000, inject="none", offsets=lpf.AT_REST, seed=2, glitches=true)
    write_csv(tmp_path / "quiet.csv", quiet)
    line = ["apply", tmp_path / "cal.nc", tmp_path / "quiet.csv", "--json"]
    assert "glitch" in [w["code"] for w in json.loads(command(capsys, *line)[1])["warnings"]]
    record = json.loads(command(capsys, *line, "--glitches", "--out", tmp_path / "out")[1])
    table = pd.read_csv(tmp_path / "out" / "glitches.csv")
    assert record["warnings"] == []
    assert np.all(abs(table.impulse - [g.impulse for g in true]) < 3.5 * table.impulse_error)
    assert [g["time"]["mean"] for g in record["glitches"]] == pytest.approx([9000, 20_000], abs=60)


def test_the_simulator_makes_so_many_a_day():
    drawn = lpf.random_glitches(np.random.default_rng(0), 200 * 86400.0)
    assert len(drawn) / 200 == pytest.approx(4.3, rel=0.1)
    first, second = (lpf.simulate(5000, inject="none", seed=1, glitches=rate) for rate in (0, 100))
    assert 0 < np.std(first["x12"] - second["x12"]) < np.std(first["x12"])


def test_trends_and_close_tones_cover_the_truth():
    """Of 72 intervals, under 56 hold once in 500. Errors half as large would hold 42."""
    tones, trend, held, time = np.array([80.3, 82.8]) / 4000, [0.02, 3e-5], [], TIME[:4000]
    for seed in range(12):
        data = recording([2.0], [0.7], 4000, seed, noise=lambda f: 1e-4 / f**2 + 0.1)
        added = np.polyval([*trend[::-1], 0], time - time.mean())
        added += 5 * np.cos(2 * np.pi * np.outer(time, tones) + 1).sum(axis=1)
        result = fitted(changed(data, x=data["x"] + added), trend=2, tones=tones)
        pairs = [*zip(result.trend, trend, strict=True)]
        pairs += [pair for tone in result.tones for pair in ((tone.amplitude, 5), (tone.phase, 1))]
        held += [abs(np.mean(draws < true) - 0.5) < 0.45 for draws, true in pairs]
        assert result.spectrum().lines == []
    assert 56 <= sum(held) < 72


def test_the_gravimeters_drift_is_reported_and_removed(outside_data):
    tides = [1.0759e-5, 1.1606e-5]
    result = btm.fit(outside_data / "gravimeter.csv", "g", trend=2, tones=tides, seed=1, ess=200)
    assert 86400 * result.trend[0].mean() == pytest.approx(700, rel=0.05)
    assert np.nanstd(result.residual()["g"]) < 0.01 * np.nanstd(result.series()["target"])
    assert "lies below the lowest bin" in result.summary()


def struck(force, response, noise=0.01):
    rng, count = np.random.default_rng(0), len(force)
    spectrum = np.fft.rfft(force, 4 * count) * response(np.fft.rfftfreq(4 * count))
    x = np.fft.irfft(spectrum)[:count] + noise * rng.standard_normal(count)
    return btm.Recording({"x": x, "s": force}, 1.0)


def test_a_pulse_in_the_first_samples_is_named_and_fitted_at_rest():
    force = 100 * np.exp(-0.5 * ((TIME[:6000] - 60) / 3) ** 2)
    data = struck(force, lambda f: 2 * np.exp(-2j * np.pi * f * 1.3))
    data = changed(data, s=force + 0.002 * np.random.default_rng(1).standard_normal(6000))
    assert warning(fitted(data), "edge-excitation").details["share"] > 0.99
    for result in (fitted(data, at_rest=True), fitted(data, auto=True)):
        assert abs(pull(result.amplitudes["s"], 2)) < 3.5 > abs(pull(result.delays["s"], 1.3))
        assert np.median(result.noise().asd) == pytest.approx((2 * 1.16e-4) ** 0.5, rel=0.03)
        assert result.warnings == []


def test_a_spike_that_gaps_have_cut_out_is_no_event_at_the_start():
    data = recording([2.0], [0.7], 6000)
    x, s = data["x"].copy(), data["s1"].copy()
    x[[300, 340, 380]], s[350] = np.nan, 1e5
    assert "edge-excitation" not in codes(fitted(changed(data, x=x, s1=s)))


def test_a_signal_that_is_zero_over_the_fitted_span_is_named():
    force = 100 * np.exp(-0.5 * ((TIME[:4000] - 20) / 1.5) ** 2) * (TIME[:4000] < 40)
    data = struck(force, lambda f: 2 / (1 + 1j * f - (f / 0.05) ** 2))
    assert codes(fitted(data, coupling="smooth")) == ["edge-excitation"]
    spiked = changed(data, x=data["x"] + 5 * (TIME[:4000] == 2000))
    assert "spike" in warning(fitted(spiked, coupling="smooth"), "outlier").details["kinds"]
    with pytest.raises(btm.InputError, match=r"zero or constant over the fitted span.*--at-rest"):
        fitted(data, signals=["s"], coupling="resonance")
    found = fitted(data, coupling="smooth", at_rest=True).response("s", [0.01, 0.1])
    np.testing.assert_allclose(found.magnitude, [2.083, 0.6663], rtol=0.005)
    assert found.error.max() < 0.01


def test_a_blow_that_rings_for_most_of_the_record_gives_its_peaks():
    def modes(f):
        return sum(1 / (1 - (f / f0) ** 2 + 2j * f * 0.8 / 4000 / f0**2) for f0 in peaks)

    peaks = np.array([0.0503, 0.1201, 0.2107])
    force = 100 * np.exp(-0.5 * ((TIME[:4000] - 20) / 1.2) ** 2)
    result = fitted(struck(force, modes, 1.0), coupling="smooth", at_rest=True)
    np.testing.assert_allclose(result.response("s", peaks).mean, modes(peaks), rtol=0.1)
    assert np.median(result.noise().asd) == pytest.approx(2**0.5, rel=0.05)
    between = np.linspace(0.01, 0.3, 200)
    found = result.response("s", between)
    assert np.mean(np.abs(found.mean - modes(between)) < 2 * found.error) > 0.85


def test_a_measured_tap_gives_the_mean_of_five(outside_data):
    result = btm.fit(outside_data / "hammer.csv", "acceleration", auto=True, seed=1)
    found = result.response("force", [200, 600, 1200, 2000, 900, 2640, 3669]).magnitude
    np.testing.assert_allclose(found, [1.22, 2.49, 2.26, 1.08, 456, 321, 3020], rtol=0.1)


def test_a_misfit_at_the_blow_is_not_to_be_left_out():
    noise, burst = (
        np.random.default_rng(0).standard_normal((3, 4000)),
        abs(TIME[:4000] - 2000) < 100,
    )
    force = noise[0] * (1 + 1000 * burst)
    data = btm.Recording({"x": 2 * force + noise[1] + 2 * burst * noise[2], "s": force}, 1.0)
    (warning,) = (w for w in fitted(data, max_delay=0).warnings if w.code == "non-stationary")
    assert "response to 's'" in warning.message and "--" not in warning.message
    assert warning.details["excited_by"] == "s" and not warning.details["robust"]


def test_a_step_at_the_start_gives_its_low_pass():
    time = TIME[:4000]
    x = 2 * -np.expm1(-0.01 * np.maximum(time - 0.5, 0)) + 0.02 * np.random.default_rng(
        0
    ).standard_normal(4000)
    data = btm.Recording({"x": x, "s": 1.0 * (time >= 1)}, 1.0)
    assert codes(fitted(data)) == ["edge-excitation"]
    result = fitted(data, coupling="lowpass", at_rest=True, max_delay=0)
    assert abs(pull(result.amplitudes["s"], 2)) < 3.5
    assert abs(pull(result.parameters["s"]["frequency"], 0.01 / 2 / np.pi)) < 3.5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"trend": 30}, "polynomial's order"),
        ({"tones": [0.1, 0.1]}, "each once"),
        ({"tones": [1e-6]}, "outside the band"),
        ({"glitches": 3}, "true or false"),
        ({"at_rest": True, "drift": ["s1"]}, "shows no drift"),
        ({"at_rest": True, "signals": ["s1:d1"]}, "has none"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(btm.InputError, match=words):
        fitted(recording([2.0], [0.7], 1000), **options)
