import numpy as np
import pytest
import scipy.signal
import scipy.stats
from builders import changed, codes, fit, pull, recording, sinusoid, warning

import bayes_tm as btm
from bayes_tm.instruments.generic import PowerLaw, random_experiment


def test_clean_fits_draw_no_warning():
    """At the rate of about 0.5 %, three or more in 60 have odds of 3e-3."""
    warned = 0
    for seed in range(60):
        made = random_experiment(np.random.default_rng(seed), 2, 4096)
        model = btm.Model(made.recording, "x")
        like = btm.FStatistic(model, made.psd) if seed % 2 else btm.Phi(model)
        warned += bool(btm.sample(like, seed=seed, ess=400).warnings)
    assert warned < 3


def test_a_delay_that_presses_on_its_bound():
    result = fit(recording(), max_delay=2.19)
    assert codes(result) == ["delay-at-bound"]
    assert warning(result, "delay-at-bound").signal == "s2"


@pytest.mark.parametrize("max_delay", [0, 10])
def test_a_delay_far_outside_the_range_is_found(max_delay):
    result = fit(recording([1], [-145.4]), max_delay=max_delay)
    assert codes(result) == ["delay-at-bound"]
    assert result.warnings[0].details["lag"] == pytest.approx(-145.4, abs=0.1)


@pytest.mark.parametrize(
    ("prior", "truth", "bound"),
    [
        ((0, 0.9), 1, 0.9),
        ((2, 10), 1, 2),
        ((0, 10), -1, 0),
        (scipy.stats.halfnorm(0, 5), -1, 0),
        ((0.499, 0.501), 1, 0.501),
    ],
)
def test_an_amplitude_that_its_bounds_keep_from_the_truth(prior, truth, bound):
    result = fit(recording([truth, -0.5]), signals=[btm.Signal("s1", prior), "s2"])
    assert [(w.code, w.signal) for w in result.warnings] == [("amplitude-at-bound", "s1")]
    expected = {"bound": bound, "amplitude": pytest.approx(truth, abs=0.06)}
    assert result.warnings[0].details == expected


@pytest.mark.parametrize("bound", [0.93, 0.99])
def test_an_amplitude_that_presses_on_its_bound(bound):
    result = fit(recording(), signals=[btm.Signal("s1", (0, bound)), "s2"])
    assert warning(result, "amplitude-at-bound").details == {"bound": bound}


def test_pressing_on_a_bound_does_not_hide_an_echo():
    data = recording([1], [0])
    echoing = changed(data, x=data["x"] + 0.5 * np.roll(data["s1"], 15))
    result = fit(echoing, signals=[btm.Signal("s1", (0, 1))])
    assert codes(result) == ["amplitude-at-bound", "residual-coherent"]


def test_twins_that_are_both_given_the_wrong_sign():
    data = recording([1], [0])
    signals = [btm.Signal("s1", (-5, 0)), btm.Signal("twin", (-5, 0))]
    result = fit(changed(data, twin=data["s1"]), signals=signals, max_delay=0)
    assert "beyond its bound" in warning(result, "amplitude-at-bound").message


def test_a_wrong_sign_is_not_blamed_on_a_delay_that_is_right():
    result = fit(recording(), signals=["s1", btm.Signal("s2", (0, 5), -2.2)])
    assert codes(result) == ["amplitude-at-bound"]


@pytest.mark.parametrize(("prior", "truth"), [((0, 10), 0), ((0, 10), 1), ((0.999, 1.001), 1)])
def test_bounds_that_hold_the_truth_draw_no_warning(prior, truth):
    """At a rate of 1e-3, one in these 15 fits has odds of 1.5 %."""
    for seed in range(5):
        data = recording([truth, -0.5], seed=seed)
        assert "amplitude-at-bound" not in codes(fit(data, signals=[btm.Signal("s1", prior), "s2"]))


def test_an_uncoupled_signal_has_no_delay():
    result = fit(recording([1, 0]))
    assert [(w.code, w.signal) for w in result.warnings] == [("delay-unconstrained", "s2")]


def test_the_peaks_of_a_sinusoid_are_listed():
    peaks = warning(fit(sinusoid(2.0, 1.2)), "multimodal").details["peaks"]
    assert sorted(p["delay"] for p in peaks) == pytest.approx([-5.64, 1.2, 8.04], abs=0.1)


