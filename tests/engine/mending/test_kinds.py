"""Each kind of fault, at several lengths, spectra, scales, sizes and numbers of signals.

``benchmarks/faults.py`` runs many more of the same.
"""

import numpy as np
import pytest
from builders import codes

import bayes_tm as btm
from bayes_tm.instruments.faulty import FAULTY, KINDS, SOUND, varied

NEW = {"outlier", "dropout", "clipped", "quantised", "wrapped", "slower-channel", "shared-line"}
NAMED = {
    "outlier": ("spikes", "fill", "steps", "bursts", "heavy"),
    "dropout": ("dropouts",),
    "clipped": ("clipped",),
    "quantised": ("coarse",),
    "wrapped": ("wrapped",),
    "slower-channel": ("held", "interpolated"),
    "non-stationary": ("loud",),
    "data-dropped": ("1 %",),
}


def simulated(kind, seed):
    return varied(np.random.default_rng([seed, list(KINDS).index(kind)]), kind, 5000)


def fitted(run, robust):
    return btm.sample(btm.Phi(btm.Model(run.recording, "x", robust=robust)), seed=1, ess=100)


def pulls(run, model):
    fit = btm.maximize(btm.Phi(model))
    return [
        (fit.amplitudes[n] - t["amplitude"]) / fit.amplitude_errors[n] for n, t in run.truth.items()
    ] + [(fit.delays[n] - t["delay"]) / fit.delay_errors[n] for n, t in run.truth.items()]


@pytest.mark.parametrize("kind", FAULTY)
def test_a_plain_fit_names_it_and_the_advice_mends_it(kind):
    run = simulated(kind, 0)
    if kind in ("sparse", "10 % missing"):
        with pytest.raises(btm.InputError, match="--robust") as refusal:
            fitted(run, False)
        assert refusal.value.code == ("slower-channel" if kind == "sparse" else "data-dropped")
    else:
        (code,) = (code for code, words in NAMED.items() if kind.startswith(words))
        named = [w for w in fitted(run, False).warnings if w.code == code]
        assert named[0].details["robust"] and "--robust" in named[0].message
    result = fitted(run, True)
    assert not NEW & set(codes(result))
    assert result.robust.changes
    noise = result.noise()
    ratio = np.average(noise.psd / run.psd(noise.frequency), weights=noise.high - noise.low)
    assert np.sqrt(ratio) == pytest.approx(1, abs=0.05)


def test_the_errors_are_right_over_all_kinds():
    """Some 170 pulls have a spread outside these limits once in a hundred seeds."""
    runs = [simulated(kind, seed) for kind in FAULTY for seed in (1, 2)]
    found = np.concatenate([pulls(r, btm.Model(r.recording, "x", robust=True)) for r in runs])
    assert 0.85 < np.sqrt(np.mean(found**2)) < 1.2
    assert np.abs(found).max() < 4


def test_loud_spans_are_weighted_although_a_step_comes_and_goes_to_the_last():
    run = varied(np.random.default_rng([184, list(KINDS).index("loud spans")]), "loud spans")
    result = fitted(run, True)
    noise = result.noise()
    assert np.median(noise.psd / run.psd(noise.frequency)) == pytest.approx(1, abs=0.1)
    assert not codes(result)


@pytest.mark.parametrize("seed", [0, 10])
def test_a_short_burst_in_a_weakly_coupled_signal_is_mended(seed):
    """The residual shows too little of it for the weights to act."""
    rng = np.random.default_rng(seed)
    signal, noise = rng.standard_normal((2, 4000))
    x = signal + 5 * noise
    signal[1010:1040] += 11 * rng.standard_normal(30)
    data = btm.Recording({"x": x, "s": signal}, 1)
    fit = btm.maximize(btm.Phi(btm.Model(data, "x", robust=True)))
    assert abs(fit.amplitudes["s"] - 1) < 3 * fit.amplitude_errors["s"]


@pytest.mark.parametrize("kind", ["spikes in a signal", "clipped target", "wrapped", "held"])
def test_control_a_plain_fit_is_far_off(kind):
    run = simulated(kind, 1)
    assert np.abs(pulls(run, btm.Model(run.recording, "x"))).max() > 4


@pytest.mark.parametrize("kind", SOUND)
def test_sound_data_draw_no_warning_and_are_fitted_as_they_are(kind):
    for seed in range(2):
        run = simulated(kind, seed)
        plain, robust = (btm.Model(run.recording, "x", robust=r) for r in (False, True))
        np.testing.assert_array_equal(plain.spectra.values, robust.spectra.values)
        assert robust.spectra.information_fraction == 1
        assert not NEW & set(codes(btm.sample(btm.Phi(plain), seed=1, ess=100)))
