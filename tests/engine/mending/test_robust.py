"""A robust fit with each kind of coupling and statistic, and what its result says and holds."""

import json

import numpy as np
import pytest
from builders import STATISTICS, changed, codes, fit, pull, warning
from matplotlib.figure import Figure

import bayes_tm as btm
from bayes_tm.inference.operator import Operator
from bayes_tm.instruments import lpf
from bayes_tm.instruments.generic import random_experiment
from bayes_tm.likelihoods import statistic

COUNT, DELAY = 6000, 1.3


def channels(seed=0, noise=0.5, response=lambda f: 2.0, shape=lambda f: 1.0):
    rng, f = np.random.default_rng(seed), np.fft.rfftfreq(2 * COUNT)
    source = np.fft.rfft(rng.standard_normal(2 * COUNT)) * shape(f)
    x, s = np.fft.irfft([source * response(f) * np.exp(-2j * np.pi * f * DELAY), source])[:, :COUNT]
    return {"x": x + noise * rng.standard_normal(COUNT), "s": s.copy()}


def holed(given, share, *names):
    rng = np.random.default_rng(9)
    return given | {n: np.where(rng.random(COUNT) < share, np.nan, given[n]) for n in names}


def spoilt(given):
    """A spike in the signal, a dropout in the target, and one sample in a hundred missing."""
    given = holed(given, 0.01, "x", "s")
    given["s"][1500], given["x"][3500:3900] = 3000.0, 0.0
    return btm.Recording(given, 1.0)


def robust(data, **options):
    data = btm.Recording(data, 1.0) if isinstance(data, dict) else data
    return btm.sample(btm.Phi(btm.Model(data, "x", robust=True, **options)), seed=1, ess=300)


def level(result):
    noise = result.noise() if isinstance(result, btm.Result) else result.noise
    return np.sqrt(np.average(noise.psd, weights=noise.high - noise.low) / 2)


@pytest.fixture(scope="module")
def mixed():
    data = spoilt(channels())
    return data, robust(data)


def test_three_faults_at_once_are_mended_and_listed(mixed):
    data, result = mixed
    assert abs(pull(result.amplitudes["s"], 2)) < 3 and abs(pull(result.delays["s"], DELAY)) < 3
    assert level(result) == pytest.approx(0.5, rel=0.04)
    done = {(c.action, c.code, c.channel): c for c in result.robust.changes}
    assert done["filled", "outlier", "s"].spans == [[1500, 1500]]
    assert done["cut", "dropout", "x"].spans == [[3500, 3899]]
    assert done["filled", "data-dropped", "s"].samples == np.isnan(data["s"]).sum()
    assert len(done) == 4
    assert "Filled in 1 outlying sample of 's', at 1500 s." in result.summary()


def test_the_data_are_untouched_and_no_invented_sample_comes_out(mixed):
    data, result = mixed
    for name in data.names:
        np.testing.assert_array_equal(data[name], spoilt(channels())[name])
    np.testing.assert_array_equal(result.series()["target"], data["x"])
    residual = result.residual()["x"]
    lost = np.r_[np.flatnonzero(np.isnan(data["s"][:-2])), 1500]
    assert np.isnan(residual[np.isnan(data["x"]) | (data["x"] == 0)]).all()
    assert np.isnan(residual[lost + 1]).all() and np.isnan(residual[lost + 2]).all()
    assert np.isfinite(residual).mean() > 0.85
    assert np.nanstd(residual) < 0.7


def test_the_changes_are_stored_reported_and_marked(mixed, tmp_path):
    result = mixed[1]
    result.save(tmp_path / "fit.nc")
    loaded = btm.load(tmp_path / "fit.nc")
    assert loaded.robust == result.robust
    assert json.loads(json.dumps(loaded.to_dict(), allow_nan=False))["robust"]["error_factor"] > 1
    assert "Left out 400 dead samples" in loaded._repr_html_()
    marks = loaded.plot_series(fig=Figure()).axes[2]
    rows = {tuple(label.get_text().split()) for label in marks.get_yticklabels()}
    assert rows == {("x", "cut"), ("x", "filled"), ("s", "filled")}
    assert max(bar.get_width() for bar in marks.patches) == pytest.approx(400, abs=10)


