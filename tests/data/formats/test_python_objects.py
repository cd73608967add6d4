"""Recordings, and the containers that become one."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from bayes_tm import InputError, Recording
from bayes_tm.data import as_recording

X = np.array([1.5, -2.0, 0.25, 7.0])
T = 100 + np.arange(4) / 10
DATES = pd.date_range("1970-01-01 01:01:40", periods=4, freq="100ms", tz="Etc/GMT-1")


class Quantity:
    def __init__(self, value):
        self.value = value

    def to(self, unit):
        assert unit == "s"
        return self


class PintQuantity:
    """The part of Pint's class that is used."""

    def __init__(self, magnitude, units):
        self.magnitude, self.units = magnitude, units


class TimeSeries:
    """The part of GWpy's class that is used."""

    name, unit, xunit, value, x0, dx = "x", "m", "s", X, Quantity(100), Quantity(0.1)


@pytest.mark.parametrize(
    "data",
    [
        {"t": T, "x [m]": list(X)},
        {"x [m]": X, "fs": 10, "t0": 100},
        {"x [m]": pd.Series(X, T)},
        pd.DataFrame({"time [ms]": 1000 * T, "x [m]": X}),
        pd.DataFrame({"time": T, "x [m]": X}, index=[3, 9, 4, 5]),
        pd.DataFrame({"x [m]": X}, index=T),
        pd.DataFrame({"x [m]": X}, index=DATES),
        pd.DataFrame({"x [m]": pd.array(X, "Float64"), "when": DATES}),
        pd.DataFrame({"x [m]": X.astype(str), "when": DATES.astype(str)}),
        pd.Series(X, pd.to_timedelta(np.rint(1000 * T), "ms"), name="x [m]"),
        xr.Dataset({"x": ("time", X, {"units": "m"})}, {"time": DATES.tz_convert(None)}),
        xr.Dataset({"x": ("t", X, {"units": "m"})}, {"t": ("t", 1000 * T, {"units": "ms"})}),
        xr.DataArray(X, {"time": T}, name="x", attrs={"units": "m"}),
        xr.DataArray(X, dims="time", name="x", attrs={"units": "m", "fs": 10, "t0": 100}),
        xr.Dataset({"x": ("n", X, {"units": "m"}), "dt": ((), 100, {"units": "ms"}), "t0": 100}),
        {"x": xr.DataArray(X, {"t": ("t", 1000 * T, {"units": "ms"})}, attrs={"units": "m"})},
        {"x [m]": pd.Series(X), "fs": 10, "t0": 100},
        {"t": PintQuantity(1000 * T, "millisecond"), "x": PintQuantity(X, "m")},
        {"dt": PintQuantity(100, "millisecond"), "t0": 100, "x": PintQuantity(X, "m")},
        pd.DataFrame({"time": T, "x [m]": X}, index=pd.array([3, 9, 4, 5], "Int64")),
        TimeSeries(),
        {"x": TimeSeries()},
    ],
)
def test_every_container_gives_the_same_recording(data):
    data = as_recording(data)
    assert (data.units, data.fs, data.start, data.warnings) == ({"x": "m"}, 10, 100, ())
    assert_array_equal(data["x"], X)
    assert as_recording(data) is data


def test_gwpy_itself():
    series = pytest.importorskip("gwpy.timeseries")
    one = series.TimeSeries(X, t0=1126259446, sample_rate=10, unit="m", name="H1:X")
    for data in (one, series.TimeSeriesDict({"H1:X": one})):
        data = as_recording(data)
        assert (data.units, data.fs, data.start) == ({"H1:X": "m"}, 10, 1126259446)


def test_gwpy_series_that_hold_their_times():
    series = pytest.importorskip("gwpy.timeseries")
    times = 1126259446 + np.arange(200) / 1000
    listed = series.TimeSeries(np.arange(200.0), times=times, name="x")
    spaced = series.TimeSeries(np.arange(200.0), t0=times[0], sample_rate=1000, name="x")
    assert len(spaced.times) == 200  # GWpy now keeps them, with a rounded step.
    for data in map(as_recording, (listed, spaced)):
        assert (data.fs, data.start, len(data)) == (1000, times[0], 200)
    cut = as_recording(listed[listed.value != 7])
    assert (cut.fs, np.flatnonzero(np.isnan(cut["x"])).tolist()) == (1000, [7])


def test_astropy_quantities():
    units = pytest.importorskip("astropy.units")
    data = as_recording({"x": X * units.nm, "fs": 2 * units.kHz, "t0": 5 * units.min})
    assert (data.units, data.fs, data.start) == ({"x": "nm"}, 2000, 300)
    with pytest.raises(InputError, match=r"'x \[m\]' holds values in 'nm'"):
        as_recording({"x [m]": X * units.nm}, fs=1)
    with pytest.raises(InputError, match=r"astropy\.Table"):
        as_recording(pytest.importorskip("astropy.table").Table({"x": X}), fs=1)


