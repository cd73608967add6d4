"""References remove the bias of a noisy witness and of a closed loop."""

import biased
import numpy as np
import pytest
from biased import DELAY, GAIN, NOISE
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_tm as btm
from bayes_tm.engine.spectra.references import Projection
from bayes_tm.instruments import lpf

SAMPLES = 8192


def fitted(data, signals=("s",), **options):
    return btm.sample(btm.Phi(btm.Model(data, "x", list(signals), **options)), seed=1)


def pulls(data, **options):
    fit = btm.maximize(btm.Phi(btm.Model(data, "x", ["s"], **options)))
    return (
        (fit.amplitudes["s"] - GAIN) / fit.amplitude_errors["s"],
        (fit.delays["s"] - DELAY) / fit.delay_errors["s"],
    )


@pytest.mark.parametrize("case", [biased.noisy_witness, biased.fading_witness, biased.closed_loop])
def test_a_reference_removes_the_bias_and_keeps_the_errors_honest(case):
    assert abs(pulls(case(0, SAMPLES))[0]) > 3
    found = np.array([pulls(case(seed, SAMPLES), references=["r"]) for seed in range(25)])
    assert np.abs(found.mean(axis=0)).max() < 0.6
    assert 0.75 < np.sqrt(np.mean(found**2)) < 1.25


def test_the_gain_and_its_error_are_those_of_the_textbook_estimator():
    source, *noises = np.random.default_rng(3).standard_normal((4, 4 * SAMPLES))
    x, s, r = GAIN * source + NOISE * noises[0], source + 0.4 * noises[1], source + noises[2]
    found = fitted(btm.Recording({"x": x, "s": s, "r": r}, 1.0), max_delay=0, references=["r"])
    gain = r @ x / (r @ s)
    # The default band holds 0.8 of the frequencies, and the taper costs a twentieth.
    error = np.std(x - gain * s) * np.sqrt(r @ r / 0.75) / (r @ s)
    assert found.amplitudes["s"].mean() == pytest.approx(gain, abs=1.5 * error)
    assert found.amplitudes["s"].std() == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize("coupling", ["lowpass", "smooth"])
def test_references_work_with_filters(coupling):
    def response(f):
        return 1 / (1 + 1j * f / 0.1)

    data, f = biased.noisy_witness(2, 2 * SAMPLES, response=response), np.array([0.01, 0.1, 0.25])
    truth = GAIN * response(f) * np.exp(-2j * np.pi * f * DELAY)
    signals = [btm.Signal("s", coupling=coupling)]
    off = []
    for references in (["r"], []):
        draws = fitted(data, signals, references=references).response("s", f).draws
        off.append(np.abs(draws.mean(axis=0) - truth) / draws.std(axis=0))
    assert off[0].max() < 3 < off[1].min()


def test_references_work_on_mended_samples():
    data = biased.noisy_witness(1, SAMPLES)
    channels = {name: data[name].copy() for name in data.names}
    channels["s"][3000] = 1e4
    found = fitted(btm.Recording(channels, 1.0), references=["r"], robust=True)
    assert found.amplitudes["s"].mean() == pytest.approx(GAIN, abs=0.045)


def test_the_own_noise_is_the_targets_alone_and_is_stored(tmp_path):
    found = fitted(biased.noisy_witness(0, 8 * SAMPLES), references=["r"])
    own, truth = found.own_noise(), NOISE * np.sqrt(2)
    assert np.nanmedian(own.asd) == pytest.approx(truth, rel=0.05)
    assert np.median(found.noise().asd) > 1.7 * truth
    assert np.mean(((own.asd_q05 < truth) & (truth < own.asd_q95))[np.isfinite(own.asd)]) > 0.8
    found.save(tmp_path / "fit.nc")
    assert btm.load(tmp_path / "fit.nc").to_dict() == found.to_dict()


def test_the_own_noise_needs_references():
    with pytest.raises(btm.InputError, match="references"):
        fitted(biased.noisy_witness(0, 2048)).own_noise()


def test_the_summary_points_to_references_until_they_are_given():
    data = biased.noisy_witness(0, SAMPLES)
    assert "--references" in fitted(data).summary()
    assert "--references" not in fitted(data, references=["r"]).summary()


@pytest.mark.parametrize("follows", [0.0, 0.03])
def test_a_weak_reference_is_named(follows):
    found = fitted(biased.noisy_witness(0, SAMPLES, follows=follows), references=["r"])
    assert ("weak-reference", "s") in [(w.code, w.signal) for w in found.warnings]


def test_a_signal_may_be_its_own_reference_as_the_warning_advises():
    data = biased.noisy_witness(0, SAMPLES, follows=0.0)
    assert "--references r,s" in fitted(data, references=["r"]).warnings[0].message
    assert fitted(data, references=["r", "s"]).warnings == []


def test_the_target_is_no_reference():
    with pytest.raises(btm.InputError, match="'x'"):
        btm.Model(biased.noisy_witness(0, 2048), "x", ["s"], references=["x"])


def test_set_points_remove_the_bias_of_pathfinders_loops():
    truth, off = lpf.truth(), {(): [], lpf.SET_POINTS: []}
    signals = [btm.Signal(n, delay=truth[n]["delay"]) for n in (*lpf.SIGNALS, lpf.LEAK)]
    for seed in range(3):
        data = lpf.simulate(strength=1e-3, offsets=lpf.AT_REST, seed=seed, set_points=True)
        for references, found in off.items():
            model = btm.Model(data, lpf.TARGET, signals, lpf.BAND, references=references)
            fit = btm.maximize(btm.Phi(model))
            error = fit.amplitudes["x12"] - truth["x12"]["amplitude"]
            found.append(error / fit.amplitude_errors["x12"])
    assert abs(np.mean(off[lpf.SET_POINTS])) < 1.5 < 3 < abs(np.mean(off[()]))


@given(st.integers(0, 2**32 - 1), st.complex_numbers(min_magnitude=1e-6, max_magnitude=1e6))
@settings(max_examples=25)
def test_a_references_own_gain_does_not_matter(seed, gain):
    source, *noises = np.random.default_rng(seed).standard_normal((3, 400, 2)) @ [1, 1j]
    reference, signal, edges = source + noises[0], source + noises[1], np.arange(0, 401, 100)
    first, second = (Projection(g * reference[None], signal[None], edges) for g in (1, gain))
    np.testing.assert_allclose(first(signal), second(signal), atol=1e-9)
