"""`auto` mends what the warnings name, keeps the simplest model, and leaves what was stated."""

import numpy as np
import pytest
from builders import command
from mixtures import CORNER, GAIN, misses, mixture

import bayes_tm as btm
from bayes_tm import progress
from bayes_tm.cli import lisa
from bayes_tm.data.write import write_csv
from bayes_tm.inference.job import fit as job
from bayes_tm.instruments import lpf

SAMPLES = 8000


def auto(data, *signals, **options):
    return btm.fit(data, "x", list(signals) or None, auto=True, seed=1, **options)


def codes(told):
    return [one.code for one in told]


def modulated(share):
    """`x` holds `s` with a gain of 2 + share * heat. `heat` is slow, and has no noise at all."""
    rng, f = np.random.default_rng(3), np.fft.rfftfreq(2 * SAMPLES)
    s, noise = rng.standard_normal((2, SAMPLES))
    heat = np.fft.irfft(np.fft.rfft(rng.standard_normal(2 * SAMPLES)) * np.exp(-((f / 2e-3) ** 2)))
    heat = heat[:SAMPLES] / heat.std()
    return btm.Recording({"x": (2 + share * heat) * s + 0.3 * noise, "s": s, "heat": heat}, 1)


def test_a_gain_that_follows_a_slow_channel_gets_their_product(tmp_path):
    write_csv(path := tmp_path / "run.csv", modulated(0.7))
    found = auto(path, out=tmp_path / "fit")
    assert [one.details["settings"] for one in found.remedies] == [{"product": ["s", "heat"]}]
    assert found.amplitudes["s*heat"].mean() == pytest.approx(0.7, abs=0.015)
    assert np.median(found.noise().asd) == pytest.approx(0.3 * 2**0.5, rel=0.03)
    assert (
        btm.fit(config=tmp_path / "fit" / "fit.toml").to_dict()["noise"] == found.to_dict()["noise"]
    )
    assert "s*heat" not in auto(path, "s", "heat", time_limit=0.5).couplings


def test_a_curve_on_a_slow_channel_with_no_noise_does_no_harm():
    """Its linear predictor is unstable, and would continue it to 1e80."""
    found = btm.fit(modulated(0), "x", coupling="smooth", seed=1)
    assert np.median(found.noise().asd) == pytest.approx(0.3 * 2**0.5, rel=0.03)
    assert np.nanstd(found.residual()["x"]) == pytest.approx(0.3, rel=0.03)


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


def test_the_demos_stay_as_they_are():
    signals = [*lpf.SIGNALS, lpf.LEAK]
    options = {"band": lpf.BAND, "max_delay": lpf.MAX_DELAY, "auto": True, "seed": 1}
    assert btm.fit(lpf.simulate(seed=1), lpf.TARGET, signals, **options).remedies == []
    x, _ = lisa._combined(1, lisa.DURATION, "X")
    options = {"band": lisa.BAND, "max_delay": 0, "notches": x.notches, "auto": True, "seed": 1}
    assert btm.fit(x.recording, x.target, **options).remedies == []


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
    trials = btm.load(tmp_path / "fit" / "posterior.nc").trials
    assert [trial.kept for trial in trials] == [False, False, True]
    assert trials[-1].model == "'s': gain, drifting in amplitude; robust"
    assert trials[0].score < trials[1].score < trials[2].score
    assert "drifting in amplitude; robust" in page


def test_the_rounds_show_on_request(capsys):
    auto(mixture(1, ["spike"], SAMPLES)[0], progress=True)
    assert "auto, fit 2: Made the fit robust" in capsys.readouterr().err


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


def test_a_remedy_gives_the_ratio_of_the_reported_noise():
    data, _ = mixture(1, ["loud"])
    found, plain = auto(data), btm.fit(data, "x", seed=1)
    ratio = np.median(found.noise().asd) / np.median(plain.noise().asd)
    assert found.remedies[0].details["noise_ratio"] == pytest.approx(ratio, rel=0.1)
    assert ratio < 0.4


