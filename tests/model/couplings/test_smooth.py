"""Smooth couplings, against simulated truths. benchmarks/filters.py has the large study."""

import json

import numpy as np
import pytest
import scipy.signal
from builders import changed, codes, coupled, lowpass, pull, recording, resonance, warning

import bayes_tm as btm
from bayes_tm.instruments import lpf
from bayes_tm.instruments.generic import PowerLaw

F = np.geomspace(2e-3, 0.39, 80)
FILTERS = {
    "gain": lambda f: 1 + 0j * f,
    "lowpass": lowpass(),
    "resonance": resonance(),
    "echo": lambda f: 1 + 0.5 * np.exp(-2j * np.pi * f * 12),
    "late": lambda f: np.exp(-2j * np.pi * f * 300.4),
}


def filtered(shape, samples=16_384, seed=0, **options):
    return recording([2], [1.3], samples, seed, filters=[shape], **options)


def errors(result, shape, name="s1", amplitude=2, delay=1.3, f=F):
    """Return the distance of the curve from the truth, in errors."""
    found = result.response(name, f)
    return np.abs(found.mean - amplitude * shape(f) * np.exp(-2j * np.pi * f * delay)) / found.error


@pytest.fixture(scope="module")
def rolled_off():
    return coupled(filtered(lowpass()), "smooth")


def test_the_band_holds_the_truth_and_the_noise_is_right():
    """15 curves have some 200 independent points, so 90 % is known to 2 %."""
    distances, levels = [], []
    for seed, shape in enumerate([*FILTERS.values()] * 3):
        result = coupled(filtered(shape, seed=seed), "smooth")
        distances.append(errors(result, shape))
        levels.append(result.noise().psd.mean())
        assert not codes(result)
    assert 0.84 < np.mean(np.square(distances) < np.log(10)) < 0.97
    assert np.mean(levels) == pytest.approx(1, abs=0.02)
    assert np.median(errors(coupled(filtered(lowpass()), "gain"), lowpass())) > 5


@pytest.mark.parametrize("seed", range(2))
def test_an_uncoupled_signal_takes_no_noise(seed):
    data = recording([0, 0, 0], [0, 0, 0], 1024, seed)
    result, bare = coupled(data, *["smooth"] * 3), coupled(data)
    assert errors(result, lowpass(), amplitude=0, f=F[20:]).max() < 3
    assert result.noise().psd.mean() == pytest.approx(bare.noise().psd.mean(), rel=0.04)
    assert result.relevance["s1"].log_bayes_factor < 0
    assert result.to_dict()["signals"]["s1"]["plateau"] is None


def test_a_gain_beside_a_curve_that_resembles_it_has_honest_errors():
    """Held fixed, the curve would leave errors three times too small. 20 pulls scatter by 16 %."""
    pulls = []
    for seed in range(10):
        data = recording([2, -1], [1.3, 0.4], 4096, seed, correlation=0.95, filters=[lowpass()])
        result = coupled(data, "smooth", "gain")
        pulls += [pull(result.amplitudes["s2"], -1), pull(result.delays["s2"], 0.4)]
        assert result.names == ["amplitude[s2]", "delay[s2]"]
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.5
    assert (
        result.amplitudes["s2"].std()
        > 2 * coupled(recording([0, -1], [0, 0.4]), "smooth", "gain").amplitudes["s2"].std()
    )


def test_gaps_notches_derivatives_and_several_recordings():
    first = filtered(lowpass(), 8192).exclude(3000, 3050)
    second = filtered(lowpass(), 8192, seed=1, fs=2.0, noise=PowerLaw(4.0))
    signals = [btm.Signal("s1:d1", coupling="smooth")]
    model = btm.Model([first, second], "x:d1", signals, (2e-3, 0.39), notches=[(0.1, 0.13)])
    result = btm.sample(btm.Phi(model), seed=1)
    assert np.mean(errors(result, lowpass(), "s1:d1") < 2) > 0.9
    for index, level in enumerate([1, 4]):
        noise = result.noise(index)
        assert np.median(noise.psd / (2 * np.pi * noise.frequency) ** 2) == pytest.approx(
            level, rel=0.1
        )
    assert not codes(result)


@pytest.mark.parametrize(("target", "signal"), [(1e-21, 1e9), (1e9, 1e-15)])
def test_units_do_not_matter(rolled_off, target, signal):
    data = filtered(lowpass())
    result = coupled(changed(data, x=data["x"] * target, s1=data["s1"] * signal), "smooth")
    expected = rolled_off.response("s1", F).mean * target / signal
    np.testing.assert_allclose(result.response("s1", F).mean, expected, rtol=1e-3, atol=0)


def test_a_signal_far_above_the_noise():
    result = coupled(filtered(lowpass(), noise=PowerLaw(1e-8)), "smooth")
    assert np.abs(np.log(result.noise().psd / 1e-8)).max() < 0.8
    assert not codes(result)


