"""Several targets under one noise matrix. `benchmarks/targets.py` is the larger study."""

import json

import numpy as np
import pandas as pd
import pytest
from builders import changed, codes, command, lowpass, pull
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import bayes_tm as btm
from bayes_tm.data.write import write_csv
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.engine.joint.levels import MatrixLevels, mixes
from bayes_tm.engine.joint.model import JointModel
from bayes_tm.inference.joint import joint_statistic
from bayes_tm.instruments.correlated import correlated_targets


def made(seed=0, count=2, samples=4096, correlation=0.99, **options):
    return correlated_targets(np.random.default_rng(seed), count, samples, correlation, **options)


def fitted(truth, data=None, own="s", **options):
    signals = [own, btm.Signal("shared", channels=truth.channels)]
    options = {"targets": truth.targets, "signals": signals, "seed": 1, "ess": 300} | options
    return btm.fit(data or truth.recording, **options)


def pulls(truth, found):
    own = [found[name] for name in truth.targets]
    draws = [*(r.amplitudes["s"] for r in own), *(r.delays["s"] for r in own)]
    draws += [found.amplitudes["shared"], found.delays["shared"]]
    return np.array([*map(pull, draws, [*truth.amplitudes, *truth.delays, *truth.shared])])


@given(st.integers(2, 4), st.integers(0, 99))
def test_the_levels_are_a_determinant_and_its_derivatives(size, seed):
    rng, counts = np.random.default_rng(seed), np.array([40.0, 70.0])
    bins = rng.standard_normal((2, size, 9, 2)).view(complex)[..., 0]
    power, levels = (
        (np.abs(mixes(size) @ bins) ** 2).sum(axis=2).T.ravel(),
        MatrixLevels(size, counts, 0),
    )
    direct = -counts @ np.linalg.slogdet(bins @ bins.conj().swapaxes(1, 2))[1]
    assert levels.log_likelihood(power) == pytest.approx(direct)
    step = 1e-3 * rng.standard_normal(len(power))
    up, down = (levels.log_likelihood(power + sign * step) - direct for sign in (1, -1))
    weighted = levels.weights(power) * step
    assert (down - up) / 2 == pytest.approx(weighted.sum(), rel=1e-3, abs=1e-6)
    assert up + down == pytest.approx(levels.softening(weighted[:, None], power)[0, 0], rel=1e-3)
    drawn = levels.drawn_weights(np.tile(power, (2000, 1)), rng)
    assert np.all(abs(drawn.mean(axis=0) - levels.weights(power)) < 0.12 * drawn.std(axis=0))


def test_phi_is_the_integral_of_the_determinants_over_the_amplitudes():
    truth = made(samples=1024, correlation=0.9)
    data = {
        n: truth.recording[n] - truth.recording[c] * truth.shared[0]
        for n, c in truth.channels.items()
    }
    data = btm.Recording(data | {"s": truth.recording["s"]}, 1.0)
    model = JointModel([btm.Model(data, name, ["s"]) for name in truth.targets], [])
    phi, lam = (joint_statistic(name, model) for name in ("phi", "lambda"))
    peak, errors = phi.power.peak, np.sqrt(np.diag(phi.power.covariance))
    axes = [peak[k] + errors[k] * np.linspace(-7, 7, 57) for k in (0, 1)]
    grid, edges = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2), model.spectra.own_edges
    for delays in peak[2:] + errors[2:] * np.array([[0, 0], [2, 1], [-1, 1.5]]):
        left, sizes = [], []
        for k, (rows, spectra) in enumerate(zip(model.bins.rows, model.bins.spectra, strict=True)):
            ramp = np.exp(-2j * np.pi * spectra.frequencies * (delays[k] - spectra.centre[0]))
            left.append(rows[0] - grid[:, [k]] * rows[1] * ramp)
            sizes.append(np.add.reduceat(abs(rows[0]) ** 2, edges[:-1]))
        first, second, cross = (
            np.add.reduceat(left[m] * left[n].conj(), edges[:-1], axis=1)
            for m, n in ((0, 0), (1, 1), (0, 1))
        )
        ratios = (first.real * second.real - abs(cross) ** 2) / sizes[0] / sizes[1]
        values = -GAMMA * np.log(ratios) @ np.diff(edges)
        whole = np.c_[grid, np.tile(delays, (len(grid), 1))]
        np.testing.assert_allclose(lam(whole[::50]), values[::50], atol=0.02)
        values += sum(lam.prior.priors[k].log_density(grid[:, k]) for k in (0, 1))
        integral = logsumexp(values) + np.log(errors[0] * errors[1] / 16)
        assert phi(delays) == pytest.approx(integral, abs=0.02)