@pytest.mark.parametrize("coupling", ["lowpass", "smooth"])
def test_a_filter_is_fitted_and_applied_through_the_same_faults(coupling):
    def response(f):
        return 2 / (1 + 1j * f / 0.03)

    result = robust(
        spoilt(channels(0, 0.05, response)), signals=[btm.Signal("s", coupling=coupling)]
    )
    f = np.array([0.01, 0.03, 0.1])
    draws = result.response("s", f).draws * np.exp(2j * np.pi * f * DELAY)
    assert np.all(np.abs(draws.mean(axis=0) - response(f)) < 3 * draws.std(axis=0))
    assert level(result) == pytest.approx(0.05, rel=0.05)
    other = spoilt(channels(1, 0.05, response))
    found = Operator(result).measure(other)
    assert level(found) == pytest.approx(0.05, rel=0.05)
    assert {change.code for change in found.robust.changes} == {
        "outlier",
        "dropout",
        "data-dropped",
    }
    np.testing.assert_array_equal(Operator(result)(other)["x"], found.residual["x"])


def test_a_plain_operator_names_the_fault_and_not_the_calibration(mixed):
    other = channels(2)
    other["s"][2000] = 1e4
    found = Operator(mixed[1], robust=False).measure(btm.Recording(other, 1.0))
    assert found.robust is None and level(found) > 100
    assert "residual-coherent" not in codes(found)
    assert warning(found, "outlier").details["spans"] == [[2000, 2000]]


@pytest.mark.parametrize(("share", "most"), [(0.01, 1.15), (0.1, 1.3)])
@pytest.mark.parametrize("name", STATISTICS)
def test_missing_samples_widen_the_errors_but_little(name, share, most):
    def error(given):
        model = btm.Model(btm.Recording(given, 1.0), "x", robust=True)
        psd = (lambda f: 0.5 + 0 * f) if name in ("f", "gaussian") else None
        return btm.maximize(statistic(name, model, psd)).amplitude_errors["s"]

    assert 1 + share / 2 < error(holed(channels(), share, "x", "s")) / error(channels()) < most


def test_fills_keep_up_with_a_signal_to_noise_ratio_of_1e5():
    result = robust(holed(channels(noise=2e-5), 0.05, "x", "s"))
    assert abs(pull(result.amplitudes["s"], 2)) < 3
    assert level(result) == pytest.approx(2e-5, rel=0.05)


def test_slow_wander_of_the_noise_does_not_enter_the_fills():
    run = random_experiment(np.random.default_rng(0), 1, 100_000)
    x = np.where(np.arange(100_000) % 101 == 50, np.nan, run.recording["x"])
    one = btm.Model(changed(run.recording, x=x), "x", robust=True).examined[0]
    errors = (one.recording["x"] - run.recording["x"])[np.isnan(x)]
    assert errors.std() == pytest.approx(np.diff(run.noise).std(), rel=0.1)
    assert list(one.verdict) == [] and one.mending.level is None


def test_too_few_samples_are_not_passed_off_as_a_fit():
    given = {name: values[:1500] for name, values in holed(channels(), 0.8, "x").items()}
    with pytest.raises(btm.InputError) as refusal:
        btm.Model(btm.Recording(given, 1.0), "x")
    assert "--robust" not in str(refusal.value)
    assert warning(robust(given), "data-dropped").details["what"] == "information"


def test_long_gaps_do_not_advise_filling():
    given = channels()
    given["x"][np.arange(COUNT) % 500 < 100] = np.nan
    assert not warning(fit(btm.Recording(given, 1.0)), "data-dropped").details["robust"]


def test_one_glitch_in_both_channels_is_not_taken_for_the_coupling():
    given = channels()
    given["x"][2000] = given["s"][2000] = 5000.0
    plain = fit(btm.Recording(given, 1.0))
    assert plain.amplitudes["s"].mean() == pytest.approx(1, abs=0.01)
    assert {w.details["channel"] for w in plain.warnings if w.code == "outlier"} == {"x", "s"}
    assert abs(pull(robust(given).amplitudes["s"], 2)) < 3


def test_a_spike_that_only_the_residual_shows_is_put_down_to_its_signal():
    given = channels(noise=0.01)
    given["s"][2000] += 3
    (change,) = robust(given).robust.changes
    assert (change.channel, change.spans) == ("s", [[2000, 2000]])


