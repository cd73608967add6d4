import numpy as np
import pytest
import scipy.stats
from builders import changed, codes, fit, pull, recording, sinusoid, warning
from hypothesis import given
from hypothesis import strategies as st

import bayes_tm as btm
from bayes_tm import Signal
from bayes_tm.instruments.generic import PowerLaw


def best(data, target="x", **options):
    return btm.maximize(btm.Phi(btm.Model(data, target, **options)))


@given(st.floats(-9.5, 9.5), st.floats(-3, 5), st.integers(0, 100))
def test_any_delay_and_strength_is_found_without_a_start(delay, exponent, seed):
    amplitude = 10.0 ** max(exponent, -0.3) * (-1) ** seed
    found = best(recording([amplitude], [delay], 2048, seed))
    assert abs(found.amplitudes["s1"] - amplitude) < 5 * found.amplitude_errors["s1"]
    assert abs(found.delays["s1"] - delay) < 5 * found.delay_errors["s1"] < 0.4


def test_a_positive_delay_means_that_the_target_lags():
    signal, noise = np.random.default_rng(0).standard_normal((2, 3000))
    found = best(btm.Recording({"x": np.roll(signal, 3) + 0.1 * noise, "s": signal}, 10.0))
    assert found.delays["s"] == pytest.approx(0.3, abs=1e-3)


def test_delays_of_hundreds_of_samples():
    found = best(recording([1, 0.4], [310.2, -150.0], 8192), max_delay=500)
    assert list(found.delays.values()) == pytest.approx([310.2, -150.0], abs=0.1)


def test_look_alike_signals_do_not_trade_delays():
    for seed in range(4):
        found = best(recording([0.7, 1], [3, -4], seed=seed, correlation=0.99))
        assert list(found.delays.values()) == pytest.approx([3, -4], abs=0.1)


@pytest.mark.parametrize("seed", [1, 12, 123])
def test_five_look_alike_signals_each_find_their_own_delay(seed):
    rng = np.random.default_rng(seed)
    gains, delays = rng.uniform(0.5, 2, 5) * rng.choice([-1, 1], 5), rng.permutation(5) * 1.3 - 3
    found = best(recording(gains, delays, seed=seed, correlation=0.97))
    off = np.subtract(list(found.delays.values()), delays) / list(found.delay_errors.values())
    assert np.abs(off).max() < 4


@pytest.mark.parametrize(
    ("gains", "delays"), [([1.75, -2], [-1.8, -1.9]), ([1.9, -1.6], [-1.67, -1.52])]
)
def test_two_signals_that_cancel_do_not_settle_on_a_side_peak_together(gains, delays):
    found = best(recording(gains, delays, noise=PowerLaw(0.01), correlation=0.9))
    assert list(found.delays.values()) == pytest.approx(delays, abs=0.01)


def test_signals_that_nearly_cancel_are_not_held_back_by_the_default_prior():
    found = best(recording([1e4, -1e4], [0, 0], correlation=1 - 1e-8), max_delay=0)
    assert list(found.amplitudes.values()) == pytest.approx([1e4, -1e4], rel=0.05)


def test_a_tone_is_subtracted_and_not_taken_for_a_line_in_the_noise():
    result = fit(sinusoid(20.0, 1.2), max_delay=3.0)
    assert result.amplitudes["s"].std() < 0.04
    assert abs(pull(result.amplitudes["s"], 20.0)) < 4
    assert result.noise().psd.max() < 4


def test_derivatives_of_target_and_signal():
    rng = np.random.default_rng(0)
    omega = 2j * np.pi * np.fft.rfftfreq(8192, 1 / 5)
    base, noise = np.fft.rfft(rng.standard_normal((2, 8192))) * (omega.imag < 13)
    # The target's second derivative is 3 s'(t - 0.1), plus noise.
    target = np.r_[0, (3 * omega * np.exp(-omega * 0.1) * base + 0.01 * noise)[1:] / omega[1:] ** 2]
    channels = {"x [m]": np.fft.irfft(target)[:6000], "s [V]": np.fft.irfft(base)[:6000]}
    model = btm.Model(btm.Recording(channels, 5.0), "x:d2", ["s:d1"])
    found = btm.maximize(btm.Lambda(model))
    assert found.parameters == pytest.approx([3.0, 0.1], rel=1e-4)
    assert model.units == {"x:d2": "m/s^2", "s:d1": "V/s"}


