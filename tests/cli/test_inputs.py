import argparse

import numpy as np
import pytest

from bayes_tm import InputError
from bayes_tm.cli.inputs import add_input_arguments, load_recordings


def parser():
    parser = argparse.ArgumentParser()
    add_input_arguments(parser)
    return parser


def load(*words):
    return load_recordings(parser().parse_args([str(word) for word in words]))


@pytest.fixture
def exports(tmp_path):
    """Two channels as LTPDA exports them: time and value, no header, a file each."""
    paths = [tmp_path / "o12.txt", tmp_path / "force.txt"]
    for path, fs, start in zip(paths, (1, 10), (0, 20.03), strict=True):
        times = start + np.arange(600 * fs) / fs
        np.savetxt(path, np.c_[times, np.sin(times)], "%.17f", "\t")
    return paths


def test_several_files_are_separate_experiments(exports):
    assert [(r.names, r.fs) for r in load(*exports)] == [(["col2"], 1), (["col2"], 10)]


def test_joined_files_are_channels_named_after_them(exports):
    (data,) = load(*exports, "--join")
    assert (data.names, data.fs) == (["o12", "force"], 1)
    assert np.abs(data["force"] - np.sin(data.times)).max() < 1e-8
    assert load(*exports, "--join", "--channels", "force")[0].names == ["force"]


def test_help_says_which_is_which():
    text = " ".join(parser().format_help().split())
    assert "several files are separate experiments" in text
    assert "--join the files are channels of one experiment" in text


def test_an_excluded_glitch_does_not_leak_through_decimation(tmp_path):
    values = np.zeros(5000)
    values[2500] = 1e9
    np.save(tmp_path / "a.npy", values)
    (data,) = load(tmp_path / "a.npy", "--fs", 10, "--decimate", 5, "--exclude", 249.9, 250.1)
    assert (data.fs, np.nanmax(np.abs(data["col1"]))) == (2, 0)


def test_a_span_is_cut_from_the_recordings_that_it_touches(exports):
    first, second = load(*exports, "--exclude", 2, 5)
    assert np.flatnonzero(np.isnan(first["col2"])).tolist() == [2, 3, 4, 5]
    assert not np.isnan(second["col2"]).any()


def test_reading_options_reach_the_reader(tmp_path):
    path = tmp_path / "a.txt"
    path.write_bytes("часы\tсила\tb\n0\t1,500\t1\n5\t-999\t2\n10\t2,250\t3\n".encode("cp1251"))
    words = [path, "--encoding", "cp1251", "--decimal", ",", "--missing=-999", "--channels", "сила"]
    (data,) = load(*words, "--time", "часы", "--time-unit", "ms")
    assert (data.names, data.fs) == (["сила"], 200)
    np.testing.assert_array_equal(data["сила"], [1.5, np.nan, 2.25])
    assert load(*words, "--no-time", "--fs", 3)[0].fs == 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--exclude", 900, 950], "outside the data"),
        (["--exclude", 9, 5], "later stop"),
        (["--decimate", 0], "whole number"),
        (["--fs", -1], "above zero"),
        (["--channels", "col3"], "Did you mean 'col2'"),
    ],
)
def test_refusals(exports, words, message):
    with pytest.raises(InputError, match=message):
        load(*exports, *words)


def test_a_file_given_twice_is_refused(exports):
    with pytest.raises(InputError, match="given twice"):
        load(exports[0], exports[0])


def test_a_path_may_start_at_the_home_folder(exports, monkeypatch):
    monkeypatch.setenv("HOME", str(exports[0].parent))
    assert load("~/o12.txt")[0].fs == 1
    with pytest.raises(InputError, match="given twice"):
        load(exports[0], "~/o12.txt")


def test_decimating_a_short_record_speaks_of_its_length(exports):
    with pytest.raises(InputError, match=r"too short to decimate by 50.* A factor of 23") as caught:
        load(exports[1], "--decimate", 50)
    assert "GPS" not in str(caught.value)


def test_a_span_may_be_given_in_dates(tmp_path):
    rows = "".join(f"2024-01-31 12:00:{k / 10:04.1f},1\n" for k in range(50))
    (tmp_path / "a.csv").write_text("time,x\n" + rows)
    (data,) = load(
        tmp_path / "a.csv", "--exclude", "2024-01-31T12:00:00.3Z", "2024-01-31 12:00:00.6"
    )
    assert np.flatnonzero(np.isnan(data["x"])).tolist() == [3, 4, 5, 6]
    with pytest.raises(InputError, match="outside the data: 2024-01-31T12:00:00Z to"):
        load(tmp_path / "a.csv", "--exclude", "2024-02-01", "2024-02-02")


def test_units_go_by_the_names_after_joining(exports):
    (data,) = load(*exports, "--join", "--unit", "o12=m", "--unit", "force=kg m/s^2")
    assert data.units == {"o12": "m", "force": "kg m/s^2"}
    assert [r.units for r in load(*exports, "--unit", "col2=m")] == [{"col2": "m"}] * 2
    with pytest.raises(InputError, match="no channel 'x'"):
        load(*exports, "--unit", "x=m")