def test_what_xarray_left_undecoded():
    packed = np.array([2, -1, 4, 6], dtype="i2")
    variables = {
        "x": ("time", packed, {"scale_factor": 0.5, "_FillValue": -1}),
        "y": ("time", np.float32([1, 2, 3, 9.969209968386869e36])),
    }
    stamps = ("time", np.arange(4), {"units": "minutes since 1970-01-02"})
    data = as_recording(xr.Dataset(variables, {"time": stamps}))
    assert (data.fs, data.start) == (1 / 60, 86400)
    assert_array_equal([data["x"], data["y"]], [[1, np.nan, 2, 3], [1, 2, 3, np.nan]])


def test_a_temperature_does_not_hide_the_index():
    for index in (T, DATES):
        data = as_recording(pd.DataFrame({"T": X}, index=index))
        assert (data.names, data.fs) == (["T"], 10)


def test_missing_values_of_each_kind_are_gaps():
    frame = pd.DataFrame(
        {"a": pd.array([1, None, 3], "Int64"), "b": [1, None, "3"], "c": list("uvw")}
    )
    data = as_recording(frame, fs=1)
    assert_array_equal([data["a"], data["b"]], [[1, np.nan, 3]] * 2)
    assert [w.details["count"] for w in data.warnings] == [1, 2]
    masked = as_recording({"x": np.ma.array([1, 2, 3], mask=[0, 1, 0])}, fs=1)
    assert_array_equal(masked["x"], [1, np.nan, 3])


@pytest.mark.parametrize(
    ("data", "fs", "message"),
    [
        (pd.DataFrame({"x": X}), None, "--fs"),
        (pd.DataFrame({"x": X}).drop(2), 1, "index goes from 1 to 3"),
        (pd.DataFrame(), 1, "0 rows"),
        ({"x": pd.Series(X, T), "y": pd.Series(X, T + 1)}, None, "different indexes"),
        ({k: xr.DataArray(X, {"time": T + k}) for k in (0, 1)}, 10, "different indexes"),
        ({"x": pd.Series(X, T), "y": X}, 5, "the times give 10 Hz"),
        (xr.Dataset({"x": ("n", X)}, {"n": [0, 1, 3, 4]}), 1, "index goes from 1 to 3"),
        (pd.DataFrame({"x": X}, pd.array([0, 1, 3, 4], "Int64")), 1, "index goes from 1 to 3"),
        ({"x": X, "fs": PintQuantity(3, "furlong")}, None, "unknown unit 'furlong'"),
        ({"x": X, "y": X[:3]}, 1, "differ in length"),
        ({"x": X, "y": np.c_[X, X]}, 1, "mixes series with matrices"),
        ({"x": X, "dt": 0.0}, None, "gives 'dt' as 0"),
        ({"x": X, "srate": -1}, 1, "gives 'srate' as -1"),
        (xr.Dataset({"x": (("a", "b"), np.eye(2))}), 1, "one time dimension"),
        (Recording({"x": X}, 1), 2, "fs is 2 Hz"),
        ("run.csv", None, r"read\(\)"),
        (X, 1, "ndarray"),
        ({}, 1, "empty"),
    ],
)
def test_refusals(data, fs, message):
    with pytest.raises(InputError, match=message):
        as_recording(data, fs)


def test_names_match_in_any_case_that_leaves_no_doubt():
    data = Recording({"Phase (cyc)": X, "ab": X, "AB": X, "x[0]": X}, 1)
    assert [data.resolve(n) for n in ("phase", "PHASE (CYC)", "AB", "X[0]")] == [
        *("Phase", "Phase", "AB", "x[0]")
    ]
    assert "phase" in data
    assert "Ab" not in data
    with pytest.raises(InputError, match="could be any of 'AB', 'ab'"):
        data["Ab"]
    with pytest.raises(InputError, match="Did you mean 'Phase'"):
        data["PHAZE"]


def test_a_recording_is_not_changed_through_its_source():
    source = X.copy()
    data = Recording({"x": source}, 1)
    source[0] = 0
    assert data["x"][0] == 1.5
    assert not data["x"].flags.writeable


@pytest.mark.parametrize(
    "values", [X * 1j, ["a"], np.eye(2), [], [[1], [1, 2]], np.arange(3).astype("M8[s]")]
)
def test_a_channel_is_a_vector_of_real_numbers(values):
    with pytest.raises(InputError, match="channel 'x'"):
        Recording({"x": values}, 1)


def test_plain_text_needs_no_heavy_import(tmp_path):
    (tmp_path / "a.csv").write_text("t,x\n0,1\n1,2\n")
    code = "import sys, bayes_tm.data as d; d.read('a.csv'); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "numpy" in run.stdout.split()
    assert not {"pandas", "h5py", "xarray", "pyarrow"} & set(run.stdout.split())


def test_variables_that_were_not_asked_for_give_no_warning():
    data = xr.Dataset({"x": ("time", X), "image": (("time", "k"), np.eye(4))}, {"time": T})
    assert [w.details["names"] for w in as_recording(data).warnings] == [["image"]]
    assert as_recording(data, channels=["x"]).warnings == ()
