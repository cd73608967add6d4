"""Units and masks that come with an array, apart from its name and its numbers."""

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from bayes_tm import InputError, as_recording, read

NEW_YEAR = 1577836800


@pytest.fixture
def hdf5(tmp_path):
    def hdf5(datasets, **options):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            for name, (values, attributes) in datasets.items():
                file.create_dataset(name, data=values).attrs.update(attributes)
        return read(tmp_path / "a.h5", **options)

    return hdf5


@pytest.mark.parametrize(
    ("rate", "origin", "start"),
    [("Hertz", "GPS", 5), ("samples/s", "s since 2020-01-01", NEW_YEAR + 5)],
)
def test_a_rate_and_a_start_with_units(hdf5, rate, origin, start):
    data = hdf5({"x": (np.ones(9), {}), "fs": (10, {"units": rate}), "t0": (5, {"units": origin})})
    assert (data.fs, data.start) == (10, start)


def test_an_unknown_unit_of_the_rate_has_a_way_round(hdf5):
    datasets = {"x": (np.ones(9), {}), "fs": (10, {"units": "ticks"})}
    with pytest.raises(InputError, match="--no-time"):
        hdf5(datasets)
    assert hdf5(datasets, fs=4, time=False).fs == 4


def test_a_series_that_counts_from_a_date(hdf5):
    data = hdf5({"x [mV]": (np.ones(9), {"dx": 1, "x0": 5, "xunit": "s since 2020", "unit": "mV"})})
    assert (data.start, data.units) == (NEW_YEAR + 5, {"x": "mV"})


def test_a_name_may_not_contradict_its_unit(hdf5):
    with pytest.raises(InputError, match="holds values in 's'"):
        hdf5({"time [ms]": (np.arange(9.0), {"units": "s"}), "x": (np.ones(9), {})})


def test_astropys_mask_makes_a_gap():
    masked = pytest.importorskip("astropy.utils.masked", reason="comes with the lisa extra")
    from astropy.units import m

    data = as_recording({"x": masked.Masked([1, -9999, 3.0] * m, mask=[0, 1, 0])}, 1.0)
    assert_array_equal(data["x"], [1, np.nan, 3])
    assert data.units == {"x": "m"}


def test_a_range_of_stored_integers_does_not_cut_values_that_were_computed():
    values = xr.DataArray([-0.5, 0.5, 1.5], dims="k", attrs={"valid_range": [0, 4095]}, name="x")
    assert_array_equal(as_recording(values, 1.0)["x"], [-0.5, 0.5, 1.5])