def test_a_channel_named_like_a_derivative_is_taken_as_it_is():
    data = recording()
    named = btm.Recording({"y:d2": data["x"], "y": data["s2"], "s": data["s1"]}, 1.0)
    assert best(named, "y:d2").amplitudes == pytest.approx({"y": -0.5, "s": 1.0}, abs=0.07)


def test_fixed_bounded_and_shared_parameters():
    data = recording([1, -0.5, 2, 0.7], [1.5, 1.5, 4.0, -1.0])
    signals = [
        Signal("s1", delay="s2"),
        "s2",
        Signal("s3", 2.0, (3, 5)),
        Signal("s4", (0, 0.69), -1),
    ]
    model = btm.Model(data, "x", signals)
    names = ["amplitude[s1]", "amplitude[s2]", "amplitude[s4]", "delay[s2]", "delay[s3]"]
    assert btm.Lambda(model).names == names
    assert btm.Phi(model).names == names[2:]
    result = btm.sample(btm.Phi(model), seed=1)
    np.testing.assert_array_equal(result.delays["s1"], result.delays["s2"])
    assert set(result.amplitudes["s3"]) == {2.0}
    assert set(result.delays["s4"]) == {-1.0}
    assert 0.68 < result.amplitudes["s4"].max() <= 0.69
    assert abs(pull(result.delays["s1"], 1.5)) < 4


@pytest.mark.parametrize("kind", ["amplitude", "delay"])
def test_a_normal_prior_combines_with_the_data_as_it_should(kind):
    def draws(**prior):
        result = fit(recording([1], [0.3]), signals=[Signal("s1", **prior)])
        return getattr(result, kind + "s")["s1"]

    free = draws()
    informed = draws(**{kind: scipy.stats.norm(free.mean() + 2 * free.std(), free.std())})
    assert (informed.mean() - free.mean()) / free.std() == pytest.approx(1, abs=0.1)
    assert informed.std() / free.std() == pytest.approx(0.5**0.5, rel=0.07)


def test_recordings_share_parameters_and_keep_their_own_noise():
    first, second = recording(), recording(seed=1, samples=8192, fs=2.0, noise=PowerLaw(1.0 / 4))
    both, alone = (
        fit([first, second]),
        [fit(part).amplitudes["s1"].std() for part in (first, second)],
    )
    expected = np.sum(np.array(alone) ** -2.0) ** -0.5
    assert both.amplitudes["s1"].std() == pytest.approx(expected, rel=0.08)
    assert [both.noise(k).psd.mean() for k in (0, 1)] == pytest.approx([1, 0.25], rel=0.1)
    assert [len(both.residual(k)) for k in (0, 1)] == [4096, 8192]


def test_nothing_is_taken_from_across_a_gap():
    data = recording(samples=8192)
    time = np.arange(8192)
    # A step hidden in the gap would ruin any fit that bridged it.
    stepped = np.where(time == 4000, np.nan, data["x"] + 1e6 * (time > 4000))
    result = fit(changed(data, x=stepped))
    assert abs(pull(result.amplitudes["s1"], 1.0)) < 4
    assert result.noise().psd.mean() == pytest.approx(1, rel=0.1)
    assert not codes(result)


def test_stretches_that_are_too_short_are_counted():
    data = recording()
    result = fit(
        changed(data, x=np.where(np.isin(np.arange(4096), [2000, 2100]), np.nan, data["x"]))
    )
    assert "3 stretches, of which 1 are too short" in warning(result, "data-dropped").message


def test_a_notch_leaves_its_bins_out():
    frequencies = btm.Model(recording(), "x", notches=[(0.1, 0.2)]).spectra.frequencies
    assert not np.any((frequencies > 0.1) & (frequencies < 0.2))
    assert frequencies.max() > 0.39