def test_the_errors_are_right_where_independent_noises_give_wrong_ones():
    """The bounds fail by chance once in 500, and the control passes less often."""
    ours, control, held = [], [], []
    for seed in range(8):
        truth = made(seed, 3, correlation=0.999, lag=0)
        ours.append(pulls(truth, found := fitted(truth)))
        matrix, data = found.noise_matrix(), truth.recording
        low, high = (end[:, 0, 1] for end in matrix.interval("coherence"))
        held += list((low < 0.999**2) & (high > 0.999**2))
        apart = [
            btm.Recording({"x": data[name] - term, "c": data[truth.channels[name]]}, 1.0)
            for name, term in zip(truth.targets, truth.terms, strict=True)
        ]
        one = btm.fit(apart, "x", seed=1, ess=300)
        control.append([*map(pull, (one.amplitudes["c"], one.delays["c"]), truth.shared)])
    assert 0.6 < np.sqrt(np.mean(np.square(ours))) < 1.4 < np.sqrt(np.mean(np.square(control)))
    assert 0.83 < np.mean(held) < 0.96


@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "lambda"},
        {"statistic": "f"},
        {"statistic": "gaussian", "sampler": "dynesty"},
        {"sampler": "dynesty"},
        {"robust": True, "glitches": True, "trend": 2},
        {"auto": True},
    ],
)
def test_every_way_of_fitting_agrees(options):
    truth = made()
    known = {"psd": truth.matrix} if options.get("statistic") in ("f", "gaussian") else {}
    found, plain = fitted(truth, **options, **known), fitted(truth)
    assert (found.warnings, found.together) == ([], truth.targets)
    assert np.abs(pulls(truth, found) - pulls(truth, plain)).max() < 1
    assert found.amplitudes["shared"].std() == pytest.approx(
        plain.amplitudes["shared"].std(), rel=0.2
    )
    assert (found.log_evidence is None) == ("sampler" not in options)


def test_a_noise_that_comes_late_in_one_target_is_followed_by_finer_bands():
    truth = made(3, samples=32_768, lag=15)
    matrix = (found := fitted(truth)).noise_matrix()
    assert np.abs(pulls(truth, found)).max() < 3.5
    assert matrix.coherence[-10:, 0, 1].min() > 0.9
    turned = matrix.matrix / truth.matrix(matrix.frequency)
    assert np.abs(np.angle(turned[:, 0, 1])).max() < 0.1
    assert turned[:, 0, 0].real.mean() == pytest.approx(1, abs=0.03)


def test_gaps_a_line_and_a_shape_in_one_target_alone():
    truth, extra = made(4, samples=8192), np.random.default_rng(9).standard_normal(8192)
    shaped = np.fft.irfft(np.fft.rfft(extra) * lowpass()(np.fft.rfftfreq(8192)))
    y1 = truth.recording["y1"] + truth.scales[0] * (
        5 * shaped + 300 * np.sin(0.7 * np.arange(8192))
    )
    y1[3000:3100] = np.nan
    own = btm.Signal("f", coupling="lowpass", channels={"y1": "extra"})
    signals = ["s", own, btm.Signal("shared", channels=truth.channels)]
    found = fitted(truth, changed(truth.recording, y1=y1, extra=extra), signals=signals)
    assert np.abs(pulls(truth, found)).max() < 3.5
    assert abs(pull(found["y1"].parameters["f"]["frequency"], 0.03)) < 3.5
    assert list(found["y2"].couplings) == ["s", "shared"]


def test_a_smooth_coupling_is_fitted_on_its_own_and_still_has_a_matrix():
    truth = made(5, 3, lag=0)
    own = [
        btm.Signal(f"c{k}", channels={name: c})
        for k, (name, c) in enumerate(truth.channels.items())
    ]
    found = fitted(truth, signals=["s", *own], coupling={"c2": "smooth"})
    assert found.together == ["y1", "y2"]
    assert "Each fitted on its own: 'y3'" in found.summary()
    assert np.median(found.noise_matrix().coherence[:, 0, 2]) == pytest.approx(0.98, abs=0.02)
    with pytest.raises(btm.InputError, match=r"'y1' has a smooth coupling.*cannot share 'shared'"):
        fitted(truth, own=btm.Signal("s", coupling="smooth"))


def quiet_pair(own=0.01):
    """Two targets with nearly the same noise, and a gain of 0.5 on a channel of each."""
    t1, t2, common, *noises = np.random.default_rng(0).standard_normal((5, 2048))
    y1, y2 = 0.5 * np.array([t1, t2]) + common + own * np.array(noises)
    return btm.Recording({"y1": y1, "y2": y2, "t1": t1, "t2": t2}, 1.0)


