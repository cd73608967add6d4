"""`auto` mends what the warnings name, keeps the simplest model, and leaves what was stated."""

import numpy as np
import pytest
from builders import command
from mixtures import CORNER, GAIN, NOISE, misses, mixture

import bayes_tm as btm
from bayes_tm.cli import lisa
from bayes_tm.data.write import write_csv
from bayes_tm.inference.choice.model_selection import Trial, advantage
from bayes_tm.instruments import lpf
from bayes_tm.model.plan import Plan

SAMPLES = 8000


def auto(data, *signals, **options):
    return btm.fit(data, "x", list(signals) or None, auto=True, seed=1, **options)


def codes(told):
    return [one.code for one in told]


def test_clean_data_are_fitted_as_without_it():
    data, _ = mixture(0)
    assert auto(data).to_dict() == btm.sample(btm.Phi(btm.Model(data, "x")), seed=1).to_dict()


@pytest.mark.parametrize(
    ("fault", "code", "settings"),
    [
        ("spike", "outlier", {"robust": True}),
        ("dropout", "dropout", {"robust": True}),
        ("missing", "data-dropped", {"robust": True}),
        ("loud", "non-stationary", {"robust": True}),
        ("late", "delay-at-bound", {"delay": pytest.approx([701.3, 701.3], abs=15)}),
        ("lowpass", "residual-coherent", {"coupling": "lowpass"}),
        ("drift", "coupling-drifts", {"drift": "amplitude"}),
    ],
)
def test_one_fault_gets_its_one_remedy(fault, code, settings):
    data, response = mixture(1, [fault])
    hinted = [w for w in btm.fit(data, "x", seed=1).warnings if "--auto" in w.message]
    assert hinted[0].code == code
    found = auto(data)
    (remedy,) = found.remedies
    assert (remedy.code, remedy.details["settings"]) == (code, settings)
    errors, level = misses(found, response)
    assert (errors < 3, level, found.warnings) == (True, pytest.approx(1, abs=0.05), [])


@pytest.mark.parametrize(
    "faults",
    [
        ("spike", "late", "lowpass"),
        ("missing", "pickup", "drift"),
        ("dropout", "lowpass", "drift"),
        ("step", "coarse", "clock"),
    ],
    ids="+".join,
)
def test_three_faults_at_once(faults):
    data, response = mixture(2, faults)
    errors, level = misses(auto(data), response)
    assert errors < 3
    assert level == pytest.approx(1, abs=0.05)


def test_data_that_a_plain_fit_refuses_are_mended():
    data, _ = mixture(0, samples=SAMPLES)
    lost = np.where(np.random.default_rng(0).random(SAMPLES) < 0.1, np.nan, 1.0)
    gappy = btm.Recording({name: data[name] * lost for name in data.names}, 1.0)
    assert auto(gappy).amplitudes["s"].mean() == pytest.approx(GAIN, abs=0.03)
    with pytest.raises(btm.InputError, match="--robust"):
        auto(gappy, robust=False)


def test_a_line_that_decides_the_fit_is_left_out():
    data, _ = mixture(0)
    line = 30 * np.sin(1.07 * data.times + np.array([[-1.07 * 1.3], [0]])) * [[2.012], [1]]
    found = auto(btm.Recording({"x": data["x"] + line[0], "s": data["s"] + line[1]}, 1.0))
    assert codes(found.remedies) == ["shared-line"]
    assert abs(found.amplitudes["s"].mean() - GAIN) < 3 * found.amplitudes["s"].std()


def test_only_the_signal_that_needs_it_is_freed():
    (data, _), (other, _) = mixture(0, ["lowpass"]), mixture(1)
    echo = np.convolve(other["s"], np.r_[1, np.zeros(6), 0.6])[: len(other)]
    plain = np.random.default_rng(5).standard_normal(len(data))
    channels = {"x": data["x"] + echo + plain, "s": data["s"], "echo": other["s"], "plain": plain}
    found = auto(btm.Recording(channels, 1.0))
    kinds = {name: entry["coupling"] for name, entry in found.to_dict()["signals"].items()}
    assert kinds == {"s": "lowpass", "echo": "smooth", "plain": "gain"}
    assert found.parameters["s"]["frequency"].mean() == pytest.approx(CORNER, rel=0.05)


@pytest.mark.parametrize(
    ("fault", "stated"),
    [
        ("spike", {"robust": False}),
        ("late", {"max_delay": 20}),
        ("late", {"delay": {"s": (0, 5)}}),
        ("lowpass", {"coupling": "gain"}),
        ("lowpass", {"signals": [btm.Signal("s", coupling="gain")]}),
        ("lowpass", {"delay": {"s": 2.0}}),
        ("drift", {"amplitude": {"s": 2.0}}),
    ],
)
def test_what_was_stated_stays(fault, stated):
    found = btm.fit(mixture(1, [fault])[0], "x", auto=True, seed=1, **stated)
    assert found.remedies == []
    assert found.warnings
    assert not any("--auto" in warning.message for warning in found.warnings)