def test_a_shared_delay_and_a_constant_do_not_keep_another_signal_from_being_freed():
    data, _ = mixture(1, ["lowpass"], SAMPLES)
    a, b = np.random.default_rng(5).standard_normal((2, SAMPLES))
    channels = {"x": data["x"] + a + b, "s": data["s"], "a": a, "b": b, "flat": np.ones(SAMPLES)}
    found = auto(btm.Recording(channels, 1.0), share_delay="a,b")
    assert [(one.signal, one.details["settings"]) for one in found.remedies] == [
        ("s", {"coupling": "lowpass"})
    ]


def test_the_sampler_runs_once(monkeypatch):
    runs = []
    monkeypatch.setattr(job, "sample", lambda *a, **k: runs.append(a) or btm.sample(*a, **k))
    assert len(auto(mixture(1, ["spike", "lowpass"], SAMPLES)[0]).trials) > 2
    assert len(runs) == 1


def test_a_single_pulse_keeps_its_plain_gain():
    """Between pulses the gain subtracts the signal's own noise, which is no sign of a filter."""
    rng, time = np.random.default_rng(1), np.arange(SAMPLES)
    force = 100 * np.exp(-0.5 * ((time - 3000) / 3) ** 2)
    x, s = np.array([[GAIN], [1]]) * force + 0.05 * rng.standard_normal((2, SAMPLES))
    found = auto(btm.Recording({"x": x, "s": s}, 1.0))
    assert (found.remedies, found.warnings) == ([], [])
    assert found.amplitudes["s"].mean() == pytest.approx(GAIN, abs=0.002)
    echoing = btm.Recording({"x": x + 0.1 * np.roll(force, 8), "s": s}, 1.0)
    assert "residual-coherent" in codes(btm.fit(echoing, "x", seed=1).warnings)


def test_a_mend_of_one_channel_excuses_no_loss_of_another_that_holds_its_name():
    rng, time = np.random.default_rng(1), np.arange(4000)
    force = 100 * np.exp(-0.5 * ((time - 1500) / 3) ** 2)
    x = GAIN * np.convolve(force, 0.2 * 0.8 ** np.arange(60))[: len(time)]
    x, s = np.array([x, force]) + 0.05 * rng.standard_normal((2, len(time)))
    x[3000] = np.nan
    found = auto(btm.Recording({"x": x, "force_x": s}, 1.0), coupling="gain")
    assert (found.remedies, found.amplitudes["force_x"].mean() > 0.5) == ([], True)


def test_a_signal_is_not_subtracted_where_that_adds_noise():
    rng, f = np.random.default_rng(0), np.fft.rfftfreq(SAMPLES)
    source = np.fft.irfft(np.fft.rfft(rng.standard_normal(SAMPLES)) / (1 + (f / 0.1) ** 16))
    x, s = np.array([[GAIN], [1]]) * source + 0.01 * rng.standard_normal((2, SAMPLES))
    data = btm.Recording({"x": x, "s": s}, 1.0)
    asd = [r.noise()(0.3) ** 0.5 / (0.01 * np.sqrt(2)) for r in (auto(data), btm.fit(data, "x"))]
    assert asd == pytest.approx([1, np.sqrt(5)], rel=0.15)


def test_rain_and_dry_days_are_signal():
    from scipy.signal import lfilter

    rng = np.random.default_rng(0)
    rain = (rng.random(4000) < 0.4) * rng.gamma(0.7, 8, 4000)
    soaked = rain / np.hypot(1, rain / 40)  # The heaviest falls partly run off.
    head = lfilter([1], [1, -0.9], soaked) + rng.standard_normal(4000)
    data = btm.Recording({"x": head.round(1), "s": rain.round(1)}, 1.0)
    for found in (auto(data), btm.fit(data, "x", coupling="smooth", robust=True, seed=1)):
        assert not any(c.channel == "s" for c in (found.robust.changes if found.robust else []))
        assert np.isnan(found.residual()["x"]).mean() < 0.08


