"""What a fit advises is followed as typed, and the complaint goes away."""

import json
import re
import shlex

import numpy as np
import pytest
import scipy.signal
from builders import changed, command, recording, sinusoid

import bayes_tm as btm
from bayes_tm.data.write import write_csv

TIME = np.arange(4096)
FLAG = re.compile(
    r"--(?:delay|amplitude) (?:'[^']+'|\S+=[-\d.e+:]+)|--max-delay [\d.e+]*\d"
    r"|--coupling \S+|--(?:band|exclude) \S+ [-\d.e+]*\d"
)


@pytest.fixture
def fit(capsys, tmp_path):
    """Fit recordings from the command line. Return the JSON, or the refusal."""

    def run(data, flags=""):
        paths = []
        for number, one in enumerate(data if isinstance(data, list) else [data]):
            paths.append(tmp_path / f"run{number}.csv")
            write_csv(paths[-1], one)
        arguments = ["--target", "x", "--seed", "1", "--ess", "400", "--json", *shlex.split(flags)]
        status, out, err = command(capsys, "fit", *paths, *arguments)
        return err if status == 2 else json.loads(out)

    return run


def said(record):
    return {warning["code"]: warning["message"] for warning in reversed(record["warnings"])}


def plus(data, extra):
    return changed(data, x=data["x"] + extra)


def spaced_name():
    data = recording([1], [145.4])
    return btm.Recording({"x": data["x"], "a b=c": data["s1"]}, 1.0)


def hum(frequencies):
    return 100.0 * (np.abs(frequencies - 0.2) < 0.004)


def rolled_off():
    data = recording([0], [0], 16_384)
    return plus(data, 5 * scipy.signal.lfilter(*scipy.signal.butter(2, 0.16), data["s1"]))


@pytest.mark.parametrize(
    ("code", "data", "flags"),
    [
        ("delay-at-bound", recording([1], [-145.4]), ""),
        ("delay-at-bound", recording([1], [3.0]), "--delay s1=0"),
        ("delay-at-bound", recording(), "--max-delay 2.19"),
        ("delay-at-bound", spaced_name(), ""),
        ("amplitude-at-bound", recording(), "--amplitude s1=-5:0"),
        ("amplitude-at-bound", recording(), "--amplitude s1=0:0.99"),
        ("multimodal", sinusoid(2.0, 1.2), ""),
        ("delay-unconstrained", recording([1, 0]), ""),
        ("degenerate-signals", changed(recording(), twin=2 * recording()["s1"]), "--max-delay 3"),
        ("non-stationary", plus(recording(), 30.0 * (TIME == 2000)), ""),
        ("shape-unconstrained", recording([1], [0.3], 1024), "--coupling lowpass --delay s1=0.3"),
    ],
)
def test_the_flag_in_a_warning_mends_it(fit, code, data, flags):
    advice = " ".join(FLAG.findall(said(fit(data, flags))[code]))
    assert said(fit(data, f"{flags} {advice}")) == {}


@pytest.mark.parametrize("flags", ["--max-delay 1900", "--delay s2=-1e308:1e308"])
def test_a_range_too_wide_is_refused_with_one_that_works(fit, flags):
    mended = fit(recording(), f"{flags} {FLAG.search(fit(recording(), flags))[0]}")
    assert mended["signals"]["s2"]["delay"]["mean"] == pytest.approx(-2.2, abs=0.2)
    assert "--delay NAME=LOW:HIGH" in said(mended)["data-dropped"]
    assert said(fit(recording(), "--delay s2=-5:0")) == {}


def test_no_range_is_advised_where_none_would_work(fit):
    assert "delay " not in fit(recording(samples=100)).split(".")[-2]


def test_flags_fix_and_bound_parameters(fit):
    data = recording([1, -0.5, 2], [1.5, 1.5, 4.0])
    record = fit(data, "--amplitude S3=2 --amplitude s1=0:5 --share-delay s1,s2 --delay s2=1:2")
    assert list(record["signals"]) == ["s1", "s2", "s3"]
    assert record["signals"]["s3"]["amplitude"]["sd"] == 0
    assert record["priors"]["amplitude[s1]"] == "uniform(0, 5)"
    assert record["priors"]["delay[s1]"] == "uniform(1, 2)"
    assert record["signals"]["s2"]["delay"] == record["signals"]["s1"]["delay"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--signals s1 --delay s2=0", "not one of the signals"),
        ("--delay s9=0", "no channel 's9'"),
        ("--delay s1=2:1", "low < high"),
        ("--amplitude s1=nan", "amplitude of 's1'"),
        ("--share-delay s1,s2 --delay s1=0 --delay s2=1", "gives them two"),
    ],
)
def test_a_flag_that_makes_no_sense_is_refused(fit, flags, words):
    assert words in fit(recording(), flags)


