"""A campaign from files to its table: what it shares with a fit, and what it refuses."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from builders import changed, command, recording
from missions import DAY, LAUNCH, QUICK, codes, quick, small_campaign, write_run, write_runs

import bayes_tm as btm
from bayes_tm.campaigns.measure import _log_asd
from bayes_tm.data.write import write_csv
from bayes_tm.instruments.generic import PowerLaw


@pytest.fixture(scope="module")
def calibration():
    data = recording([2.0], [0.0], 1024, 99)
    return btm.fit({"x [m]": data["x"], "s [V]": data["s1"]}, "x", fs=1, max_delay=0, seed=1)


def test_a_campaign_of_27_runs_finds_its_slope_and_scatter(tmp_path):
    """Each bound is at three errors."""
    logs = -0.02 * (np.arange(27) - 13) + 0.15 * np.random.default_rng(1).standard_normal(27)
    found = quick([write_run(tmp_path / f"{k}.csv", k, asd=np.exp(v)) for k, v in enumerate(logs)])
    (trend,) = found.trends
    for draws, truth in ((trend.slope, -0.02), (trend.scatter, 0.15), (trend.asd, 1.0)):
        assert abs(draws.mean() - truth) < 3 * draws.std() < abs(truth)
    assert trend.scatters
    assert trend.middle == pytest.approx(LAUNCH + 13 * DAY + 511.5, abs=1e-3)
    assert not found.warnings
    assert not small_campaign().trends[1].scatters
    assert "< " in small_campaign().summary()


def test_a_row_is_the_fit_of_its_piece_with_every_option(tmp_path):
    data = recording([2.0], [0.4], 4096)
    onset = np.clip(data.times - 700, 0, None)
    extra = 150 * onset * np.exp(-onset / 20) / 400 + 1e-3 * data.times + np.sin(0.5 * data.times)
    write_csv(path := tmp_path / "run.csv", changed(data, x=data["x"] + extra))
    (tmp_path / "fit.toml").write_text('files = ["run.csv"]\ntarget = "x"\nglitches = true')
    options = {"decimate": 2, "robust": True, "trend": 1, "tones": [0.5 / 2 / np.pi], "ess": 100}
    options |= {"exclude": [(3000, 3050)], "at": [0.03], "rms": [(0.01, 0.1)], "allan": "phase"}
    found = btm.campaign(config=tmp_path / "fit.toml", workers=1, **options)
    (run,) = found.to_dict()["runs"]
    alone = btm.fit(path, "x", glitches=True, seed=run["seed"], **options).to_dict()
    assert run["glitches"] == len(alone["glitches"]) == 1
    assert all(run[key] == alone[key] for key in ("signals", "trend", "tones", "warnings"))
    assert all(run[key] == alone["spectrum"][0][key] for key in ("at", "rms", "allan"))
    row = found.table.iloc[0]
    assert row["asd_error[0.03]"] == run["at"][0]["asd"]["sd"]
    assert row["delay[s1]"] == run["signals"]["s1"]["delay"]["mean"]
    assert row["trend[1]"] == pytest.approx(1e-3, rel=0.2)
    assert found.trends == []
    assert "this campaign has 1" in found.warnings[-1].message


def test_auto_and_a_smooth_coupling_pass_through(tmp_path):
    write_csv(path := tmp_path / "late.csv", recording([2.0], [30.0], 2048))
    found = btm.campaign(path, "x", auto=True, ess=100, workers=1)
    assert found.table["delay[s1]"][0] == pytest.approx(30, abs=0.1)
    assert found.to_dict()["runs"][0]["remedies"]
    assert found.frequencies == [0.01, 0.1]
    found = btm.campaign(write_runs(tmp_path, 1), "x", coupling="smooth", ess=100, workers=1)
    assert found.to_dict()["runs"][0]["signals"]["s"]["coupling"] == "smooth"
    assert found.table["amplitude[s]"][0] == pytest.approx(2, abs=0.15)


def test_a_row_is_what_apply_gives(tmp_path, calibration):
    (path,), extras = write_runs(tmp_path, 1), {"glitches": True, "trend": 1, "tones": [0.2]}
    extras["notches"] = np.array([[0.3, 0.32]])
    found = btm.campaign(path, calibration=calibration, at=0.1, workers=1, **extras)
    alone = btm.Operator(calibration).measure(btm.read(path), **extras)
    expected = (alone.spectrum().draws(0.1) ** 0.5).mean()
    assert found.table["asd[0.1]"][0] == pytest.approx(expected, rel=1e-9)
    assert found.table["tone[0.2]"][0] == pytest.approx(alone.tones[0].amplitude.mean())
    assert "signals" not in found.to_dict()["runs"][0]
    with pytest.raises(btm.InputError, match="no amplitude or delay was fitted"):
        found.plot_couplings()


def test_a_calibrations_error_is_told_from_a_runs_own(calibration):
    def errors(power):
        data = recording([2.0], [0.0], 1024, 5, signals=PowerLaw(power))
        data = btm.Recording({"x": data["x"], "s": data["s1"]}, 1.0)
        spectrum = btm.Operator(calibration).measure(data).spectrum()
        return *_log_asd(spectrum, 0.1, True)[1:], np.log(spectrum.draws(0.1)).std() / 2

    own, shared, _ = errors(1.0)
    assert shared < 0.3 * own
    loud_own, shared, whole = errors(1e3)
    assert loud_own == pytest.approx(own, rel=0.3)
    assert shared > 4 * own
    assert np.hypot(loud_own, shared) == pytest.approx(whole, rel=0.05)


def test_each_bad_file_is_a_row_with_its_cause(tmp_path):
    paths = write_runs(tmp_path)
    (tmp_path / "corrupt.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(200))
    (tmp_path / "empty.csv").touch()
    write_run(tmp_path / "other.csv", 3, names=("y", "z"))
    write_run(tmp_path / "signal.csv", 4, names=("x [m]", "t"))
    write_run(tmp_path / "nm.csv", 5, names=("x [nm]", "s [V]"))
    write_run(tmp_path / "stub.csv", 6, samples=20)
    shutil.copy(paths[0], tmp_path / "copy.csv")
    causes = {
        "corrupt.h5": "damaged",
        "empty.csv": "it is empty",
        "other.csv": "there is no channel 'x'",
        "signal.csv": "its channels are ['t', 'x']",
        "nm.csv": "'x' is in nm, but in m",
        "stub.csv": "too little data",
        "copy.csv": "same samples as 'run0.csv'",
        "absent.csv": "no such file",
    }
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        causes["pipe"] = "is a pipe"
    found = quick([*paths, *(tmp_path / name for name in causes)], at=[0.02, 0.1])
    table = found.table.set_index("name")
    for name, cause in causes.items():
        assert cause.lower() in table["error"][name].lower(), table["error"][name]
        assert np.isnan(table["asd[0.1]"][name])
    assert not table["error"].str.contains(f"InputError|{tmp_path.name}").any()
    assert table["start"]["stub.csv"] == LAUNCH + 6 * DAY
    assert found.to_dict()["trends"] == small_campaign().to_dict()["trends"]
    assert not found.complete
    # With the signals named, as the row advises, the file that lacks one says so.
    assert "no channel 's'" in quick(tmp_path / "signal.csv", signals="s").runs[0].error


def test_a_long_file_is_cut_and_a_short_last_piece_keeps_what_it_reaches(tmp_path):
    path = write_run(tmp_path / "long.csv", 0, start=0.0, samples=3 * 1024 + 300)
    found = quick(path, every=1024, at=[0.004, 0.1], exclude=[(1e5, 2e5)])
    assert list(found.table["name"]) == [f"long.csv #{k}" for k in (1, 2, 3, 4)]
    assert list(found.table["start"]) == [0, 1024, 2048, 3072]
    assert list(found.table["asd[0.004]"].isna()) == [False, False, False, True]
    assert [len(trend.points) for trend in found.trends] == [3, 4]
    assert {"out-of-reach", "exclusion-unused"} <= codes(found)
    assert "read-whole" not in codes(found)
    assert found.complete


def test_a_format_that_is_read_whole_says_so_and_one_sample_over_is_no_failure(tmp_path):
    from scipy.io import savemat

    data = recording([2.0], [0.0], 1025)
    savemat(tmp_path / "run.mat", {name: data[name] for name in data.names})
    found = quick(tmp_path / "run.mat", every=512, fs=1, decimate=2)
    assert codes(found) >= {"read-whole", "short-remainder"}
    assert found.complete
    assert "too short" in found.runs[2].error


def test_channels_in_files_of_their_own_are_joined_piece_by_piece(tmp_path):
    data = recording([2.0], [0.0], 2048)
    for name in data.names:
        write_csv(tmp_path / f"{name}.csv", data.select([name]))
    write_csv(tmp_path / "both.csv", data)
    joined = quick([tmp_path / "x.csv", tmp_path / "s1.csv"], join=True, every=1024)
    expected = quick(tmp_path / "both.csv", every=1024).table
    pd.testing.assert_frame_equal(joined.table.drop(columns="name"), expected.drop(columns="name"))
    write_csv(tmp_path / "s1.csv", btm.Recording({"s1": data["s1"][300:]}, 1.0, 300.0))
    late = quick([tmp_path / "x.csv", tmp_path / "s1.csv"], join=True, every=1024)
    assert "start together" in late.runs[0].warnings[0].message
    apart = quick([tmp_path / "x.csv", tmp_path / "s1.csv"], join=True, every=256)
    assert "start together" in apart.runs[0].error


def test_files_that_each_count_from_zero_have_no_slope(tmp_path):
    found = quick(write_runs(tmp_path, start=0.0))
    assert codes(found) == {"no-common-clock"}
    (trend,) = found.to_dict()["trends"]
    assert trend["slope"] is None
    assert trend["asd"]["median"] == pytest.approx(1, abs=0.1)
    assert "no common clock" in found.summary()


def test_runs_that_overlap_or_have_another_clock_stay_out_of_the_trend(tmp_path):
    paths = write_runs(tmp_path)
    paths.append(write_run(tmp_path / "again.csv", 7, start="2016-03-02T00:08:00"))
    paths.append(write_run(tmp_path / "undated.csv", 8, start=0.0, fs=2.0, names=("x", "s")))
    found = quick(paths, at=[0.02, 0.1])
    assert list(found.table["warnings"]) == ["", "", "", "overlap", "other-clock"]
    assert list(found.table["in_trend"]) == [True, True, True, False, False]
    assert not found.table["asd[0.1]"].isna().any()
    assert found.to_dict()["trends"] == small_campaign().to_dict()["trends"]
    assert {"mixed-rates", "mixed-units"} <= codes(found)
    assert "mixed-units" not in codes(quick(paths[3:], units={"x": "m"}))


def test_a_frequency_outside_the_band_is_said_to_be(tmp_path):
    found = quick(write_runs(tmp_path), band=(0.01, 0.1), at=[0.2, 0.7])
    assert {"outside-band", "no-trend", "out-of-reach"} == codes(found)
    assert [trend.frequency for trend in found.trends] == [0.2]


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    found = quick([tmp_path / "a" / "run.csv", tmp_path / "b" / "run.csv"])
    assert list(found.table["name"]) == ["a/run.csv", "b/run.csv"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target": None}, "give --calibration .* or --target"),
        ({"target": None, "targets": ["x", "y"]}, "follows one target"),
        ({"paths": []}, "there are no files"),
        ({"paths": np.zeros((3, 2))}, "takes files"),
        ({"every": 0}, "--every is 0"),
        ({"every": "day"}, "--every is 'day'"),
        ({"calibration": "cal"}, "--target belongs to a fit"),
        ({"calibration": "cal", "target": None, "config": "fit.toml"}, "--config belongs"),
        ({"calibration": 3, "target": None}, "give a Result"),
        ({"calibration": "absent.nc", "target": None}, "absent.nc"),
        ({"bnad": (0, 1)}, "Did you mean 'band'"),
        ({"band": (1, 0)}, "band"),
        ({"at": [-1]}, "at is"),
        ({"exclude": [(5, 1)]}, "a later stop"),
        ({"workers": 2, "scheduler": "unused"}, "conflict"),
    ],
)
def test_what_would_fail_in_every_piece_is_refused_at_once(options, cause, tmp_path):
    with pytest.raises(btm.InputError, match=cause):
        btm.campaign(**{"paths": "run.csv", "target": "x", "out": tmp_path / "out"} | options)
    assert not (tmp_path / "out").exists()


def test_the_folder_spares_inputs_fits_and_the_users_files(tmp_path, capsys, calibration):
    paths, out = write_runs(tmp_path, 1), tmp_path / "out"
    (fitted := tmp_path / "fitted").mkdir()
    calibration.save(fitted / "posterior.nc")
    flags = ["--calibration", fitted, "--workers", 1, "--json", "--out"]
    status, _, error = command(capsys, "campaign", *paths, *flags, fitted)
    assert (status, os.listdir(fitted)) == (2, ["posterior.nc"])
    assert "holds a fit" in error
    out.mkdir()
    for name in ("campaign.csv", "store", "notes.txt"):
        (out / name).write_text("mine")
    status, _, error = command(capsys, "campaign", out / "campaign.csv", *flags, out)
    assert status == 2
    assert "would replace its campaign.csv" in error
    status, printed, error = command(capsys, "campaign", *paths, "absent.csv", *flags, out)
    assert status == 3
    assert "piece-failed" in error
    assert json.loads(printed) == json.loads((out / "summary.json").read_text())
    for name in ("campaign.kept.csv", "store.kept", "notes.txt"):
        assert (out / name).read_text() == "mine"
    assert list(pd.read_csv(out / "campaign.csv")["name"]) == ["run0.csv", "absent.csv"]


def test_a_campaign_that_cannot_be_written_is_not_lost(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("bayes_tm.report.campaign.folder.write_table", full)
    with pytest.raises(btm.InputError, match="No space") as caught:
        btm.campaign(write_runs(tmp_path, 1), "x", out=tmp_path / "out", **QUICK)
    assert caught.value.result.table["error"][0] == ""