@pytest.mark.parametrize(
    ("options", "fault", "coupling"),
    [
        ({"statistic": "lambda"}, "lowpass", "lowpass"),
        ({"sampler": "dynesty", "ess": 200}, "lowpass", "lowpass"),
        ({"sampler": "dynesty", "ess": 200}, "drift", "gain"),
    ],
)
def test_it_chooses_among_the_kinds_that_the_statistic_and_the_sampler_take(
    options, fault, coupling
):
    found = auto(mixture(1, [fault], SAMPLES)[0], **options)
    assert (found.couplings["s"].coupling.name, found.couplings["s"].moving) == (coupling, [])


def test_dynesty_never_gets_the_curve_that_no_shape_follows():
    s, noise = np.random.default_rng(0).standard_normal((2, 4000))
    data = btm.Recording({"x": s + 0.7 * np.roll(s, 9) + 0.1 * noise, "s": s}, 1.0)
    found = auto(data, sampler="dynesty", ess=200)
    assert found.log_evidence is not None
    assert "residual-coherent" in codes(found.warnings)
    assert [trial.kept for trial in found.trials if "smooth" in trial.model] == [False]


def test_a_time_limit_keeps_the_best_model_so_far_and_says_so(monkeypatch, tmp_path, capsys):
    data, _ = mixture(1, ["spike", "lowpass"], SAMPLES)
    found = auto(data, time_limit=0)
    assert (found.remedies, codes(found.warnings)[:2]) == ([], ["time-limit", "outlier"])

    # The clock runs out while the third model is being fitted.
    clock, rename = [0.0], progress.Line.rename
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(
        progress.Line, "rename", lambda *a: (rename(*a), clock.append(clock.pop() + 6))
    )
    found = auto(data, time_limit=10)
    assert (codes(found.remedies), codes(found.warnings)[0]) == (["outlier"], "time-limit")


@pytest.mark.parametrize("options", [{"time_limit": 5}, {"time_limit": -1, "auto": True}], ids=str)
def test_a_time_limit_that_means_nothing_is_refused(options):
    with pytest.raises(btm.InputError, match="--time-limit"):
        btm.fit(mixture(0, samples=2000)[0], "x", **options)


@pytest.mark.parametrize("shown", [None, False])
def test_long_work_shows_in_a_log_unless_hidden(monkeypatch, capsys, shown):
    monkeypatch.setattr(progress, "LOG_EVERY", 0.005)
    auto(mixture(1, ["spike"], SAMPLES)[0], progress=shown)
    err = capsys.readouterr().err
    assert (" s: auto, fit 2: Made the fit robust\n" in err) == (shown is None)
    assert "\r" not in err


def test_an_earthquake_in_one_octave_does_not_set_the_coupling_there():
    from scipy.signal import butter, sosfiltfilt, welch

    rng, time = np.random.default_rng(0), np.arange(30_000)
    s, noise, quake = rng.standard_normal((3, len(time)))
    quake = sosfiltfilt(butter(4, [0.03, 0.05], "band", fs=1, output="sos"), quake)
    quake *= 60 * np.exp(-0.5 * ((time - 20_000) / 500) ** 2)
    data = btm.Recording({"x": 0.5 * s + noise + 3 * quake, "s": s + quake}, 1.0)
    found, unweighted = auto(data), btm.fit(data, "x", coupling="smooth", seed=1)
    assert any("band" in change.details for change in found.robust.changes)
    typical = []
    for series in (found.residual()["x"], unweighted.residual()["x"], data["x"]):
        f, psd = welch(series[100:-100], average="median")
        typical.append(np.sqrt(psd[(f > 0.03) & (f < 0.05)].mean()))
    assert typical[0] < 1.1 * typical[2] < 0.6 * typical[1]