def test_an_event_that_the_target_follows_stays_in_an_uncoupled_witness_too():
    given, rng = channels(), np.random.default_rng(5)
    shake = np.zeros((2, COUNT))
    shake[:, 3000:3100] = 100 * rng.standard_normal((2, 100))
    s = given["s"] + shake[0]
    given = {"x": 2 * s + rng.standard_normal(COUNT), "s": s, "u": given["x"][::-1] + shake[1]}
    assert robust(given).robust.changes == []


def test_a_held_command_that_the_target_follows_is_no_slower_channel():
    given = channels()
    held = given["s"][np.arange(COUNT) // 5 * 5]
    followed = btm.Recording({"x": 2 * held + 0.5 * given["s"][::-1], "s": held}, 1.0)
    assert codes(fit(followed)) == []
    # The target follows what lay between the samples, which no resampling can bring back.
    folded = warning(robust(given | {"s": held}), "slower-channel")
    assert "folded" in folded.message and not folded.details["robust"]


def test_a_slow_target_is_fitted_under_its_own_rate_and_keeps_its_own_samples():
    given = channels(noise=0.1, shape=lambda f: 2.5 * (f < 0.08))
    result = robust(given | {"x": given["x"][np.arange(COUNT) // 5 * 5]})
    assert result.description.band[1] == pytest.approx(0.09)
    assert abs(pull(result.amplitudes["s"], 2)) < 3 and abs(pull(result.delays["s"], DELAY)) < 3
    assert set(np.flatnonzero(np.isfinite(result.residual()["x"])) % 5) == {0}


def test_rounding_that_cannot_be_mended_stays_named():
    given = channels(noise=0.05)
    found = warning(robust(given | {"x": np.round(given["x"])}), "quantised")
    assert (found.details["role"], found.details["robust"]) == ("target", False)
    slow = channels(noise=0.05, shape=lambda f: 30 / (1 + (f / 0.002) ** 2))
    slow["s"] = np.round(2 * slow["s"]) / 2
    assert warning(robust(slow), "quantised").details["kinds"] == ["slow"]
    assert fit(btm.Recording(slow, 1.0), band=(0, 0.004)).amplitudes["s"].mean() > 1.9


def test_each_recording_has_its_own_faults_and_noise_level():
    first, second = channels(0), channels(1)
    first["s"][2000] = 1e4
    second["x"][4000:] += 5 * np.random.default_rng(3).standard_normal(2000)
    data = [btm.Recording(given, 1.0, start=100.0) for given in (first, second)]
    assert warning(fit(data), "outlier").message.startswith("'s' in recording 1 has 1 spike")
    result = robust(data)
    assert [(c.action, c.recording) for c in result.robust.changes] == [
        ("filled", 0),
        ("weighted", 1),
    ]
    steady, loud = result.robust.noise_level
    assert steady is None and loud.start[-1] == pytest.approx(4100, abs=40)
    assert [loud.level[0], loud.level[-1]] == pytest.approx([1, 10], rel=0.05)
    assert abs(pull(result.amplitudes["s"], 2)) < 3


def test_a_channel_that_is_both_a_derivative_target_and_a_signal_is_mended_once():
    data = lpf.simulate(20_000, seed=1)
    x12 = np.array(data["x12"])
    x12[9000] += 1e-7
    x12[12_000:12_005] = np.nan
    setting = lpf.TARGET, [*lpf.SIGNALS, lpf.LEAK], lpf.BAND, lpf.MAX_DELAY
    whole = btm.maximize(btm.Phi(btm.Model(data, *setting)))
    model = btm.Model(changed(data, x12=x12), *setting, robust=True)
    assert np.all(np.abs(btm.maximize(btm.Phi(model)).parameters - whole.parameters) < whole.errors)
    assert model.examined[0].mending.invented["x12"].argmax() == 9000


def test_robust_is_true_or_false():
    with pytest.raises(btm.InputError, match="robust is 'no': give True or False"):
        btm.Model(btm.Recording(channels(), 1.0), "x", robust="no")


def test_fills_that_a_spike_has_spoilt_leave_no_steps_in_a_sound_target():
    def response(f):
        return 2 / (1 + 1j * f / 0.03)

    signals = [btm.Signal("s", coupling="lowpass")]
    operator = Operator(robust(spoilt(channels(0, 0.05, response)), signals=signals))
    for seed in range(3, 6):
        changes = operator.measure(spoilt(channels(seed, 0.05, response))).robust.changes
        assert [c.channel for c in changes if c.code == "outlier"] == ["s"]
