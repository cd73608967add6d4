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

from bayes_tm import InputError, as_recording, read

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