def test_a_filtered_copy_of_the_noise_is_not_subtracted():
    from scipy.signal import lfilter

    x, hiss = np.random.default_rng(0).standard_normal((2, SAMPLES))
    data = btm.Recording({"x": x, "s": lfilter([0, 0.1], [1, -0.9], x) + 0.001 * hiss}, 1.0)
    free = btm.fit(data, "x", coupling="smooth", seed=1)
    assert np.median(free.noise().asd) < 0.1
    assert np.median(auto(data).noise().asd) > 0.9 * np.median(btm.fit(data, "x").noise().asd)


def test_the_demos_stay_as_they_are():
    signals = [*lpf.SIGNALS, lpf.LEAK]
    options = {"band": lpf.BAND, "max_delay": lpf.MAX_DELAY, "auto": True, "seed": 1}
    assert btm.fit(lpf.simulate(seed=1), lpf.TARGET, signals, **options).remedies == []
    x, _ = lisa._combined(1, lisa.DURATION, "X")
    options = {"band": lisa.BAND, "max_delay": 0, "notches": x.notches, "auto": True, "seed": 1}
    assert btm.fit(x.recording, x.target, **options).remedies == []


def test_a_model_that_is_richer_for_nothing_has_no_advantage():
    def trial(data, coupling):
        plan = Plan("x", (btm.Signal("s", coupling=coupling),))
        model = btm.Model(data, **plan.arguments())
        return Trial(plan, model, btm.sample(btm.Phi(model), seed=1))

    data, _ = mixture(3)
    assert -15 < advantage(trial(data, "smooth"), trial(data, "gain")) < 3
    data, _ = mixture(3, ["lowpass"])
    richer, plain = trial(data, "smooth"), trial(data, "gain")
    before = plain.result.noise()
    expected = len(data) * (before.high - before.low) @ np.log(before.psd / (2 * NOISE**2))
    assert advantage(richer, plain) == pytest.approx(0.9 * expected, rel=0.15)


def test_the_summary_the_page_and_the_store_lead_with_the_remedies(tmp_path, capsys):
    write_csv(tmp_path / "run.csv", mixture(1, ["spike", "drift"], SAMPLES)[0])
    words = ("fit", tmp_path / "run.csv", "--target", "x", "--auto", "--out", tmp_path / "fit")
    status, out, _ = command(capsys, *words)
    assert status == 0
    assert out.index("[outlier]") < out.index("[coupling-drifts]") < out.index("amplitude  ")
    assert "The fit now passes its checks." in out
    page = (tmp_path / "fit" / "report.html").read_text("utf-8")
    assert page.index("Made the fit robust") < page.index("Amplitudes and delays")
    first, second = btm.load(tmp_path / "fit" / "posterior.nc").remedies
    assert first.details["noise_ratio"] < second.details["noise_ratio"] < 1


def test_the_rounds_show_on_request(capsys):
    auto(mixture(1, ["spike"], SAMPLES)[0], progress=True)
    assert "auto, fit 2: Made the fit robust" in capsys.readouterr().err


@pytest.mark.parametrize("strength", [1e-3, 3e-3])
def test_weak_injections_do_not_free_a_loop_to_subtract_its_noise(strength):
    data = lpf.simulate(seed=1, duration=40_000, strength=strength, offsets=lpf.AT_REST)
    options = {"target": lpf.TARGET, "band": lpf.BAND, "seed": 1}
    known = [btm.Signal(name, **values) for name, values in lpf.truth().items()]
    found = btm.fit(data, signals=[signal.name for signal in known], auto=True, **options)
    assert found.remedies == []
    true, f = btm.fit(data, signals=known, **options).noise(), np.geomspace(4e-4, 0.05, 8)
    assert np.all(found.noise()(f) > 0.85 * true(f))


def test_a_blow_and_its_ringing_are_not_weighted_away(outside_data):
    path = outside_data / "formats" / "long_single_header_multi_ch.lvm"
    found = btm.fit(path, "m_1", ["F"], auto=True, seed=1)
    assert found.relevance["F"].log_bayes_factor > 1000


@pytest.mark.parametrize("faults", [[], ["lowpass"]], ids=str)
def test_a_signal_whose_clock_is_late_is_found(faults):
    data, response = mixture(1, faults)
    late = btm.Recording({"x": data["x"][200:], "s": data["s"][:-200]}, 1.0)
    errors, level = misses(auto(late), lambda f: response(f) * np.exp(2j * np.pi * f * 200))
    assert (errors < 3, level) == (True, pytest.approx(1, abs=0.05))