def test_a_band_up_to_nyquist_is_cut_and_says_so():
    result = fit(recording(), band=(0, 0.5))
    assert result.description.band[1] == 0.45
    assert codes(result) == ["data-dropped"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": "y"}, "no channel 'y'"),
        ({"signals": ["s1", "s1"]}, "listed twice"),
        ({"signals": ["x"]}, "is the target"),
        ({"signals": [Signal("s1", delay="s2")]}, "not one of the signals"),
        ({"signals": [Signal("s1", delay="s2"), Signal("s2", delay="s1")]}, "circle"),
        ({"band": (0.2, 0.1)}, "low < high"),
        ({"band": 0.1}, "low < high"),
        ({"band": (0.1, 0.1001)}, "frequency bins"),
        ({"band": (0.1, 3)}, "beyond what a rate"),
        ({"max_delay": -1}, "max_delay is -1"),
        ({"max_delay": 3000}, "too little data"),
        ({"data": []}, "empty"),
        ({"data": recording(samples=100)}, "too little data"),
        ({"data": changed(recording(), s1=np.ones(4096)), "signals": "s1"}, "'s1' is constant"),
        ({"data": changed(recording(), s1=np.full(4096, np.nan))}, "'s1' has none"),
        ({"data": changed(recording(), x=0.1 * np.arange(4096))}, "straight line"),
        ({"data": [recording(), recording([1], [0])]}, "recording 2: .*'s2'"),
    ],
)
def test_bad_input_names_its_cause(options, words):
    with pytest.raises(btm.InputError, match=words):
        btm.Model(**({"data": recording(), "target": "x"} | options))


@pytest.mark.parametrize(
    "prior",
    [(2, 1), (0, np.inf), np.nan, [1, 2, 3], scipy.stats.norm, scipy.stats.norm(0, -1), "1"],
)
def test_a_prior_that_makes_no_sense_is_refused(prior):
    with pytest.raises(btm.InputError, match="amplitude of 's'"):
        Signal("s", amplitude=prior)


@pytest.mark.parametrize("seed", range(12))
def test_a_line_that_both_channels_pick_up_does_not_capture_the_fit(seed):
    data, rng = recording([0.7], [1.3], 6000, seed), np.random.default_rng(seed)
    x, s = 100 * np.sin(2 * np.pi * (0.05 * np.arange(6000) + rng.random((2, 1))))
    x[rng.integers(6000, size=12)] = np.nan
    found = best(changed(data, x=data["x"] + x, s1=data["s1"] + s))
    assert [found.amplitudes["s1"], found.delays["s1"]] == pytest.approx([0.7, 1.3], abs=0.15)


def test_a_heavy_tailed_prior_gives_way_to_the_data():
    data = recording([700], [0.3], noise=PowerLaw(300.0**2))
    signals = [Signal("s1", amplitude=scipy.stats.cauchy())]
    result = fit(data, signals=signals)
    assert best(data, signals=signals).amplitudes["s1"] == pytest.approx(700, abs=20)
    assert result.description.best[0] == pytest.approx(result.amplitudes["s1"].mean(), abs=2)
    assert not codes(result)


def test_each_recording_may_excite_one_signal_and_cover_part_of_the_band():
    slow = changed(recording([1, 0]), s2=np.zeros(4096))
    fast = changed(recording([0, -0.5], [0, -0.4], fs=10.0, seed=1), s1=np.full(4096, 3.0))
    result = fit([slow, fast], band=(0.01, 2), max_delay=1)
    assert abs(pull(result.amplitudes["s1"], 1)) < 4
    assert abs(pull(result.delays["s2"], -0.4)) < 4
    assert [result.noise(k).high[-1] for k in (0, 1)] == pytest.approx([0.4, 2], rel=0.01)
    assert not codes(result)


def test_a_signal_outside_the_band_does_not_ruin_the_cleaned_series():
    data = changed(recording([1], [0.3]), tone=np.sin(2 * np.pi * 0.3 * np.arange(4096)))
    assert np.nanvar(fit(data, band=(0.01, 0.1)).residual()["x"]) < 0.7 * data["x"].var()


def test_a_side_peak_that_holds_no_mass_leaves_a_delay_narrow():
    sided = recording([3], [1.0], signals=lambda f: 1.0 * (np.abs(f - 0.2) < 0.03))
    power = btm.Model(sided, "x").residual_power
    assert (power.narrow[0], power.tight[0]) == (True, False)
    assert not btm.Model(sinusoid(20.0, 1.2), "x").residual_power.narrow[0]
