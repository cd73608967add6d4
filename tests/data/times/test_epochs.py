"""The date in a unit of time, and the dates in refusals."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayes_tm import InputError, as_recording, read

T, X = np.arange(5.0), np.array([1.5, -2, 3, 0, 1])


def readers(unit, folder):
    """Return a way to read one unit from NetCDF, from xarray and from a text table."""
    data = xr.Dataset({"x": ("time", X)}, {"time": ("time", T, {"units": unit})})
    data.to_netcdf(folder / "a.nc", engine="h5netcdf")
    pd.DataFrame({f"time [{unit}]": T, "x": X}).to_csv(folder / "a.csv", index=False)
    return [
        lambda **options: read(folder / "a.nc", **options),
        lambda **options: as_recording(data, **options),
        lambda **options: read(folder / "a.csv", **options),
    ]


@pytest.mark.parametrize(
    ("epoch", "utc"),
    [
        ("2020-01-01 23:02:05 0:00", "2020-01-01 23:02:05"),
        ("2020-01-01 23:02 0:00", "2020-01-01 23:02"),
        ("2020-1-1 23:2:5.25 5:30", "2020-01-01 17:32:05.25"),
        ("2020-01-01 23:02:05 0100", "2020-01-01 22:02:05"),
        ("2020-01-01 23:02:05 1", "2020-01-01 22:02:05"),
        ("2020-01-01 23:02:05 -600", "2020-01-02 05:02:05"),
        ("2020-01-01 23:02:05 UTC+2", "2020-01-01 21:02:05"),
        ("2020-01-01 23:02:05 +0000 UTC", "2020-01-01 23:02:05"),
        ("2020-01-01 -06:00", "2020-01-01 06:00"),
        ("2020-01-01 6:00", "2020-01-01 06:00"),
        ("2020-01-01T12Z", "2020-01-01 12:00"),
        ("20200101T230205Z", "2020-01-01 23:02:05"),
        ("2020-03", "2020-03-01"),
    ],
)
def test_an_epoch_means_the_same_in_every_format(tmp_path, epoch, utc):
    for reader in readers(f"seconds since {epoch}", tmp_path):
        data = reader()
        assert (data.start, data.fs) == (pd.Timestamp(utc).timestamp(), 1)
        assert data.clock.dated


def test_a_named_zone_in_an_epoch_is_not_passed_over(tmp_path):
    for reader in readers("seconds since 2020-01-01 00:00:00 EST", tmp_path):
        with pytest.raises(InputError, match=r"is in doubt.*--time-unit"):
            reader()
        assert (reader(time_unit="s").start, reader(time_unit="s").fs) == (0, 1)


DAYS = [f"2003-07-{day:02}" for day in range(1, 29)]
HOURS = [f"{day} {hour:02}:00" for day in DAYS[:3] for hour in range(24)]


@pytest.mark.parametrize(
    ("header", "stamps", "told"),
    [
        ("date", [*DAYS[:9], *DAYS[8:]], "2003-07-09T00:00:00Z is repeated"),
        ("date", [*DAYS[:9], *DAYS[4:]], "2003-07-05T00:00:00Z at line 11 follows 2003-07-09T"),
        ("date", [*HOURS, "2203-07-04 00:00"], "from 2003-07-03T23:00:00Z to 2203-07-04T"),
        (
            "date",
            [*HOURS[:9], "2003-07-01 09:20", *HOURS[10:]],
            "09:20:00Z at line 11 comes 4800 s",
        ),
        ("t [days since 2003-07-01]", [0, 1, 2, 1], "2003-07-02T00:00:00Z at line 5 follows"),
        ("time", ["10:00:01", "10:00:02", "10:00:00"], "10:00:00 at line 4 follows 10:00:02"),
        ("time [s]", [5, 6, 7, 6.5], "6.5 at line 5 follows 7."),
    ],
)
def test_a_refusal_writes_the_time_as_the_file_does(load, header, stamps, told):
    with pytest.raises(InputError, match=re.escape(told)):
        load("\n".join([f"{header},x", *(f"{stamp},1.5" for stamp in stamps), ""]))


def test_a_refusal_gives_a_count_of_nanoseconds_whole():
    stamps = 1_600_000_000_000_000_000 + np.array([0, 10, 20, 15, 30])
    with pytest.raises(InputError, match="1600000000000000015 at index 3"):
        as_recording({"time [ns]": stamps, "x": X})
