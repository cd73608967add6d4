"""What NetCDF and HDF5 files hold besides plain vectors, and files that look like others."""

import gzip

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_array_equal

from bayes_tm import InputError, as_recording, read

T, X = np.arange(100.0), np.sin(np.arange(100.0))


def timed(unit, name="time"):
    return xr.Dataset({"x": (name, X)}, {name: (name, T, {"units": unit})})


def both(data, folder):
    data.to_netcdf(folder / "a.nc", engine="h5netcdf")
    return read(folder / "a.nc"), as_recording(data)


@pytest.mark.parametrize(
    ("unit", "step"),
    [("s", 1), ("sec", 1), ("ms", 1e-3), ("min", 60), ("hr", 3600), ("h", 3600), ("d", 86400)],
)
def test_short_units_of_time(tmp_path, unit, step):
    for data in both(timed(f"{unit} since 1970-01-02 00:00:00"), tmp_path):
        assert (data.fs, data.start, data.clock.dated) == (1 / step, 86400, True)


def test_the_calendar_is_not_blamed_for_a_unit():
    with pytest.raises(InputError, match="a unit of no fixed length"):
        as_recording(timed("months since 2020-01-01"))


def test_bounds_are_not_channels(tmp_path):
    data = timed("seconds since 2020-01-01").assign(edges=(("time", "nv"), np.c_[T, T + 1]))
    data["time"].attrs["bounds"] = "edges"
    for found in both(data, tmp_path):
        assert (found.names, found.warnings) == (["x"], ())


@pytest.mark.parametrize(("unit", "start"), [("seconds", 0), ("seconds since 1970-01-02", 86400)])
def test_a_name_and_an_attribute_may_spell_one_unit_differently(tmp_path, unit, start):
    for data in both(timed(unit, "time [s]"), tmp_path):
        assert (data.fs, data.start) == (1, start)
    with pytest.raises(InputError, match="holds values in 'ms'"):
        as_recording(timed("ms", "time [s]"))


def test_links_are_followed_or_named(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["far"] = X
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a/time"], file["a/x"], file["b/y"] = T, X, -X
        file["b/time"], file["a/soft"] = h5py.SoftLink("/a/time"), h5py.SoftLink("x")
        file["twin"], file["far"] = file["b/y"], h5py.ExternalLink(tmp_path / "other.h5", "far")
    data = read(tmp_path / "a.h5")
    assert (data.names, data.warnings[0].details["names"]) == (
        ["x", "y"],
        ["a/soft", "far", "twin"],
    )
    assert_array_equal(read(tmp_path / "a.h5", channels="soft")["soft"], X)
    with pytest.raises(InputError, match=r"'far' is in the file .*other\.h5"):
        read(tmp_path / "a.h5", channels="far")


def test_a_compression_that_is_not_installed_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        settings = {"chunks": (100,), "compression": 32015, "allow_unknown_filter": True}
        file.create_dataset("x", (100,), "f8", **settings).id.write_direct_chunk((0,), b"packed")
    with pytest.raises(InputError, match="compressed with the HDF5 filter 32015"):
        read(tmp_path / "a.h5", fs=1)


def test_an_archive_of_another_kind_is_named(load):
    with pytest.raises(InputError, match="packed with Zstandard"):
        load(b"\x28\xb5\x2f\xfd" + bytes(range(256)))


def test_a_mat_file_of_version_4_is_read(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"time": T, "x": X}, format="4")
    assert_array_equal(read(tmp_path / "a.mat")["x"], X)
    (tmp_path / "a.mat").write_bytes((tmp_path / "a.mat").read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "a.mat")


@pytest.mark.parametrize("size", [512, 4096, 1 << 20])
def test_hdf5_behind_a_user_block_is_read(tmp_path, load, size):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=size) as file:
        file["time"], file["x"] = T, X
    content = b"Written by our logger\n" + (tmp_path / "a.h5").read_bytes()[22:]
    assert_array_equal([load(content)["x"], load(gzip.compress(content))["x"]], [X, X])