@pytest.mark.parametrize("lag", [0, 2])
def test_a_twin_of_a_signal_is_named(lag):
    data = recording()
    result = fit(changed(data, twin=2 * np.roll(data["s1"], lag)), max_delay=3)
    assert warning(result, "degenerate-signals").details["signals"] == ["s1", "twin"]
    assert result.noise().psd.mean() == pytest.approx(1, rel=0.1)


def test_a_sum_of_signals_is_named():
    data = recording([1, 1, 1], [0, 0, 0])
    result = fit(changed(data, total=data["s1"] + data["s3"]), max_delay=0)
    assert warning(result, "degenerate-signals").details["signals"] == ["s1", "s3", "total"]


def test_a_twin_of_the_target_is_named():
    data = recording()
    assert warning(fit(changed(data, copy=data["x"] / 3)), "degenerate-signals").signal == "copy"


def rolled_off(seed):
    data = recording([0, 0.5], [0, 1.0], 16_384, seed)
    leak = scipy.signal.lfilter(*scipy.signal.butter(2, 0.08, fs=1), data["s1"])
    return changed(data, x=data["x"] + 5 * leak)


@pytest.mark.parametrize("seed", range(4))
def test_a_coupling_that_rolls_off_is_named_with_a_band_that_holds(seed):
    result = fit(rolled_off(seed))
    assert [w.signal for w in result.warnings if w.code == "residual-coherent"] == ["s1"]
    band = warning(result, "residual-coherent").details["suggested_band"]
    mended = fit(rolled_off(seed), band=band)
    assert 0.01 < band[1] < 0.08
    assert not codes(mended)
    assert mended.amplitudes["s1"].mean() == pytest.approx(5, rel=0.04)


def test_octaves_follow_the_true_response():
    octaves = fit(rolled_off(0)).octaves()
    middle = (octaves.low + octaves.high) / 2
    response = scipy.signal.freqz(*scipy.signal.butter(2, 0.08, fs=1), middle, fs=1)[1]
    low = octaves.high < 0.07
    np.testing.assert_allclose(octaves.amplitude[low, 0], 5 * np.abs(response[low]), rtol=0.08)
    assert octaves.amplitude[-1, 0] < 0.5


@pytest.mark.parametrize("width", [0.3, 40.0])
def test_a_glitch_is_timed_and_its_exclusion_mends_the_fit(width):
    data = recording(samples=16_384)
    bump = 10 / width**0.4 * np.exp(-0.5 * ((np.arange(16_384) - 7000) / width) ** 2)
    data = btm.Recording({n: data[n] + bump * (n == "x") for n in data.names}, 1.0, start=1e9)
    found = [w for w in fit(data).warnings if w.code == "non-stationary"]
    assert len(found) == 1
    assert found[0].details["time"] == pytest.approx(1e9 + 7000, abs=3 + 2 * width)
    mended = fit(data.exclude(*found[0].details["exclude"]))
    assert not codes(mended)
    assert abs(pull(mended.amplitudes["s1"], 1.0)) < 4


def test_noise_that_grows_is_noticed():
    data = recording(samples=16_384)
    extra = np.random.default_rng(9).standard_normal(16_384) * (np.arange(16_384) > 12_000)
    assert (
        warning(fit(changed(data, x=data["x"] + extra)), "non-stationary").details["time"] > 12_000
    )


@pytest.mark.parametrize("kind", [btm.Gaussian, btm.FStatistic])
@pytest.mark.parametrize("psd", [2.0, 0.5, PowerLaw(slope=-2, pivot=0.03, floor=1.0)])
def test_a_wrong_psd_is_noticed(kind, psd):
    assert codes(btm.sample(kind(btm.Model(recording(), "x"), psd), seed=1)) == ["psd-mismatch"]


def test_a_psd_from_a_short_noise_run_is_not_blamed_for_its_scatter():
    model = btm.Model(recording(samples=32_768), "x", band=(0.005, 0.4))
    assert not codes(btm.sample(btm.FStatistic(model, recording([], [], 2048, seed=4)), seed=1))


@pytest.mark.parametrize("sampler", ["emcee", "dynesty"])
def test_a_run_that_is_cut_short_says_so(sampler):
    like = btm.Phi(btm.Model(recording(), "x"))
    with pytest.warns(UserWarning, match="The sampler stopped"):
        result = btm.sample(like, sampler, seed=1, max_evaluations=500)
    assert codes(result) == ["not-converged"]
    assert "NOT CONVERGED" in result.summary()
