"""Channels of one file or object that each have their own time axis."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayes_tm import InputError, as_recording, join, read

T = 50 + np.arange(600) / 10
U = T + 0.33
X, S = np.sin(T), np.sin(U)


def assert_in_step(data, names=("x", "s")):
    assert (sorted(data.names), data.fs) == (sorted(names), 10)
    for name in names:
        assert_allclose(data[name], np.sin(data.times), rtol=0, atol=1e-7)


def hdf5(path, arrays, attributes=()):
    with h5py.File(path, "w") as file:
        file.update(arrays)
        for name in attributes:
            file[name].attrs.update(attributes[name])


def dataset(clock="time_s", u=U, **attributes):
    variables = {"x": ("time", X), "s": (clock, np.sin(u))}
    return xr.Dataset(variables, {"time": T, clock: (clock, u, attributes)})


def tree():
    return xr.DataTree.from_dict(
        {
            "a": xr.Dataset({"x": ("time", X)}, {"time": T}),
            "b": xr.Dataset({"s": ("time", S)}, {"time": U}),
        }
    )


OBJECTS = {
    "two dimensions": dataset,
    "a numbered dimension": lambda: dataset("time2"),
    "a dimension with a unit": lambda: dataset("tick", units="s"),
    "two rates": lambda: dataset(u=50.01 + np.arange(1500) / 25),
    "times beside the data": lambda: xr.Dataset(
        {"x": ("n", X), "s": ("m", S)}, {"time": ("n", T), "timestamp": ("m", U)}
    ),
    "a tree": tree,
}
FLAT = {"t_x": T, "x": X, "t_s [ms]": 1000 * U, "s": S}
FILES = {
    "groups.h5": lambda p: hdf5(p, {"a/time": T, "a/x": X, "b/time": U, "b/s": S}),
    "nested.h5": lambda p: hdf5(p, {"time": T, "x": X, "b/time": U[:-9], "b/s": S[:-9]}),
    "stepped.h5": lambda p: hdf5(p, {"time": T, "x": X, "s": S}, {"s": {"dx": 0.1, "x0": U[0]}}),
    "stated.h5": lambda p: hdf5(p, {"time": T, "x": X, "b/s": S}, {"b": {"fs": 10, "t0": U[0]}}),
    "records.h5": lambda p: hdf5(
        p,
        {
            "a": np.rec.fromarrays([T, X], names="time,x"),
            "b": np.rec.fromarrays([U, S], names="time,s"),
        },
    ),
    "structures.mat": lambda p: scipy.io.savemat(p, {"a": {"t": T, "x": X}, "b": {"t": U, "s": S}}),
    "starts.mat": lambda p: scipy.io.savemat(
        p, {"fs": 10, "a": {"t0": T[0], "x": X}, "b": {"t0": U[0], "s": S}}
    ),
    "named.npz": lambda p: np.savez(p, time=T, x=X, s_time=U[:-5], s=S[:-5]),
    "named.csv": lambda p: pd.DataFrame(FLAT).to_csv(p, index=False),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_xarray_variables_keep_their_own_times_in_memory_and_in_netcdf(tmp_path, name):
    data = OBJECTS[name]()
    data.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert_in_step(as_recording(data))
    assert_in_step(read(tmp_path / "a.nc"))
    for alone in (as_recording(data, channels="s"), read(tmp_path / "a.nc", channels="s")):
        assert_allclose(alone["s"], np.sin(alone.times), rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", FILES)
def test_groups_structures_and_names_say_whose_times_are_whose(tmp_path, name):
    FILES[name](tmp_path / name)
    assert_in_step(read(tmp_path / name))
    assert_in_step(read(tmp_path / name, channels="s"), ["s"])


def test_mappings_and_tables_with_a_time_for_each_channel():
    assert_in_step(as_recording(FLAT))
    assert_in_step(as_recording(pd.DataFrame(FLAT), time="t_x"))
    assert_in_step(as_recording({"t1": T, "y1": X, "t2": U[5:], "y2": S[5:]}), ["y1", "y2"])


@given(lag=st.floats(-5, 5), length=st.integers(400, 600))
def test_any_offset_between_two_clocks_is_kept(lag, length):
    assert_in_step(as_recording(dataset(u=T[:length] + lag)))


def test_a_variable_along_another_dimension_is_not_matched_by_its_length(tmp_path):
    data = xr.Dataset({"x": ("time", X), "gain": ("frequency", S)}, {"time": T})
    data.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    for found in (as_recording(data), read(tmp_path / "a.nc")):
        assert (found.names, found.warnings[0].details["names"]) == (["x"], ["gain"])


def test_times_whose_owner_is_in_doubt_are_refused():
    with pytest.raises(InputError, match="different times"):
        as_recording(pd.DataFrame({"time": T, "x": X, "time.1": U, "s": S}))
    with pytest.raises(InputError, match="'z' could go with any"):
        as_recording(pd.DataFrame(FLAT | {"z": X}))


def test_settings_beside_a_structure_are_not_a_channel_at_the_stated_rate(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"fs": 10, "gains": [1, 2, 3], "run": {"t": T, "x": X}})
    assert_in_step(read(tmp_path / "a.mat"), ["x"])


def test_a_swept_temperature_is_not_a_clock():
    data = as_recording(pd.DataFrame({"time": T, "T_room": 20 + T / 100, "P_room": X}))
    assert (data.names, data.fs) == (["T_room", "P_room"], 10)


def test_an_oscilloscope_with_an_axis_for_each_trace():
    columns = {"X(CH1) [Second]": T, "CH1": X, "X(CH2) [Second]": T, "CH2": X}
    assert_in_step(as_recording(pd.DataFrame(columns)), ["CH1", "CH2"])
    with pytest.raises(InputError, match="different times"):
        as_recording(pd.DataFrame(columns | {"X(CH2) [Second]": U}))


OTHER = 2 * T - 50
WITH_A_SPARE_CLOCK = {
    "dimensions.nc": lambda p: xr.Dataset(
        {"x": ("mag_time", X)}, {"time": OTHER, "mag_time": T}
    ).to_netcdf(p, engine="h5netcdf"),
    "two on its own.nc": lambda p: xr.Dataset(
        {"x": ("mag_time", X), "host_time": ("mag_time", U)}, {"time": OTHER, "mag_time": T}
    ).to_netcdf(p, engine="h5netcdf"),
    "groups.h5": lambda p: hdf5(p, {"time": OTHER, "fast/time": T, "fast/x": X}),
    "longer.h5": lambda p: hdf5(p, {"time": np.arange(900.0), "fast/time": T, "fast/x": X}),
    "stepped.h5": lambda p: hdf5(p, {"time": OTHER, "x": X}, {"x": {"dx": 0.1, "x0": T[0]}}),
    "structures.mat": lambda p: scipy.io.savemat(p, {"time": OTHER, "a": {"t": T, "x": X}}),
    "named.npz": lambda p: np.savez(p, time=OTHER[:-9], time_x=T, x=X),
}


@pytest.mark.parametrize("name", WITH_A_SPARE_CLOCK)
def test_a_clock_that_is_no_channels_is_left_out(tmp_path, name):
    WITH_A_SPARE_CLOCK[name](tmp_path / name)
    for data in (read(tmp_path / name), read(tmp_path / name, channels="x")):
        assert_in_step(data, ["x"])
        assert (data.start, len(data)) == (T[0], len(T))
    assert "time" in read(tmp_path / name).warnings[0].details["names"]
    assert len(read(tmp_path / name, 3, time=False, channels="x")) == len(T)


def test_the_only_clock_is_not_taken_from_another_dimension_unless_it_is_named(tmp_path):
    xr.Dataset({"x": ("n", X)}, {"time": T}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with pytest.raises(InputError, match=r"known to be the time.*--time.*--fs"):
        read(tmp_path / "a.nc")
    assert_in_step(read(tmp_path / "a.nc", time="time"), ["x"])
    assert read(tmp_path / "a.nc", fs=3).fs == 3


def test_the_clock_that_is_named_is_taken_whatever_others_there_are(tmp_path):
    hdf5(tmp_path / "a.h5", {"time": OTHER, "tick": T, "x": X, "log/time": U[:99]})
    assert_in_step(read(tmp_path / "a.h5", time="tick"), ["x"])


def test_the_only_clock_serves_from_a_group_of_its_own(tmp_path):
    hdf5(tmp_path / "a.h5", {"axes/time": T, "data/x": X})
    assert_in_step(read(tmp_path / "a.h5"), ["x"])


def test_a_rising_column_beside_the_clock_is_still_a_channel():
    assert as_recording({"time": T, "x": X, "time_on_load": 3 * T}).names == ["x", "time_on_load"]


def test_a_matrix_is_picked_by_its_name_and_keeps_its_own_rate(tmp_path):
    slow = {"b/time": T[::5], "b/s": X[::5]}
    for others in ({}, slow):
        hdf5(tmp_path / "a.h5", {"a/time": T, "a/B": np.c_[X, X], "a/x": X} | others)
        assert_in_step(read(tmp_path / "a.h5", channels="B"), ["B_1", "B_2"])
        assert_in_step(read(tmp_path / "a.h5", channels=["B_2", "x"]), ["B_2", "x"])


@pytest.mark.parametrize("odd", [{"dx": 0.5, "xunit": "Hz"}, {"dx": 0.0}])
@pytest.mark.parametrize("times", [{}, {"b/time": T, "b/x": X}])
def test_a_spectrum_or_a_step_of_zero_beside_hdf5_series_is_left_out(tmp_path, odd, times):
    timing = {"s": {"dx": 0.1, "x0": T[0]}, "odd": odd}
    hdf5(tmp_path / "a.h5", {"s": X, "odd": S} | times, timing)
    data = read(tmp_path / "a.h5")
    assert_in_step(data, ["s", "x"] if times else ["s"])
    assert data.warnings[-1].details["names"] == ["odd"]


@pytest.mark.parametrize("lag", [30, 50, 35])
def test_dates_keep_an_offset_of_nanoseconds(lag):
    ticks, date = 10 * np.arange(600), np.datetime64("2024-03-01T12:00:00.123", "ns")
    x, s = (
        as_recording({"time": date + own.astype("m8[ns]"), name: np.sin(own / 100)})
        for name, own in (("x", ticks), ("s", ticks + lag))
    )
    both = join([x.select("x"), s])
    assert_allclose(both["x"], both["s"], rtol=0, atol=1e-7)


def test_the_rounding_of_dates_that_were_floats_is_no_offset():
    dates = pd.to_datetime(1.7e9 + np.arange(603) / 10_000, unit="s")
    x, s = (as_recording(pd.DataFrame({"x": X}, own)) for own in (dates[:600], dates[3:]))
    assert len(join({"x": x, "s": s})) == 597
