"""Fill values and valid ranges, in files and in what xarray has made of them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from bayes_tm import as_recording, read

NAN = np.nan


def readings(folder, stored, attributes):
    """Return a variable as read from its file, and from xarray with and without its decoding."""
    data = xr.Dataset({"x": ("time", stored, attributes)}, {"time": np.arange(len(stored))})
    data.to_netcdf(folder / "a.nc", engine="h5netcdf")
    found = [read(folder / "a.nc"), as_recording(data)]
    found.append(as_recording(xr.load_dataset(folder / "a.nc", engine="h5netcdf")))
    return [recording["x"] for recording in found]


@pytest.mark.parametrize("fill", [-999.9, -1e31, 1e20])
@pytest.mark.parametrize("attribute", [np.float32, np.float64])
@pytest.mark.parametrize("written", [np.float32, np.float64])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_fill_value_of_either_width_is_a_gap(tmp_path, fill, attribute, written, kind):
    stored = np.array([1, written(fill), 3], kind)
    for values in readings(tmp_path, stored, {"missing_value": attribute(fill)}):
        assert_array_equal(values, [1, NAN, 3])


def test_a_number_that_only_rounds_to_the_fill_value_is_a_sample(tmp_path):
    stored = np.array([1e8, 99999999, 99999998])
    for values in readings(tmp_path, stored, {"missing_value": 99999999.0}):
        assert_array_equal(values, [1e8, NAN, 99999998])


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (
            np.int16([-1, 0, 100, 101, -99]),
            {"valid_range": np.int16([0, 100]), "scale_factor": 0.1, "_FillValue": np.int16(-99)},
            [NAN, 0, 10, NAN, NAN],
        ),
        (
            np.int16([0, 1, 30000, 30001]),
            {"valid_range": [1, 30000], "scale_factor": np.float32(-0.5), "add_offset": 7.0},
            [NAN, 6.5, -14993, NAN],
        ),
        (np.int8([1, -56, -55]), {"valid_max": np.int8(-56), "_Unsigned": "true"}, [1, 200, NAN]),
        (np.float32([1, 5, 6]), {"valid_max": np.float32(5), "scale_factor": 0.1}, [0.1, 0.5, NAN]),
        (np.int16([1, 5, 6]), {"valid_max": 5.0}, [1, 5, NAN]),
        (np.array([0.09, 0.1, 1]), {"valid_min": np.float32(0.1)}, [NAN, 0.1, 1]),
    ],
)
def test_a_valid_range_is_of_the_stored_numbers(tmp_path, stored, attributes, expected):
    for values in readings(tmp_path, stored, attributes):
        assert_allclose(values, expected, rtol=1e-7, atol=0)


def test_values_that_were_changed_since_xarray_read_them_are_kept():
    counts = {"valid_range": [0, 9], "scale_factor": 0.1, "_FillValue": 0}
    data = xr.decode_cf(xr.Dataset({"x": ("k", np.int16([1, 2, 3]), counts)}))
    computed = data.copy(data={"x": np.array([0.01, 3.14, 2.75])})
    assert_array_equal(as_recording(computed, 1.0)["x"], [0.01, 3.14, 2.75])
    data = xr.decode_cf(xr.Dataset({"x": ("k", [1.0, 0.0, 3.0], {"_FillValue": 0.0})}))
    filled = data.copy(data={"x": np.array([1.0, 0.0, 3.0])})
    assert_array_equal(as_recording(filled, 1.0)["x"], [1, 0, 3])