def fitted_pair(data, **options):
    shared = btm.Signal("t", channels={"y1": "t1", "y2": "t2"})
    options = {"signals": [shared], "max_delay": 0, "seed": 1, "ess": 100} | options
    return btm.fit(data, targets=["y1", "y2"], **options)


def test_misfits_under_the_common_noise_are_seen():
    data = quiet_pair()
    assert not fitted_pair(data).warnings
    (warning,) = fitted_pair(changed(data, y2=data["y2"] + 0.01 * data["t2"])).warnings
    assert (warning.code, warning.signal) == ("residual-coherent", "t")
    assert "disagree" in warning.message
    echo = changed(data, y2=data["y2"] + 0.01 * np.roll(data["t2"], 1))
    own = [btm.Signal(f"t{k}", channels={f"y{k}": f"t{k}"}) for k in (1, 2)]
    (warning,) = fitted_pair(echo, signals=own).warnings
    assert (warning.code, warning.signal) == ("residual-coherent", "t2")
    assert "--auto" not in warning.message


def test_a_line_in_one_target_does_not_pass_for_information():
    """A signal that enters the targets as their common noise does is no better known for that."""
    data, signal = quiet_pair(own=1e-3), np.random.default_rng(1).standard_normal(2048)
    data = changed(data, s=signal, y1=data["y1"] + signal, y2=data["y2"] + signal)
    lined = changed(data, y1=data["y1"] + 30 * np.sin(0.7 * np.arange(2048)))
    errors = []
    for one in (data, lined):
        models = [btm.Model(one, f"y{k}", ["s", f"t{k}"], max_delay=0) for k in (1, 2)]
        errors.append(JointModel(models, []).residual_power.covariance[0, 0] ** 0.5)
    assert errors[1] == pytest.approx(errors[0], rel=0.08)


def test_a_given_matrix_with_the_right_diagonal_can_still_be_wrong():
    data = quiet_pair(own=1)
    assert not fitted_pair(data, statistic="f", psd=[[4, 2], [2, 4]]).warnings
    wrong = fitted_pair(data, statistic="f", psd=[[4, 3.9], [3.9, 4]])
    assert [warning.code for warning in wrong.warnings] == ["psd-mismatch"]


def test_fills_that_lower_the_coherence_are_named():
    data = quiet_pair()
    data = changed(data, y1=np.where(np.arange(2048) % 100 == 50, np.nan, data["y1"]))
    found = fitted_pair(data, robust=True)
    (warning,) = found.warnings
    coherence = np.median(found.noise_matrix().coherence[:, 0, 1])
    assert coherence == pytest.approx(warning.details["kept"], abs=0.01)
    assert warning in btm.Operator(found).measure(data)["y2"].warnings


def test_a_derivative_as_a_channel_holds_to_the_top_of_the_band():
    data = quiet_pair()
    slope = np.fft.irfft(np.fft.rfft(data["t1"]) * 2j * np.pi * np.fft.rfftfreq(2048))
    own = [btm.Signal("v", channels={"y1": "t1:d1"}), "t1", "t2"]
    assert not fitted_pair(
        changed(data, y1=data["y1"] + 50 * slope), signals=own, band=(0, 0.45)
    ).warnings


def test_a_shared_signal_may_be_left_out_of_a_target_in_which_it_is_constant():
    shared = btm.Signal("t", channels={"y1": "t1", "y2": "t2"}, optional=True)
    data = quiet_pair()
    data = changed(data, y1=data["y1"] - 0.5 * data["t1"], t1=np.zeros(2048))
    found = fitted_pair(data, signals=[shared])
    assert abs(pull(found.amplitudes["t"], 0.5)) < 3.5


def test_one_target_is_as_ever_and_a_singular_matrix_is_named():
    truth = made()
    data, options = truth.recording, {"signals": ["s", "shared_1"], "seed": 1}
    alone, one = btm.fit(data, "y1", **options), btm.fit(data, targets=["y1"], **options)["y1"]
    np.testing.assert_array_equal(one.draws, alone.draws)
    summed = changed(data, y3=data["y1"] - 2 * data["y2"])
    with pytest.raises(btm.InputError, match=r"singular.*'y3'.*'y1' and 'y2'"):
        btm.fit(summed, targets=["y1", "y2", "y3"])


def test_a_strong_common_signal_is_no_copy():
    s, first, second = np.random.default_rng(0).standard_normal((3, 2048))
    data = btm.Recording({"y1": 1e7 * s + first, "y2": 2e7 * s + second, "s": s}, 1.0)
    found = btm.fit(data, targets=["y1", "y2"], seed=1, ess=300, max_delay=0)
    assert abs(pull(found["y2"].amplitudes["s"], 2e7)) < 3.5