@pytest.mark.parametrize("flags", ["", "--delay s2=-5:0"])
@pytest.mark.parametrize("idle", [np.full(4096, 3.0), 1.0 * TIME, np.where(TIME % 9, 0, np.nan)])
def test_a_constant_among_the_default_signals_is_left_out(fit, idle, flags):
    record = fit(changed(recording(), idle=idle), flags)
    assert list(record["signals"]) == ["s1", "s2"]
    assert "'idle' is constant" in record["warnings"][-1]["message"]
    assert record["signals"] == fit(recording(), flags)["signals"]


def test_a_notch_outside_the_band_is_remarked_on(fit):
    assert "from 49 to 51 Hz" in said(fit(recording(), "--notch 49 51"))["notch-outside-band"]
    comb = "--notch 0.14 0.16 --notch 0.29 0.31 --notch 0.44 0.46"
    assert said(fit(recording(), comb)) == {}


def test_a_line_that_both_pick_up_goes_with_a_notch(fit):
    data, line = recording([1], [0.3]), recording([0], [0], seed=1, signals=hum)["s1"]
    data = changed(data, x=data["x"] + 2 * line, s1=data["s1"] - line)
    assert "--notch" in said(fit(data))["residual-coherent"]
    assert said(fit(data, "--notch 0.19 0.21")) == {}


@pytest.mark.parametrize("which", [0, 1])
def test_either_remedy_for_a_filter_mends_it_alone(fit, which):
    advice = FLAG.findall(said(fit(rolled_off()))["residual-coherent"])
    assert advice[0] == "--coupling s1=smooth"
    assert said(fit(rolled_off(), advice[which])) == {}


def test_advice_does_not_repeat_what_was_done(fit):
    data = recording([1], [0])
    done = "--signals s1,s1:d1 --share-delay s1,s1:d1 --notch 0.3 0.31"
    message = said(fit(plus(data, 30 * np.cumsum(data["s1"])), done))["residual-coherent"]
    assert "--share-delay" not in message
    assert "--notch" not in message


def test_a_range_of_values_has_two_ends(fit):
    wave = np.sin(2 * np.pi * 0.0731 * TIME)
    noise = np.random.default_rng(1).standard_normal((2, 4096))
    data = btm.Recording({"x": -20 * wave + 0.2 * noise[0], "s": wave + 0.01 * noise[1]}, 1.0)
    message = said(fit(data, "--band 0.064 0.12"))["residual-coherent"]
    assert not re.search(r"from (\S+) to \1\b", message)
    assert "the amplitude is" in message


@pytest.mark.parametrize(("amplitude", "delay"), [(1.25, 0.3), (1, 0.6), (-1, 0.3), (1, 6.0)])
def test_recordings_that_disagree_are_told_apart(fit, amplitude, delay):
    both = [recording(), recording([amplitude, -0.5], [delay, -2.2], seed=1)]
    found = fit(both)["warnings"]
    assert [(w["code"], w["signal"]) for w in found] == [("recordings-disagree", "s1")]
    values = [[one["amplitude"], one["delay"]] for one in found[0]["details"]["recordings"]]
    np.testing.assert_allclose(values, [[1, 0.3], [amplitude, delay]], atol=0.07)
    assert [said(fit(one)) for one in both] == [{}, {}]


def test_recordings_that_agree_do_not_disagree(fit):
    """At a rate of 1e-3, one in these 10 fits has odds of 1 %."""
    for seed in range(10):
        three = [recording([1, 0], seed=3 * seed + k, samples=1024 << k) for k in range(3)]
        assert list(said(fit(three))) == ["delay-unconstrained"]


def test_one_filter_in_both_recordings_is_still_a_filter(fit):
    both = [recording([1], [0], seed=seed) for seed in (0, 1)]
    assert list(said(fit([plus(d, 0.5 * np.roll(d["s1"], 4)) for d in both]))) == [
        "residual-coherent"
    ]


@pytest.mark.parametrize("seed", range(3))
def test_leakage_is_not_matched_to_a_glitch(fit, seed):
    rng = np.random.default_rng(seed)
    wave = sum(np.sin(2 * np.pi * (tone * TIME + rng.random())) for tone in (0.041, 0.044, 0.083))
    glitch = 3 * np.exp(-(((TIME - 950) / 10) ** 2))
    data = btm.Recording({"x": 2 * wave + 0.1 * rng.standard_normal(4096) + glitch, "s": wave}, 1.0)
    found = said(fit(data, "--band 0.009 0.026"))
    assert "delay-at-bound" not in found
    assert "has no power in this band" in found["delay-unconstrained"]
    assert "delay-unconstrained" not in said(fit(data))


def test_noise_added_in_some_bands_does_not_cancel_what_is_removed_in_others(fit):
    data = recording([2], [0], 12_000, signals=lambda f: 25.0 * (f < 0.08))
    time = np.arange(12_000)
    found = fit(changed(data, s1=np.interp(time, time[::5], data["s1"][::5])))["signals"]["s1"]
    assert found["log_bayes_factor"] > 1000
    assert found["share"] > 0.1