def test_a_known_spectrum_gives_the_same_curve(rolled_off):
    model = btm.Model(filtered(lowpass()), "x", [btm.Signal("s1", coupling="smooth")])
    free, right, doubled = (
        r.response("s1", F)
        for r in (
            rolled_off,
            *(btm.sample(btm.FStatistic(model, psd), seed=1) for psd in (1.0, 4.0)),
        )
    )
    assert np.median(np.abs(right.mean - free.mean) / free.error) < 0.3
    assert np.median(doubled.error / right.error) == pytest.approx(1.8, abs=0.3)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda m: btm.sample(btm.Phi(m), "dynesty"), "Use emcee"),
        (lambda m: btm.Signal("s1", 2.0, coupling="smooth"), "no one amplitude"),
        (lambda m: btm.Signal("s1", coupling="smoth"), "choose from 'gain', 'lowpass'"),
        (
            lambda m: btm.Model(recording(), "x", [*m.signals, btm.Signal("s2", delay="s1")]),
            "no one delay",
        ),
        (lambda m: btm.sample(btm.Phi(m), seed=1).to_zpk("s1"), "Use to_fir"),
    ],
)
def test_what_makes_no_sense_for_a_curve_is_refused(attempt, words):
    with pytest.raises(btm.InputError, match=words):
        attempt(btm.Model(recording(), "x", [btm.Signal("s1", coupling="smooth")]))


def test_the_plateau_is_the_gain_where_one_holds(rolled_off):
    flat = coupled(recording([-2], [140.3]), "smooth").plateau("s1")
    assert abs(flat.amplitude + 2) < 4 * flat.amplitude_error < 0.1
    assert abs(flat.delay - 140.3) < 4 * flat.delay_error < 0.05
    assert rolled_off.plateau("s1").band[1] < 0.03
    assert coupled(filtered(lambda f: 20 * np.sqrt(1j * f)), "smooth").plateau("s1") is None


def test_the_json_can_be_interpolated_through_a_long_lag():
    result = coupled(filtered(FILTERS["late"], 4096), "smooth")
    entry = json.loads(json.dumps(result.to_dict(), allow_nan=False))["signals"]["s1"]
    assert (entry["coupling"], entry["amplitude"], entry["delay"]) == ("smooth", None, None)
    table = {key: np.array(values) for key, values in entry["response"].items()}
    between = np.interp(F, table["frequency"], table["real"] + 1j * table["imag"])
    np.testing.assert_allclose(between, result.response("s1", F).mean, rtol=1e-3, atol=0)
    phase = np.arctan2(table["imag"], table["real"])
    assert np.all((table["phase_q05"] < phase) & (phase < table["phase_q95"]))
    with pytest.raises(KeyError, match=r"result\.response"):
        result.amplitudes["s1"]


@pytest.mark.parametrize("fs", [1.0, 3.0])
def test_a_saved_curve_cleans_another_recording_at_any_rate(rolled_off, tmp_path, fs):
    rolled_off.save(tmp_path / "fit.nc")
    operator = btm.Operator(btm.load(tmp_path / "fit.nc"))
    found = operator.measure(filtered(lowpass(), seed=5, fs=fs), (2e-3, 0.39))
    assert found.noise.psd.mean() == pytest.approx(1, abs=0.07)
    assert not found.warnings
    stale = operator.measure(filtered(lowpass(0.06), seed=5, fs=fs), (2e-3, 0.39))
    assert [w.code for w in stale.warnings] == ["residual-coherent"]


def test_the_exported_taps_make_the_term(rolled_off):
    data, (taps, lag) = (
        filtered(lowpass(), signals=lambda f: 1.0 * (f < 0.4)),
        rolled_off.to_fir("s1", 1.0),
    )
    full = scipy.signal.fftconvolve(data["s1"], taps)
    term = data["x"] - btm.Operator(rolled_off)(data)["x"]
    difference = (full[-lag : len(data) - lag] - term)[4000:-4000]
    assert difference.std() < 0.01 * np.nanstd(term)


def test_a_resonance_too_sharp_for_the_record_is_named_and_its_shape_mends_it():
    data = filtered(resonance(q=60), 4096)
    assert "--coupling s1=resonance" in warning(coupled(data, "smooth"), "long-memory").message
    assert coupled(data, "resonance").noise().psd.max() < 2


def test_a_curve_that_undoes_a_copy_of_the_target_is_named():
    data = recording([0], [0], 8192)
    copy = scipy.signal.lfilter(*scipy.signal.butter(2, 0.05), data["x"]) + 0.01 * data["s1"]
    result = coupled(changed(data, s1=copy), "smooth")
    assert result.noise().psd[0] < 0.01
    assert codes(result) == ["noise-subtracted"]
    assert not codes(coupled(recording([2], [-40.0]), "smooth"))


@pytest.mark.parametrize("signal", ["f_sus", "x12"])
def test_a_curve_subtracts_the_noise_of_a_closed_loop_and_says_so(signal):
    quiet = lpf.simulate(20_000, inject="none", offsets=lpf.AT_REST, seed=2)
    model = btm.Model(quiet, lpf.TARGET, [btm.Signal(signal, coupling="smooth")], lpf.BAND)
    result = btm.sample(btm.Phi(model), seed=1)
    assert np.median(result.noise().psd / lpf.Pathfinder().psd(result.noise().frequency)) < 1e-4
    assert result.warnings[0].code == "noise-subtracted"


def test_a_curve_has_no_band_by_band_plot():
    x, s = np.random.default_rng(0).standard_normal((2, 2048))
    result = btm.fit({"x": x + s, "s": s}, "x", fs=1, coupling="smooth", seed=1)
    with pytest.raises(btm.InputError, match="plot_response"):
        result.plot_octaves(["s"])