def test_a_delay_that_only_the_joint_fit_measures_may_be_quoted():
    s, common, own = np.random.default_rng(0).standard_normal((3, 2048))
    data = btm.Recording({"y1": 0.01 * s + common, "y2": common + 0.01 * own, "s": s}, 1.0)
    assert codes(btm.fit(data, "y1", ["s"], seed=1, ess=300)) == ["delay-unconstrained"]
    signals = [btm.Signal("t", channels={"y1": "s"})]
    found = btm.fit(data, targets=["y1", "y2"], signals=signals, seed=1, ess=300)
    assert found["y1"].delays["t"].std() < 0.1 and not codes(found["y1"])


def test_a_nearly_singular_matrix_measures_its_quiet_mix():
    rng, mix = np.random.default_rng(0), np.array([1, -2, -1])
    signal, first, second, own = rng.standard_normal((4, 4096))
    noises, gains = [first, second, first - 2 * second + 1e-5 * own], np.array([1.0, 2.0, 0.5])
    channels = {f"y{k}": gains[k] * signal + noises[k] for k in range(3)}
    found = btm.fit(
        btm.Recording(channels | {"s": signal}, 1.0), targets=list(channels), max_delay=0, seed=1
    )
    draws = np.array([result.amplitudes["s"] for result in found.values()])
    assert (
        max(
            abs(pull(*pair))
            for pair in [*zip(draws, gains, strict=True), (mix @ draws, mix @ gains)]
        )
        < 3.5
    )
    assert (mix @ draws).std() < 0.1 * draws[0].std()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": "y1"}, "not both"),
        ({"targets": ["y1", "y1"]}, "twice"),
        ({"signals": ["y2"]}, "one of the targets"),
        ({"signals": [btm.Signal("a", channels={"s": "shared_1"})]}, "not one of the targets"),
        ({"signals": [btm.Signal("s", channels={"y1": "s", "y2": "shared_2"})]}, "another name"),
        ({"share_delay": "s,shared"}, "name 'shared' first"),
        ({"statistic": "f", "psd": 1.0}, "2 by 2 matrix"),
        ({"statistic": "f", "psd": [[1, 2], [2, 1]]}, "Hermitian and positive"),
        ({"targets": None, "target": "y1"}, "only a fit of several"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(btm.InputError, match=words):
        fitted(made(samples=1024), **options)


def test_the_whole_saves_loads_repeats_reports_and_applies(tmp_path, capsys, blank_plots):
    truth, out = made(), tmp_path / "out"
    names = {"y1": "=y<b>1", "y2": "$y_2$"}
    renamed = {names.get(name, name): truth.recording[name] for name in truth.recording.names}
    write_csv(path := tmp_path / "run.csv", btm.Recording(renamed, 1.0))
    shared = btm.Signal("shared", channels={names[k]: v for k, v in truth.channels.items()})
    found = btm.fit(
        path, targets=list(names.values()), signals=[..., shared], seed=1, ess=300, out=out
    )
    record = json.loads((out / "summary.json").read_text())
    assert btm.load(out / "posterior.nc").to_dict() == found.to_dict() == record
    assert json.loads(command(capsys, "fit", "--config", out / "fit.toml", "--json")[1]) == record
    assert np.shape(record["noise_matrix"]["coherence_q05"])[1:] == (2, 2)
    assert "<b>1" not in (out / "report.html").read_text()
    assert (out / "target-2" / "report.html").exists()
    assert not pd.read_csv(out / "noise_matrix.csv")["first"].str.startswith("=").any()
    cleaned = btm.Operator(found)(btm.read(path))
    np.testing.assert_allclose(cleaned["$y_2$"], found["$y_2$"].residual()["$y_2$"])
    applied = json.loads(command(capsys, "apply", out, path, "--json")[1])
    coherences = [np.array(one["noise_matrix"]["coherence"]) for one in (applied, record)]
    assert np.median(coherences[0]) == pytest.approx(np.median(coherences[1]), abs=0.003)
    again = btm.fit(path, config=out / "fit.toml", statistic="f", psd=out / "posterior.nc")
    assert "psd-mismatch" not in codes(again)
    with pytest.raises(btm.InputError, match="one target"):
        btm.campaign([path], calibration=out)


def test_a_matrix_reaches_no_further_than_a_spectrum():
    truth, places = made(), np.array([0.001, 0.015, 0.05, 0.103, 0.3])
    found = fitted(truth, band=(0.02, 0.1))
    unknown = np.isnan(found.noise_matrix()(places)).all(axis=(1, 2))
    assert list(unknown) == [True, False, False, False, True]
    assert list(unknown) == list(np.isnan(found["y1"].noise()(places)))
    with pytest.raises(btm.InputError, match="known only near that fit's band"):
        fitted(truth, statistic="f", psd=found.noise_matrix())
